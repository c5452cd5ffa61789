"""Where to run for the branches of a mode that its known ones may be hiding.

A run shows only the branch that is worst there, so the probes see those of a maximum of many terms
by luck alone.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import Array, Mask, greedy_cover, norm, unit
from omrel.drivers.requirements import Requirements
from omrel.drivers.subproblems.estimate import Estimate
from omrel.methods.first_order.mean_value import descend_within
from omrel.probability.normal import beta_of, pf_of

_SHARE = 0.05  # of the system's pf: a branch that adds less may stay hidden
_ROOM = 0.3  # in β: by this much a fit may be off, far from its own runs
_FAR_FROM_RUNS = 1.0  # standard deviations
_SEVERAL = 2  # design points, which suggest that there are more
_WAYS, _LEAST_YIELD = 400, 0.03  # guesses, and the share of them that is worth a run
_ALIKE = 0.95  # the cosine from a known branch, within which a guess adds little
_CLEARLY = 0.3  # standard deviations, by which a branch must be the worst to be seen
_OUT = 2.0  # a scout's distance, as a multiple of the β that matters


class _Planes(NamedTuple):
    alpha: Array
    beta: Array

    def depth(self, points: Array) -> Array:
        """Points × planes: how far each fails."""
        return np.asarray(points @ self.alpha.T - self.beta)


def covered_points(estimate: Estimate) -> Array:
    """Of the branches that matter, and that only a guess of their fit puts behind another."""
    surrogate, every = estimate.surrogate, np.arange(len(estimate.beta))
    inputs = estimate.states.inputs(estimate.points)
    gaps = norm((inputs - surrogate.nearest_runs(inputs, every)) / surrogate.scales.spread)
    is_due = ~surrogate.is_exposed(inputs, every) & (gaps > _FAR_FROM_RUNS)
    return np.asarray(estimate.points[is_due & (estimate.room(_SHARE) < _ROOM)])


def telling_levels(needs: Requirements) -> Array:
    """By mode, the β below which another branch of it would matter."""
    if needs.beta_system is None:
        return needs.least_targets
    in_system = np.maximum(needs.least_targets, beta_of(_SHARE * pf_of(needs.beta_system)))
    return np.where(needs.system.members, in_system, needs.least_targets)


def scouts(estimate: Estimate, farthest: float) -> Array:
    """For branches that no run has shown. No variable goes beyond `farthest`."""
    levels, modes = telling_levels(estimate.needs), estimate.surrogate.mode_of
    is_near = (estimate.beta < levels + 1) & (levels > 0) & (norm(estimate.alpha) > 0)
    points = np.zeros((0, estimate.states.dimension))
    branched = np.flatnonzero(np.bincount(modes[is_near]) >= _SEVERAL).tolist()
    if not branched:
        return points
    in_hand = _runs_in_hand(estimate)
    for mode in branched:
        own = is_near & (modes == mode)
        known, level = _Planes(estimate.alpha[own], estimate.beta[own]), levels[own][0]
        runs = np.vstack([in_hand, points])
        near = runs[norm(runs) < 1.1 * _OUT * level]  # further out, planes are no guide
        more = _cover(_glimpses(estimate, mode, level), known, level, near, farthest, 1)
        points, runs = np.vstack([points, more]), np.vstack([runs, more])
        guesses = _Planes(_guesses(known.alpha), np.full(_WAYS, level))
        more = _cover(guesses, known, level, runs, farthest, _LEAST_YIELD * _WAYS)
        points = np.vstack([points, more])
    return points


def _glimpses(estimate: Estimate, mode: int, level: float) -> _Planes:
    """The branches within `level` that single runs foretell, each by its own tangent.

    Far from its design point, a fit can pass off another branch's run as a bend of its own.
    """
    tangents = estimate.surrogate.tangents(mode)
    states, every = tangents.at(estimate.design), tangents.pieces
    starts, radius = np.zeros((every.size, states.dimension)), np.full(every.size, level)
    worst = descend_within(states, every, radius, starts, tolerance=0.02, max_iterations=10)
    is_due = worst.values < 0
    return _Planes(worst.alpha[is_due], np.full(is_due.sum(), level))


def _guesses(alpha: Array) -> Array:
    """Directions that take each variable as some known branch does. Half of them lean on one."""
    generator, size = np.random.default_rng(0), alpha.shape[1]
    parents = generator.integers(len(alpha), size=(_WAYS, size))
    ways = unit(np.take_along_axis(alpha, parents, axis=0))
    strongest = alpha[np.abs(alpha).argmax(axis=0), np.arange(size)]
    leaders = generator.choice(size, _WAYS // 2, p=np.abs(strongest) / np.abs(strongest).sum())
    ways[np.arange(leaders.size), leaders] = np.sign(strongest[leaders])
    return unit(ways)


def _cover(
    guesses: _Planes, known: _Planes, level: float, runs: Array, farthest: float, least: float
) -> Array:
    """Greedily, the points at which the most guesses would govern, if `least` of them do."""

    def is_shown(points: Array) -> Mask:
        lead = guesses.depth(points) - known.depth(points).max(axis=1, keepdims=True)
        return np.asarray(lead >= _CLEARLY)

    is_open = (guesses.alpha @ known.alpha.T < _ALIKE).all(axis=1) & ~is_shown(runs).any(axis=0)
    ways = guesses.alpha[is_open]
    rivals = special.softmax(known.depth(level * ways), axis=1) @ known.alpha
    points = np.vstack([_OUT * level * unit(ways - share * rivals) for share in (0.6, 1.0)])
    points = points.clip(-farthest, farthest)
    return np.asarray(points[greedy_cover(is_shown(points)[:, is_open], least)])


def _runs_in_hand(estimate: Estimate) -> Array:
    """Those that could about happen to this design, in standard normal space."""
    place, inputs = estimate.states.place, estimate.surrogate.memory.points
    offsets = np.abs(inputs - place.nominal) / estimate.surrogate.scales.spread
    inputs = inputs[(offsets[:, place.random_spreads == 0] <= 1).all(axis=1)]
    points = estimate.states.joint.to_standard(place.physical(inputs))
    return np.asarray(points[np.isfinite(norm(points))])
