"""The measure of the real probability of failure, sampled on a surrogate that true runs check."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from omrel.arrays import Array, spaced
from omrel.drivers.calibration import constants as const
from omrel.drivers.calibration.calibration import Calibration, Sampled
from omrel.drivers.calibration.goals import SYSTEM, Goal
from omrel.drivers.calibration.index import RealIndices, aims_of, has_moved
from omrel.drivers.calibration.learning import GoalLearner, TooRough
from omrel.drivers.constants import NEAR, SLIGHT
from omrel.drivers.first_order.constants import SHARED_RUN
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.state import Measure, State
from omrel.drivers.requirements import GIVEN_UP, Requirements
from omrel.drivers.trust_region import Box
from omrel.log import purpose
from omrel.probability.normal import beta_of, pf_of


def check_design_points(
    state: State, given: Calibration, goals: Sequence[Goal], real: Array
) -> None:
    """Raise if the fit has no failure where the true model has a design point.

    It may take a few runs beyond a jump for dents, or round off a corner of bounded inputs.
    """
    if state.verdict is None:
        return
    found, is_series = state.verdict.exact_points, given.asked.system.is_series
    # Curvature in many variables can part the two indices of a smooth mode further.
    gaps = const.FAR * (2 - np.isin(found.modes, state.approximation.rough.modes))
    for goal, index in zip(goals, real, strict=True):
        is_near = found.beta < np.minimum(beta_of(goal.pf) + NEAR, index - gaps)
        is_near &= np.isin(found.modes, np.flatnonzero(goal.heeded))
        if is_near.any() and (is_series or goal.mode != SYSTEM):
            raise TooRough("The fit misses a region of failure that runs have shown.")


def _weakest_points(estimate: Estimate, goals: Sequence[Goal]) -> Array:
    """Give the point where each goal's weakest branch counts. Close ones share a run."""
    modes, rows = estimate.surrogate.mode_of, list[int]()
    for goal in goals:
        own = np.flatnonzero(np.isin(modes, np.flatnonzero(goal.heeded)))
        rows.append(own[estimate.beta[own].argmin()])
    points = estimate.posterior.points[rows]
    return points[spaced(points, SHARED_RUN)]


@dataclass(frozen=True)
class RealProbability(Measure):
    """Its term takes the place of the first-order constraints of the modes that it samples."""

    calibration: Calibration
    learner: GoalLearner
    term: RealIndices | None = None
    evidence = "a sample of the surrogate, checked by runs on its boundary"

    def narrowed(self, bounds: Box, design: Array) -> Box:
        term = self.term
        if term and term.checks is not None and term.holds_at(design):
            return bounds.within(term.centre, term.reach)
        return bounds

    def acquire(self, state: State, step: Array) -> State:
        if self.term and self.term.holds_at(state.estimate.design):
            return self._with(state, self.term)
        return self._surveyed(state)

    @purpose("the check of the real pf")
    def verify(self, state: State, is_feasible: bool) -> State | None:
        term, design, learner = self.term, state.estimate.design, self.learner
        if term is None or not term.holds_at(design):
            return self._surveyed(state)
        if not is_feasible:  # The reach of a check may be all that is in the way.
            return None if term.checks is None else self._surveyed(state)
        check_design_points(state, self.calibration, term.goals, term.beta(design))
        if learner.has_left_scouts(state.estimate) or learner.learns_surprises(term.surveys):
            return self._surveyed(state)
        expected = pf_of(term.beta(design))
        if term.checks is not None:
            is_known = all(map(learner.is_known, term.goals, term.checks, expected))
            return None if is_known else self._surveyed(state)
        checks = learner.checked(term.goals, term.surveys, expected)
        return self._surveyed(state) if checks is None else self._with(state, term.checked(checks))

    def heed(self, state: State, points: Array) -> State:
        self.learner.moved(state.estimate.design)
        self.learner.learn_at(points)
        return self._surveyed(state)

    def added_cost(self, state: State) -> float:
        return float(self.term.values(state.estimate.states)[0]) if self.term else np.nan

    def faults(self, state: State) -> list[str]:
        term = self.term
        return self.calibration.faults(term.goals, term.beta(state.estimate.design)) if term else []

    def findings(self, state: State) -> dict[str, Any]:
        term, design, sampled = self.term, state.estimate.design, dict[int, Sampled]()
        if term is None or term.checks is None or not term.holds_at(design):
            return {}
        if term.goals and term.goals[0].mode == SYSTEM and self.calibration.asked.system.is_series:
            # The sample of a series system serves those of its modes that fail often enough.
            survey, features = term.surveys[0], term.experiment.at(design).features
            columns = survey.event.surrogate.mean(features(survey.points), survey.event.columns)
            pf = (survey.weights @ (np.minimum(columns[:, :-1], columns[:, -1:]) < 0)).clip(max=1)
            often = np.flatnonzero(pf > 2 * SLIGHT * survey.pf).tolist()
            sampled = {mode: Sampled(float(beta_of(pf[mode]))) for mode in often}
        for goal, check, pf in zip(term.goals, term.checks, pf_of(term.beta(design)), strict=True):
            sampled[goal.mode] = Sampled.carried(check, pf)
        return self.calibration.findings(sampled)

    def as_first_order(self, estimate: Estimate) -> Requirements:
        assert self.term is not None
        goals, real = self.term.goals, self.term.beta(estimate.design)
        return self.calibration.as_first_order(estimate, goals, real, aims_of(goals))

    @purpose("the real pf")
    def _surveyed(self, state: State) -> State:
        estimate, learner = state.estimate, self.learner
        experiment = learner.moved(estimate.design)
        goals = learner.goals(estimate)
        if goals and self.term and has_moved(estimate, self.term.centre):
            # So far from its runs, the surrogate can be sure of a design and wrong about it.
            learner.learn_at(_weakest_points(estimate, goals))
        term = RealIndices(goals, learner.surveys(goals), experiment, estimate.margins.size)
        return self._with(replace(state, verdict=None), term)  # A verdict was for other goals.

    def _with(self, state: State, term: RealIndices) -> State:
        needs = self._first_order_needs(state.estimate, term)
        return state.having(replace(self, term=term), needs=needs).refitted()

    def _first_order_needs(self, estimate: Estimate, term: RealIndices) -> Requirements:
        """Hold what is not sampled, and expect of the rest the indices that meet their goals."""
        asked, failed = self.calibration.asked, self.calibration.failed
        beta = np.append(failed.indices(estimate), estimate.beta_system).clip(min=GIVEN_UP)
        targets, floors = asked.watched.every_target, asked.least_targets
        expected = np.minimum(targets, beta)
        for goal, real in zip(term.goals, term.beta(estimate.design), strict=True):
            spare = 0.0 if goal.cost else max(real - beta_of(goal.pf), 0.0)
            # The probes go as far as is expected, so no room that the fit sees may draw them in.
            spare = min(spare, max(beta[goal.mode] - targets[goal.mode], NEAR))
            expected[goal.mode] = np.clip(beta[goal.mode] - spare, GIVEN_UP, targets[goal.mode] + 3)
            floors = np.where(goal.heeded, -np.inf, floors)
        held = replace(asked, floors=floors, beta_system=None, failure_cost=0.0)
        needs = failed.extended(replace(held, expected=asked.with_targets(expected)))
        # A mode beyond the user's is collapse, which is part of every goal.
        is_collapse = (np.arange(needs.floors.size) >= floors.size) & bool(term.goals)
        return replace(needs, floors=np.where(is_collapse, -np.inf, needs.floors))
