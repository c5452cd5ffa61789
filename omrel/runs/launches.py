"""Counts the launches of systems that OpenMDAO differences, which belong to no run."""

import warnings
from collections import Counter
from typing import NamedTuple


class Launches(NamedTuple):
    """It counts a model's runs, and by system the steps of its approximated partials."""

    runs: int
    steps: Counter[str]

    def since(self, earlier: "Launches") -> "Launches":
        return Launches(self.runs - earlier.runs, self.steps - earlier.steps)

    def notice(self, most_runs: int | None = None) -> str:
        """Say what the steps have cost, if anything. Past `most_runs` it is a warning too."""
        if not self.steps:
            return ""
        totals = [(name, self.runs + steps) for name, steps in self.steps.most_common()]
        listing = ", ".join(f"'{name}' {total} times" for name, total in totals[:3])
        text = (
            f"With the steps of approximated partials, the {self.runs} runs launched {listing}"
            f"{', and others less often' if totals[3:] else ''}. max_runs does not limit those "
            'steps. If they are costly, derivatives="fd" usually needs fewer, and counts each.'
        )
        if most_runs is not None and totals[0][1] > most_runs:
            warnings.warn(text, stacklevel=3)
        return text
