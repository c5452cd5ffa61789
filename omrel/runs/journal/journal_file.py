"""The journal's SQLite file. docs/clusters.md defines the format, which every version must read."""

import json
import sqlite3
import struct
import weakref
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from omrel.errors import InputError
from omrel.runs.journal.locks import LockFile, has_locks

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"OMRL")
_LOCK_SECONDS = 600.0
_FILE_ERRORS = (sqlite3.DatabaseError, UnicodeDecodeError)  # a message may quote damaged text
_TABLES = {
    "model": "name TEXT NOT NULL, variables TEXT NOT NULL",
    "settings": "settings TEXT NOT NULL, digests TEXT NOT NULL",
    "runs": "key BLOB NOT NULL, count INTEGER NOT NULL, settings TEXT NOT NULL, "
    "points BLOB NOT NULL, outputs BLOB NOT NULL",
    "gradients": "key BLOB NOT NULL, output INTEGER NOT NULL, gradient BLOB NOT NULL",
}
_UNIQUE = {
    "model": "name",
    "settings": "settings",
    "runs": "key, count",
    "gradients": "key, output",
}
Row = tuple[Any, ...]


class JournalFile:
    """Rows have no checksums here: those are added on the way in and checked on the way out."""

    def __init__(self, path: Path) -> None:
        """Check a file that exists, and change nothing."""
        self.path = path
        self._connection: sqlite3.Connection | None = None
        self._has_tables = False
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"The journal {path} must be a file in a folder that exists.")
        self._lock = None if has_locks(path.parent) else LockFile(path)
        if path.exists():
            try:
                self._inspect()
            except BaseException:
                self.close()
                raise

    def refusal(self, reason: str) -> InputError:
        return InputError(
            f"The journal {self.path} {reason}. It is left as it was. Give journal= another file."
        )

    def close(self) -> None:
        if self._connection is not None:
            self._connection = None
            self._close()

    def select(self, table: str, clause: str = "", *arguments: Any) -> Iterator[Row]:
        if not self._has_tables:
            return
        with self._turn():
            query = f"SELECT * FROM {table} {clause}"
            with closing(self._open().execute(query, arguments)) as cursor:
                for *row, checksum in cursor:
                    if checksum != _checksum(row):
                        raise self.refusal(f"is damaged: a row of '{table}' fails its checksum")
                    yield tuple(row)

    def documents(self, table: str) -> dict[str, Any]:
        return {name: json.loads(text) for name, text in self.select(table)}

    def insert(self, table: str, rows: Sequence[Row]) -> None:
        """Call this within `writing`. A row that is there already stays."""
        if rows:
            marks = ", ".join("?" * (len(rows[0]) + 1))
            checked = ((*row, _checksum(row)) for row in rows)
            self._open().executemany(f"INSERT OR IGNORE INTO {table} VALUES ({marks})", checked)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold one transaction, which no other process can come between."""
        with self._turn(), self._open() as connection:
            connection.execute("BEGIN IMMEDIATE")
            yield

    def create(self) -> None:
        """Make the tables if there are none, and prove that the file can be written."""
        with self.writing():
            connection = self._open()
            if not self._is_journal(connection):
                connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                for table, columns in _TABLES.items():
                    rest = f"checksum INTEGER NOT NULL, UNIQUE ({_UNIQUE[table]})"
                    connection.execute(f"CREATE TABLE {table} ({columns}, {rest})")
            else:
                connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                connection.rollback()
        self._has_tables = True

    def _open(self) -> sqlite3.Connection:
        if self._connection is None:
            # Keep SQLite's default rollback journal, since its write-ahead log fails on shared
            # disks.
            self._connection = sqlite3.connect(
                f"{self.path.as_uri()}?nolock=1" if self._lock else self.path,
                uri=self._lock is not None,
                timeout=_LOCK_SECONDS,
                isolation_level=None,
                check_same_thread=False,
            )
            self._close = weakref.finalize(self, self._connection.close)
        return self._connection

    def _inspect(self) -> None:
        try:  # This first look cannot write, as merely opening another program's file may.
            uri = f"{self.path.as_uri()}?immutable=1"
            with closing(sqlite3.connect(uri, uri=True)) as look:
                if not self._is_journal(look) and self.path.stat().st_size == 1:
                    raise self.refusal("is not a journal of omrel")  # SQLite takes it for empty
        except _FILE_ERRORS:
            pass  # It may be in mid-write. The look below, under a lock, decides.
        with self._turn():
            connection = self._open()
            self._has_tables = self._is_journal(connection)
            (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise self.refusal(f"is damaged: {' '.join(verdict.split())}")
        for table in _TABLES:
            for _ in self.select(table):
                pass

    def _is_journal(self, connection: sqlite3.Connection) -> bool:
        """Return False for an empty file."""
        owner, version, changes = connection.execute(
            "SELECT * FROM pragma_application_id, pragma_user_version, pragma_schema_version"
        ).fetchone()
        if owner == version == changes == 0:
            return False
        if owner != APPLICATION_ID or version < 1:
            raise self.refusal("is not a journal of omrel")
        if version > FORMAT_VERSION:
            raise InputError(
                f"The journal {self.path} has the newer format {version}, and this omrel reads up "
                f"to {FORMAT_VERSION}. It is left as it was. Upgrade omrel."
            )
        return True

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with self._errors_explained(), self._lock.held() if self._lock else nullcontext():
            yield

    @contextmanager
    def _errors_explained(self) -> Iterator[None]:
        try:
            yield
        except _FILE_ERRORS as error:
            kind = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if kind == sqlite3.SQLITE_NOTADB:
                raise self.refusal("is not a journal of omrel") from None
            if kind in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM):
                raise self.refusal(f"cannot be written: {error}") from None
            if kind in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY):
                cause = (
                    "held by another process" if kind == sqlite3.SQLITE_BUSY else "on a full disk"
                )
                raise OSError(
                    f"The journal {self.path} cannot be written ({error}). Is it {cause}? "
                    "The runs that it holds are safe, and the study resumes from them."
                ) from error
            raise self.refusal(f"is damaged: {error}") from None


def _checksum(row: Sequence[Any]) -> int:
    """Return the CRC-32 of the columns in order.

    Text counts as UTF-8, and integers as eight bytes, little-endian.
    """
    checksum = 0
    for value in row:
        if isinstance(value, int):
            value = struct.pack("<q", value)
        checksum = zlib.crc32(value if isinstance(value, bytes) else str(value).encode(), checksum)
    return checksum
