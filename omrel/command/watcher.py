"""Gathers the outcome of every study that a script runs, in whichever thread or process."""

import os
import pickle
import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cloudpickle
from openmdao.utils.mpi import MPI

from omrel.command.flags import named_optimizer
from omrel.console import show
from omrel.drivers.observers import cycle_line
from omrel.drivers.result import Reliability
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.report.trade_off import Curve
from omrel.runs.ranks import portable

Outcome = Reliability | Exception


class Watcher:
    """A copy of it in a child process leaves each outcome in `folder`, for the command to read."""

    def __init__(self, optimizer_name: str | None, verify: int | None) -> None:
        self.verify = verify
        self.folder: Path | None = None
        self.curves: list[Curve] = []
        self._optimizer_name, self._command_process = optimizer_name, os.getpid()
        self._outcomes: list[tuple[int, Outcome]] = []

    @property
    def results(self) -> list[Reliability]:
        return [each for _, each in self._outcomes if isinstance(each, Reliability)]

    @property
    def errors(self) -> list[Exception]:
        return [each for _, each in self._outcomes if isinstance(each, Exception)]

    def optimizer(self) -> Optimizer | None:
        """Each study gets a new one, since studies in threads cannot share a driver."""
        return Optimizer(named_optimizer(self._optimizer_name)) if self._optimizer_name else None

    def show(self, cycle: Mapping[str, Any]) -> None:
        """A child process stays quiet, since the script may be reading what it prints."""
        if is_first_rank() and os.getpid() == self._command_process:
            show(cycle_line(cycle))

    def finished(self, outcome: Outcome) -> None:
        if self.folder is None or os.getpid() == self._command_process:
            self._outcomes.append((time.time_ns(), outcome))
            return
        sent = portable(outcome) if isinstance(outcome, Exception) else outcome
        draft = self.folder / uuid.uuid4().hex
        draft.write_bytes(cloudpickle.dumps((time.time_ns(), sent)))
        # Renaming ensures that half of one is never read.
        draft.rename(draft.with_suffix(".outcome"))

    def collect(self, folder: Path) -> None:
        """Take in the outcomes of child processes, and put all in the order that they ended."""
        self._outcomes += [pickle.loads(path.read_bytes()) for path in folder.glob("*.outcome")]
        self._outcomes.sort(key=lambda timed: timed[0])


def is_first_rank() -> bool:
    """Under mpiexec every rank runs the script, and one speaks for all."""
    return MPI is None or MPI.COMM_WORLD.rank == 0
