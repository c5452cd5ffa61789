"""Puts the design points that the surrogate predicts to the true model."""

import numpy as np

from omrel.arrays import Array, Indices, Mask, dot, norm, ratio, spaced, tangent
from omrel.constraints.searches import IndexSearch
from omrel.drivers.constants import NEGLIGIBLE, SLIGHT
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.verification import constants as const
from omrel.methods.first_order.curvature import escape_directions
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.models.design_model import LimitStatesAt
from omrel.models.surrogate import TrueBranches


class TruePoints:
    """The true design points of some branches of an estimate."""

    def __init__(self, estimate: Estimate, branches: Indices) -> None:
        self._estimate, states, surrogate = estimate, estimate.states, estimate.surrogate
        starts = estimate.points[branches]
        predicted = IndexSearch(surrogate, branches, NEGLIGIBLE, starts).solve(states)
        points = np.where(predicted.converged[:, None], predicted.points, starts)
        # A branch that a worse one hides is no design point of the true model.
        is_shown = estimate.is_weakest[branches] | surrogate.is_exposed(
            states.inputs(points), branches
        )
        self.branches, points = branches[is_shown], points[is_shown]
        room = estimate.room(NEGLIGIBLE / estimate.count).clip(0)
        least = estimate.tolerances.design_point
        tolerance = np.maximum(
            np.minimum(np.sqrt(room), const.ROUGHEST * np.abs(estimate.beta)), least
        )
        self._tolerance = tolerance[self.branches]
        reach = const.CARRIES + const.CARRIES_BY_TOLERANCE * tolerance
        self._reach = np.pad(reach, (0, surrogate.true_channels.size - reach.size))
        self._true = TrueBranches(surrogate, self._reach)
        self._starts = self._shared(points)

    def share_gradients(self) -> None:
        """Differences serve every mode, so a few points may spare their neighbours theirs."""
        states, surrogate = self._estimate.states, self._estimate.surrogate
        if not (surrogate.memory.has_costly_gradients and self.branches.size):
            return
        inputs, reach = states.inputs(self._starts), self._reach[self.branches]
        places = inputs / surrogate.scales.spread
        known = surrogate.nearest_runs(inputs, self.branches) / surrogate.scales.spread
        rows = np.flatnonzero(norm(places - known) > reach)
        rows = rows[np.argsort(reach[rows], kind="stable")]
        hosts = rows[spaced(places[rows], const.WELL_APART * reach[rows])]
        if hosts.size < rows.size - 1:
            surrogate.memory.learn(inputs[hosts], states.place)

    def run(self) -> DesignPoints:
        """Run each once, unless a run in hand will do. Those that miss are unconverged."""
        states = self._true.at(self._estimate.design)
        return descend(
            states, self.branches, self._starts, tolerance=self._tolerance, max_iterations=0
        )

    def average_noise(self, found: DesignPoints) -> bool:
        """Average about the points that bind, where noise would show in β. Say if it made runs."""
        estimate, states = self._estimate, self._true.at(self._estimate.design)
        is_due = ratio(states.noise(found.modes), found.slope) > const.VISIBLE_NOISE
        is_due &= estimate.room(SLIGHT)[found.modes] < 3 * estimate.tolerances.noise
        surrogate, due = estimate.surrogate, found.take(is_due & found.converged)
        pairs = zip(states.inputs(due.points), surrogate.mode_of[due.modes].tolist(), strict=True)
        return sum(surrogate.memory.average(*pair, states.place) for pair in pairs) > 0

    def saddle_exits(self, found: DesignPoints) -> Array:
        """Give a point off each true saddle, or zero. Only a suspect point costs runs."""
        estimate, varies = self._estimate, self._estimate.states.joint.varies
        own = DesignPoints.begin(estimate.states, found.modes, found.points)
        # A point that the true model has not confirmed may be flat, with no finite β.
        beta = const.BEYOND * np.where(found.converged, found.beta, 0.0)
        suspicion = escape_directions(estimate.states, own, beta, varies, const.SADDLE_RISK)
        rows, exits = np.flatnonzero(suspicion.any(axis=1)), 0 * found.points
        if rows.size:
            states = TrueBranches(estimate.surrogate).at(estimate.design)
            true = DesignPoints.begin(states, found.modes[rows], found.points[rows])
            away = escape_directions(states, true, true.beta, varies, const.SADDLE_RISK)
            step = const.COVERED * np.abs(true.beta)[:, None] * away
            exits[rows] = (true.points + step) * (norm(away) > 0)[:, None]
        return exits

    def _shared(self, points: Array) -> Array:
        """Replace each point by a run in hand or another point, if that is near enough."""
        states, memory = self._estimate.states, self._estimate.surrogate.memory
        if not len(points):
            return points
        in_hand, is_run = _nearest_runs(states, memory.points, points)
        channels = self._estimate.surrogate.mode_of[self.branches]
        is_known = is_run & self._serves(in_hand)
        if not memory.shares_runs:
            is_known &= memory.has_gradient(states.inputs(in_hand), channels, states.place)
        rows = np.flatnonzero(~is_known)
        rows = rows[np.argsort(self._tolerance[rows], kind="stable")]
        hosts = points[rows[spaced(points[rows], const.WELL_APART * self._tolerance[rows])]]
        if hosts.size:
            guests = hosts[norm(points[:, None] - hosts).argmin(axis=1)]
            points = np.where(self._serves(guests)[:, None], guests, points)
        return np.where(is_known[:, None], in_hand, points)

    def _serves(self, points: Array) -> Mask:
        """Say whether by the surrogate each point is near enough to its branch's design point."""
        at = DesignPoints.begin(self._estimate.states, self.branches, points)
        residual = np.hypot(ratio(at.values, at.slope, np.inf), norm(tangent(points, at.alpha)))
        ahead = self._estimate.points[self.branches]
        is_same = dot(points, ahead) >= const.ALIKE * norm(points) * norm(ahead)
        return np.asarray((residual < const.WELL_WITHIN * self._tolerance) & is_same)


def _nearest_runs(states: LimitStatesAt, runs: Array, points: Array) -> tuple[Array, Mask]:
    """Give each point the nearest run that could happen to this design, and say if it has one."""
    place, spread = states.place, states.place.random_spreads
    runs = runs[(runs == place.nominal)[:, spread == 0].all(axis=1)]
    if not len(runs):
        return points, np.zeros(len(points), dtype=bool)
    scale = ratio(1.0, spread)
    known, wanted = ((each - place.nominal) * scale for each in (runs, states.inputs(points)))
    nearest = runs[(norm(known) ** 2 - 2 * wanted @ known.T).argmin(axis=1)]
    found = states.joint.to_standard(place.physical(nearest, points))
    is_near = (norm(found - points) < 1) & place.leads_to(found, nearest)
    return np.where(is_near[:, None], found, points), is_near
