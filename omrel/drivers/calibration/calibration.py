"""What the two measures of the real probability share: the user's request, and the result."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array
from omrel.drivers.calibration.experiment import Meter
from omrel.drivers.calibration.goals import SYSTEM, Goal, goals_of
from omrel.drivers.collapse.failed_runs import FailedRuns
from omrel.drivers.requirements import Requirements
from omrel.probability.normal import beta_of, pf_of


class Sampled(NamedTuple):
    """A real index, with its 95% interval."""

    beta: float
    low: float = np.nan
    high: float = np.nan

    @classmethod
    def of(cls, pf: float, interval: Any) -> "Sampled":
        return cls(*beta_of([pf, interval[1], interval[0]]).tolist())


@dataclass(frozen=True)
class Calibration:
    asked: Requirements  # These are of the user's modes, as real indices.
    system: Any
    cov: float
    failed: FailedRuns
    meter: Meter
    generator: np.random.Generator

    def goals(self, beta: Array) -> list[Goal]:
        return goals_of(self.asked, self.system, self.failed.true.modes.names, beta)

    def findings(self, sampled: dict[int, Sampled]) -> dict[str, Any]:
        system = sampled.get(SYSTEM)
        unknown = Sampled(np.nan)
        beta = np.array([sampled.get(mode, unknown).beta for mode in self.failed.own.tolist()])
        return {
            "sampled_beta": beta,
            "sampled_beta_system": system and system.beta,
            "sampled_beta_system_interval": system and (system.low, system.high),
            "real_pf": pf_of(beta),
            "real_pf_system": system and float(pf_of(system.beta)),
        }
