"""The file in which a local worker keeps a task's finished runs, in case it dies before the end."""

import pickle
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from omrel.arrays import Array
from omrel.runs.comparison import from_bytes, to_bytes
from omrel.runs.evaluator import CHECKING, Finished


class Spool:
    """It has to outlive only its process, so no write waits for the disk."""

    def __init__(self, folder: str, task: int) -> None:
        self._path = Path(folder, f"task-{task}")

    def keeping(self, runs: Iterator[Finished]) -> Iterator[Finished]:
        """Each run is written before the next begins. If it cannot be, no further one begins."""
        try:
            file = self._path.open("wb", buffering=0)
        except OSError:
            yield from _one_point(runs)
            return
        with file:
            for finished in runs:
                record, written = _record(finished), 0
                with suppress(OSError):
                    written = file.write(record)
                yield finished
                if written < len(record):
                    yield from _one_point(runs) if finished.start == CHECKING else ()
                    return

    def salvage(self) -> list[Finished] | None:
        """Return the whole records that a dead worker has left, or None if it kept no spool."""
        if not self._path.exists():
            return None
        runs = []
        with self._path.open("rb") as file, suppress(EOFError, pickle.UnpicklingError):
            while True:
                runs.append(_finished(*pickle.load(file)))
        return runs

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)


def _one_point(runs: Iterator[Finished]) -> Iterator[Finished]:
    for finished in runs:
        yield finished
        if finished.start != CHECKING:
            return


def _record(run: Finished) -> bytes:
    """Pickling an array would take as long as a quick function's run."""
    values = None if run.values is None else to_bytes(run.values)
    return pickle.dumps((run.start, values, run.error, run.gradient, run.steps))


def _finished(
    start: int, values: bytes | None, error: str, gradient: Array | None, steps: Any
) -> Finished:
    row = None if values is None else from_bytes(values).reshape(1, -1)
    return Finished(start, row, error, gradient, steps=steps)
