"""The explorer tests the belief that a system fails only near its known regions.

A wide sample needs no slope to lead it, and reaches a region as often in any number of dimensions.
"""

from functools import partial

import numpy as np

from omrel.arrays import Array, Mask, norm, tangent, unit
from omrel.methods.collapse.edge import nearest_edge
from omrel.methods.explorer import plans
from omrel.methods.explorer.falsify import falsify
from omrel.methods.explorer.rays import bisect
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.sampling.regions import COMMON, MOST_REGIONS, Region, likeliest
from omrel.methods.sampling.sampler import Sampler

_PRECISION = 4e-3  # Bisection finds an edge this closely, since its normal comes from differences.
_MOST_DRAWS = 64  # Of so many wide samples, the points far from the known regions make one plan.


def every_region(
    sampler: Sampler, known: list[Region], lost: Array, most_runs: int
) -> tuple[list[Region], bool]:
    """Add regions until a wide sample shows no more that matter. Also say whether it came to that.

    Failure may well lie just beyond the points where searches got `lost`.
    """
    states, regions, explaining = sampler.states, list(known), list(known)
    last_run = states.runs + most_runs
    if known and known[0].chance >= COMMON:
        return known, True
    if _fails(sampler, np.zeros((1, states.dimension)))[0]:
        return [Region.everywhere(states.dimension)], True
    lost = lost[norm(lost) > 0]
    hints = np.vstack([lost + beyond * unit(lost) for beyond in (0.5, 2.0)])
    while True:
        earlier, likeliest_chance = regions, max((each.chance for each in regions), default=0.0)
        plan = _far_from(sampler, explaining, plans.reach_for(likeliest_chance), hints)
        strays, hints = _failures(sampler, plan), hints[:0]
        while len(strays):
            if states.runs > last_run or len(regions) >= MOST_REGIONS:
                return likeliest(regions), False
            way = _way_in(sampler, strays[0], regions)
            regions, explaining, strays = [*regions, way[-1]], explaining + way, strays[1:]
            strays = strays[~_is_near(way, strays)]
        # The earlier kernels would have sampled a region within two standard deviations of theirs.
        news = [r for r in regions[len(earlier) :] if not _is_near(earlier, r.centre[None], 2)[0]]
        if sum(r.chance for r in news) <= plans.NEGLIGIBLE * sum(r.chance for r in earlier):
            return likeliest(regions), True


def _fails(sampler: Sampler, points: Array) -> Mask:
    return np.asarray(sampler.probe(points) < 0)


def _is_near(regions: list[Region], points: Array, slack: float = 1.0) -> Mask:
    """A kernel is one standard deviation wide, so it reaches that far outside a region's planes."""
    is_near = np.zeros(len(points), dtype=bool)
    for region in regions:
        is_near |= (region.beta - points @ region.alpha.T < slack).all(axis=1)
    return is_near


def _far_from(sampler: Sampler, regions: list[Region], reach: float, hints: Array) -> Array:
    """Plan a wide sample where no region is known, since many would mask those that remain.

    Half of it is drawn about the known ones. A switch that lowers a capacity fails beside them.
    """
    plan = hints[~_is_near(regions, hints)]
    centres = np.array([region.centre for region in regions])
    for _ in range(_MOST_DRAWS):
        points = plans.wide_sample(sampler.normals(plans.WIDE_RUNS), reach)
        if regions:
            points[::2] += sampler.generator.choice(centres, len(points) // 2)
        points *= sampler.states.joint.varies
        plan = np.vstack([plan, points[~_is_near(regions, points)]])
        if len(plan) >= plans.WIDE_RUNS:
            break
    return plan[: plans.WIDE_RUNS]


def _failures(sampler: Sampler, plan: Array) -> Array:
    """Return the points of the plan that fail, the nearest first."""
    if not len(plan):
        return plan
    findings = falsify(lambda u: sampler.probe(u)[:, None], lambda _: (0.0, np.inf), plan)
    points = findings.points[findings.surprises()[0]]
    return np.asarray(points[np.argsort(norm(points))])


def _way_in(sampler: Sampler, point: Array, known: list[Region]) -> list[Region]:
    """Go from a failure towards the likeliest point of its region, and return the tangents met.

    Each step is one of HL-RF, from the boundary. Where the tangents promise a failure that is not
    there, as past a jump, or where there are none, bisection follows the edge of failure instead.
    """
    way: list[Region] = []
    for _ in range(3):
        point = bisect(partial(_fails, sampler), point[None])[0]
        region = _tangent_region(sampler, point)
        within = region.centre + unit(region.centre) / 2
        if not (within.any() and _fails(sampler, within[None])[0]):
            return [*way, _with_edge(sampler, point, within)]
        way.append(region)
        if norm(np.array([point, *(each.centre for each in known)]) - region.centre).min() < 1:
            break
        point = within
    return way


def _with_edge(sampler: Sampler, point: Array, within: Array) -> Region:
    """Find the edge between a failed `point` and a safe one `within` the tangents there.

    The search keeps to the plane through that safe point, or it could slide into another region.
    """
    normal, varies = unit(within), sampler.states.joint.varies

    def fails(steps: Array) -> Mask:
        return _fails(sampler, within + tangent(steps, normal))

    step = nearest_edge(fails, tangent(point, normal), varies, _PRECISION).point
    sides = np.array([within - normal / 2, tangent(step, normal)])
    sides = sides[norm(sides) > 0]
    return Region.of(sides.sum(axis=0), norm(sides), unit(sides))


def _tangent_region(sampler: Sampler, point: Array) -> Region:
    """Without tangents, nothing bounds the region."""
    states, region = sampler.states, None
    if not (states.joint.has_discrete or np.isnan(values := states.values(point[None])[0]).any()):
        modes = np.array(sampler.tree.governing_cut(values))
        members = DesignPoints.begin(states, modes, np.tile(point, (modes.size, 1)))
        region = Region.corner(members) if np.isfinite(members.beta).all() else None
    return region or Region.everywhere(point.size)
