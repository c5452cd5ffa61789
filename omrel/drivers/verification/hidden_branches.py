"""Where to run for the branches of a mode that its known ones may be hiding.

A run shows only the branch that is worst there, so the probes see those of a maximum of many terms
by luck alone.
"""

from functools import cache

import numpy as np
from scipy import special

from omrel.arrays import Array, greedy_cover, norm, unit
from omrel.drivers.constants import NOTABLE
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.requirements import Requirements
from omrel.drivers.verification import constants as const
from omrel.probability.normal import beta_of, pf_of


def telling_levels(needs: Requirements) -> Array:
    """Give each mode the β below which another branch of it would matter."""
    if needs.beta_system is None:
        return needs.least_targets
    in_system = np.maximum(needs.least_targets, beta_of(NOTABLE * pf_of(needs.beta_system)))
    return np.where(needs.system.members, in_system, needs.least_targets)


def hiding_places(estimate: Estimate, farthest: float) -> Array:
    """Give points for branches that no fit has. `farthest` is how far any variable is probed."""
    levels, modes = telling_levels(estimate.needs.watched), estimate.surrogate.mode_of
    is_near = (estimate.beta < levels + 1) & (levels > 0) & (norm(estimate.alpha) > 0)
    points = np.zeros((0, estimate.states.dimension))
    in_hand = cache(lambda: _runs_in_hand(estimate))  # It is costly, and seldom needed.
    for mode in np.unique(modes[is_near]).tolist():
        own = np.flatnonzero(is_near & (modes == mode))
        if own.size > 1:  # Several design points suggest that there are more.
            runs = np.vstack([in_hand(), points])
            more = _cover(estimate.alpha[own], estimate.beta[own], levels[own[0]], runs, farthest)
            points = np.vstack([points, more])
    return points


def _guesses(alpha: Array) -> Array:
    """Draw directions that take each variable as some known branch does. Half lean on one."""
    generator, size = np.random.default_rng(0), alpha.shape[1]
    parents = generator.integers(len(alpha), size=(const.GUESSES, size))
    ways = unit(np.take_along_axis(alpha, parents, axis=0))
    strongest = alpha[np.abs(alpha).argmax(axis=0), np.arange(size)]
    leaders = generator.choice(
        size, const.GUESSES // 2, p=np.abs(strongest) / np.abs(strongest).sum()
    )
    ways[np.arange(leaders.size), leaders] = np.sign(strongest[leaders])
    return unit(ways)


def _cover(alpha: Array, beta: Array, level: float, runs: Array, farthest: float) -> Array:
    """Choose greedily the points at which most guessed planes at `level` would be the worst."""
    ways = _guesses(alpha)

    def lead(points: Array) -> Array:
        known = (points @ alpha.T - beta).max(axis=1, keepdims=True)
        return np.asarray(points @ ways.T - level - known)

    ways = ways[
        (ways @ alpha.T < const.ALIKE).all(axis=1) & (lead(runs) < const.CLEARLY).all(axis=0)
    ]
    rivals = special.softmax(level * ways @ alpha.T - beta, axis=1) @ alpha
    points = np.vstack([2 * level * unit(ways - share * rivals) for share in (const.LEADING, 1.0)])
    points = points.clip(-farthest, farthest)
    return np.asarray(
        points[greedy_cover(lead(points) >= const.CLEARLY, const.LEAST_YIELD * const.GUESSES)]
    )


def _runs_in_hand(estimate: Estimate) -> Array:
    """Give those that could about happen to this design, in standard normal space."""
    place, inputs = estimate.states.place, estimate.surrogate.memory.points
    offsets = np.abs(inputs - place.nominal) / estimate.surrogate.scales.own_spread
    inputs = inputs[(offsets[:, place.random_spreads == 0] <= 1).all(axis=1)]
    points = estimate.states.joint.to_standard(place.physical(inputs))
    return np.asarray(points[np.isfinite(norm(points))])
