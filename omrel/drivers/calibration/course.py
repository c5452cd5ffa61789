"""The first-order loop's view of the designs that calibration goes through."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from omrel.arrays import Array, Mask, ratio
from omrel.drivers.calibration.goals import SYSTEM, Goal
from omrel.drivers.collapse.failed_runs import FailedRuns
from omrel.drivers.loop.cycle import Loop
from omrel.drivers.loop.state import State
from omrel.drivers.requirements import Requirements
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.verification.confirmation import Confirmation
from omrel.drivers.verification.verdict import Verdict, judge
from omrel.models.surrogate import CARRIES, TrueBranches

_LARGEST_UNIT = 0.1  # relative to a variable's size
_MOST_BATCHES = 12  # of a confirmation, before searches on the true model take over
_MOST_RAISED = 3.0  # in β


def step_units(estimate: Estimate) -> Array:
    """By design variable, the step that shifts a limit state by about a standard deviation."""
    is_near = estimate.beta < estimate.margins.targets + 1
    steepest = np.abs(estimate.by_design[is_near]).max(axis=0, initial=0.0)
    return np.minimum(ratio(1.0, steepest, np.inf), _LARGEST_UNIT * estimate.margins.size)


class Course:
    """Its `state` serves the objective, the deterministic constraints and the modes far off."""

    def __init__(self, loop: Loop, failed: FailedRuns, state: State, asked: Requirements) -> None:
        self._loop, self._failed, self.asked = loop, failed, asked
        self.state = replace(state, is_allocating=False)
        self._look(state.estimate.design, asked)

    @property
    def design(self) -> Array:
        return self.state.estimate.design

    @property
    def first_order(self) -> Array:
        """The index of each of the user's modes."""
        beta = self.state.estimate.least_by_mode(self.state.estimate.beta)
        return np.asarray(beta[self._failed.governing(beta)])

    def is_sampled(self, goals: Sequence[Goal]) -> Mask:
        """By mode of the loop. One beyond the user's is collapse, which is part of every goal."""
        heeded = np.any([np.zeros(self._failed.own.size), *(g.heeded for g in goals)], axis=0)
        return np.append(heeded, bool(goals))[: self.state.needs.floors.size]

    def move(self, design: Array) -> None:
        """With a run at the means."""
        estimate = self.state.estimate
        states = TrueBranches(estimate.surrogate, CARRIES).at(design)
        estimate.margins.nominal.run(states)
        self._look(design, self.asked)
        self._loop.on_cycle(self.state.estimate)

    def confirm(self, design: Array, goals: Sequence[Goal], is_binding: Mask) -> list[str]:
        """Leaves the true model's verdict in `state`. Returns its faults in what is not sampled."""
        self._look(design, self.asked)
        self._loop.on_cycle(self.state.estimate)
        needs, verdict, batch = self._matched(goals, is_binding), None, 0
        while self._loop.learner.objective.make_runs(self.state.estimate):
            self._look(design, needs)
        while verdict is None:
            self._look(design, needs)
            confirmation = Confirmation(
                self.state.estimate, self.state.needs, self._loop.on_check, self._loop.bands
            )
            verdict, batch = confirmation.verdict(batch < _MOST_BATCHES), batch + 1
        asked = self._failed.extended(self.asked)
        floors = np.where(self.is_sampled(goals), -np.inf, asked.least_targets)
        rest = replace(asked, floors=floors, beta_system=None)
        verdict = judge(verdict.states, verdict.every, verdict.is_exact, self.state.estimate, rest)
        self._look(design, self.asked if verdict.faults else needs, verdict)
        return verdict.faults

    def _matched(self, goals: Sequence[Goal], is_binding: Mask) -> Requirements:
        """First-order targets that the design just meets wherever it just meets the real ones."""
        asked, beta, beta_system = self.asked, self.first_order, self.state.estimate.beta_system
        floors, system = np.minimum(asked.floors, beta), asked.beta_system
        for goal, binds in zip(goals, is_binding.tolist(), strict=True):
            if goal.mode == SYSTEM and system is not None:
                system = min(beta_system, system + _MOST_RAISED * (binds or goal.price > 0))
            elif binds:
                floors[goal.mode] = min(beta[goal.mode], asked.floors[goal.mode] + _MOST_RAISED)
        return replace(asked, floors=floors, beta_system=system)

    def _look(self, design: Array, needs: Requirements, verdict: Verdict | None = None) -> None:
        state = replace(self.state, needs=self._failed.extended(needs), verdict=verdict)
        self.state = self._loop.learner.look(state, state.estimate, verdict, design=design)
        self.needs = needs
