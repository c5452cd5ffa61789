"""The layer that commits each finished run to a file, and replays what the file already has."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices, Mask
from omrel.models.comparison import digest, disagreement, first_difference, to_bytes
from omrel.models.evaluator import (
    CHECKING,
    NO_ROWS,
    Evaluator,
    Finished,
    ModelEvaluator,
    evaluate_at,
    wants_gradients,
)
from omrel.models.journal_file import JournalFile, Row

_BULK = 1000  # a vectorized batch of more runs is filed as a whole, and not point by point
_BLOCK_BYTES = 2**20  # SQLite limits the size of a row
_BY_KEY = "WHERE key = ?"
_CANDIDATES = 100  # rows from each end of the file, among which one is picked to run again


class Journal:
    """Failed runs are left out: their cause may be mended by the time the study resumes."""

    def __init__(self, model: ModelEvaluator, inner: Evaluator, path: Path) -> None:
        self._model, self._inner = model, inner
        self._file = JournalFile(path)
        self._state: Any = None
        self._digests: dict[str, str] = {}
        self._settings = ""
        self._trusted: set[str] = set()  # settings whose runs are known to be this model's
        self._unwritten: dict[str, list[Row]] = {"runs": [], "gradients": []}
        try:
            self._check_variables()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def evaluate(self, points: Array, rows: Sequence[Indices] | None = None) -> Iterator[Finished]:
        self._follow_settings()
        yield from self._check_physics()
        is_bulk = self._model.vectorized and len(points) > _BULK and not wants_gradients(rows)
        bulk = self._key(points) if is_bulk else None
        missing = np.ones(len(points), dtype=bool)
        if self._settings in self._trusted:
            yield from self._replay(points, rows, bulk, missing)
        try:
            for finished in evaluate_at(self._inner, points, rows, np.flatnonzero(missing)):
                self._note(finished, points, rows, bulk)
                yield finished
                if not finished.more:
                    self._commit()
            if self._unwritten["runs"]:  # another process has written first
                yield from self._check_physics()
        finally:
            try:
                self._commit()
            finally:
                self._unwritten = {"runs": [], "gradients": []}

    def _follow_settings(self) -> None:
        """A script may change settings as it goes, but must start from some that the file has."""
        state = self._model.settings(), self._model.current().size, self._model.output_groups().size
        if state == self._state:
            return
        if self._state is None:
            self._file.create()
        self._check_variables()
        digests, stored = self._model.named_settings(), self._file.documents("settings")
        if self._state is None and stored and digests not in stored.values():
            first = next(iter(stored.values()))
            names = [f"'{n}'" for n in first | digests if first.get(n) != digests.get(n)]
            raise self._file.refusal(f"was written with other values of {', '.join(names[:5])}")
        self._state, self._digests, self._settings = state, digests, digest(digests)

    def _check_variables(self) -> None:
        stored = self._file.documents("model")
        for kind, variables in self._model.describe().items():
            is_known = kind in stored and variables is not None
            if is_known and (difference := first_difference(variables, stored[kind])):
                raise self._file.refusal(f"is from another model: among the {kind}, {difference}")

    def _check_physics(self) -> Iterator[Finished]:
        """Run one stored point again, before anything is replayed or added."""
        stored = [] if self._settings in self._trusted else self._stored_runs()
        if not stored:
            return
        points = np.array([_floats(row[4]) for row in stored])
        values = np.array([_floats(row[5]).reshape(row[2], -1)[0] for row in stored])
        # Where an input is nominal or zero, a changed term may well have no effect.
        unusual = ((points != points[0]) & (points != 0)).sum(axis=1)
        at = len(points) - 1 - int(unusual[::-1].argmax())
        slopes = self._gradients(stored[at][0]) if self._model.has_derivatives else {}
        rows = np.array(list(slopes), dtype=int)
        for found in self._inner.evaluate(points[at : at + 1], [rows]):
            yield found._replace(start=CHECKING)
            if found.start != CHECKING:
                again = found
        self._check_variables()  # only now, for a function, are its outputs known
        gradient = np.array(list(slopes.values())) if slopes else None
        expected, sizes = Finished(0, values[at : at + 1], "", gradient), np.abs(values).max(axis=0)
        if difference := disagreement(self._model, expected, again, sizes):
            raise self._file.refusal(f"is from another model: at a stored point, {difference}")
        self._trusted.add(self._settings)

    def _stored_runs(self) -> list[Row]:
        """The first and the last few, with each block cut down to its first run."""
        ends = []
        for order in ("ASC", "DESC"):
            clause = f"WHERE settings = ? ORDER BY rowid {order} LIMIT {_CANDIDATES}"
            rows = self._file.select("runs", clause, self._settings)
            ends.append([(*row[:2], 1, *row[3:5], row[5][: len(row[5]) // row[2]]) for row in rows])
        return ends[0] + ends[1][::-1]

    def _replay(
        self, points: Array, rows: Sequence[Indices] | None, bulk: bytes | None, missing: Mask
    ) -> Iterator[Finished]:
        for position in range(len(points) if bulk is None else 1):
            key, wanted = bulk or self._key(points[position]), _wanted(rows, position)
            slopes = self._gradients(key) if wanted else {}
            if not slopes.keys() >= set(wanted):
                continue
            gradient = np.array([slopes[row] for row in wanted]) if wanted else None
            for _, start, count, _, _, outputs in list(self._file.select("runs", _BY_KEY, key)):
                first, values = position + start, _floats(outputs).reshape(count, -1)
                missing[first : first + count] = False
                yield Finished(first, values, "", gradient, replayed=True)

    def _gradients(self, key: bytes) -> dict[int, Array]:
        return {row: _floats(data) for _, row, data in self._file.select("gradients", _BY_KEY, key)}

    def _note(
        self, finished: Finished, points: Array, rows: Sequence[Indices] | None, bulk: bytes | None
    ) -> None:
        if finished.values is None or finished.start == CHECKING:
            return
        runs, start = self._unwritten["runs"], finished.start
        if bulk is not None:
            step = max(1, _BLOCK_BYTES // finished.values[0].nbytes)
            for at in range(0, finished.size, step):
                block = finished.values[at : at + step]
                data = to_bytes(points[start + at]), to_bytes(block)
                runs.append((bulk, start + at, len(block), self._settings, *data))
            return
        for point, values in zip(points[start:], finished.values, strict=False):
            runs.append((self._key(point), 0, 1, self._settings, to_bytes(point), to_bytes(values)))
        if finished.gradient is not None:
            pairs = zip(_wanted(rows, start), map(to_bytes, finished.gradient), strict=True)
            self._unwritten["gradients"] += [(runs[-1][0], *pair) for pair in pairs]

    def _commit(self) -> None:
        if not self._unwritten["runs"]:
            return
        with self._file.writing():
            if self._settings not in self._trusted:
                self._check_variables()
                if list(self._file.select("settings", "WHERE settings = ?", self._settings)):
                    return  # the runs of another process, which have to be checked first
                variables = self._model.describe().items()
                self._file.insert("model", [(kind, json.dumps(each)) for kind, each in variables])
                self._file.insert("settings", [(self._settings, json.dumps(self._digests))])
            for table, rows in self._unwritten.items():
                self._file.insert(table, rows)
        self._trusted.add(self._settings)
        self._unwritten = {"runs": [], "gradients": []}

    def _key(self, points: Array) -> bytes:
        # Adding zero makes −0 and 0 one point.
        return hashlib.sha256(self._settings.encode() + to_bytes(points + 0.0)).digest()


def _wanted(rows: Sequence[Indices] | None, position: int) -> list[int]:
    return list((NO_ROWS if rows is None else rows[position]).tolist())


def _floats(data: bytes) -> Array:
    return np.frombuffer(data, dtype="<f8").astype(float)
