"""The objective plus the expected cost of failure.

Its optimum is the plain one at the system target whose last step of safety just pays. So the loop
runs as ever, and that target moves with each cycle's gradients.
"""

from dataclasses import replace

import numpy as np

from omrel.arrays import Array
from omrel.drivers.loop.state import State
from omrel.drivers.objectives.objective import Objective
from omrel.drivers.requirements import Requirements
from omrel.drivers.statement import Nominal
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.subproblems.restoration import slsqp
from omrel.drivers.subproblems.trust_region import TrustRegion
from omrel.drivers.verification.verdict import Verdict
from omrel.probability.normal import density, pf_of

# Below it, the cost of failure levels off, and the cheapest design is one that is sure to fail.
LEAST_TARGET = 0.0
_FIRST_TARGET = 3.0
_RADIUS = 0.5  # relative to the sizes, over which gradients are trusted
_SAME_TARGET = 1e-3


class FailureCost(Objective):
    def __init__(self, nominal: Nominal, failure_cost: float) -> None:
        super().__init__(nominal)
        self.failure_cost = failure_cost
        self._least, self._is_asked, self._last = LEAST_TARGET, False, _FIRST_TARGET

    @property
    def name(self) -> str:
        return f"{super().name} with the cost of failure"

    def first_needs(self, asked: Requirements) -> Requirements:
        self._is_asked = asked.beta_system is not None
        self._least = LEAST_TARGET if asked.beta_system is None else asked.beta_system
        return replace(asked, beta_system=max(self._least, self._last))

    def next_needs(self, state: State) -> Requirements:
        estimate, target = state.estimate, state.needs.beta_system
        assert target is not None
        if not LEAST_TARGET - 0.5 < estimate.beta_system < np.inf or (
            estimate.constraint_violation > 0.5 + np.maximum(target - estimate.beta, 0).sum()
        ):
            return state.needs
        best, gain = self._most_economic(state)
        best = max(best - estimate.margin, self._least)
        # From a design that is far too safe, a step ends where the gradients do.
        is_on_the_way = target < best < estimate.beta_system - 1
        is_worthless = gain < state.settings.gain and not estimate.violation
        is_free = (
            best > target and self._cost(target) < 0.1 * state.settings.gain * state.objective_scale
        )
        is_same = (0 if estimate.violation else -_SAME_TARGET) <= best - target < _SAME_TARGET
        if is_on_the_way or is_worthless or is_free or is_same:
            return state.needs
        self._last = min(best, target + 2)
        return replace(state.needs, beta_system=self._last)

    def least_needs(self, needs: Requirements) -> Requirements:
        return replace(needs, beta_system=self._least)

    def total(self, objective: float, beta_system: float) -> float:
        return objective + self._cost(beta_system)

    def price_of_safety(self, beta_system: float) -> float:
        return self.failure_cost * float(density(beta_system - self.offset))

    def estimated(self, estimate: Estimate) -> float:
        return self.total(estimate.objective, estimate.beta_system)

    def confirmed(self, verdict: Verdict) -> float:
        return verdict.objective + self.nominal.objective_sign * self._cost(verdict.beta_system)

    def trouble(self, verdict: Verdict) -> str:
        if self._is_asked or verdict.beta_system > LEAST_TARGET + 0.01:
            return ""
        return (
            f"At a failure_cost of {self.failure_cost:g} no reliability pays: the expected cost "
            "still falls where the design fails every other time. Check that it is in the units "
            f"of '{super().name}', or give a target."
        )

    def _cost(self, beta: float) -> float:
        return self.failure_cost * float(pf_of(beta - self.offset))

    def _most_economic(self, state: State) -> tuple[float, float]:
        """The system's best index and the relative gain, with each β linear in the design."""
        estimate, scale = state.estimate, state.objective_scale
        box = TrustRegion.about(estimate.design, state.region.bounds, _RADIUS).box
        price = estimate.margins.start.objective_gradient * box.size / scale
        damping = 0.3 * np.abs(price) + 0.003 / price.size  # as in the update of the targets
        by_step, is_series = estimate.by_design * box.size, estimate.needs.system.is_series
        slope = (estimate.turning() if is_series else estimate.correction.slope) * box.size
        shift = estimate.correction.at(estimate.design)

        def index(step: Array) -> tuple[float, Array]:
            beta, by_beta = estimate.system_index(estimate.beta + by_step @ step)
            return beta + shift + slope @ step, by_beta @ by_step + slope

        def total(step: Array) -> tuple[float, Array]:
            """The logarithm of a large risk, whose slope would swamp the optimizer."""
            beta, by = index(step)
            risk = self._cost(beta) / scale
            rate = self.price_of_safety(beta) / scale / max(risk, 1.0)
            value = (price + damping * step / 2) @ step + (risk if risk < 1 else 1 + np.log(risk))
            return value, price + damping * step - rate * by

        surplus = estimate.surplus_for(self.least_needs(estimate.needs))
        step = slsqp(
            total,
            np.zeros(price.size),
            ((box.lower - estimate.design) / box.size, (box.upper - estimate.design) / box.size),
            lambda step: np.append(surplus + estimate.normals @ step, index(step)[0] - self._least),
            lambda step: np.vstack([estimate.normals, index(step)[1]]),
            np.append(estimate.margins.is_equality, False),
            1e-8,
        )
        return index(step)[0], total(0 * step)[0] - total(step)[0]
