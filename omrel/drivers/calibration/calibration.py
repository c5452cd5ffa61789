"""Meets the targets as real probabilities: on a surrogate if it can, and else by plain sampling."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array
from omrel.drivers.calibration.course import Course, step_units
from omrel.drivers.calibration.experiment import DesignExperiment, Meter
from omrel.drivers.calibration.goals import SYSTEM, Goal, Sampled, goals_of
from omrel.drivers.calibration.learning import RealRisk, TooRough
from omrel.drivers.calibration.optimum import Search
from omrel.drivers.calibration.sampling import least_runs, sample
from omrel.drivers.calibration.targets import Outcome, TargetCorrection
from omrel.drivers.collapse.failed_runs import FailedRuns
from omrel.drivers.loop.cycle import Loop
from omrel.drivers.loop.state import State
from omrel.drivers.requirements import Requirements
from omrel.drivers.sensitivities.optimum import Optimum
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.verification.verdict import Verdict
from omrel.errors import ConvergenceError
from omrel.methods.progress import ProgressLine
from omrel.probability.normal import pf_of

_FAR = 8.0  # in β
_UNIT = 0.3  # of a step that shifts a limit state by a standard deviation: a feature's unit


class Request(NamedTuple):
    """As the user has made it."""

    system: Any
    cov: float
    seed: Any
    on_error: str
    most_runs: int | None


class Calibration:
    def __init__(self, loop: Loop, failed: FailedRuns, asked: Requirements, request: Request):
        self._loop, self._failed, self._asked, self._request = loop, failed, asked, request
        self._memory = failed.own_memory
        self._generator, self._line = np.random.default_rng(request.seed), ProgressLine()
        self.meter = Meter(self._memory.true.store)
        self.corrected = asked  # the first-order targets that match the real ones
        self._objective, self.notice = loop.learner.objective, ""
        self._at_stake = asked  # with a cost of failure, also the system's index that pays
        self._risk: RealRisk | None = None
        self.reached: Optimum | None = None  # unless the model was too rough to give slopes
        self._design, self._sampled = np.zeros(0), dict[int, Sampled]()

    @property
    def design(self) -> Array | None:
        """The best so far, once it has begun."""
        return self._risk.experiment.design if self._risk else None

    def optimum(self, state: State) -> State | None:
        """From the end of the first-order loop, the like for the real targets.

        None if the model is too rough to learn, which leaves `correct_targets`.
        """
        assert state.verdict is not None
        self._at_stake = replace(self._asked, beta_system=state.needs.beta_system)
        try:
            self._risk = self._first_runs(state.estimate)
            course = Course(self._loop, self._failed, state, self._at_stake)
            search = Search(course, self._risk, self._goals, self._asked.beta_system)
            sampled, trouble = search.run()
        except TooRough:
            self._fall_back(self._failed.folded(state.verdict))
            return None
        finally:
            self._line.clear()
        assert course.state.verdict is not None
        self._note(course.state.verdict, sampled)
        self.reached = None if trouble else Optimum(course.state, search.held)
        system = self._asked.beta_system
        system = None if system is None else system + self._objective.offset
        self.corrected = replace(course.needs, beta_system=system)
        return replace(course.state, trouble=trouble)

    def correct_targets(
        self, resume: Callable[[Requirements], Outcome], verdict: Verdict
    ) -> Outcome:
        """Leaves each design to `resume`. `verdict` is on one for the `corrected` targets."""
        correction = TargetCorrection(self._asked, self.corrected, self.measure)
        outcome = correction.run(resume, verdict)
        self.corrected = correction.needs
        return outcome

    def measure(self, verdict: Verdict) -> dict[int, Sampled]:
        """The real indices that matter at a verdict's design, by mode and for the `SYSTEM`."""
        design, request = verdict.states.place.design, self._request
        if self._risk is not None:
            self._risk.move(design)
            goals = self._goals(verdict.found.beta)
            try:
                found = [Sampled.of(e.pf, e.interval) for e in self._risk.measure(goals)]
            except TooRough:
                self._fall_back(verdict)
            finally:
                self._line.clear()
        if self._risk is None:
            goals = self._goals(verdict.found.beta)
            options = request.system, request.cov, request.on_error, self._generator
            with self.meter.counting():
                found = [sample(verdict.states, goal, *options) for goal in goals]
        self._note(verdict, {goal.mode: each for goal, each in zip(goals, found, strict=True)})
        return self._sampled

    def _note(self, verdict: Verdict, sampled: dict[int, Sampled]) -> None:
        self._design, self._sampled = verdict.states.place.design, sampled
        offset = verdict.beta_system - sampled[SYSTEM].beta if SYSTEM in sampled else 0.0
        self._objective.offset = offset if np.isfinite(offset) else 0.0

    def _first_runs(self, estimate: Estimate) -> RealRisk:
        request, units = self._request, _UNIT * step_units(estimate)
        experiment = DesignExperiment(self._memory, estimate.design, self.meter, units)
        beta = estimate.least_by_mode(estimate.beta)
        goals = self._goals(beta[self._failed.governing(beta)])
        options = request.cov, request.on_error, self._generator, self._show
        risk = RealRisk(experiment, goals, *options)
        # The loop has found where runs begin to fail, by runs that it has not kept.
        is_edge = (estimate.surrogate.mode_of == self._failed.own.size) & (estimate.beta < _FAR)
        if is_edge.any():
            risk.learn_at(np.vstack([side * estimate.points[is_edge] for side in (0.95, 1.05)]))
        return risk

    def _goals(self, first_order: Array) -> list[Goal]:
        must_hold = self._at_stake.least_targets > 0
        beta = self._risk.rough_indices(first_order, must_hold) if self._risk else first_order
        modes, price = self._memory.modes.names, self._objective.failure_cost
        return goals_of(self._at_stake, self._request.system, modes, beta, price)

    def _show(self, text: str) -> None:
        self._line.show(f"Calibrating: {text}")

    def _fall_back(self, verdict: Verdict) -> None:
        """Says what plain sampling will cost, before it begins."""
        self._risk, request = None, self._request
        runs = least_runs(self._goals(verdict.found.beta), request.cov)
        text = (
            f"The model is too rough to learn its real pf in {self.meter.runs:,} runs. Plain "
            f"sampling takes some {runs:,} runs a round, for two to eight rounds"
        )
        if request.most_runs is not None and self._memory.runs + runs > request.most_runs:
            raise ConvergenceError(f"{text}, which max_runs={request.most_runs} does not allow.")
        self.notice = f"{text}. A larger cov in calibrate= takes fewer, and max_runs limits them."
        warnings.warn(self.notice, stacklevel=2)

    def findings(self, design: Array) -> dict[str, Any]:
        """The sampled fields of a result, if they belong to this design."""
        if not np.array_equal(design, self._design):
            return {"sampling_runs": self.meter.runs}
        unknown, system = Sampled(np.nan, np.nan, np.nan), self._sampled.get(SYSTEM)
        modes = range(len(self._memory.modes.names))
        beta = np.array([self._sampled.get(mode, unknown).beta for mode in modes])
        return {
            "sampled_beta": beta,
            "sampled_beta_system": system and system.beta,
            "sampled_beta_system_interval": system and (system.low, system.high),
            "real_pf": pf_of(beta),
            "real_pf_system": system and float(pf_of(system.beta)),
            "sampling_runs": self.meter.runs,
        }
