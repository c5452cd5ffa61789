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
from omrel.drivers.loop.state import State
from omrel.drivers.requirements import Requirements


@dataclass
class Retreat:
    """It judges the designs of every stage of a study alike, by their first-order indices."""

    asked: Requirements
    failed: FailedRuns
    _safest: list[Estimate] = field(default_factory=list)

    def note(self, estimate: Estimate) -> None:
        most = 1 if estimate.surrogate.space.is_large else IDLE_CYCLES  # Each holds all its fits.
        self._safest = sorted([*self._safest, estimate], key=self._rank)[:most]

    def after_error(self, last: State, is_refuted: bool) -> tuple[Estimate, str]:
        """Give the design to leave when the loop has raised, and the word for it."""
        best = last.at_best() if self._has_fits else last
        if self._has_fits and not best.verdict:  # The last runs may not have been fitted yet.
            best = best.refitted()
        # Only the surrogate vouches for a design with no verdict, and it may have been found wrong.
        has_erred = best.surprises or best.approximation.memory.rough
        is_suspect = not best.verdict and (has_erred or self.failed.true.derivatives.notice)
        safer = self.safer_than(best, is_refuted or bool(is_suspect))
        if not safer and self._rank(best.estimate)[0] > NEAR:
            # The fits about a cheap design say little of one that is much dearer.
            safer = self.dearer_than(best.estimate.margins.start.objective)
        return (safer, "safest") if safer else (best.estimate, "best")

    def safer_than(self, best: State, is_refuted: bool) -> Estimate | None:
        """Give the safest design, if `best` is refuted, or far from its targets and less safe."""
        short = self._rank(best.estimate)[0]
        if best.verdict and short < NEAR:  # Otherwise the estimates alone compare like with like.
            true = self.failed.folded(best.verdict)
            missed = self.asked.every_target - np.append(true.found.beta, true.beta_system)
            short = np.nanmax([short, *missed])
        if short < NEAR and not is_refuted:
            return None
        rivals = self._safest
        if self._has_fits:  # Later runs may have put an earlier design in another light.
            plain = replace(best, measures=(), needs=self.failed.extended(self.asked))
            rivals = [plain.refitted(design=each.design).estimate for each in rivals]
        safest = min(rivals, key=self._rank, default=best.estimate)
        is_safer = self._rank(safest)[0] <= short - NEAR * (not is_refuted)
        return safest if is_safer and (safest.design != best.estimate.design).any() else None

    def dearer_than(self, objective: float) -> Estimate | None:
        """Give a dearer design that has seemed to hold. Beside it, a search that rests short of the
        targets may be on a plateau, and not at the least violation."""
        return next((each for each in self._safest if self._rank(each) < (0.0, -objective)), None)

    def doubts_dead_end(self, end: State) -> bool:
        dearer = self.dearer_than(end.estimate.margins.start.objective)
        return bool(dearer or self.safer_than(end, is_refuted=False))

    def outlook(self, estimate: Estimate) -> str:
        """Say what the runs suggest of a design that has no verdict."""
        beta, targets = self._indices(estimate), self.asked.every_target
        at = int((beta - targets).argmin())
        name = [*(f"'{mode}'" for mode in self.failed.true.modes.names), "the system"][at]
        is_off = any(estimate.missed[estimate.margins.deterministic] > BINDING)
        return (
            "It is not confirmed, and may be less safe than the runs suggest: β "
            f"{'≥' if beta[at] == FARTHEST else '='} {beta[at]:.3g} for {name}, to first order, "
            f"against {targets[at]:.3g}."
        ) + " It also misses a deterministic constraint." * is_off

    @property
    def _has_fits(self) -> bool:
        """The runs are forgotten if their gradients prove wrong, and the budget may end there."""
        return bool(self.failed.own_memory.steepest.any())

    def _rank(self, estimate: Estimate) -> tuple[float, float]:
        """A wrong fit can promise any room, so of the designs that hold the dearest is first."""
        short = self.asked.every_target - self._indices(estimate)
        short = np.append(short, estimate.missed[estimate.margins.deterministic])
        return float(short[short > BINDING].sum()), -estimate.margins.start.objective

    def _indices(self, estimate: Estimate) -> Array:
        beta = np.append(self.failed.indices(estimate), estimate.beta_system)
        return np.asarray(beta.clip(-FARTHEST, FARTHEST))
