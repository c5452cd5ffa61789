"""Who follows a driver's progress, and the line that each cycle shows."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from omrel.drivers.result import Reliability
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.report.trade_off import Curve


class Observer(Protocol):
    """Lets the command line follow the drivers of a script that knows nothing of it."""

    curves: list[Curve]
    verify: int | None

    def optimizer(self) -> Optimizer | None: ...

    def show(self, cycle: Mapping[str, Any]) -> None: ...

    def finished(self, outcome: Reliability) -> None: ...


observers: list[Observer] = []  # The last one watches, for every thread of the process.


@contextmanager
def observed_by(observer: Observer) -> Iterator[None]:
    observers.append(observer)
    try:
        yield
    finally:
        observers.remove(observer)


def current_observer() -> Observer | None:
    return observers[-1] if observers else None


def cycle_line(cycle: Mapping[str, Any]) -> str:
    if "confirming" in cycle:
        return f"confirming {cycle['confirming']}  runs {cycle['runs']}"
    return (
        f"cycle {cycle['cycle']:3}  objective {cycle['objective']:<12.7g}"
        f" least β {np.min(cycle['beta']):8.4f}  system β {cycle['beta_system']:8.4f}"
        f"  violation {cycle['violation']:<8.2g}  runs {cycle['runs']}"
    )
