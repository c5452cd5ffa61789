"""Run a script as `python FILE.py` would.

`runpy` would not: it gives `__file__` and `sys.argv[0]` one value, where Python makes only the
first absolute, and it takes `__main__` away before threads and exit handlers are done with it.
"""

import builtins
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType

from omrel.errors import ModelError
from omrel.runs.problem.openmdao_internals import named_after


def run_script(path: Path, arguments: list[str]) -> None:
    folder, file = path.resolve().parent, str(path.absolute())
    # A study imports `components` from beside its own folder.
    roots = [folder, folder.parent] if folder.name == "problems" else [folder]
    loader, module = SourceFileLoader("__main__", file), ModuleType("__main__")
    vars(module).update(__file__=file, __cached__=None, __loader__=loader, __builtins__=builtins)
    sys.argv, sys.path[:0] = [str(path), *arguments], map(str, roots)
    sys.modules["__main__"] = module
    try:
        with named_after(module):
            exec(loader.source_to_code(path.read_bytes(), file), vars(module))
    except SystemExit as stop:
        if stop.code:
            is_text = isinstance(stop.code, str)
            raise ModelError(
                str(stop.code) if is_text else f"It exited with {stop.code}."
            ) from None


@contextmanager
def interpreter_restored() -> Iterator[None]:
    """Restore the interpreter's state, for a caller that goes on after the script."""
    saved = sys.argv, sys.path.copy(), sys.modules["__main__"]
    try:
        with chdir(Path.cwd()):
            yield
    finally:
        sys.argv, sys.path[:], sys.modules["__main__"] = saved
