"""The real probability for many design variables, in which no surrogate of a sample can follow it.

So it is sampled at one design at a time, once that is confirmed. The first-order targets are then
shifted by what the first-order indices have missed there, and the loop goes on to meet those.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, combined
from omrel.drivers.calibration import constants as const
from omrel.drivers.calibration.calibration import Calibration, Sampled
from omrel.drivers.calibration.goals import SYSTEM, Goal
from omrel.drivers.calibration.index import aims_of, index_of
from omrel.drivers.calibration.learning import GoalLearner
from omrel.drivers.calibration.real_probability import RealProbability, check_design_points
from omrel.drivers.constants import FARTHEST, NEAR, NEGLIGIBLE
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.state import Measure, State
from omrel.log import purpose
from omrel.methods.sampling.tally import PfEstimate
from omrel.probability.normal import pf_of


class _Sample(NamedTuple):
    """It holds each goal's indices at one design."""

    design: Array
    goals: Sequence[Goal]
    real: Array
    first_order: Array
    checks: Sequence[PfEstimate] | None  # There are none while the design has far to go.

    def beta(self, estimate: Estimate) -> Array:
        """Carry the real indices to another design, by the change of the first-order ones."""
        return np.asarray(self.real + _first_order(estimate, self.goals) - self.first_order)

    def holds_at(self, estimate: Estimate) -> bool:
        """No branch that counts may have moved far, not even by changes that cancel."""
        is_near = estimate.room(NEGLIGIBLE) < NEAR
        moves = combined(estimate.by_design[is_near] * (estimate.design - self.design))
        shifts = np.abs(self.beta(estimate) - self.real)[self.real < aims_of(self.goals) + NEAR]
        return self.checks is not None and bool(
            (np.append(moves, shifts) <= const.CHECK_REACH).all()
        )


def _first_order(estimate: Estimate, goals: Sequence[Goal]) -> Array:
    """A mode's risk is that of all its branches. One beyond the user's is collapse."""
    modes, pf = estimate.surrogate.mode_of, pf_of(estimate.beta)
    indices = [
        estimate.beta_system
        if goal.mode == SYSTEM
        else index_of(pf @ np.append(goal.heeded, True)[modes])
        for goal in goals
    ]
    return np.array(indices).clip(-FARTHEST, FARTHEST)


@dataclass(frozen=True)
class ShiftedTargets(Measure):
    calibration: Calibration
    sample: _Sample | None = None
    evidence = RealProbability.evidence

    def verify(self, state: State, is_feasible: bool) -> State | None:
        if not is_feasible or state.verdict is None or state.verdict.faults:
            return None
        if not (self.sample and self.sample.holds_at(state.estimate)):
            return self.heed(state)
        shifted = self._shifted(state, self.sample)
        new, old = (each.needs.every_target.clip(-FARTHEST) for each in (shifted, state))
        is_still = np.abs(new - old).max() < const.LEAST_SHIFT
        return None if is_still and not self.faults(state) else shifted

    @purpose("the real pf")
    def heed(self, state: State, points: Array | None = None) -> State:
        estimate, given = state.estimate, self.calibration
        learner = GoalLearner.about(estimate, given, is_fixed=True)
        if points is not None:
            learner.learn_at(points)
        goals, checks = learner.goals(estimate), None
        while checks is None:
            surveys = learner.surveys(goals)
            pf = np.array([max(survey.pf, survey.least) for survey in surveys])
            if state.verdict is None or (index_of(pf) < aims_of(goals) - const.CHECK_REACH).any():
                break  # The design must move further than a check would hold.
            if not learner.learns_surprises(surveys):
                checks = learner.checked(goals, surveys, pf)
        if checks:
            pf = np.maximum([check.pf for check in checks], [goal.least for goal in goals])
        check_design_points(state, given, goals, index_of(pf))
        sample = _Sample(
            estimate.design, goals, index_of(pf), _first_order(estimate, goals), checks
        )
        return self._shifted(state, sample)

    def _shifted(self, state: State, sample: _Sample) -> State:
        real, aims = sample.beta(state.estimate), aims_of(sample.goals, sample.checks)
        needs = self.calibration.as_first_order(state.estimate, sample.goals, real, aims)
        return state.having(replace(self, sample=sample)).afresh(needs=needs, cycles=state.cycles)

    def faults(self, state: State) -> list[str]:
        sample = self.sample
        return self.calibration.faults(sample.goals, sample.beta(state.estimate)) if sample else []

    def findings(self, state: State) -> dict[str, Any]:
        sample = self.sample
        if not (sample and sample.checks is not None and sample.holds_at(state.estimate)):
            return {}
        growth = pf_of(sample.beta(state.estimate)) / pf_of(sample.real)
        found = zip(sample.goals, sample.checks, growth.tolist(), strict=True)
        return self.calibration.findings(
            {goal.mode: Sampled.carried(check, check.pf * by) for goal, check, by in found}
        )
