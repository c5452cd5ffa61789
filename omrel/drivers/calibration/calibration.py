"""What the measures of the real probability share: the user's request, and the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, ratio
from omrel.drivers.calibration.experiment import Meter
from omrel.drivers.calibration.goals import SYSTEM, Goal, goals_of
from omrel.drivers.collapse.failed_runs import FailedRuns
from omrel.drivers.constants import FARTHEST
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.requirements import GIVEN_UP, Requirements
from omrel.methods.sampling.tally import PfEstimate
from omrel.probability.normal import beta_of, pf_of


class Sampled(NamedTuple):
    """A real index, with its 95% interval."""

    beta: float
    low: float = np.nan
    high: float = np.nan

    @classmethod
    def of(cls, pf: float, interval: Any) -> "Sampled":
        return cls(*beta_of([pf, interval[1], interval[0]]).tolist())

    @classmethod
    def carried(cls, check: PfEstimate, pf: float) -> "Sampled":
        """Move the interval of a check to the pf of a design nearby."""
        return cls.of(pf, np.minimum(ratio(pf, np.array(check.pf), 1.0) * check.interval, 1))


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

    def as_first_order(
        self, estimate: Estimate, goals: Sequence[Goal], real: Array, aims: Array
    ) -> Requirements:
        """Shift the targets and the cost of failure by what the first-order indices miss here."""
        asked, failed = self.asked, self.failed
        beta = np.append(failed.indices(estimate), estimate.beta_system).clip(GIVEN_UP, FARTHEST)
        targets, cost = asked.every_target, asked.failure_cost
        for goal, index, aim in zip(goals, real, aims, strict=True):
            if goal.mode == SYSTEM and asked.system.is_series:  # Its modes are as safe as it is.
                targets[:SYSTEM][asked.system.members & (asked.floors <= targets[SYSTEM])] = -np.inf
            targets[goal.mode] = aim + beta[goal.mode] - index
            cost *= float(pf_of(index) / pf_of(beta[goal.mode])) if goal.cost else 1.0
        needs = replace(asked.with_targets(targets), failure_cost=cost)
        return failed.extended(needs.expecting(beta[SYSTEM]) if cost else needs)

    @staticmethod
    def faults(goals: Sequence[Goal], real: Array) -> list[str]:
        return [
            f"{goal.name} has a real pf of about {pf:.3g}, above {goal.most:.3g}"
            for goal, pf in zip(goals, pf_of(real), strict=True)
            if pf > goal.most
        ]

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
