"""What a failed run means to a study: between the user's modes and those of the loop."""

from dataclasses import replace

import numpy as np

from omrel.arrays import Array, Indices
from omrel.drivers.collapse.memory import CollapseMemory
from omrel.drivers.requirements import Requirements
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.verification.verdict import Verdict
from omrel.methods.collapse.failed_runs import axis_probes
from omrel.methods.first_order.scouting import probe_points
from omrel.models.memory import Memory
from omrel.models.true_model import TrueModel

_CLEARLY = 0.005  # in β


class FailedRuns:
    """on_error="raise": the loop steps back from them, and has the user's modes."""

    def __init__(self, true: TrueModel) -> None:
        self.true, self.memory = true, Memory(true)
        self.own_memory = self.memory  # of the user's modes, with failed runs as they are
        self.own = np.arange(len(true.modes.names))  # among the loop's modes

    def start(self, design: Array) -> Array:
        return design

    def extended(self, needs: Requirements) -> Requirements:
        return needs

    def finds_more(self, estimate: Estimate) -> bool:
        """Whether a last look around an optimum has given the loop more to do."""
        return False

    def governing(self, beta: Array) -> Indices:
        """For each of the user's modes, that of the loop's which gives it its index."""
        return self.own

    def folded(self, verdict: Verdict) -> Verdict:
        """The loop's verdict as one on the user's modes."""
        return verdict


class Collapse(FailedRuns):
    """on_error="fail": they fail every mode, so the loop's last mode has the highest target."""

    memory: CollapseMemory

    def __init__(self, true: TrueModel) -> None:
        super().__init__(true)
        self.memory, self._probed = CollapseMemory(true), np.zeros(0)
        self.own_memory = self.memory.own

    def start(self, design: Array) -> Array:
        """A design that collapses even at the means has no objective, so another must serve."""
        space = self.true.space
        reach = 3 * np.maximum(np.abs(design), space.least_size)
        lower = np.where(np.isfinite(space.lower), space.lower, design - reach)
        upper = np.where(np.isfinite(space.upper), space.upper, design + reach)
        others = (lower + share * (upper - lower) for share in (0.5, 0.95, 0.05))
        for each in (design, *others):
            if not self.memory.edges.fails(self.true.at(each).place.nominal[None])[0]:
                return each
        return design

    def extended(self, needs: Requirements) -> Requirements:
        floors = np.append(needs.floors, needs.floors.max())
        return replace(needs, floors=floors, system=needs.system.with_lone_mode())

    def finds_more(self, estimate: Estimate) -> bool:
        if np.array_equal(estimate.design, self._probed):
            return False
        self._probed, states = estimate.design, self.memory.at(estimate.design)
        target = max(estimate.needs.least_targets.max(), estimate.needs.beta_system or 0.0, 1.0)
        probes = axis_probes(target, states.joint.varies)
        if self.memory.edges.planes:  # the loop's own mixed probes may have ended beyond them
            probes = np.vstack([probes, probes.max() / 2 * probe_points(states.joint.varies)])
        radius = min(estimate.least_by_mode(estimate.beta)[-1], target + 1) - _CLEARLY
        return self.memory.finds_edges(probes, radius, states.place)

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
    return Collapse(true) if on_error == "fail" else FailedRuns(true)
