"""Finds the runs of a request in a journal, however the requests that wrote them were cut."""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np

from omrel.arrays import Array, Indices
from omrel.runs.comparison import from_bytes, to_bytes
from omrel.runs.evaluator import Finished, wants_gradients
from omrel.runs.journal.journal_file import JournalFile, Row

_BLOCK_BYTES = 2**20  # SQLite limits the size of a row
_FEW = 200  # among more points, only those that may start a block are looked up
Block = tuple[Array, Array]  # It holds consecutive points, and their outputs.


class RunIndex:
    """It holds the runs under one set of settings. A block is filed under its first point."""

    def __init__(self, file: JournalFile, settings: str) -> None:
        self._file, self.settings = file, settings
        # This is the rest of a block that ran on past the end of the last request.
        self._rest: list[Block] = []
        self._first_marks: set[int] | None = None

    def key(self, point: Array) -> bytes:
        # Adding zero makes −0 and 0 one point.
        return hashlib.sha256(self.settings.encode() + to_bytes(point + 0.0)).digest()

    def rows_for(self, points: Array, values: Array) -> Iterator[Row]:
        step = max(1, _BLOCK_BYTES // (points[0].nbytes + values[0].nbytes))
        for at in range(0, len(points), step):
            own, outputs = points[at : at + step], values[at : at + step]
            if self._first_marks is not None:
                self._first_marks.add(int(_marks(own[:1])[0]))
            yield self.key(own[0]), len(own), self.settings, to_bytes(own), to_bytes(outputs)

    def blocks(self, order: str = "") -> Iterator[Block]:
        return map(_block, self._file.select("runs", f"WHERE settings = ? {order}", self.settings))

    def gradients(self, point: Array) -> dict[int, Array]:
        found = self._file.select("gradients", "WHERE key = ?", self.key(point))
        return {output: from_bytes(data) for _, output, data in found}

    def replay(self, points: Array, rows: Sequence[Indices] | None) -> Iterator[Finished]:
        end, is_single = 0, wants_gradients(rows)
        for at in self._candidates(points):
            wanted = rows[at].tolist() if rows is not None else []
            slopes = self.gradients(points[at]) if wanted else {}
            if at >= end and slopes.keys() >= set(wanted):
                values = self._stretch(points[at : at + 1] if is_single else points[at:])
                if len(values):
                    gradient = np.array([slopes[output] for output in wanted]) if wanted else None
                    yield Finished(at, values, "", gradient, replayed=True)
                    end = at + len(values)

    def _candidates(self, points: Array) -> list[int]:
        if len(points) <= _FEW:
            return list(range(len(points)))
        if self._first_marks is None:
            self._first_marks = {int(_marks(stored[:1])[0]) for stored, _ in self.blocks()}
        may_start = np.isin(_marks(points), np.fromiter(self._first_marks, dtype=np.uint64))
        return sorted({0, *np.flatnonzero(may_start).tolist()})

    def _stretch(self, points: Array) -> Array:
        """Return the outputs at as many of the leading points as one block holds."""
        found = self._file.select("runs", "WHERE key = ?", self.key(points[0]))
        best = np.zeros(0)
        for stored, values in [*self._rest, *map(_block, found)]:
            size = min(len(stored), len(points))
            agrees = np.append((stored[:size] == points[:size]).all(axis=1), False)
            if (count := int(agrees.argmin())) > len(best):
                best = values[:count]
                self._rest = [(stored[count:], values[count:])] if count < len(stored) else []
        return best


def _marks(points: Array) -> Array:
    """Return a quick hash of each point, which equal points share and others seldom do."""
    marks = np.zeros(len(points), dtype=np.uint64)
    for column in points.T:
        marks = marks * np.uint64(0x9E3779B97F4A7C15) + (column + 0.0).view(np.uint64)
    return marks


def _block(row: Row) -> Block:
    _, count, _, points, outputs = row
    return from_bytes(points).reshape(count, -1), from_bytes(outputs).reshape(count, -1)
