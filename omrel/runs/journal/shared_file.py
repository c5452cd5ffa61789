"""A journal for a model on several MPI ranks. Only the first opens it, and tells the others."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from omrel.runs.journal.journal_file import JournalFile, Row
from omrel.runs.ranks import Ranks


class SharedFile(JournalFile):
    def __init__(self, path: Path, ranks: Ranks) -> None:
        self.path, self._ranks = path, ranks
        with ranks.together():
            if ranks.rank == 0:
                self._file = JournalFile(path)

    def close(self) -> None:
        if self._ranks.rank == 0:
            self._file.close()

    def select(self, table: str, clause: str = "", *arguments: Any) -> Iterator[Row]:
        return iter(self._ranks.on_first(lambda: [*self._file.select(table, clause, *arguments)]))

    def insert(self, table: str, rows: Sequence[Row]) -> None:
        self._ranks.on_first(lambda: self._file.insert(table, rows))

    def create(self) -> None:
        self._ranks.on_first(lambda: self._file.create())

    @contextmanager
    def writing(self) -> Iterator[None]:
        with ExitStack() as stack:
            self._ranks.on_first(lambda: stack.enter_context(self._file.writing()))
            yield
            self._ranks.on_first(stack.close)
