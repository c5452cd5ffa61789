"""Which design a failed study leaves, and what is known of it.

The best design is the cheapest that the surrogate takes for safe. Where the study has failed
because the surrogate is wrong, that can be far from safe, so the safest design takes its place.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from omrel.arrays import Array
from omrel.drivers.collapse.failed_runs import FailedRuns
from omrel.drivers.constants import BINDING, FARTHEST, NEAR
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.constants import IDLE_CYCLES
from omrel.drivers.loop.state import State, Visit
from omrel.drivers.requirements import Requirements


@dataclass
class Retreat:
    """It judges the designs of every stage of a study alike, by their first-order indices."""

    asked: Requirements
    failed: FailedRuns
    _seen: list[Visit] = field(default_factory=list)

    def note(self, estimate: Estimate) -> None:
        self._seen.append(self._visit(estimate))

    def safer_than(self, best: State, is_refuted: bool) -> Estimate | None:
        """Give the safest design, if `best` is refuted, or far from its targets and less safe."""
        short = max(self._visit(best.estimate).shortfall, best.estimate.violation, 0)
        if best.verdict:
            true = self.failed.folded(best.verdict)
            beta = np.append(true.found.beta, true.beta_system).clip(min=-FARTHEST)
            short = np.nanmax([short, *(self.asked.every_target - beta)])
        if short < NEAR and not is_refuted:
            return None
        # Later runs may have put an earlier design in another light.
        plain = replace(best, measures=(), needs=self.failed.extended(self.asked))
        leaders = sorted(self._seen, key=lambda each: each.rank)[:IDLE_CYCLES]
        rivals = [plain.refitted(design=each.design).estimate for each in leaders]
        safest = min(rivals, key=lambda each: self._visit(each).rank, default=best.estimate)
        is_safer = self._visit(safest).shortfall <= short - NEAR * (not is_refuted)
        return safest if is_safer and (safest.design != best.estimate.design).any() else None

    def outlook(self, estimate: Estimate) -> str:
        """Say what the runs suggest of a design that has no verdict."""
        beta, targets = self._indices(estimate), self.asked.every_target
        at = int((beta - targets).argmin())
        name = [*(f"'{mode}'" for mode in self.failed.true.modes.names), "the system"][at]
        index = f"{beta[at]:.3g}{' or more' if beta[at] == FARTHEST else ''}"
        is_off = any(estimate.missed[estimate.margins.deterministic] > BINDING)
        return (
            f"It is not confirmed: the runs suggest a first-order β of {index} for {name}, against "
            f"{targets[at]:.3g}{', and that it misses a deterministic constraint' * is_off}."
        )

    def _visit(self, estimate: Estimate) -> Visit:
        """A wrong fit can promise any room, so of the designs with some the dearest ranks first."""
        missed = estimate.missed[estimate.margins.deterministic]
        short = np.append(
            self.asked.every_target - self._indices(estimate), missed[missed > BINDING]
        )
        shortfall = short.clip(0).sum() or max(short.max(), -NEAR)
        return Visit(float(shortfall), -estimate.margins.start.objective, estimate.design)

    def _indices(self, estimate: Estimate) -> Array:
        beta = np.append(self.failed.indices(estimate), estimate.beta_system)
        return np.asarray(beta.clip(-FARTHEST, FARTHEST))
