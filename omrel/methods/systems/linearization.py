"""A system becomes cut sets of planes, each parallel part linearized at its joint design point.

A member that fails well before the joint point does not pass through it. Its plane touches its
surface at the nearest point to the joint one, so the planes vary continuously with the design.
"""

import itertools
import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, dot, norm
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.methods.first_order.search import SearchStatus
from omrel.methods.protocol import LimitStates, Surface
from omrel.methods.systems.cut_sets import possible
from omrel.methods.systems.joint_point import TOLERANCE, JointPoint, joint_points
from omrel.probability.events import MAX_CUT_SETS, Cut, TooManyCutSets
from omrel.probability.multinormal import Planes, joint_probability, union_probability
from omrel.probability.normal import pf_of

_NEGLIGIBLE = 1e-7  # a cut set that cannot reach this share of pf is not worth a run
_OUT_OF_SIGHT = 8.0
_SAME_PLANE = 1e-6


class LinearSystem(NamedTuple):
    """`planes` begin with the modes' own design points, and each of `groups` is one joint point."""

    planes: DesignPoints
    cuts: list[Cut]
    groups: list[Indices]
    sources: Indices  # Each plane stands in for this own design point.


def cuts_of_rows(cuts: Sequence[Cut], found: DesignPoints) -> list[Cut]:
    return possible(found.beta, expanded(cuts, found.modes))


def expanded(cuts: Sequence[Cut], modes: Indices) -> list[Cut]:
    """Return cut sets of modes as cut sets of design points, those of one mode being in series."""
    rows: dict[int, list[int]] = {}
    for row, mode in enumerate(modes.tolist()):
        rows.setdefault(mode, []).append(row)
    choices = [[rows[mode] for mode in cut] for cut in cuts]
    if sum(math.prod(map(len, each)) for each in choices if len(each) > 1) > MAX_CUT_SETS:
        raise TooManyCutSets
    return [tuple(sorted(cut)) for each in choices for cut in itertools.product(*each)]


class Linearizer:
    """It starts each search from the point that it found last time."""

    def __init__(self) -> None:
        self._joint: dict[Cut, list[JointPoint]] = {}
        self._feet: dict[tuple[Cut, int, int], Array] = {}

    def joint_points(
        self,
        states: LimitStates,
        found: DesignPoints,
        cuts: list[Cut],
        *,
        share: float = _NEGLIGIBLE,
    ) -> dict[Cut, list[JointPoint]]:
        """Search for the cut sets whose joint point is not the origin, and that can reach this
        `share` of pf. One whose members never fail together has no point."""
        own, results = Planes(found.beta, found.alpha), dict[Cut, list[JointPoint]]()
        todo = {cut: pf_of(own.beta[list(cut)].max()) for cut in cuts if len(cut) > 1}
        todo = {cut: bound for cut, bound in todo.items() if bound < 0.5}
        chances = {cut: union_probability(own, [cut]) for cut in (cuts if todo else [])}
        while due := _due(todo, share * max(chances.values(), default=0.0)):
            owns, keys = [found.take(np.array(cut)) for cut in due], [_key(found, c) for c in due]
            points = joint_points(states, owns, [self._joint.pop(key, []) for key in keys])
            for cut, key, joints in zip(due, keys, points, strict=True):
                del todo[cut]
                results[cut], chances[cut] = joints, sum(map(_chance, joints))
                # With one member active, its own design point is the better start.
                self._joint[key] = [joint for joint in joints if joint.active.sum() > 1]
        return results

    def linearize(self, states: LimitStates, found: DesignPoints, cuts: list[Cut]) -> LinearSystem:
        joints = self.joint_points(states, found, cuts)
        reached = [(cut, rank, at) for cut in joints for rank, at in enumerate(joints[cut])]
        planes, sources, groups = found, np.arange(len(found.modes)), []
        for rows, members in self._members(states, found, reached):
            groups.append(len(sources) + np.arange(len(rows)))
            planes, sources = planes.joined(members), np.append(sources, rows)
        same = _first_alike(planes, len(found.modes))
        moved = [tuple(sorted(set(same[group].tolist()))) for group in groups]
        return LinearSystem(planes, [c for c in cuts if c not in joints] + moved, groups, sources)

    def _members(
        self, states: LimitStates, found: DesignPoints, reached: list[tuple[Cut, int, JointPoint]]
    ) -> list[tuple[Indices, DesignPoints]]:
        """Return the planes at each joint point, with the rows of `found` that they come from."""
        if not reached:
            return []
        cuts, _, joints = zip(*reached, strict=True)
        rows, active = np.concatenate(cuts), np.concatenate([joint.active for joint in joints])
        owner = np.repeat(np.arange(len(cuts)), [len(cut) for cut in cuts])
        members = reduce(
            DesignPoints.joined, (each.members for each in joints), found.take(rows[:0])
        )
        own = found.take(rows)
        gap = own.beta - dot(own.alpha, members.points)
        kept = active | (gap > -_OUT_OF_SIGHT)
        inner = np.flatnonzero(kept & ~active)
        if inner.size:
            keys = [
                (_key(found, c), rank, m) for c, rank, _ in reached for m in found.modes[list(c)]
            ]
            guesses = members.points + np.minimum(gap, 0)[:, None] * own.alpha
            starts = np.array([self._feet.pop(keys[at], guesses[at]) for at in inner])
            members.put(inner, _feet(states, members.take(inner), starts, guesses[inner]))
            self._feet.update((keys[at], members.points[at]) for at in inner)
        parts = [kept & (owner == at) for at in range(len(joints))]
        return [(rows[part], members.take(part)) for part in parts]


