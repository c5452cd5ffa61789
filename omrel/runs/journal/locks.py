"""Taking turns at a journal on a file system that has no locks, as many on clusters do not."""

import os
import platform
import sqlite3
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

_ABANDONED_SECONDS = 60.0  # This is far longer than a commit takes.
_NAMELESS_SECONDS = 2.0  # This is far longer than its owner takes to write its name.


def has_locks(folder: Path) -> bool:
    """Try a file that nobody else knows, since a refused lock also looks like a taken one."""
    trial = folder / f".omrel-{uuid.uuid4().hex}"
    try:
        trial.touch()
    except OSError:
        return True  # opening the journal will say what is wrong
    try:
        with closing(sqlite3.connect(trial, timeout=0)) as connection:
            connection.execute("PRAGMA user_version")
    except sqlite3.OperationalError:
        return False
    finally:
        trial.unlink()
    return True


class LockFile:
    """SQLite's own `unix-dotfile` would wait for ever for a process that was killed."""

    def __init__(self, journal: Path) -> None:
        self._path, self._depth = journal.with_name(f"{journal.name}.lock"), 0

    @contextmanager
    def held(self) -> Iterator[None]:
        if not self._depth:
            self._take()
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
            if not self._depth:
                self._path.unlink(missing_ok=True)

    def _take(self) -> None:
        seen, since = None, 0.0
        while True:
            with suppress(FileExistsError), self._path.open("x", encoding="utf-8") as file:
                file.write(f"{os.getpid()} {platform.node()}")
                return
            with suppress(FileNotFoundError):
                # It is timed here, since the file server's clock may be another.
                holder = self._path.read_text(encoding="utf-8"), self._path.stat().st_mtime_ns
                if holder != seen:
                    seen, since = holder, time.monotonic()
                if _is_abandoned(holder[0], time.monotonic() - since):
                    self._path.unlink()
                time.sleep(0.01)


def _is_abandoned(holder: str, seconds: float) -> bool:
    process, _, host = holder.partition(" ")
    if not process.isdigit():
        return seconds > _NAMELESS_SECONDS
    if host == platform.node() and os.name == "posix":
        try:
            os.kill(int(process), 0)  # This sends nothing, and only asks whether it exists.
        except ProcessLookupError:
            return True
        except PermissionError:
            pass
    return seconds > _ABANDONED_SECONDS
