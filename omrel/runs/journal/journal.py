"""The layer that commits each finished run to a file, and replays what the file already has."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices
from omrel.runs.comparison import digest, disagreement, first_difference, to_bytes
from omrel.runs.evaluator import CHECKING, Evaluator, Finished, ModelEvaluator, evaluate_at
from omrel.runs.journal.journal_file import JournalFile, Row
from omrel.runs.journal.replay import Shelf

_CANDIDATES = 100  # blocks from each end of the file, from which one point is picked to run again


class Journal:
    """Failed runs are left out: their cause may be mended by the time the study resumes."""

    def __init__(self, model: ModelEvaluator, inner: Evaluator, path: Path) -> None:
        self._model, self._inner = model, inner
        self._file = JournalFile(path)
        self._state: Any = None
        self._digests: dict[str, str] = {}
        self._shelf = Shelf(self._file, "")
        self._trusted: set[str] = set()  # settings whose runs are known to be this model's
        self._unwritten: dict[str, list[Row]] = {}
        try:
            self._check_variables()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    @property
    def _is_trusted(self) -> bool:
        return self._shelf.settings in self._trusted

    def evaluate(self, points: Array, rows: Sequence[Indices] | None = None) -> Iterator[Finished]:
        self._unwritten = {}
        self._follow_settings()
        yield from self._check_physics()
        missing = np.ones(len(points), dtype=bool)
        for finished in self._shelf.replay(points, rows) if self._is_trusted else ():
            missing[finished.start : finished.start + finished.size] = False
            yield finished
        try:
            for finished in evaluate_at(self._inner, points, rows, np.flatnonzero(missing)):
                self._note(finished, points, rows)
                yield finished
                if not finished.more:
                    self._commit()
            if self._unwritten:  # another process has written first
                yield from self._check_physics()
        finally:
            self._commit()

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
        self._state, self._digests = state, digests
        if digest(digests) != self._shelf.settings:
            self._shelf = Shelf(self._file, digest(digests))

    def _check_variables(self) -> None:
        stored = self._file.documents("model")
        for kind, variables in self._model.describe().items():
            is_known = kind in stored and variables is not None
            if is_known and (difference := first_difference(variables, stored[kind])):
                raise self._file.refusal(f"is from another model: among the {kind}, {difference}")

    def _check_physics(self) -> Iterator[Finished]:
        """Run one stored point again, before anything is replayed or added."""
        stored = [] if self._is_trusted else self._stored_runs()
        if not stored:
            return
        points, values = map(np.array, zip(*stored, strict=True))
        # Where an input is nominal or zero, a changed term may well have no effect.
        unusual = ((points != points[0]) & (points != 0)).sum(axis=1)
        at = len(points) - 1 - int(unusual[::-1].argmax())
        slopes = self._shelf.gradients(points[at]) if self._model.has_derivatives else {}
        for found in self._inner.evaluate(points[at : at + 1], [np.array(list(slopes), dtype=int)]):
            yield found._replace(start=CHECKING)
            if found.start != CHECKING:
                again = found
        self._check_variables()  # only now, for a function, are its outputs known
        gradient = np.array(list(slopes.values())) if slopes else None
        expected, sizes = Finished(0, values[at : at + 1], "", gradient), np.abs(values).max(axis=0)
        if difference := disagreement(self._model, expected, again, sizes):
            raise self._file.refusal(f"is from another model: at a stored point, {difference}")
        self._trusted.add(self._shelf.settings)

    def _stored_runs(self) -> list[tuple[Array, Array]]:
        """The ends and the middle of the first and the last few blocks, oldest first."""
        runs = []
        for order, step in (("ASC", 1), ("DESC", -1)):
            picked = [
                (points[at].copy(), values[at].copy())
                for points, values in self._shelf.blocks(
                    f"ORDER BY rowid {order} LIMIT {_CANDIDATES}"
                )
                for at in (0, len(points) // 2, -1)[::step]
            ]
            runs += picked[::step]
        return runs

    def _note(self, finished: Finished, points: Array, rows: Sequence[Indices] | None) -> None:
        if finished.values is None or finished.start == CHECKING:
            return
        own = points[finished.start : finished.start + finished.size]
        self._unwritten.setdefault("runs", []).extend(self._shelf.rows_for(own, finished.values))
        if finished.gradient is not None and rows is not None:
            key, outputs = self._shelf.key(own[0]), rows[finished.start].tolist()
            pairs = zip(outputs, map(to_bytes, finished.gradient), strict=True)
            self._unwritten.setdefault("gradients", []).extend((key, *pair) for pair in pairs)

    def _commit(self) -> None:
        if not self._unwritten:
            return
        settings = self._shelf.settings
        with self._file.writing():
            if not self._is_trusted:
                self._check_variables()
                if settings in self._file.documents("settings"):
                    return  # the runs of another process, which have to be checked first
                variables = self._model.describe().items()
                self._file.insert("model", [(kind, json.dumps(each)) for kind, each in variables])
                self._file.insert("settings", [(settings, json.dumps(self._digests))])
            for table, rows in self._unwritten.items():
                self._file.insert(table, rows)
        self._trusted.add(settings)
        self._unwritten = {}
