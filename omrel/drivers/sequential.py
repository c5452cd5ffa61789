"""The driver that users swap in."""

import secrets
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from os import PathLike
from typing import Any

import numpy as np
from openmdao.core.driver import Driver, RecordingDebugging

from omrel.console import show
from omrel.drivers.calibration.constants import CALIBRATE_COV, PF_COV
from omrel.drivers.catalogue.stock import as_catalogue, read_stock
from omrel.drivers.collapse.failed_runs import failed_runs
from omrel.drivers.first_order.approximation import Approximation
from omrel.drivers.first_order.rough import RoughModes
from omrel.drivers.first_order.sizes import Sizes
from omrel.drivers.limits import check_dense, suits_separable_step
from omrel.drivers.loop.state import Step
from omrel.drivers.objectives.kinds import ExpectedCost, Mean, Quantile, Statistic, as_objective
from omrel.drivers.observers import current_observer, cycle_line
from omrel.drivers.requirements import Targets, read_requirements, read_targets
from omrel.drivers.result import Reliability
from omrel.drivers.setup import Setup
from omrel.drivers.smoothing import SurfaceDifferentiator
from omrel.drivers.statement import Statement, read_statement
from omrel.drivers.study import Study
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.drivers.subproblems.separable import Separable
from omrel.drivers.subproblems.sequence import Sequence
from omrel.drivers.tolerances import SMOOTHED, Tolerances
from omrel.errors import InputError, ModelError, check_choice, check_count
from omrel.methods.collapse.failed_runs import ON_ERROR
from omrel.methods.systems.system import METHODS
from omrel.models.equalities.request import as_request
from omrel.models.execution import Execution
from omrel.models.fitting import Fitting
from omrel.models.limit_state import LimitState, as_limit_states
from omrel.models.space import as_distributions
from omrel.runs.problem import openmdao_internals as internals
from omrel.runs.problem.factories import as_problem


