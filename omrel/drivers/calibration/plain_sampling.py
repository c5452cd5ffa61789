"""The measure of the real probability for a model that is too rough to learn.

It samples the true model at each confirmed design, and corrects the first-order targets by their
error, until a fresh sample agrees with the real ones. It corrects no slope, so its design can be a
little heavier than the true optimum.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from omrel.arrays import Array
from omrel.drivers.calibration.calibration import Calibration, Sampled
from omrel.drivers.calibration.constants import MOST_ROUNDS, PILOT_COV, SURE
from omrel.drivers.calibration.goals import SYSTEM, Goal
from omrel.drivers.calibration.learning import cov_needed
from omrel.drivers.constants import BINDING, NEGLIGIBLE
from omrel.drivers.loop.state import Measure, State
from omrel.drivers.verification.verdict import describe
from omrel.errors import ConvergenceError
from omrel.log import purpose
from omrel.methods.sampling.importance_sampling import importance_sampling
from omrel.models.design_model import LimitStatesAt
from omrel.probability.events import series
from omrel.probability.normal import beta_of, pf_of


@dataclass(frozen=True)
class PlainSampling(Measure):
    calibration: Calibration
    notice: str
    # By goal, this is the first-order β less the sampled one, in each round that agrees.
    offsets: Mapping[int, tuple[float, ...]] = field(default_factory=dict)
    rounds: int = 0
    passed: tuple[Array, dict[int, Sampled]] | None = None  # It holds a design and its sample.
    evidence = "importance sampling of the true model"

    @classmethod
    def announced(
        cls, calibration: Calibration, beta: Array, most_runs: int | None
    ) -> "PlainSampling":
        """Say what it will cost before it begins, which is at least that of flat limit states."""
        beta = beta_of([goal.pf for goal in calibration.goals(beta)]).clip(0)
        variance = np.expm1(beta**2 + special.log_ndtr(-2 * beta) - 2 * special.log_ndtr(-beta))
        runs = int(float(f"{variance.sum() / calibration.cov**2:.2g}"))
        text = (
            f"The model is too rough to learn its real pf in {calibration.meter.runs:,} runs. "
            f"Plain sampling takes some {runs:,} runs a round, for two to eight rounds"
        )
        if most_runs is not None and calibration.failed.true.runs + runs > most_runs:
            raise ConvergenceError(f"{text}, which max_runs={most_runs} does not allow.")
        notice = f"{text}. A larger cov in calibrate= takes fewer, and max_runs limits them."
        warnings.warn(notice, stacklevel=2)
        return cls(calibration, notice)

    def verify(self, state: State, is_feasible: bool) -> State | None:
        """Each round samples afresh, so the check that passes is not the one that was fitted."""
        if not state.verdict or state.verdict.faults or self.findings(state):
            return None
        calibration, failed = self.calibration, self.calibration.failed
        verdict, cost = failed.folded(state.verdict), state.needs.failure_cost
        first_order = np.append(verdict.found.beta, verdict.beta_system)
        used = state.needs.every_target[np.append(failed.own, SYSTEM)]
        offsets, sampled, faults = dict(self.offsets), dict[int, Sampled](), list[str]()
        for goal in calibration.goals(verdict.found.beta):
            real = sampled[goal.mode] = self._sample(verdict.states, goal)
            own, target = first_order[goal.mode], float(beta_of(goal.most))
            # The first-order loop is hardly sharper than the least of these errors.
            offset, error = own - real.beta, max((real.beta - real.low) / 2, NEGLIGIBLE)
            is_off = real.low < target
            if np.isfinite(offset + error):
                earlier = offsets.get(goal.mode, ())
                has_changed = abs(offset - np.mean(earlier or 0.0)) > SURE * error
                offsets[goal.mode] = (offset,) if has_changed else (*earlier, offset)
                is_wasteful = own < used[goal.mode] + BINDING and real.beta > target + 3 * error
                has_new_cost = goal.cost > 0 and has_changed
                is_off = real.beta < target - error or is_wasteful or has_new_cost
                used[goal.mode] = target + error + np.mean(offsets[goal.mode])  # It errs to safety.
                cost = goal.cost * float(pf_of(real.beta) / pf_of(own)) if goal.cost else cost
            if is_off:
                faults.append(f"{goal.name} samples at β = {real.beta:.4g}, against {target:.4g}")
        if not faults:
            passed = state.estimate.design, sampled
            measure = replace(self, offsets=offsets, rounds=0, passed=passed)
            return state.having(measure, needs=replace(state.needs, failure_cost=cost))
        if self.rounds + 1 >= MOST_ROUNDS:
            raise ConvergenceError(f"Calibration did not settle: {describe(faults)}.")
        needs = failed.extended(replace(calibration.asked.with_targets(used), failure_cost=cost))
        measure = replace(self, offsets=offsets, rounds=self.rounds + 1)
        return state.having(measure).afresh(needs=needs)

    def findings(self, state: State) -> dict[str, Any]:
        is_here = self.passed and np.array_equal(self.passed[0], state.estimate.design)
        return self.calibration.findings(self.passed[1]) if self.passed and is_here else {}

    @purpose("plain sampling")
    def _sample(self, states: LimitStatesAt, goal: Goal) -> Sampled:
        """Sample to the cov that was asked, unless a pilot shows the goal met with much room."""
        given, model = self.calibration, SimpleNamespace(_at=lambda _: states)
        event = given.system if goal.mode == SYSTEM else series(states.modes[goal.mode])
        for aim in dict.fromkeys([max(PILOT_COV, given.cov), given.cov]):
            seed = int(given.generator.integers(np.iinfo(np.int64).max))
            with given.meter.counting():
                result = importance_sampling(
                    model, system=event, target_cov=aim, seed=seed, on_error=given.failed.on_error
                )
            found = Sampled.of(result.pf, result.interval)
            if cov_needed(goal, result.interval[1], 0.0) > aim / 2:
                break
            if not result.converged:  # A wide interval would hold any target.
                raise ConvergenceError(
                    f"Sampling of {goal.name} did not reach its cov: β is between {found.low:.4g} "
                    f"and {found.high:.4g}, against a target of {beta_of(goal.pf):.4g}."
                )
        return found
