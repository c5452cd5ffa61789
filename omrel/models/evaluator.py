"""The lowest layer: something that turns flat input vectors into flat output vectors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from omrel.arrays import Array, Indices

NO_ROWS = np.zeros(0, dtype=int)


@dataclass(frozen=True, eq=False)
class Port:
    """A named variable in a flat vector. Its value is `scale * vector[slots] + offset`."""

    name: str
    shape: tuple[int, ...]
    slots: Indices
    units: str | None = None
    scale: float = 1.0
    offset: float = 0.0

    def read(self, vector: Array) -> Array:
        return self.scale * vector[self.slots] + self.offset


class Finished(NamedTuple):
    """Consecutive runs of a request that have ended: one, unless the model is vectorized."""

    start: int  # the position of the first in the request
    values: Array | None  # runs × outputs, or None if this one run failed
    error: str = ""
    gradient: Array | None = None  # the rows asked for × inputs; NaN if linearizing failed
    replayed: bool = False  # read from a journal, and not run


class Evaluator(Protocol):
    def evaluate(self, points: Array, rows: Sequence[Indices] | None = None) -> Iterator[Finished]:
        """Run each point, and linearize the outputs `rows[i]` there. Yields in any order."""


class ModelEvaluator(Evaluator, Protocol):
    """An evaluator that holds the model itself, and so knows its names."""

    has_derivatives: bool

    def has_input(self, name: str) -> bool: ...

    def input(self, name: str, units: str | None = None) -> Port: ...

    def output(self, name: str, units: str | None = None) -> Port: ...

    def output_names(self) -> Sequence[str] | None:
        """The outputs there are, or None if only a first run can tell."""

    def output_groups(self) -> Indices:
        """For each slot of the output vector, a number for the array that it belongs to."""

    def current(self) -> Array:
        """The input vector as the user has it now."""

    def settings(self) -> Any:
        """All else that the outputs depend on, comparable with ==. A change voids old runs."""


def describe_failure(error: Exception) -> str:
    """The reason for a failed run. An error that points to a bug is raised again instead."""
    # Matched by name, so that a plain function's runs need no OpenMDAO.
    is_analysis_error = any(kind.__name__ == "AnalysisError" for kind in type(error).__mro__)
    is_singular = isinstance(error, RuntimeError) and any(
        mark in str(error) for mark in ("Singular entry", "NaN entries", "is not full rank")
    )
    if is_analysis_error or is_singular or isinstance(error, ArithmeticError | ValueError):
        return f"{type(error).__name__}: {error}"
    raise error


NOT_FINITE = "an output is NaN or infinite"
