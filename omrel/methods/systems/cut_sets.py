"""The probability of a system of planes, given as cut sets, by each of the three methods."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np

from omrel.arrays import Array
from omrel.errors import InputError
from omrel.methods.systems import bounds
from omrel.methods.systems.bounds import Probability
from omrel.probability.events import Cut, minimal
from omrel.probability.multinormal import Planes, union_probability, union_slopes
from omrel.probability.normal import density, pf_of

MAX_MULTINORMAL = 200
_NEGLIGIBLE = 1e-12
_MOST_STATES = 50_000


def probability(method: str, planes: Planes, cuts: Sequence[Cut]) -> Probability:
    """Only the planes in `cuts` are read. Their β may be infinite."""
    cuts = possible(planes.beta, cuts)
    by_beta, by_alpha = np.zeros(planes.beta.shape), np.zeros(planes.alpha.shape)
    if cuts in ([], [()]):
        return Probability(float(len(cuts)), (float(len(cuts)),) * 2, by_beta, by_alpha)
    rows = sorted({row for cut in cuts for row in cut})
    place = {row: at for at, row in enumerate(rows)}
    cuts = [tuple(place[row] for row in cut) for cut in cuts]
    found = METHODS[method](Planes(planes.beta[rows], planes.alpha[rows]), cuts)
    by_beta[rows], by_alpha[rows] = found.by_beta, found.by_alpha
    return found._replace(by_beta=by_beta, by_alpha=by_alpha)


def check_known(beta: Array) -> None:
    if np.isnan(beta).any():
        raise InputError("A mode of the system has no reliability index: its β is NaN.")


def possible(beta: Array, cuts: Sequence[Cut]) -> list[Cut]:
    """Return the cut sets that can fail, without the members that always do."""
    check_known(beta[[row for cut in cuts for row in cut]])
    never, always = (set(np.flatnonzero(beta == end).tolist()) for end in (np.inf, -np.inf))
    return minimal(
        tuple(r for r in cut if r not in always) for cut in filter(never.isdisjoint, cuts)
    )


def is_series(cuts: Sequence[Cut]) -> bool:
    return all(len(cut) == 1 for cut in cuts)


def _that_matter(planes: Planes, cuts: list[Cut]) -> tuple[list[Cut], Array]:
    """Return the cut sets that matter, with the probability of each."""
    each = np.array([union_probability(planes, [cut]) for cut in cuts])
    kept = np.flatnonzero(each > _NEGLIGIBLE * each.max())
    return [cuts[at] for at in kept], each[kept]


def _ditlevsen(planes: Planes, cuts: list[Cut]) -> Probability:
    """The bounds hold for any events, and so for cut sets, with their exact joint probabilities."""
    if is_series(cuts):
        return bounds.ditlevsen(*planes)
    cuts, each = _that_matter(planes, cuts)
    order = np.argsort(-each, kind="stable")
    cuts, each = [cuts[at] for at in order], each[order]

    def both(first: int, second: int) -> Cut:
        return tuple(sorted({*cuts[first], *cuts[second]}))

    @cache  # many pairs of a k-of-n system come to the same set of planes
    def chance(cut: Cut) -> float:
        return union_probability(planes, [cut])

    alone = [at for at, cut in enumerate(cuts) if len(cut) == 1]
    rows, pairs = [cuts[at][0] for at in alone], np.zeros((len(cuts), len(cuts)))
    pairs[np.ix_(alone, alone)] = bounds.pair_table(planes.beta[rows], planes.alpha[rows])
    is_joint = np.array([len(cut) > 1 for cut in cuts], dtype=bool)
    for later, earlier in np.argwhere(np.tril(is_joint | is_joint[:, None], -1)).tolist():
        pairs[later, earlier] = min(chance(both(later, earlier)), each[later])
    lower, upper, partners = bounds.ditlevsen_bounds(each, pairs)
    by_beta, by_alpha = np.zeros_like(planes.beta), np.zeros_like(planes.alpha)
    overlaps = [(-1.0, both(at, partner)) for at, partner in enumerate(partners.tolist(), start=1)]
    for sign, cut in [(1.0, cut) for cut in cuts] + overlaps:
        rows = list(cut)
        slopes = union_slopes(Planes(planes.beta[rows], planes.alpha[rows]), [(*range(len(rows)),)])
        by_beta[rows] += sign * slopes[0]
        by_alpha[rows] += sign * slopes[1]
    return Probability(upper, (lower, upper), by_beta, by_alpha)


def _multinormal(planes: Planes, cuts: list[Cut]) -> Probability:
    in_series = is_series(cuts)
    cuts, each = _that_matter(planes, cuts)
    if len(cuts) > MAX_MULTINORMAL:
        raise InputError(
            f"{len(cuts):,} modes or cut sets add to pf, and method='multinormal' takes at most "
            f"{MAX_MULTINORMAL}. Use method='ditlevsen', or sampling."
        )
    lower, upper = float(each.max(initial=0.0)), min(float(each.sum()), 1.0)
    if in_series:
        lower, upper = bounds.ditlevsen(*planes).bounds
    pf = min(max(union_probability(planes, cuts), lower), upper)
    return Probability(pf, (lower, upper), *union_slopes(planes, cuts))


def _independent(planes: Planes, cuts: list[Cut]) -> Probability:
    """It is exact for independent modes, shared ones too. Its bounds hold for any correlation."""
    if is_series(cuts):
        return bounds.independent(*planes)
    fails, holds = pf_of(planes.beta), pf_of(-planes.beta)
    diagram = _decision_diagram(tuple(cuts))
    chance, reach = np.zeros((2, len(diagram) + 2))
    chance[1], reach[2], by_fails = 1.0, 1.0, np.zeros_like(fails)
    for node, row, if_safe, if_failed in reversed(diagram):
        chance[node] = holds[row] * chance[if_safe] + fails[row] * chance[if_failed]
    for node, row, if_safe, if_failed in diagram:
        reach[if_safe] += holds[row] * reach[node]
        reach[if_failed] += fails[row] * reach[node]
        by_fails[row] += reach[node] * (chance[if_failed] - chance[if_safe])
    least = max(fails[cut[0]] - holds[list(cut[1:])].sum() for cut in cuts)
    most = sum(fails[list(cut)].min() for cut in cuts)
    limits = (max(float(least), 0.0), min(float(most), 1.0))
    by_beta = -density(planes.beta) * by_fails
    return Probability(min(float(chance[2]), 1.0), limits, by_beta, np.zeros_like(planes.alpha))


@lru_cache(maxsize=8)
def _decision_diagram(cuts: tuple[Cut, ...]) -> list[tuple[int, int, int, int]]:
    """List (node, its plane, next if safe, next if failed), parents first.

    Node 0 is a safe system, 1 a failed one, and 2 the start.
    """
    nodes = {frozenset[Cut](): 0, frozenset[Cut]([()]): 1, frozenset(cuts): 2}
    waiting, diagram = [frozenset(cuts)], []
    # Deciding the planes of one cut set after another keeps the diagram narrow.
    for row in dict.fromkeys(row for cut in cuts for row in cut):
        for state in [state for state in waiting if any(row in cut for cut in state)]:
            waiting.remove(state)
            if_safe = frozenset(cut for cut in state if row not in cut)
            if_failed = frozenset(minimal(tuple(r for r in cut if r != row) for cut in state))
            for child in (if_safe, if_failed):
                if child not in nodes:
                    nodes[child] = len(nodes)
                    waiting.append(child)
            diagram.append((nodes[state], row, nodes[if_safe], nodes[if_failed]))
        if len(nodes) > _MOST_STATES:
            raise InputError(
                "The cut sets share too many modes for method='independent'. Use 'ditlevsen'."
            )
    return diagram


METHODS: dict[str, Callable[[Planes, list[Cut]], Probability]] = {
    "ditlevsen": _ditlevsen,
    "independent": _independent,
    "multinormal": _multinormal,
}
