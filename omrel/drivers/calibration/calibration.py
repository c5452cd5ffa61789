"""Corrects the targets for FORM's error, until sampling agrees that the design meets them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array
from omrel.drivers.cycles import Cycles, Outcome
from omrel.drivers.requirements import Requirements
from omrel.drivers.verification.confirmation import Verdict, describe
from omrel.errors import ConvergenceError
from omrel.methods.sampling.importance_sampling import importance_sampling
from omrel.models.design_model import LimitStatesAt
from omrel.models.true_model import TrueModel
from omrel.probability.events import series
from omrel.probability.normal import beta_of

_MOST_ROUNDS = 8
_PILOT_COV = 0.1  # enough to clear a mode that is well above its target
_BINDING = 0.01  # in β
_SYSTEM = -1


class _Estimate(NamedTuple):
    beta: float
    low: float
    high: float
    is_sharp: bool = True  # whether the sample reached its cov


class _Fixed:
    """A model that stays at one design."""

    def __init__(self, states: LimitStatesAt) -> None:
        self._states = states

    def _at(self, at: Mapping[str, Any] | None) -> LimitStatesAt:
        return self._states


class Calibration:
    def __init__(
        self, true: TrueModel, needs: Requirements, system: Any, cov: float, seed: Any
    ) -> None:
        self._true, self._asked, self._system, self._cov = true, needs, system, cov
        self._seeds = np.random.default_rng(seed)
        self.runs = self.gradients = 0
        self._design = np.zeros(0)
        self._estimates: dict[int, _Estimate] = {}  # by mode
        self._offsets: dict[int, list[float]] = defaultdict(list)  # FORM's β less the sampled one

    def run(self, cycles: Cycles, verdict: Verdict) -> Outcome:
        """Each round samples afresh, so the check that passes is not the one that was fitted."""
        for round_ in range(_MOST_ROUNDS):
            needs = cycles.sequence.needs
            self._design, self._estimates = verdict.states.place.design, {}
            faults, floors, goal = [], needs.floors.copy(), needs.beta_system
            if goal is not None and self._asked.beta_system is not None:
                goal, fault = self._check(_SYSTEM, verdict, self._asked.beta_system, goal)
                faults += fault
            for mode in np.flatnonzero(np.isfinite(floors)).tolist():
                floors[mode], fault = self._check(
                    mode, verdict, self._asked.floors[mode], floors[mode]
                )
                faults += fault
            if not faults:
                return Outcome(verdict, "")
            if round_ == _MOST_ROUNDS - 1:
                break
            cycles.sequence.require(replace(needs, floors=floors, beta_system=goal))
            verdict, trouble = cycles.resume()
            if trouble:
                return Outcome(verdict, f"With targets corrected by sampling: {trouble}")
        return Outcome(verdict, f"Calibration did not settle: {describe(faults)}.")

    def _check(
        self, mode: int, verdict: Verdict, asked: float, used: float
    ) -> tuple[float, list[str]]:
        """The target that FORM should be given next, and what is wrong with the present one."""
        is_system = mode == _SYSTEM
        first_order = verdict.beta_system if is_system else float(verdict.found.beta[mode])
        if first_order == np.inf or not (is_system or verdict.is_exact[mode]):
            return used, []
        name = "the system" if is_system else f"'{verdict.states.modes[mode]}'"
        event = self._system if is_system else series(verdict.states.modes[mode])
        is_binding = first_order < used + _BINDING
        estimate = self._sample(
            verdict, event, self._cov if is_system or is_binding else _PILOT_COV
        )
        if not (is_system or is_binding) and estimate.low < asked:
            estimate = self._sample(verdict, event, self._cov)
        self._estimates[mode] = estimate
        if not estimate.is_sharp:  # a wide interval would hold any target
            if estimate.low >= asked:
                return used, []
            raise ConvergenceError(
                f"Sampling of {name} did not reach its cov: β is between {estimate.low:.4g} and "
                f"{estimate.high:.4g}, against a target of {asked:.4g}."
            )
        is_short, is_wasteful = estimate.high < asked, is_binding and estimate.low > asked
        fault = [f"{name} samples at β = {estimate.beta:.4g}, against {asked:.4g}"]
        offsets, offset = self._offsets[mode], first_order - estimate.beta
        if offsets and abs(offset - np.mean(offsets)) > estimate.high - estimate.low:
            offsets.clear()  # FORM's error has changed with the design
        offsets.append(offset)
        return asked + float(np.mean(offsets)), fault if is_short or is_wasteful else []

    def _sample(self, verdict: Verdict, event: Any, cov: float) -> _Estimate:
        store, seed = self._true.store, int(self._seeds.integers(2**63))
        runs, gradients = store.runs, store.gradients
        try:
            result = importance_sampling(
                _Fixed(verdict.states), system=event, target_cov=cov, seed=seed
            )
        finally:
            self.runs += store.runs - runs
            self.gradients += store.gradients - gradients
        high, low = beta_of(result.interval).tolist()
        return _Estimate(result.beta, low, high, result.converged)

    def findings(self, design: Array) -> dict[str, Any]:
        """The sampled fields of a result, if they belong to this design."""
        if not np.array_equal(design, self._design):
            return {"sampling_runs": self.runs}
        unknown, system = _Estimate(np.nan, np.nan, np.nan), self._estimates.get(_SYSTEM)
        modes = range(len(self._true.modes.names))
        return {
            "sampled_beta": np.array([self._estimates.get(mode, unknown).beta for mode in modes]),
            "sampled_beta_system": system and system.beta,
            "sampled_beta_system_interval": system and (system.low, system.high),
            "sampling_runs": self.runs,
        }
