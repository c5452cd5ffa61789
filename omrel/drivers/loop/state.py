"""All that the loop carries from one step to the next, and its test for the end."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array
from omrel.drivers.requirements import Requirements
from omrel.drivers.settings import Settings
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.subproblems.sequence import Proposal
from omrel.drivers.subproblems.trust_region import TrustRegion
from omrel.drivers.verification.verdict import Verdict


class Visit(NamedTuple):
    """Designs rank by what they may miss, and then by their objective."""

    shortfall: float
    objective: float
    design: Array

    @property
    def rank(self) -> tuple[float, float]:
        return self.shortfall, self.objective


@dataclass(frozen=True)
class State:
    estimate: Estimate  # of the present design, by the surrogate of all runs so far
    region: TrustRegion
    needs: Requirements
    settings: Settings
    visits: tuple[Visit, ...]
    is_allocating: bool = False
    gains: tuple[float, ...] = ()  # of the steps so far
    merits: tuple[float, ...] = ()  # of the designs near the end that were about feasible
    verdict: Verdict | None = None  # on the present design
    trouble: str | None = None  # at the end: empty if the design is a confirmed optimum
    has_restarted: bool = False
    # How often: infeasible designs got no better, the confirmation made runs, a design's runs
    # failed, and the true model refused a design.
    idle: int = 0
    checks: int = 0
    failures: int = 0
    refusals: int = 0

    @property
    def is_allocated(self) -> bool:
        """Whether the targets take account of all that the user has asked for."""
        return self.is_allocating or self.needs.beta_system is None

    @property
    def is_precise(self) -> bool:
        """Whether the design has come near enough to rest for a proposal to be final."""
        is_short = np.abs(self.region.last_step).max() < self.settings.rough_step
        return bool(
            self.gains and (is_short or self.gains[-1] < 20 * self.estimate.margins.settings.gain)
        )

    @property
    def objective_scale(self) -> float:
        return objective_scale(self.estimate)

    @property
    def is_wandering(self) -> bool:
        """Whether the last cycles have promised gains that the runs did not bear out."""
        least, window = self.settings.gain, self.settings.window
        # A narrow trust region gains little in a cycle, even on a true slope.
        window *= 1 if min(self.gains[-2:], default=0.0) < 20 * least else 2
        if len(self.merits) < window:
            return False
        merits = np.array(self.merits[-window:]) / self.reference(self.estimate)
        fall = max(merits[0] - merits[-2:].min(), merits[-2] - merits[-1])
        return bool(fall < 2 * least and np.ptp(merits) < 8 * least)

    @property
    def tolerance(self) -> float:
        """Of a subproblem, whose objective is in units of `objective_scale`."""
        return (
            1e-6 * self.reference(self.estimate) / self.objective_scale if self.is_precise else 2e-5
        )

    def reference(self, now: Estimate) -> float:
        """The size of the objective, to which gains are relative."""
        scale = self.objective_scale
        return max(min(abs(now.objective), scale), 0.01 * scale)

    def gain(self, new: Estimate, now: Estimate) -> float:
        """The objective's relative change, extrapolated if the trust region has cut it short."""
        limit = float(self.region.radius[self.region.holding(new.design)].min(initial=0.2))
        return abs(now.objective - new.objective) / self.reference(now) * 0.2 / limit

    def is_stationary(self, now: Estimate, proposal: Proposal) -> bool:
        """Whether the proposal has nothing to add to the present design, feasible or not."""
        new, least = proposal.estimate, now.margins.settings
        step = self.region.bounds.distance(now.design, new.design)
        if now.violation > 0:
            is_stuck = new.violation > 0 and step < 1e-4 and self.is_allocated and self.is_precise
            return is_stuck or self.idle >= least.patience
        if not (self.is_precise and self.is_allocated) or (
            self.verdict and self.verdict.faults and step
        ):
            return False
        # A variable that hardly counts may go on moving, but not for many cycles of no gain.
        gain, is_lean = self.gain(new, now), max(self.gains[-2:]) <= 2 * least.gain
        worthwhile = least.gain * (2 if self.checks else 1)  # a move would repeat those checks
        is_small = gain <= worthwhile and (step <= least.step or is_lean or self.checks > 1)
        last = np.abs(self.region.last_step).max()
        is_still = last > 0 and max(step, last) <= least.step / 20
        is_small |= is_still and not self.region.holding(new.design).any()
        # Merits leave out what a design has to spare, which is a gain that needs no trust.
        is_settled = self.is_wandering and (
            now.objective - now.merit(self.region.bounds) <= 4 * least.gain * self.reference(now)
        )
        return is_small or is_settled or gain <= least.gain / 20 or proposal.has_stalled


def objective_scale(estimate: Estimate) -> float:
    """The gradient's size, with a floor for an optimum that no constraint holds."""
    margins, memory = estimate.margins, estimate.surrogate.memory
    wires, nominal = memory.space.design_wires, margins.nominal
    slopes = memory.steepest[nominal.channels[0], wires.slots] / np.abs(wires.scale)
    largest = abs(nominal.by_output[0]) * float(slopes @ margins.size)
    floor = 1e-3 * min(largest, max(abs(estimate.objective), 1e-3 * largest))
    return max(margins.objective_reach, floor) or 1.0
