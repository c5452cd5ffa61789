"""All that the loop carries from one cycle to the next, and the two kinds of part in it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from omrel.arrays import Array
from omrel.drivers.constants import BINDING, NEGLIGIBLE
from omrel.drivers.first_order.approximation import Approximation
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.first_order.margins import Term
from omrel.drivers.loop.constants import IDLE_CYCLES, PATIENCE, WIDENING, WIDEST
from omrel.drivers.requirements import Requirements
from omrel.drivers.status import Status
from omrel.drivers.tolerances import Tolerances
from omrel.drivers.trust_region import FIRST_RADIUS, Box, TrustRegion
from omrel.drivers.verification.verdict import Verdict
from omrel.methods.first_order.descent import DesignPoints


class LoopPart:
    """A part is frozen. What it learns goes into a copy, which takes its place in the state."""

    def narrowed(self, bounds: Box, design: Array) -> Box:
        """Leave only the designs that it can serve from this one."""
        return bounds


class Measure(LoopPart):
    """It stands for a constraint or an objective that takes runs to learn, and runs to check."""

    term: Term | None = None

    def acquire(self, state: "State", step: Array) -> "State":
        """Run the model where the approximation is unsure, after the design has made this step."""
        return state

    def verify(self, state: "State", is_feasible: bool) -> "State | None":
        """Test a design at rest by true runs. Return None once there is nothing left to test."""
        return None

    def heed(self, state: "State", points: Array) -> "State":
        """Learn of runs in memory that a sample has found to fail, in standard normal space."""
        return state

    @property
    def evidence(self) -> str:
        """Name the runs on which its word rests, for the message of a success."""
        return ""

    def added_cost(self, state: "State") -> float:
        """Say what it adds to the objective at the means, as true runs have checked it."""
        return 0.0

    def faults(self, state: "State") -> list[str]:
        """Name the targets that the design misses by this measure."""
        return []

    def findings(self, state: "State") -> dict[str, Any]:
        """Give its own fields of the result."""
        return {}


_Measure = TypeVar("_Measure", bound=Measure)


class Proposal(NamedTuple):
    start: Estimate
    end: Estimate
    is_final: bool = True  # The targets at its end account for all that was asked.
    has_stalled: bool = False  # The optimizer gave up short of an optimum.
    is_jump: bool = False  # It leaves the trust region, and is taken whatever its runs show.


class Step(LoopPart, ABC):
    first_radius = FIRST_RADIUS

    def admits(self, design: Array) -> bool:
        """Say whether this design could be the answer."""
        return True

    @abstractmethod
    def propose(self, state: "State") -> tuple["State", Proposal]:
        """Find the next design by the estimate in hand."""


class Visit(NamedTuple):
    """Designs rank by what they may miss, and then by their objective."""

    shortfall: float
    objective: float
    design: Array

    @classmethod
    def of(cls, estimate: Estimate) -> "Visit":
        unsure = estimate.posterior.std[: estimate.count] - estimate.room(NEGLIGIBLE).clip(0)
        shortfall = estimate.violation + unsure.max(initial=0.0)
        return cls(shortfall * (shortfall > BINDING), estimate.objective, estimate.design)

    @property
    def rank(self) -> tuple[float, float]:
        return self.shortfall, self.objective


@dataclass(frozen=True)
class State:
    approximation: Approximation
    measures: tuple[Measure, ...]
    step: Step
    needs: Requirements
    tolerances: Tolerances
    estimate: Estimate  # It is of the present design, by the fits of all runs so far.
    region: TrustRegion
    is_precise: bool = False  # The design is near enough to rest for a proposal to be final.
    may_restart: bool = True
    visits: tuple[Visit, ...] = ()
    before_restart: tuple[Visit, ...] = ()
    gain: float = np.inf  # The last step expected this many times what is worth a cycle.
    verdict: Verdict | None = None  # It is on the present design.
    status: Status | None = None
    reason: str = ""  # It says why the status is not the confirmed one.
    # These count the steps, those in a row that made no progress, those that were badly
    # predicted, those whose runs failed, the designs that the true model has refused, and the
    # batches that have tested the present design.
    cycles: int = 0
    idle: int = 0
    surprises: int = 0
    failures: int = 0
    refusals: int = 0
    checks: int = 0
    beginnings: int = 0  # So often has the loop begun afresh.

    @classmethod
    def begin(
        cls,
        design: Array,
        approximation: Approximation,
        measures: tuple[Measure, ...],
        step: Step,
        needs: Requirements,
        tolerances: Tolerances,
    ) -> "State":
        approximation.begin(design)
        estimate = approximation.estimate(design, needs, tolerances)
        region = TrustRegion.about(design, estimate.bounds, step.first_radius)
        return cls(approximation, measures, step, needs, tolerances, estimate, region)

    @property
    def is_confirmed(self) -> bool:
        return self.status is Status.CONFIRMED

    def part(self, kind: type[_Measure]) -> _Measure:
        return next(each for each in self.measures if isinstance(each, kind))

    def having(self, part: LoopPart, **changes: Any) -> "State":
        """Put a part in the place of the one of its kind."""
        if isinstance(part, Step):
            return replace(self, step=part, **changes)
        measures = tuple(part if type(each) is type(part) else each for each in self.measures)
        return replace(self, measures=measures, **changes)

    def refitted(
        self,
        last: Estimate | None = None,
        design: Array | None = None,
        true: DesignPoints | None = None,
    ) -> "State":
        """Estimate a design anew, with no run. By default it is that of `last`, or the present."""
        last = last or self.estimate
        design = last.design if design is None else design
        terms = [measure.term for measure in self.measures if measure.term]
        widening = min(WIDENING ** np.clip(self.idle - IDLE_CYCLES, 0, PATIENCE), WIDEST)
        tolerances = self.tolerances.widened(widening)
        estimate = self.approximation.estimate(
            design, self.needs, tolerances, last, terms, self.is_precise, true
        )
        bounds = estimate.bounds
        for part in (self.step, *self.measures):
            bounds = part.narrowed(bounds, design)
        verdict = self.verdict if np.array_equal(design, self.estimate.design) else None
        region = replace(self.region, bounds=bounds, centre=design)
        return replace(self, estimate=estimate, region=region, verdict=verdict)

    def afresh(self, radius: Array | float = FIRST_RADIUS, **changes: Any) -> "State":
        """Begin again from the present design, with the same runs but none of the history."""
        region = TrustRegion.about(self.estimate.design, self.region.bounds, radius)
        kept = self.approximation, self.measures, self.step, self.needs, self.tolerances
        fresh = State(*kept, self.estimate, region, self.is_precise, self.may_restart)
        return replace(fresh, beginnings=self.beginnings + 1, **changes).refitted()

    def at_best(self) -> "State":
        """Go to the best design so far. Later runs may have put an earlier one in another light."""
        best, stale = self, sorted(self.before_restart + self.visits, key=lambda each: each.rank)
        for visit in stale[:PATIENCE]:
            if visit.rank >= Visit.of(best.estimate).rank:
                break
            rivals = best, self.refitted(design=visit.design)
            best = min(rivals, key=lambda each: Visit.of(each.estimate).rank)
        return best
