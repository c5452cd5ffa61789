"""What a failed run means to a study: between the user's modes and those of the loop."""

from dataclasses import dataclass, replace

import numpy as np

from omrel.arrays import Array, Indices
from omrel.drivers.collapse.constants import NEAR_BOUND
from omrel.drivers.collapse.memory import CollapseMemory
from omrel.drivers.constants import BINDING
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.state import Measure, State
from omrel.drivers.requirements import Requirements
from omrel.drivers.verification.verdict import Verdict
from omrel.log import purpose
from omrel.methods.collapse.failed_runs import axis_probes
from omrel.methods.explorer.plans import probe_points
from omrel.models.memory import Memory
from omrel.models.true_model import TrueModel


@dataclass(frozen=True)
class EdgeSearch(Measure):
    """Takes a last look around an optimum for runs that fail."""

    memory: CollapseMemory
    probed: Array | None = None

    @purpose("the edge of failed runs")
    def verify(self, state: State, is_feasible: bool) -> State | None:
        estimate, memory, needs = state.estimate, self.memory, state.needs.watched
        if not is_feasible or np.array_equal(estimate.design, self.probed):  # type: ignore[arg-type]
            return None
        states, target = memory.at(estimate.design), max(needs.every_target.max(), 1.0)
        probes = axis_probes(target, states.joint.varies)
        if memory.edges.planes:  # The loop's own mixed probes may have ended beyond them.
            probes = np.vstack([probes, probes.max() / 2 * probe_points(states.joint.varies)])
        radius = min(estimate.least_by_mode(estimate.beta)[-1], target + 1) - BINDING / 2
        state = state.having(replace(self, probed=estimate.design))
        return state.afresh() if memory.finds_edges(probes, radius, states.place) else state


class FailedRuns:
    """on_error="raise": the loop steps back from them, and has the user's modes."""

    on_error, measures = "raise", tuple[Measure, ...]()

    def __init__(self, true: TrueModel) -> None:
        self.true, self.memory = true, Memory(true)
        self.own_memory = self.memory  # It has the user's modes, with failed runs as they are.
        self.own = np.arange(len(true.modes.names))  # These are the user's among the loop's modes.

    def start(self, design: Array) -> Array:
        return design

    def extended(self, needs: Requirements) -> Requirements:
        return needs

    def indices(self, estimate: Estimate) -> Array:
        """Give the first-order index of each of the user's modes."""
        beta = estimate.least_by_mode(estimate.beta)
        return np.asarray(beta[self.governing(beta)])

    def governing(self, beta: Array) -> Indices:
        """Give each of the user's modes that of the loop's which sets its index."""
        return self.own

    def folded(self, verdict: Verdict) -> Verdict:
        """Restate the loop's verdict as one on the user's modes."""
        return verdict


class FailingRuns(FailedRuns):
    """on_error="fail": they fail every mode, so the loop's last mode has the highest target."""

    memory: CollapseMemory
    on_error = "fail"

    def __init__(self, true: TrueModel) -> None:
        super().__init__(true)
        self.memory = CollapseMemory(true)
        self.own_memory, self.measures = self.memory.own, (EdgeSearch(self.memory),)

    @purpose("a start")
    def start(self, design: Array) -> Array:
        """A design that collapses even at the means has no objective, so another must serve."""
        space = self.true.space
        reach = 3 * np.maximum(np.abs(design), space.least_size)
        lower = np.where(np.isfinite(space.lower), space.lower, design - reach)
        upper = np.where(np.isfinite(space.upper), space.upper, design + reach)
        others = (lower + share * (upper - lower) for share in (0.5, 1 - NEAR_BOUND, NEAR_BOUND))
        for each in (design, *others):
            if not self.memory.edges.fails(self.true.at(each).place.nominal[None])[0]:
                return each
        return design

    def extended(self, needs: Requirements) -> Requirements:
        floors = np.append(needs.floors, needs.floors.max())
        expected = needs.expected and self.extended(needs.expected)
        system = needs.system.with_lone_mode()
        return replace(needs, floors=floors, system=system, expected=expected)

    def governing(self, beta: Array) -> Indices:
        return np.where(beta[-1] < beta[:-1], self.own.size, self.own)

    def folded(self, verdict: Verdict) -> Verdict:
        """Each mode gets the design points of collapse beside its own."""
        every, count = verdict.every, self.own.size
        is_edge = every.modes == count
        rows = np.append(np.flatnonzero(~is_edge), np.tile(np.flatnonzero(is_edge), count))
        modes = np.append(every.modes[~is_edge], self.own.repeat(is_edge.sum()))
        order = np.lexsort((every.beta[rows], modes))
        rows, points = rows[order], replace(every.take(rows[order]), modes=modes[order])
        return replace(
            verdict,
            states=self.true.at(verdict.states.place.design),
            every=points,
            is_exact=verdict.is_exact[self.governing(verdict.found.beta)],
            weights=np.where(is_edge, verdict.weights / count, verdict.weights)[rows],
        )


def failed_runs(true: TrueModel, on_error: str) -> FailedRuns:
    return FailingRuns(true) if on_error == "fail" else FailedRuns(true)
