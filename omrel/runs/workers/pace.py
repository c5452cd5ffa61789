"""How long a model's runs take on the workers, and so how many of them a task should hold."""

import math
from collections.abc import Sequence

from omrel.runs.evaluator import Finished

# A task gets at least this part of a share, or one hiccup would break quick runs into countless
# tasks.
_LEAST_FRACTION = 0.25


class Pace:
    def __init__(self, task_seconds: float) -> None:
        self._task_seconds = task_seconds
        self._seconds, self._longest, self._good_runs = 0.0, 0.0, 0

    def note(self, finished: Sequence[Finished], seconds: Sequence[float]) -> None:
        """A dead worker's runs come without their `seconds`, and are left out."""
        for each, taken in zip(finished, seconds, strict=False):
            self._seconds += taken
            self._longest = max(self._longest, taken / each.size)
            # A run that fails may do so at once, and tells nothing of what the next will take.
            self._good_runs += 0 if each.error else each.size

    def runs_per_task(self, share: int) -> int:
        """Take some of a worker's `share` of the runs left, and less if they are less even."""
        if not (self._good_runs and self._seconds):
            return 1
        mean = self._seconds / self._good_runs
        fraction = min(max(mean / self._longest, _LEAST_FRACTION), 1.0)
        return max(1, min(int(self._task_seconds / mean), math.ceil(fraction * share)))
