"""The lowest layer: something that turns flat input vectors into flat output vectors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from omrel.arrays import Array, Indices
from omrel.runs.ranks import Ranks

NO_ROWS = np.zeros(0, dtype=int)
NO_BOUND = 1e29  # OpenMDAO models write ±1e30 for a side that is open
CHECKING = -1  # This is the `start` of a run that nobody asked for: it is counted, and not kept.
REPEATABILITY = 1e-7  # A second run must agree this closely, relative to an output's size.


@dataclass(frozen=True, eq=False)
class Port:
    """It is a named variable in a flat vector. Its value is `scale * vector[slots] + offset`."""

    name: str
    shape: tuple[int, ...]
    slots: Indices
    units: str | None = None
    scale: float = 1.0
    offset: float = 0.0

    def read(self, vector: Array) -> Array:
        return self.scale * vector[self.slots] + self.offset


class Finished(NamedTuple):
    """It holds a request's consecutive ended runs: one, unless the model is vectorized."""

    start: int  # The first has this position in the request.
    values: Array | None  # They are runs × outputs, or None if this one run failed.
    error: str = ""
    # It is the rows asked for × inputs, and NaN if linearizing failed.
    gradient: Array | None = None
    replayed: bool = False  # If so, it was read from a journal, and not run.
    more: bool = False  # further runs ended with these, and follow at once
    steps: Mapping[str, int] | None = None  # The gradient took so many launches, by system.

    @property
    def size(self) -> int:
        return 1 if self.values is None else len(self.values)


class Evaluator(Protocol):
    def evaluate(self, points: Array, rows: Sequence[Indices] | None = None) -> Iterator[Finished]:
        """Run each point, and linearize the outputs `rows[i]` there. Yield in any order."""


class ModelEvaluator(Evaluator, Protocol):
    """This evaluator holds the model itself, and so knows its names."""

    has_derivatives: bool
    vectorized: bool  # It says whether many runs at once cost less than one by one.
    repeatability: float
    ranks: Ranks  # These share each run.

    def has_input(self, name: str) -> bool: ...

    def input(self, name: str, units: str | None = None) -> Port: ...

    def output(self, name: str, units: str | None = None) -> Port: ...

    def output_names(self) -> Sequence[str] | None:
        """Name the outputs there are, or None if only a first run can tell."""

    def output_groups(self) -> Indices:
        """Give each slot of the output vector a number for the array that it belongs to."""

    def current(self) -> Array:
        """Return the input vector as the user has it now."""

    def settings(self) -> Any:
        """Return all else that the outputs depend on, comparable with ==.

        A change voids old runs.
        """

    def first_guesses(self) -> Any:
        """Say where solvers start, comparable with ==. After a change, a failed run may work."""

    def named_settings(self) -> dict[str, tuple[str, ...]]:
        """Give each setting's digest to store, and any others under which it may be stored."""

    def describe(self) -> dict[str, Any]:
        """List the variables in the "inputs" and "outputs" vectors; unknown outputs are None."""

    def lead_in(self) -> int:
        """Say how many runs this evaluator must make itself before copies of it can take over."""

    def builder(self, factory: Any) -> Callable[[], "ModelEvaluator"]:
        """Return what makes a copy in another process."""

    def snapshot(self) -> Any:
        """Return what a copy must `load` to give the same results.

        It is a new object after any change.
        """

    def load(self, snapshot: Any) -> None: ...


def evaluate_at(
    evaluator: Evaluator, points: Array, rows: Sequence[Indices] | None, positions: Indices
) -> Iterator[Finished]:
    """Run the points at `positions` alone, and number the results as in the whole request."""
    if len(positions) == len(points):
        yield from evaluator.evaluate(points, rows)
        return
    chosen = None if rows is None else [rows[position] for position in positions]
    for finished in evaluator.evaluate(points[positions], chosen) if len(positions) else ():
        if finished.start == CHECKING:
            yield finished
            continue
        own = positions[finished.start : finished.start + finished.size]
        starts = [0, *(np.flatnonzero(np.diff(own) != 1) + 1).tolist()]
        for first, end in zip(starts, [*starts[1:], len(own)], strict=True):
            values = None if finished.values is None else finished.values[first:end]
            more = finished.more or end < len(own)
            yield finished._replace(start=int(own[first]), values=values, more=more)


def answered(ended: Sequence[Finished]) -> int:
    """Count how many points of a request these runs are for."""
    return sum(finished.size for finished in ended if finished.start != CHECKING)


def wants_gradients(rows: Sequence[Indices] | None) -> bool:
    return rows is not None and any(map(len, rows))


def runs_together(model: ModelEvaluator, rows: Sequence[Indices] | None) -> bool:
    """If not, each point ends before the next begins, and comes as a `Finished` of its own."""
    return model.vectorized and not wants_gradients(rows)


def describe_failure(error: Exception) -> str:
    """Give the reason for a failed run. An error that points to a bug is raised again instead."""
    if "Error occurred evaluating" in str(error) and isinstance(error.__context__, Exception):
        with suppress(Exception):  # an ExecComp turns every error into a RuntimeError
            return describe_failure(error.__context__)
    # It is matched by name, so that a plain function's runs need no OpenMDAO.
    is_analysis_error = any(kind.__name__ == "AnalysisError" for kind in type(error).__mro__)
    is_singular = isinstance(error, RuntimeError) and any(
        mark in str(error) for mark in ("Singular entry", "NaN entries", "is not full rank")
    )
    if is_analysis_error or is_singular or isinstance(error, ArithmeticError | ValueError):
        return f"{type(error).__name__}: {error}"
    raise error


NOT_FINITE = "an output is NaN or infinite"
