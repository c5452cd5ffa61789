"""Results as HTML and plots."""

from importlib.util import find_spec

from omrel.errors import InputError


def require_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise InputError("Reports and plots need matplotlib. Run: pip install matplotlib")