def _due(bounds: dict[Cut, Array], least: float) -> list[Cut]:
    return [cut for cut, bound in bounds.items() if bound > least]


def _chance(joint: JointPoint) -> float:
    members = joint.members.take(joint.active)
    return joint_probability(Planes(members.beta, members.alpha))


def _key(found: DesignPoints, cut: Cut) -> Cut:
    """Name a cut set by its modes and the ranks of their design points, as rows come and go."""
    ranks = [(int(found.modes[r]), int((found.modes[:r] == found.modes[r]).sum())) for r in cut]
    return tuple(itertools.chain(*sorted(ranks)))


def _feet(states: LimitStates, inside: DesignPoints, *starts: Array) -> DesignPoints:
    """Return the point of g = 0 nearest to each point `inside` the failure domain."""
    surface, rows = _Shifted(states, inside), np.arange(len(inside.modes))
    feet = inside.take(rows)
    for start in (*starts, inside.points):
        found = descend(surface, rows, (start - inside.points)[rows], tolerance=TOLERANCE)
        found.status[found.converged & (found.beta > 0)] = SearchStatus.NOT_LEAST
        found.modes, found.points = inside.modes[rows], found.points + inside.points[rows]
        feet.put(rows, found)
        if not (rows := rows[~found.converged]).size:
            break
    feet.raise_unless_converged(states)
    return feet


class _Shifted:
    """Mode i is the mode of row i of `centres`, with the origin moved to that row's point."""

    def __init__(self, surface: Surface, centres: DesignPoints) -> None:
        self._surface, self._centres = surface, centres
        self.dimension = surface.dimension

    def values(self, points: Array) -> Array:
        rows = np.arange(len(self._centres.modes))
        return np.array([self.mode_values(point[None], rows) for point in points])

    def mode_values(self, points: Array, modes: Indices) -> Array:
        centres = self._centres.take(modes)
        return self._surface.mode_values(points + centres.points, centres.modes)

    def gradients(self, points: Array, modes: Indices) -> Array:
        centres = self._centres.take(modes)
        return self._surface.gradients(points + centres.points, centres.modes)


def _first_alike(planes: DesignPoints, own: int) -> Indices:
    """Find the first plane that coincides with each: a flat mode is one plane in every cut."""
    same, table = np.arange(len(planes.modes)), np.column_stack([planes.beta, planes.alpha])
    for row in range(own, len(same)):
        rivals = np.flatnonzero(planes.modes[: row + 1] == planes.modes[row])
        same[row] = same[rivals[(norm(table[rivals] - table[row]) < _SAME_PLANE).argmax()]]
    return same
