"""The driver that users swap in."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextvars import ContextVar
from os import PathLike
from typing import Any, Protocol

import numpy as np
from openmdao.core.driver import Driver, RecordingDebugging

from omrel.drivers.calibration.calibration import Calibration
from omrel.drivers.requirements import check_system_target, read_requirements
from omrel.drivers.result import Reliability
from omrel.drivers.smoothing import SurfaceDifferentiator
from omrel.drivers.statement import read_statement
from omrel.drivers.study import Study
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.drivers.subproblems.sequence import Sequence
from omrel.drivers.tolerances import NOISY, SMOOTH
from omrel.errors import InputError, ModelError, check_choice
from omrel.methods.systems.system import METHODS
from omrel.methods.targets import check_targets
from omrel.models.execution import Execution
from omrel.models.limit_state import LimitState, as_limit_states
from omrel.models.space import as_distributions
from omrel.runs.problem import openmdao_internals as internals
from omrel.runs.problem.factories import as_problem

_DEFAULT_COV = 0.01


class Onlooker(Protocol):
    """Lets the command line follow the drivers of a script that knows nothing of it."""

    optimizer: Optimizer | None
    results: list[Reliability]

    def show(self, cycle: Mapping[str, Any]) -> None: ...


onlooker: ContextVar[Onlooker | None] = ContextVar("onlooker", default=None)


class SequentialDriver(Driver):
    """Finds the best design whose failure modes, and their system, are as reliable as asked.

    It alternates an optimization at fixed targets for each mode, solved by `optimizer`, with an
    update of those targets. `run_driver().success` is true only if the true model confirms the
    design, and `reliability` then holds the details. See docs/reference.md for the arguments.
    """

    def __init__(
        self,
        *,
        random: Mapping[str, Any],
        beta: Any = None,
        beta_system: float | None = None,
        correlation: Any = None,
        limit_states: Iterable[str | LimitState] | LimitState | None = None,
        system: Any = None,
        system_method: str = "ditlevsen",
        optimizer: Any = None,
        formulation: str = "pma",
        allocation: str = "cost",
        surrogate: str | None = "local",
        derivatives: str = "auto",
        calibrate: bool | float = False,
        seed: int | None = None,
        workers: int = 1,
        executor: Executor | None = None,
        factory: Callable[..., Any] | None = None,
        journal: str | PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        # "optimization" stays False, or OpenMDAO would run only once whatever no design variable
        # reaches, and random parameters would go stale.
        for feature in ("inequality", "equality", "two_sided", "linear"):
            self.supports[f"{feature}_constraints"] = True
        self.supports["integer_design_vars"] = self.supports["distributed_design_vars"] = False
        if beta is None and beta_system is None:
            raise InputError("There is no target. Give beta, beta_system or both.")
        if beta is not None:
            check_targets("beta", beta)
        check_system_target(beta_system)
        check_choice("system_method", system_method, METHODS)
        check_choice("formulation", formulation, ("pma", "ria"))
        check_choice("allocation", allocation, ("cost", "nearest"))
        check_choice("surrogate", surrogate, ("local", "mls", None))
        check_choice("derivatives", derivatives, ("auto", "model", "fd"))
        if not isinstance(calibrate, bool) and not (
            isinstance(calibrate, float) and 0 < calibrate < 1
        ):
            raise InputError(
                f"calibrate must be True, False or a cov below one, not {calibrate!r}."
            )
        states = None if limit_states is None else as_limit_states(limit_states)
        self._uncertainty = (as_distributions(random), states, correlation, derivatives)
        self._targets = (beta, beta_system, system, system_method)
        self._method = (formulation, allocation)
        self._optimizer, self._surrogate = Optimizer(optimizer), surrogate
        self._cov, self._seed = _DEFAULT_COV if calibrate is True else float(calibrate), seed
        self._execution: dict[str, Any] = {
            "factory": factory,
            "workers": workers,
            "executor": executor,
            "journal": journal,
        }
        self.reliability: Reliability | None = None

    def _declare_options(self) -> None:
        self.options.declare("disp", default=False, types=bool, desc="print a line for each cycle")
        self.options.declare("maxiter", default=200, types=int, lower=1, desc="the most cycles")

    def run(self) -> bool:
        """Returns True on failure, as OpenMDAO expects."""
        self.result.reset()
        self.reliability, self.iter_count, watching = None, 0, onlooker.get()
        statement = read_statement(as_problem(internals.problem_of(self)), *self._uncertainty)
        true = statement.model
        needs = read_requirements(true.modes.names, *self._targets)
        if self._surrogate == "mls":
            true.derivatives = SurfaceDifferentiator(true)
        optimizer = (watching.optimizer if watching else None) or self._optimizer
        tolerances = NOISY if self._surrogate == "mls" else SMOOTH
        tolerances = tolerances.for_modes(len(true.modes.names))
        calibration = Calibration(true, needs, self._targets[2], self._cov, self._seed)
        study = Study(
            statement,
            Sequence(statement.nominal, needs, tolerances, optimizer, *self._method),
            surrogate=self._surrogate,
            most_cycles=self.options["maxiter"],
            calibration=calibration if self._cov else None,
            record=self._record if internals.is_watched(self) else None,
            announce=watching.show if watching else self._show,
        )
        try:
            with Execution(true, **self._execution):
                study.run()
            self.reliability = study.result
        except ModelError:  # any other error voids the result
            self.reliability = study.result
            raise
        finally:
            self.result.model_evals, self.result.deriv_evals = true.runs, true.store.gradients
        assert self.reliability is not None
        self.iter_count = len(self.reliability.history)
        if watching:
            watching.results.append(self.reliability)
        return not self.reliability.success

    def _record(self) -> None:
        with RecordingDebugging("SequentialDriver", self.iter_count, self):
            self.iter_count += 1

    def _show(self, cycle: Mapping[str, Any]) -> None:
        if self.options["disp"]:
            print(cycle_line(cycle), flush=True)


def cycle_line(cycle: Mapping[str, Any]) -> str:
    return (
        f"cycle {cycle['cycle']:3}  objective {cycle['objective']:<12.7g}"
        f"least β {np.min(cycle['beta']):8.4f}  system β {cycle['beta_system']:8.4f}"
        f"  runs {cycle['runs']}"
    )
