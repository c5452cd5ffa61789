"""What a report needs, checked before the study so that no run is lost for want of it."""

import os
from importlib import import_module
from pathlib import Path

from omrel.errors import InputError


def require_matplotlib() -> None:
    """Only importing it shows that it works: a broken install can still be found."""
    try:
        for module in ("matplotlib.figure", "matplotlib.backends.backend_agg"):
            import_module(module)
    except Exception as error:  # a mismatch with NumPy, or a bad MPLBACKEND, is no ImportError
        raise InputError(
            f"Reports and plots need matplotlib, which cannot be imported ({error}). "
            "Run: pip install matplotlib"
        ) from error


def require_report(path: Path) -> None:
    """Raise unless a report could be written to `path` now. It leaves the file as it was."""
    require_matplotlib()
    is_new = not os.path.lexists(path)
    try:
        path.open("a").close()
    except OSError as error:
        raise InputError(f"The report cannot be written to {path}: {error.strerror}.") from None
    if is_new:
        path.unlink(missing_ok=True)  # another MPI process may have been first
