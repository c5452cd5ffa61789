"""A system fails in regions, and first-order searches find those that its slopes lead to."""

import itertools
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array
from omrel.errors import ConvergenceError, ModelError
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.design_point import find_design_points
from omrel.methods.first_order.search import SearchStatus
from omrel.methods.sampling.levels import last_level
from omrel.methods.sampling.sampler import Sampler
from omrel.methods.systems.linearization import Linearizer, cuts_of_rows
from omrel.probability.events import MAX_CUT_SETS, Cut, TooManyCutSets
from omrel.probability.multinormal import Planes, joint_probability
from omrel.probability.polyhedra import nearest_point

COMMON = 0.5  # A failure this likely is best sampled plainly.
MOST_REGIONS = 1_000
_NEGLIGIBLE = 1e-5  # A region with less of the likeliest one's probability gets no kernel.
_MOST_ITERATIONS = 30  # A search that needs more is left to the explorer.


class Region(NamedTuple):
    """It is a part of the failure domain: its likeliest point, and the planes that bound it."""

    centre: Array
    beta: Array
    alpha: Array
    chance: float  # This is a first-order probability.

    @classmethod
    def of(cls, centre: Array, beta: Array, alpha: Array) -> "Region":
        return cls(centre, beta, alpha, joint_probability(Planes(beta, alpha)))

    @classmethod
    def everywhere(cls, size: int) -> "Region":
        return cls(np.zeros(size), np.zeros(0), np.zeros((0, size)), 1.0)

    @classmethod
    def corner(cls, members: DesignPoints) -> "Region | None":
        """Find where the members' tangent planes meet, if they do."""
        beta, alpha = members.beta, members.alpha
        if not beta.size:
            return cls.everywhere(alpha.shape[1])
        corner = nearest_point(beta, alpha)
        return corner and cls.of(corner.point, beta, alpha)


def likeliest(regions: list[Region]) -> list[Region]:
    regions = sorted(regions, key=lambda region: -region.chance)
    return [r for r in regions[:MOST_REGIONS] if r.chance > _NEGLIGIBLE * regions[0].chance]


def first_order_regions(sampler: Sampler) -> tuple[list[Region], Array]:
    """Return those about the cut sets' design points, and the points where searches got lost."""
    states, modes = sampler.states, np.flatnonzero(sampler.tree.members)
    if states.joint.has_discrete:  # A search follows slopes, and its differences leave the support.
        return [], np.zeros((1, states.dimension))
    found = find_design_points(
        states, modes, varies=states.joint.varies, max_iterations=_MOST_ITERATIONS, look=True
    )
    if sampler.on_error == "raise":
        found.take(found.having(SearchStatus.RUN_FAILED)).raise_unless_converged(states)
    lost = found.points[~found.converged]
    found.mark_unreachable(np.flatnonzero(~found.converged), np.array(True))
    try:
        return likeliest(_about_design_points(sampler, found)), lost
    except (ConvergenceError, ModelError) as error:  # The search for a joint point raises these.
        if isinstance(error, ModelError) and sampler.on_error == "raise":
            raise
        return [], np.vstack([lost, found.points, found.points.sum(axis=0)])


def _about_design_points(sampler: Sampler, found: DesignPoints) -> list[Region]:
    try:
        cuts = cuts_of_rows(sampler.tree.cut_sets(), found)
        joints = Linearizer().joint_points(sampler.states, found, cuts, share=_NEGLIGIBLE)
    except TooManyCutSets:
        cuts, joints = _likely_cuts(sampler, found), {}
    reached = itertools.chain(*joints.values())
    regions = [Region.of(at.point, at.members.beta, at.members.alpha) for at in reached]
    rest = (found.take(np.array(cut, dtype=int)) for cut in cuts if cut not in joints)
    return regions + list(filter(None, map(Region.corner, rest)))


def _likely_cuts(sampler: Sampler, found: DesignPoints) -> list[Cut]:
    """Return a sample of the cut sets, from subset simulation on the planes, which takes no run."""
    tree, beta, alpha = sampler.tree, found.beta, found.alpha

    def modes_at(points: Array) -> Array:
        values = np.full((len(points), tree.members.size), np.inf)
        values[:, found.modes] = beta - points @ alpha.T
        return values

    def margins_at(points: Array) -> Array:
        return tree.margin(modes_at(points))

    points = sampler.normals(2 * MOST_REGIONS)
    last = last_level(margins_at, sampler.generator, points, margins_at(points))
    failed = sampler.generator.permutation(last.points[last.margins < 0])[:MAX_CUT_SETS]
    cuts = (np.isin(found.modes, tree.governing_cut(values)) for values in modes_at(failed))
    return sorted({tuple(np.flatnonzero(cut & np.isfinite(beta)).tolist()) for cut in cuts})