class SequentialDriver(Driver):
    """Finds the best design whose failure modes, and their system, are as reliable as asked.

    It takes the place of a problem's driver, and uses the problem's own design variables,
    objective and constraints. It alternates an optimization at fixed targets for each mode, solved
    by `optimizer`, with an update of those targets. `run_driver().success` is true only if the
    true model confirms the design, which is then left in the problem.

    Parameters
    ----------
    random : dict
        Maps inputs, by promoted or dotted name, to continuous distributions. One with no mean
        scatters about the input's value, as that of a design variable must. A name that only
        bounds a limit state need not be in the model.
    beta : float or dict, optional
        The least first-order reliability index of each mode, or a dict by limit state or mode.
    beta_system : float, optional
        That of the system. Every mode needs a target of its own, or one through the system.
    pf : float or dict, optional
        In place of `beta`: the most that the real probability of failure of each mode may be.
    pf_system : float, optional
        Likewise, in place of `beta_system`. Both calibrate, by default at a cov of 0.02.
    correlation : dict or array_like, optional
        Maps pairs of names to a Pearson coefficient or a `Copula`. Or a whole matrix, in the
        order of `random`.
    limit_states : list of str or LimitState, optional
        What can fail: by default, every inequality constraint. A constraint's name keeps its
        bounds, and another output's fails below zero. Other constraints hold at the means.
    solve_for : list of str, dict, or True
        Design variables that stand for physics, such as a trim angle, or elements of them, as in
        "v[1:]". For each random outcome they are solved from the equality constraints. A dict
        maps each to its own equality. True works them out, and the result lists its choice.
    design_rules : list of str
        Equality constraints that stand for no physics, and are to hold at the means alone.
    system : series, parallel or k_of_n, optional
        How failed modes make a failed system. By default, any one does.
    system_method : {"ditlevsen", "multinormal", "independent"}
        How the modes are combined, as in `system_reliability`.
    objective : Mean, Quantile or ExpectedCost, optional
        What is made of the objective's scatter. By default it is taken at the means.
    catalogue : dict, optional
        Maps design variables to the values that can be bought.
    optimizer : Driver, optional
        The OpenMDAO driver that solves the subproblems. It must take constraints. By default,
        SciPy's SLSQP, or omrel's own separable step where many design variables would slow that.
    formulation : {"pma", "ria"}
        Whether a subproblem limits each mode's performance at its target index, or its index.
    allocation : {"cost", "nearest"}
        How a system's target is shared out: at the least cost in the objective, or with the
        targets nearest to the modes' present indices.
    surrogate : {"local", "mls", None}
        What the subproblems see: fits to the runs so far; those with slopes from moving least
        squares, for a noisy model; or the model itself, at many more runs.
    derivatives : {"auto", "model", "fd"}
        The model's own after a check, which falls back on finite differences with a warning; the
        model's own unchecked; or finite differences.
    on_error : {"raise", "fail"}
        With "fail", the structure has failed wherever the model cannot run.
    calibrate : bool or float
        Whether to hold the targets on the real probability of failure, and not on its first-order
        estimate. A number is the cov of that check, and True is 0.01.
    verify : int, optional
        The runs for a last sample of the true model, which owes nothing to the surrogate. What it
        finds that was missed sends the loop on, and each new design takes as many again.
    max_runs : int, optional
        A budget for all runs. When it is spent, the study fails, and says what it leaves.
    seed : int, optional
        Makes the calibration repeatable, and picks the points of `verify`.
    workers : int
        How many local processes make the runs. More than one needs `factory`.
    executor : concurrent.futures.Executor, optional
        Makes the runs in place of `workers`, as on a Dask or MPI cluster. It too needs `factory`.
    factory : callable, optional
        Builds a new copy of the model at each call. If it takes `num_nodes`, many points are run
        in one solve.
    journal : str or path-like, optional
        A file that keeps every run, from which the same script resumes.
    **options
        OpenMDAO's options for a driver, and two more: `disp` prints a line for each cycle, and
        `maxiter` is the most cycles.

    Attributes
    ----------
    reliability : Reliability or None
        The result of the last `run_driver`. Its `message` says why a study has failed.

    Examples
    --------
    >>> import openmdao.api as om
    >>> import omrel
    >>> prob = om.Problem()
    >>> rod = om.ExecComp(["margin = area - load", "mass = 2 * area"], area=9.0)
    >>> _ = prob.model.add_subsystem("rod", rod, promotes=["*"])
    >>> prob.model.add_design_var("area", lower=1, upper=20)
    >>> prob.model.add_objective("mass")
    >>> prob.model.add_constraint("margin", lower=0)
    >>> prob.driver = omrel.SequentialDriver(random={"load": omrel.Normal(4, 1)}, beta=3)
    >>> prob.setup().run_driver().success
    True
    >>> print(prob["area"].round(2), prob.driver.reliability.beta.round(2))
    [7.] [3.]
    """

    def __init__(
        self,
        *,
        random: Mapping[str, Any],
        beta: Any = None,
        beta_system: float | None = None,
        pf: Any = None,
        pf_system: float | None = None,
        correlation: Any = None,
        limit_states: Iterable[str | LimitState] | LimitState | None = None,
        solve_for: Iterable[str] | Mapping[str, Any] | bool = (),
        design_rules: Iterable[str] = (),
        objective: Mean | Quantile | ExpectedCost | None = None,
        catalogue: Mapping[str, Any] | None = None,
        system: Any = None,
        system_method: str = "ditlevsen",
        optimizer: Any = None,
        formulation: str = "pma",
        allocation: str = "cost",
        surrogate: str | None = "local",
        derivatives: str = "auto",
        on_error: str = "raise",
        calibrate: bool | float = False,
        verify: int | None = None,
        max_runs: int | None = None,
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
        self.supports["integer_design_vars"] = False
        self.supports["distributed_design_vars"] = True
        self._objective, self._catalogue = as_objective(objective), as_catalogue(catalogue)
        targets = read_targets(beta, beta_system, pf, pf_system)
        if targets.beta is targets.beta_system is None and not isinstance(objective, ExpectedCost):
            raise InputError(
                "There is no target. Give beta or pf for the modes, or beta_system or pf_system."
            )
        check_choice("system_method", system_method, METHODS)
        check_choice("formulation", formulation, ("pma", "ria"))
        check_choice("allocation", allocation, ("cost", "nearest"))
        check_choice("surrogate", surrogate, ("local", "mls", None))
        check_choice("derivatives", derivatives, ("auto", "model", "fd"))
        check_choice("on_error", on_error, ON_ERROR)
        if not isinstance(calibrate, bool) and not (
            isinstance(calibrate, float) and 0 < calibrate < 1
        ):
            raise InputError(
                f"calibrate must be True, False or a cov below one, not {calibrate!r}."
            )
        if max_runs is not None:
            check_count("max_runs", max_runs)
        self._most_runs, self._on_error = max_runs, on_error
        self._verify = _runs_to_verify(verify, max_runs)
        states = None if limit_states is None else as_limit_states(limit_states)
        solved = as_request(solve_for, design_rules)
        self._uncertainty = (as_distributions(random), states, correlation, derivatives, solved)
        self._targets, self._system = targets, (system, system_method, allocation)
        self._formulation = formulation
        self._optimizer, self._surrogate = Optimizer(optimizer), surrogate
        self._cov, self._seed = CALIBRATE_COV if calibrate is True else float(calibrate), seed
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
        """Return True on failure, as OpenMDAO expects."""
        self.result.reset()
        self.reliability, self.iter_count, watching = None, 0, current_observer()
        setup = self._prepared(
            internals.problem_of(self),
            record=self._record if internals.is_watched(self) else None,
            announce=watching.show if watching else self._show,
        )
        true, study = setup.statement.model, self._study(setup, self._targets)
        if internals.recorders_of(self) and self.recording_options["record_derivatives"]:
            warnings.warn(
                "record_derivatives records nothing in a study: its optimizer sees the derivatives "
                "of omrel's subproblems, and never the problem's. For those at the final design, "
                "give the problem a recorder with record_derivatives, and call its record().",
                stacklevel=2,
            )
        try:
            with Execution(true, **self._execution):
                study.run()
            self.reliability = study.result
        except ModelError:  # Any other error voids the result.
            self.reliability = study.result
            raise
        finally:
            self.result.model_evals, self.result.deriv_evals = true.runs, true.store.gradients
        assert self.reliability is not None
        self.iter_count = len(self.reliability.history)
        if watching:
            watching.finished(self.reliability)
        return not self.reliability.success

    def _prepared(self, problem: Any, **options: Any) -> Setup:
        is_statistic = isinstance(self._objective, Statistic)
        statement = read_statement(as_problem(problem), *self._uncertainty, is_statistic)
        true, space, watching = statement.model, statement.model.space, current_observer()
        self._optimizer.check_whole_numbers(problem.model, self._catalogue)
        if self._surrogate == "mls":
            true.derivatives = SurfaceDifferentiator(true)
        optimizer = (watching.optimizer() if watching else None) or self._optimizer
        verify = _runs_to_verify(watching and watching.verify, self._most_runs)
        failed = failed_runs(true, self._on_error)
        start = np.clip(space.design_vector(), space.lower, space.upper)
        sizes = Sizes(space, start, statement.refs)
        sequence = Sequence(optimizer, self._formulation, is_exact=self._surrogate is None)
        return Setup(
            statement=statement,
            failed=failed,
            approximation=Approximation(
                failed.memory,
                statement.nominal,
                sizes,
                RoughModes(failed.memory),
                Fitting(failed.memory),
            ),
            start=start,
            sequence=sequence,
            step=self._step(statement, sequence),
            objective=self._objective,
            stock=read_stock(self._catalogue, space),
            tolerances=SMOOTHED if self._surrogate == "mls" else Tolerances(),
            system=self._system[0],
            most_cycles=self.options["maxiter"],
            most_runs=self._most_runs,
            seed=true.agreed(secrets.randbits(128)) if self._seed is None else self._seed,
            verify=(verify or self._verify, self._seed or 0),  # A journal then needs no seed.
            **options,
        )

    def _step(self, statement: Statement, sequence: Sequence) -> Step:
        """Take the separable step where the default SLSQP would be slow."""
        variables, optimizer = statement.model.space.lower.size, sequence.optimizer
        dense = {
            f"optimizer={optimizer.name}": optimizer.is_dense and not optimizer.is_default,
            "surrogate=None": self._surrogate is None and optimizer.is_default,
            "surrogate='mls'": self._surrogate == "mls",
            "catalogue=": bool(self._catalogue),
            f"objective={type(self._objective).__name__}": isinstance(self._objective, Statistic),
        }
        check_dense(variables, dense)
        counts = statement.model.rows.size - 1, int(statement.nominal.is_equality.sum())
        is_free = optimizer.is_default and not sequence.is_exact
        return Separable() if is_free and suits_separable_step(variables, *counts) else sequence

    def _study(self, setup: Setup, targets: Targets) -> Study:
        cost = float(getattr(self._objective, "failure_cost", 0.0))
        needs = read_requirements(setup.statement.model.modes.names, targets, *self._system, cost)
        cov = self._cov or PF_COV * targets.are_real
        return Study(setup, needs, targets.beta_system is not None, cov)

    def _record(self) -> None:
        with RecordingDebugging("SequentialDriver", self.iter_count, self):
            self.iter_count += 1

    def _show(self, cycle: Mapping[str, Any]) -> None:
        if self.options["disp"] and internals.problem_of(self).comm.rank == 0:
            show(cycle_line(cycle))


def _runs_to_verify(verify: Any, max_runs: int | None) -> int:
    if verify is None:
        return 0
    runs = int(verify) if isinstance(verify, float) and verify.is_integer() else verify  # as 1e4
    check_count("verify, the number of runs for a last sample,", runs)
    if max_runs is not None and runs >= max_runs:
        raise InputError(f"verify={runs} leaves none of max_runs={max_runs} for the search.")
    return int(runs)
