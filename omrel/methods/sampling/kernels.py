"""Importance sampling starts with a kernel at the design point of each cut set."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from omrel.arrays import Array, Mask, dot, norm, ratio, unit
from omrel.errors import ConvergenceError, ModelError
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.methods.first_order.design_point import (
    find_design_points,
    other_starts,
    with_further_points,
)
from omrel.methods.first_order.search import SearchStatus
from omrel.methods.protocol import LimitStates
from omrel.methods.sampling.failure_edges import failure_edges, system_fails
from omrel.methods.sampling.mixture import Kernel, Mixture
from omrel.methods.sampling.sampler import Sampler
from omrel.methods.sampling.subset_simulation import last_level
from omrel.methods.systems.linearization import Linearizer, cuts_of_rows
from omrel.probability.events import MAX_CUT_SETS, Cut, TooManyCutSets
from omrel.probability.multinormal import Planes, joint_probability
from omrel.probability.normal import pf_of
from omrel.probability.polyhedra import nearest_point

WEIGHTINGS = ("density", "equal", "fu-moses")
COMMON = 0.5  # a failure this likely is best sampled plainly
_DEFENSIVE = 0.1
_LEAST_SHARE = 0.2
_NEGLIGIBLE = 1e-5
_MOST_KERNELS = 1_000
_SCOUTS = 2_000
_WIDE_SCOUTS = 128
_MOST_STRAYS = 8
_MOST_ITERATIONS = 30


class Region(NamedTuple):
    """It is a part of the failure domain: its likeliest point, and the planes that bound it
    there."""

    centre: Array
    beta: Array
    alpha: Array
    chance: float  # This is a first-order probability.

    @classmethod
    def of(cls, centre: Array, members: DesignPoints) -> "Region":
        planes = Planes(members.beta, members.alpha)
        return cls(centre, *planes, joint_probability(planes))


def failure_regions(sampler: Sampler, design_points: int) -> list[Region]:
    """Find those that matter, the likeliest first. Where a search stalls, bisection takes over."""
    states, modes = sampler.states, np.flatnonzero(sampler.tree.members)
    if states.joint.has_discrete:  # a search follows slopes, and its differences leave the support
        return _likeliest(_about_edges(sampler, np.zeros((0, states.dimension)), [], design_points))
    found = find_design_points(
        states, modes, varies=states.joint.varies, max_iterations=_MOST_ITERATIONS, look=True
    )
    if sampler.on_error == "raise":
        found.take(found.having(SearchStatus.RUN_FAILED)).raise_unless_converged(states)
    lost = np.flatnonzero(~found.converged)
    hints = found.points[lost]
    found.mark_unreachable(lost, np.array(True))
    try:
        regions = _about_design_points(sampler, found, design_points)
    except (ConvergenceError, ModelError) as error:  # The search for a joint point raises these.
        if isinstance(error, ModelError) and sampler.on_error == "raise":
            raise
        regions, hints = [], np.vstack([hints, found.points, found.points.sum(axis=0)])
    if len(hints) or sampler.on_error == "fail":
        regions += _about_edges(sampler, hints, regions, design_points)
    if design_points > 1:
        regions += _strays(sampler, _likeliest(regions))
    return _likeliest(regions)


def _about_edges(sampler: Sampler, hints: Array, known: list[Region], most: int) -> list[Region]:
    origin = np.zeros((1, sampler.states.dimension))
    if system_fails(sampler, origin)[0]:
        return [Region(origin[0], np.zeros(0), origin[:0], 1.0)]
    edges = failure_edges(sampler, hints, [(each.beta, each.alpha) for each in known], most)
    return [
        Region(edge.point, np.array([beta]), unit(edge.point)[None], float(pf_of(beta)))
        for edge in edges
        if (beta := edge.distance)
    ]


def _about_design_points(sampler: Sampler, found: DesignPoints, design_points: int) -> list[Region]:
    states, varies = sampler.states, sampler.states.joint.varies
    most = np.ones(sampler.tree.members.size, dtype=int)
    if design_points > 1:
        in_doubt = _may_have_more(sampler, found)
        most[found.modes[in_doubt]] = design_points
        more = with_further_points(states, found.take(in_doubt), varies, design_points)
        found = more.joined(found.take(~in_doubt))
    try:
        cuts = cuts_of_rows(sampler.tree.cut_sets(), found)
        joints = Linearizer().joint_points(
            states, found, cuts, share=_NEGLIGIBLE, most=most[found.modes]
        )
    except TooManyCutSets:
        cuts, joints = _likely_cuts(sampler, found), {}
    reached = itertools.chain(*joints.values())
    regions = [Region.of(at.point, at.members) for at in reached]
    return regions + [each for cut in cuts if cut not in joints for each in _corner(found, cut)]


def _likeliest(regions: list[Region]) -> list[Region]:
    regions = sorted(regions, key=lambda region: -region.chance)
    return [r for r in regions[:_MOST_KERNELS] if r.chance > _NEGLIGIBLE * regions[0].chance]


def _strays(sampler: Sampler, known: list[Region]) -> list[Region]:
    """Find regions about those failures of a wide sample that no known region comes near.

    A search cannot see a branch of g that takes over only close to where it fails.
    """
    if known and known[0].chance >= COMMON:
        return []
    states, new = sampler.states, list[Region]()
    points = _wide_spread(known, states.dimension) * sampler.normals(_WIDE_SCOUTS)
    values = states.sample(points)
    failed, searches = np.flatnonzero(sampler.tree.margin(values) < 0), 0
    for at in failed[np.argsort(norm(points[failed]))]:
        is_near = (np.all(r.beta - r.alpha @ points[at] < 1) for r in known + new)
        if searches < _MOST_STRAYS and not any(is_near):
            modes, searches = np.array(sampler.tree.governing_cut(values[at])), searches + 1
            found = descend(states, modes, np.tile(points[at], (modes.size, 1)), max_iterations=20)
            if (found.converged | (found.values < 0)).all() and found.converged.any():
                new += _corner(found, tuple(np.flatnonzero(found.converged).tolist()))
    return [region for region in new if region.chance < COMMON]  # else it is the far side of g


def _may_have_more(sampler: Sampler, found: DesignPoints) -> Mask:
    """Return the modes that are worth the many searches for further design points."""
    beta = np.full((1, sampler.tree.members.size), np.inf)
    beta[0, found.modes] = found.beta
    chosen = (pf_of(found.beta) > _NEGLIGIBLE * pf_of(sampler.tree.margin(beta))) & (found.beta > 0)
    if chosen.any():
        chosen[chosen] = _dips_elsewhere(sampler.states, found.take(chosen))
    return np.asarray(chosen)


def _dips_elsewhere(states: LimitStates, found: DesignPoints) -> Mask:
    """Tell whether g is well below its plane at any of the points that further searches start
    from."""
    varies = states.joint.varies
    starts = [other_starts(point, varies) for point in found.points]
    rows = np.repeat(np.arange(len(starts)), [len(each) for each in starts])
    points, own = np.concatenate(starts), found.take(rows)
    values = states.values(np.vstack([points, np.zeros(varies.size)]))
    # These are shares of g at the origin, capped at one: away from failure, g may well level off.
    true = ratio(values[np.arange(rows.size), own.modes], values[-1, own.modes])
    flat = np.minimum(1 - dot(own.alpha, points) / own.beta, 1.0)
    dips = (flat > 0.4) & (true < 0.6 * flat)
    return np.bincount(rows[dips], minlength=len(starts)) > 0


def _corner(found: DesignPoints, cut: Cut) -> list[Region]:
    """Find where the planes at the modes' own design points meet, if they do."""
    members = found.take(np.array(cut, dtype=int))
    if not cut:
        return [Region.of(np.zeros(found.points.shape[1]), members)]
    corner = nearest_point(members.beta, members.alpha)
    return [] if corner is None else [Region.of(corner.point, members)]


