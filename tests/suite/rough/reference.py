"""A rough problem's optima for β and for pf, by SciPy on the oracle."""

from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import optimize, special

from tests.suite.reference import NoOptimum

_ROUNDS = 30


def optima(draft):
    """The sizes that are best for the target β, and those for the target pf."""
    sizes = for_beta(draft, draft.beta, np.ones(len(draft.sizes)))
    return sizes, for_pf(draft, for_beta(draft, -special.ndtri(draft.pf), sizes, accuracy=1e-2))


def for_beta(draft, beta, sizes, accuracy=1e-5):
    """Keep a growing set of the worst points within β safe. The problem is convex."""
    kept, last = [[] for _ in draft.modes], {}
    for round_ in range(_ROUNDS):
        highest = 0.0
        for number, mode in enumerate(draft.modes):
            oracle = draft.oracle(mode, sizes)
            found = [oracle.worst(cut, beta, last.get((number, cut))) for cut in mode.cut_sets]
            top = max(overload for overload, _ in found)
            for cut, (overload, u) in zip(mode.cut_sets, found, strict=True):
                last[number, cut] = u if overload > 0 else None
                kept[number] += [u] * bool(overload > 0.7 * top)
            highest = max(highest, top)
        if round_ and highest < 1 + accuracy:
            return sizes
        pairs = zip(draft.modes, kept, strict=True)
        excesses = [_excess(draft, mode, np.array(points), sizes) for mode, points in pairs]
        sizes = _cheapest(draft, sizes, excesses, reach=3.0)
    raise NoOptimum("for beta")


def for_pf(draft, sizes):
    """Keep each mode's quantile of the overload at 1, with new samples in each round."""
    radius, is_near = -special.ndtri(draft.pf), False
    levels = [
        np.log(max(draft.oracle(mode, sizes).worst(cut, radius)[0] for cut in mode.cut_sets))
        for mode in draft.modes
    ]
    for round_ in range(_ROUNDS):
        pairs = zip(draft.modes, levels, strict=True)
        quantiles = [_quantile(draft, *pair, sizes, batches=8 if is_near else 1) for pair in pairs]
        last, sizes = sizes, _cheapest(draft, sizes, quantiles, reach=0.4 * 0.8**round_)
        levels = [each(sizes)[0] for each in quantiles]
        change = max(abs(np.log(draft.cost(sizes) / draft.cost(last))), max(levels))
        step = np.abs(np.log(sizes / last)).max()
        if is_near and change < 5e-3 and step < 0.02:
            return sizes
        is_near = is_near or step < 0.03
    raise NoOptimum("for pf")


def _excess(draft, mode, u, sizes):
    """The logarithm of the overload at fixed points, as a function of the sizes."""
    oracle = draft.oracle(mode, sizes)
    limit, v = oracle.limit(u), oracle.values(u)
    scattered = [at for at, name in enumerate(mode.names) if name in draft.sizes]
    of_sizes = replace(mode, names=tuple(mode.names[at] for at in scattered))

    def excess(sizes):
        stress = mode.stress(v | draft.oracle(of_sizes, sizes).values(u[:, scattered]))
        return np.log(np.maximum(stress, 1e-9) / np.maximum(limit, 1e-9))

    return excess


def _quantile(draft, mode, level, sizes, batches):
    """The excess that is passed with the target's probability. `level` is a guess at it."""
    critical = draft.oracle(replace(mode, scale=mode.scale * np.exp(-level)), sizes)
    u, weights = map(np.concatenate, zip(*islice(critical.samples(), batches), strict=True))
    excess = _excess(draft, mode, u, sizes)(sizes)
    order = np.argsort(-excess)
    tail = np.cumsum(weights[order]) / len(u) / draft.pf
    high, middle, low = np.minimum(np.searchsorted(tail, [1 / 1.5, 1, 1.5]), len(u) - 1)
    # The tail falls about exponentially, so each point near the quantile counts by its own move.
    decay = max((excess[order[high]] - excess[order[low]]) / np.log(1.5**2), 1e-4)
    near = order[high : low + 1 : 1 + (low - high) // 3000]
    moved, shares = _excess(draft, mode, u[near], sizes), weights[near] / weights[near].sum()

    def quantile(sizes):
        moves = (moved(sizes) - excess[near]) / decay
        mean = moves.max() + np.log(shares @ np.exp(moves - moves.max()))
        return np.array([excess[order[middle]] + decay * mean])

    return quantile


def _cheapest(draft, sizes, excesses, reach):
    start = np.log(sizes)
    result = optimize.minimize(
        lambda logs: np.log(draft.cost(np.exp(logs))),
        start,
        method="SLSQP",
        bounds=np.c_[start - reach, start + reach],
        constraints={
            "type": "ineq",
            "fun": lambda logs: -np.concatenate([each(np.exp(logs)) for each in excesses]),
        },
        options={"ftol": 1e-9, "maxiter": 100},
    )
    return np.exp(result.x)
