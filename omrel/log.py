"""The log of runs. At DEBUG, the logger `omrel` has a line for each batch, with its purpose."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_logger = logging.getLogger("omrel")
_purposes = ContextVar[tuple[str, ...]]("purposes", default=())


@contextmanager
def purpose(text: str) -> Iterator[None]:
    """Say what the runs within are for. An inner purpose is added to the outer one."""
    token = _purposes.set((*_purposes.get(), text))
    try:
        yield
    finally:
        _purposes.reset(token)


def log_batch(runs: int, gradients: int) -> None:
    if runs or gradients:
        text = ": ".join(_purposes.get()) or "an analysis"
        _logger.debug("%d runs and %d gradients for %s", runs, gradients, text)
