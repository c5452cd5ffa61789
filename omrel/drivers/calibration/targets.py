"""Corrects first-order targets by their error, until a fresh sample agrees with the real ones.

It needs no slopes, so it serves a model that is too rough to learn. It corrects no slope either,
so its design can be a little heavier than the true optimum.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from omrel.drivers.calibration.goals import SYSTEM, Sampled
from omrel.drivers.requirements import Requirements
from omrel.drivers.verification.verdict import Verdict, describe

_MOST_ROUNDS = 8
_BINDING = 0.01  # in β
_LEAST_ERROR = 1e-3  # in β: the first-order loop is hardly sharper


class Outcome(NamedTuple):
    verdict: Verdict
    trouble: str  # empty if the design is a confirmed optimum


class TargetCorrection:
    def __init__(
        self,
        asked: Requirements,
        needs: Requirements,
        measure: Callable[[Verdict], dict[int, Sampled]],
    ) -> None:
        """`needs` are the first-order targets that the first verdict was made for."""
        self._asked, self.needs, self._measure = asked, needs, measure
        self._offsets: dict[int, list[float]] = defaultdict(list)  # FORM's β less the sampled one

    def run(self, resume: Callable[[Requirements], Outcome], verdict: Verdict) -> Outcome:
        """Each round samples afresh, so the check that passes is not the one that was fitted."""
        for round_ in range(_MOST_ROUNDS):
            faults, used = [], _targets(self.needs)
            for mode, sampled in self._measure(verdict).items():
                used[mode], fault = self._check(mode, verdict, sampled, used[mode])
                faults += fault
            if not faults:
                return Outcome(verdict, "")
            if round_ == _MOST_ROUNDS - 1:
                break
            system = None if self.needs.beta_system is None else float(used[SYSTEM])
            self.needs = replace(self.needs, floors=used[:SYSTEM], beta_system=system)
            verdict, trouble = resume(self.needs)
            if trouble:
                return Outcome(verdict, f"With targets corrected by sampling: {trouble}")
        return Outcome(verdict, f"Calibration did not settle: {describe(faults)}.")

    def _check(
        self, mode: int, verdict: Verdict, sampled: Sampled, used: float
    ) -> tuple[float, list[str]]:
        """The target that FORM should be given next, and what is wrong with the present one."""
        first_order = float(np.append(verdict.found.beta, verdict.beta_system)[mode])
        asked, offset = float(_targets(self._asked)[mode]), first_order - sampled.beta
        name = "the system" if mode == SYSTEM else f"'{verdict.states.modes[mode]}'"
        fault = [f"{name} samples at β = {sampled.beta:.4g}, against {asked:.4g}"]
        error = max((sampled.beta - sampled.low) / 2, _LEAST_ERROR)
        if not np.isfinite(offset + error):
            return used, [] if sampled.low >= asked else fault
        offsets = self._offsets[mode]
        if offsets and abs(offset - np.mean(offsets)) > 4 * error:
            offsets.clear()  # FORM's error has changed with the design
        offsets.append(offset)
        aim = asked + error  # on the safe side
        is_short = sampled.beta < aim - 2 * error
        is_wasteful = first_order < used + _BINDING and sampled.beta > aim + 2 * error
        return aim + float(np.mean(offsets)), fault if is_short or is_wasteful else []


def _targets(needs: Requirements) -> np.ndarray:
    """Those of the modes, and last that of the system."""
    return np.append(needs.floors, -np.inf if needs.beta_system is None else needs.beta_system)
