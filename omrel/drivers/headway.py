"""Judges from the cycles' proposals whether there is anything left to gain."""

import numpy as np

from omrel.drivers.move_limits import Box, MoveLimits
from omrel.drivers.subproblems.estimate import Outlook
from omrel.drivers.subproblems.sequence import Proposal, Sequence
from omrel.drivers.tolerances import MANY_MODES

_PATIENCE = 12  # cycles in which an infeasible design gets no better


class Headway:
    def __init__(self, sequence: Sequence, limits: MoveLimits) -> None:
        self._sequence, self._limits = sequence, limits
        self._objectives: list[float] = []  # of rough proposals that were about feasible
        self._least_missed, self._idle, self._calm = np.inf, 0, 0
        self._last_gain, self._lean = np.inf, 0  # and the cycles in a row that gained little

    @property
    def is_gaining(self) -> bool:
        """Whether the last proposal gained enough to be worth a single run."""
        return self._last_gain > self._sequence.tolerances.objective / 4

    def is_final(self, now: Outlook, proposal: Proposal, box: Box) -> bool:
        """Whether a precise proposal has nothing to add to the present design, feasible or not."""
        new, sequence, least = proposal.outlook, self._sequence, self._sequence.tolerances
        step, gain = box.distance(now.design, new.design), self._gain(now, new, box, reach=0.2)
        self._last_gain = gain
        self._lean = self._lean + 1 if gain <= 2 * least.objective else 0
        had_gained_little = self._lean > (1 if len(new.beta) >= MANY_MODES else 2)
        if sequence.violation(now) > 0:
            is_stuck = sequence.violation(new) > 0 and step < 1e-4 and sequence.is_allocated
            return is_stuck or self._idle >= _PATIENCE
        # A variable that hardly counts may go on moving, but not for many cycles of no gain.
        is_small = gain <= least.objective and (step <= least.step or had_gained_little)
        is_over = is_small or gain <= least.objective / 20 or proposal.has_stalled
        return is_over and sequence.is_allocated

    def is_roughly_settled(self, now: Outlook, proposal: Proposal, box: Box) -> bool:
        """Whether what is left to gain is below the error of a rough surrogate."""
        new, sequence = proposal.outlook, self._sequence
        step = box.distance(now.design, new.design)
        is_feasible = sequence.violation(new) < 0.1 or not sequence.is_allocated
        if is_feasible:
            self._objectives.append(new.objective)
        # A precise cycle costs a run a mode, so with many modes more rough ones pay. They are
        # noisy, so progress is then judged over several.
        window = min(len(new.beta) // 8, 6)
        if window > 1:
            before, since = self._objectives[-2 * window : -window], self._objectives[-window:]
            fall = (sum(before) - sum(since)) / window
            is_calm = len(before) == window and fall < 3e-4 * sequence.objective_scale(now.margins)
        else:
            is_short = step < 0.05 and not self._limits.binding(box, new.design).any()
            self._calm += is_short or self._gain(now, new, box, reach=0.05) < 3e-3
            is_calm = self._calm > window and is_feasible
        return is_calm or step < 5e-3 or proposal.has_stalled or self._idle >= _PATIENCE // 2

    def note(self, predicted: Outlook, found: Outlook, is_striding: bool) -> None:
        """A cycle is idle if it neither expects to reach feasibility nor gets any nearer.

        Far from feasible, β can level off while the design still strides the right way.
        """
        sequence = self._sequence
        expected, missed = (
            sequence.violation(each) if sequence.is_allocated else each.constraint_violation
            for each in (predicted, found)
        )
        is_idle = expected > 0 and missed > 0.99 * self._least_missed and not is_striding
        self._idle = self._idle + 1 if is_idle else 0
        self._least_missed = min(self._least_missed, missed) if expected > 0 else np.inf

    def _gain(self, now: Outlook, new: Outlook, box: Box, reach: float) -> float:
        """The objective's relative fall, extrapolated to `reach` if a move limit cut it short."""
        scale = self._sequence.objective_scale(now.margins)
        reference = max(min(abs(now.objective), scale), 0.01 * scale)
        holding = self._limits.holding(box, now.design, new.design)
        limit = float(self._limits.radius[holding].min(initial=reach))
        return abs(now.objective - new.objective) / reference * reach / limit
