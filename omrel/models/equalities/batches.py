"""Makes the runs that outcomes ask for, and passes each up to be counted."""

from collections.abc import Generator, Sequence
from typing import Any, TypeVar

import numpy as np

from omrel.arrays import Array, Indices
from omrel.models.equalities.newton import Ask, Asking
from omrel.runs.evaluator import CHECKING, NO_ROWS, Evaluator, Finished

T = TypeVar("T")
Running = Generator[Finished, None, T]


def run_in_step(inner: Evaluator, outcomes: Sequence[Asking[T]], rows: Indices) -> Running[list[T]]:
    """Each round is one batch, with whatever every unfinished outcome needs next."""
    results: dict[int, T] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(outcomes)))
    while replies:
        asks: dict[int, Ask] = {}
        for at, reply in replies.items():
            try:
                asks[at] = outcomes[at].send(reply)
            except StopIteration as stop:
                results[at] = stop.value
        runs = iter((yield from _run(inner, list(asks.values()), rows)))
        replies = {at: [next(runs) for _ in ask.points] for at, ask in asks.items()}
    return [results[at] for at in range(len(outcomes))]


def _run(inner: Evaluator, asks: Sequence[Ask], rows: Indices) -> Running[list[Finished]]:
    if not asks:
        return []
    wanted = [rows if ask.linearize else NO_ROWS for ask in asks for _ in ask.points]
    runs: dict[int, Finished] = {}
    for finished in inner.evaluate(np.vstack([ask.points for ask in asks]), wanted):
        yield finished._replace(start=CHECKING)
        if finished.start != CHECKING:
            runs.update(enumerate(_singly(finished, rows), finished.start))
    return [runs[at] for at in range(len(wanted))]


def _singly(finished: Finished, rows: Indices) -> list[Finished]:
    """A gradient gets a row for every output, which is zero for those that are not in use."""
    if finished.values is None:
        return [finished]
    if finished.gradient is None:
        return [Finished(0, values[None]) for values in finished.values]
    gradient = np.zeros((finished.values.shape[1], finished.gradient.shape[1]))
    gradient[rows] = finished.gradient
    return [finished._replace(gradient=gradient)]


def run_batch(inner: Evaluator, points: Array, width: int) -> Running[tuple[Array, dict[int, str]]]:
    """Return the outputs as rows, which are NaN where a run failed, and the reasons for those."""
    values, errors = np.full((len(points), width), np.nan), {}
    for finished in inner.evaluate(points, None):
        yield finished._replace(start=CHECKING)
        if finished.start == CHECKING:
            continue
        if finished.values is None:
            errors[finished.start] = finished.error
        else:
            values[finished.start : finished.start + finished.size] = finished.values
    return values, errors