def _likely_cuts(sampler: Sampler, found: DesignPoints) -> list[Cut]:
    """Return a sample of the cut sets, from subset simulation on the planes, which takes no run."""
    tree, beta, alpha = sampler.tree, found.beta, found.alpha

    def modes_at(points: Array) -> Array:
        values = np.full((tree.members.size, len(points)), np.inf)
        np.minimum.at(values, found.modes, beta[:, None] - alpha @ points.T)
        return values.T

    def margins_at(points: Array) -> Array:
        return tree.margin(modes_at(points))

    points = sampler.normals(_SCOUTS)
    last = last_level(margins_at, sampler.generator, points, margins_at(points))
    failed = sampler.generator.permutation(last.points[last.margins < 0])[:MAX_CUT_SETS]
    cuts = set[Cut]()
    for point, values in zip(failed, modes_at(failed), strict=True):
        is_governing = np.isin(found.modes, tree.governing_cut(values)) & np.isfinite(beta)
        is_lowest = beta - alpha @ point <= values[found.modes] + 1e-9
        cuts.add(tuple(np.flatnonzero(is_governing & is_lowest).tolist()))
    return sorted(cuts)


def first_density(regions: list[Region], size: int, weighting: str, spread: float) -> Mixture:
    if regions and regions[0].chance >= COMMON:
        return Mixture([Kernel.round(np.zeros(size))], np.ones(1))
    if not regions:
        return _around(regions, size)
    centres = np.array([region.centre for region in regions])
    shares, chances = _shares(weighting, centres, spread), np.array([r.chance for r in regions])
    # A narrow corner near the origin must not starve a region that is farther out, yet likelier.
    shares = np.maximum(shares / shares.sum(), _LEAST_SHARE * chances / chances.sum())
    return defended(Mixture.round(centres, spread, shares), regions)


def defended(density: Mixture, regions: list[Region]) -> Mixture:
    return density.blend(_around(regions, density.centres.shape[1]), _DEFENSIVE)


def _around(regions: list[Region], size: int) -> Mixture:
    """Return the standard density, which bounds the weights, and a wide one that finds what was
    missed."""
    spreads = (1.0, _wide_spread(regions, size))
    return Mixture([Kernel.round(np.zeros(size), spread) for spread in spreads], np.ones(2))


def _wide_spread(regions: list[Region], size: int) -> float:
    """Put the typical sample about as far from the origin as the typical failure."""
    reach = max(norm(regions[0].centre).item(), 2.0) if regions else 5.0
    return float(np.sqrt(1 + reach**2 / size))


def _shares(weighting: str, centres: Array, spread: float) -> Array:
    squares = dot(centres, centres)
    heights = np.asarray(special.softmax(-squares / 2))
    if weighting != "fu-moses":
        return heights if weighting == "density" else np.ones(len(centres))
    # At the centres, the mixture is in proportion to the density, as far as positive shares allow.
    overlap = np.exp((centres @ centres.T - squares / 2 - squares[:, None] / 2) / spread**2)
    return np.asarray(optimize.nnls(overlap, heights, maxiter=50 * len(centres))[0])
