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
from omrel.runs.journal.replay import RunIndex
from omrel.runs.journal.shared_file import SharedFile

_CANDIDATES = 100  # One point to run again is picked from so many blocks at each end of the file.


class Journal:
    """Failed runs are left out: their cause may be mended by the time the study resumes."""

    def __init__(self, model: ModelEvaluator, inner: Evaluator, path: Path) -> None:
        self._model, self._inner = model, inner
        self._file = JournalFile(path) if model.ranks.size == 1 else SharedFile(path, model.ranks)
        self._state: Any = None
        self._digests: dict[str, str] = {}
        self._index = RunIndex(self._file, "")
        # The runs under these settings are known to be this model's.
        self._trusted: set[str] = set()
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
        return self._index.settings in self._trusted

    def evaluate(self, points: Array, rows: Sequence[Indices] | None = None) -> Iterator[Finished]:
        self._unwritten = {}
        self._follow_settings()
        yield from self._check_physics()
        missing = np.ones(len(points), dtype=bool)
        for finished in self._index.replay(points, rows) if self._is_trusted else ():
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
        forms, stored = self._model.named_settings(), self._file.documents("settings").values()
        known = [each for each in stored if not _differing(forms, each)]
        if self._state is None and stored and not known:
            names = [f"'{name}'" for name in _differing(forms, next(iter(stored)))]
            raise self._file.refusal(f"was written with other values of {', '.join(names[:5])}")
        digests = known[0] if known else {name: each[0] for name, each in forms.items()}
        if self._state and state[0] != self._state[0] and digests == self._digests:
            self._trusted.clear()  # an option or the setup has changed, which only a run can judge
        self._state, self._digests = state, digests
        if digest(digests) != self._index.settings:
            self._index = RunIndex(self._file, digest(digests))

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
        sizes = np.abs(values).max(axis=0)
        for at in self._most_unusual(points):
            yield from self._check_run(points[at], values[at], sizes)
        self._trusted.add(self._index.settings)

    def _most_unusual(self, points: Array) -> list[int]:
        """Pick the latest of the most unusual points, and another if only others have gradients."""
        # Where an input is nominal or zero, a changed term may well have no effect.
        unusual = ((points != points[0]) & (points != 0)).sum(axis=1)
        ranked = np.argsort(unusual, kind="stable")[::-1].tolist()
        sloped = next((at for at in ranked if self._stored_slopes(points[at])), ranked[0])
        return [sloped] if unusual[sloped] == unusual.max() else [ranked[0], sloped]

    def _stored_slopes(self, point: Array) -> dict[int, Array]:
        return self._index.gradients(point) if self._model.has_derivatives else {}

    def _check_run(self, point: Array, values: Array, sizes: Array) -> Iterator[Finished]:
        slopes = self._stored_slopes(point)
        for found in self._inner.evaluate(point[None], [np.array(list(slopes), dtype=int)]):
            yield found._replace(start=CHECKING)
            if found.start != CHECKING:
                again = found
        self._check_variables()  # only now, for a function, are its outputs known
        gradient = np.array(list(slopes.values())) if slopes else None
        expected = Finished(0, values[None], "", gradient)
        if difference := disagreement(self._model, expected, again, sizes):
            raise self._file.refusal(f"is from another model: at a stored point, {difference}")

    def _stored_runs(self) -> list[tuple[Array, Array]]:
        """Return the ends and the middle of the first and the last few blocks, oldest first."""
        runs = []
        for order, step in (("ASC", 1), ("DESC", -1)):
            picked = [
                (points[at].copy(), values[at].copy())
                for points, values in self._index.blocks(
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
        self._unwritten.setdefault("runs", []).extend(self._index.rows_for(own, finished.values))
        if finished.gradient is not None and rows is not None:
            key, outputs = self._index.key(own[0]), rows[finished.start].tolist()
            pairs = zip(outputs, map(to_bytes, finished.gradient), strict=True)
            self._unwritten.setdefault("gradients", []).extend((key, *pair) for pair in pairs)

    def _commit(self) -> None:
        if not self._unwritten:
            return
        settings = self._index.settings
        with self._file.writing():
            if not self._is_trusted:
                self._check_variables()
                if settings in self._file.documents("settings"):
                    return  # These are the runs of another process, which have to be checked first.
                variables = self._model.describe().items()
                self._file.insert("model", [(kind, json.dumps(each)) for kind, each in variables])
                self._file.insert("settings", [(settings, json.dumps(self._digests))])
            for table, rows in self._unwritten.items():
                self._file.insert(table, rows)
        self._trusted.add(settings)
        self._unwritten = {}


def _differing(forms: dict[str, tuple[str, ...]], stored: dict[str, str]) -> list[str]:
    """List the settings that are stored under none of their digests."""
    return [name for name in {**stored, **forms} if stored.get(name) not in forms.get(name, ())]
