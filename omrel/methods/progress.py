"""A line that shows how far a long computation is, on a terminal only."""

import sys
import time

_QUIET = 0.5  # So many seconds pass before the first line, and between lines.


class ProgressLine:
    def __init__(self) -> None:
        self._is_on = sys.stderr is not None and sys.stderr.isatty()
        self._shown_at, self._width = time.monotonic(), 0

    def show(self, text: str) -> None:
        if self._is_on and time.monotonic() - self._shown_at >= _QUIET:
            self._write(text)

    def clear(self) -> None:
        if self._width:
            self._write("")

    def _write(self, text: str) -> None:
        print(f"\r{text.ljust(self._width)}\r", end="", file=sys.stderr, flush=True)
        self._shown_at, self._width = time.monotonic(), len(text)
