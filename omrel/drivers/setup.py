"""The problem and the options, as the studies take them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from omrel.arrays import Array
from omrel.drivers.catalogue.stock import Stock
from omrel.drivers.collapse.failed_runs import FailedRuns
from omrel.drivers.first_order.approximation import Approximation
from omrel.drivers.loop.state import Step
from omrel.drivers.objectives.kinds import Objective
from omrel.drivers.statement import Statement
from omrel.drivers.subproblems.sequence import Sequence
from omrel.drivers.tolerances import Tolerances


@dataclass(frozen=True)
class Setup:
    """What the studies of one problem share: the model with its runs, and the user's options."""

    statement: Statement
    failed: FailedRuns
    approximation: Approximation
    start: Array
    sequence: Sequence
    step: Step  # It is the sequence, or the separable step for many variables.
    objective: Objective
    stock: Stock
    tolerances: Tolerances
    system: Any
    most_cycles: int
    most_runs: int | None
    seed: int
    verify: tuple[int, int]  # These are the runs of a last sample, if any, and its seed.
    announce: Callable[[dict[str, Any]], None]
    record: Callable[[], None] | None = None  # It is called with each cycle's design solved.
    leaves_design: bool = True
