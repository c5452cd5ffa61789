"""Text that any console can take. On Windows, a pipe or a file has no Greek letters."""

import locale
import os
import sys
import threading
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

_SPELLINGS = {
    "≥": ">=",
    "≤": "<=",
    "≈": "~",
    "−": "-",
    "–": "-",
    "—": "-",
    "±": "+/-",
    "×": "x",
    "·": "*",
    "∞": "inf",
    "√": "sqrt",
    "‖": "|",
    "→": "->",
    "²": "^2",
    "³": "^3",
}


def show(text: str, stream: TextIO | None = None) -> None:
    """Print a line at once, to standard output unless another stream is given."""
    stream = stream or sys.stdout
    print(legible(text, stream), file=stream, flush=True)


class _Muting:
    """It stands in for standard output, and drops what the muted threads write."""

    threads: list[int] = []  # noqa: RUF012
    lock = threading.Lock()
    # It is kept, since `print` in another thread may still be using it.
    latest: "_Muting | None" = None

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() in self.threads else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def muted() -> Iterator[None]:
    """Drop what this thread prints. `redirect_stdout` would drop that of every other too."""
    with _Muting.lock:
        if not isinstance(sys.stdout, _Muting | None):
            sys.stdout = _Muting.latest = _Muting(sys.stdout)
        _Muting.threads.append(threading.get_ident())
    try:
        yield
    finally:
        with _Muting.lock:
            _Muting.threads.remove(threading.get_ident())
            if not _Muting.threads and isinstance(sys.stdout, _Muting):
                sys.stdout = sys.stdout.stream


def legible(text: str, stream: TextIO | None = None) -> str:
    """Spell out each character of `text` that `stream` cannot encode, as β by "beta".

    With no stream, the result is fit for standard output and for a file opened with no encoding.
    """
    if text.isascii():
        return text
    encodings = [getattr(stream or sys.stdout, "encoding", None) or "utf-8"]
    if stream is None:
        encodings.append(locale.getpreferredencoding(do_setlocale=False))
    if "PMI_RANK" in os.environ:  # MPICH's mpiexec.gforker ends the job at any other character
        encodings.append("ascii")
    lacking = {each for each in set(text) for name in encodings if not _can_encode(each, name)}
    return text.translate({ord(each): _spelt_out(each) for each in lacking})


def _can_encode(character: str, encoding: str) -> bool:
    try:
        character.encode(encoding)
    except (UnicodeError, LookupError):
        return character.isascii()
    return True


def _spelt_out(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", case, "LETTER", name]:
            return name.title() if case == "CAPITAL" else name.lower()
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (bare or character.encode("ascii", "backslashreplace")).decode()


@contextmanager
def without_routine_warnings() -> Iterator[None]:
    """Mute an older SLSQP that rounds past a bound, and trust-constr on a linear function."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        warnings.filterwarnings("ignore", "delta_grad == 0.0", UserWarning)
        yield
