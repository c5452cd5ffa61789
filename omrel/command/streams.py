"""Keeps standard output for JSON, whatever else in the process prints."""

import ctypes
import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any


@contextmanager
def json_output(until_exit: bool) -> Iterator[dict[str, Any]]:
    """Write what is put into the dict, if anything. All else goes to standard error, C's too.

    A runtime such as Fortran's prints its buffer only as the process ends, and so may a thread or
    an exit handler. A process that ends with the command never gives standard output back.
    """
    data: dict[str, Any] = {}
    _flush()
    with os.fdopen(os.dup(1), "w") as kept:
        os.dup2(2, 1)
        try:
            with redirect_stdout(sys.stderr):
                yield data
        finally:
            _flush()
            if not until_exit:
                os.dup2(kept.fileno(), 1)
        if data:
            print(_strict_json(data), file=kept if until_exit else sys.stdout)


def _flush() -> None:
    with suppress(ValueError):  # a script may have closed it
        sys.stdout.flush()
    ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


def _strict_json(data: Mapping[str, Any]) -> str:
    """JSON has no NaN or Infinity. Parsers read 1e999 as infinite."""
    valid = {"NaN": "null", "Infinity": "1e999"}
    pattern = r'"(?:[^"\\]|\\.)*"|NaN|Infinity'
    return re.sub(pattern, lambda match: valid.get(match[0], match[0]), json.dumps(data))
