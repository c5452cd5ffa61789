"""Runs the user's OpenMDAO driver on a subproblem, whichever driver it is."""

import warnings
from collections.abc import Container
from contextlib import nullcontext
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver

from omrel.arrays import Array, Indices
from omrel.console import muted, without_routine_warnings
from omrel.drivers.subproblems.constants import INSETS, MARGIN_UNIT, MOST_ITERATIONS
from omrel.errors import InputError
from omrel.names import listed
from omrel.runs.problem.borrowed_driver import borrowed, remembering
from omrel.runs.problem.declarations import whole_variables
from omrel.runs.problem.openmdao_internals import inner_problem, recorders_of


class Optimizer:
    def __init__(self, driver: Any) -> None:
        """`driver` is kept as it is, options and all. None is SLSQP."""
        self._given, self.is_default = driver, driver is None
        self.name, self.takes_equalities, self.is_interior = "SLSQP", True, False
        self.inset, self.margin_unit = 0.0, MARGIN_UNIT
        self._takes_arrays = self.uses_gradients = self.is_dense = True
        if driver is None:
            return
        if not isinstance(driver, Driver):
            raise InputError(
                "optimizer must be an OpenMDAO driver, such as "
                f"om.ScipyOptimizeDriver(optimizer='COBYLA'), not {driver!r}."
            )
        method = driver.options["optimizer"] if "optimizer" in driver.options else None  # noqa: SIM401
        self.name = type(driver).__name__ + (f"({method})" if isinstance(method, str) else "")
        if method == "shgo":
            raise InputError(
                "The optimizer shgo cannot be used: OpenMDAO hands it the constraints of other "
                "points than it asks for. For a global search, choose differential_evolution."
            )
        if driver.supports["optimization"]:
            _set_up_once(driver)  # Only then does `supports` hold for the chosen method.
        if not (driver.supports["optimization"] and driver.supports["inequality_constraints"]):
            raise InputError(
                f"The optimizer {self.name} cannot take constraints. Choose one that can, such as "
                "SLSQP, trust-constr, COBYLA or COBYQA."
            )
        if recorders_of(driver):
            warnings.warn(
                "The optimizer's recorder stays idle, since the optimizer sees only omrel's own "
                "small problems. To record the study, add a recorder to the SequentialDriver.",
                stacklevel=3,
            )
        self.takes_equalities = driver.supports["equality_constraints"]
        self.uses_gradients = driver.supports["gradients"]
        self.margin_unit = self.margin_unit if method == "SLSQP" else 1.0
        self.is_interior = method == "trust-constr"
        self.inset = INSETS.get(str(method), 0.0)
        # For SciPy's newer methods, ScipyOptimizeDriver passes on only an array's last element.
        is_scipy = isinstance(driver, om.ScipyOptimizeDriver)
        self.is_dense = is_scipy or method == "SLSQP"  # It holds a matrix of the variables.
        self._takes_arrays = not is_scipy or method in ("SLSQP", "COBYLA")

    def check_whole_numbers(self, model: Any, catalogue: Container[str]) -> None:
        """The driver sees scaled steps, so what it keeps whole is not the design variable."""
        whole = whole_variables(self._given, model)
        advice = "Only catalogue= keeps a design variable to listed values, such as whole numbers."
        if whole and isinstance(self._given, om.ScipyOptimizeDriver):
            raise InputError(
                f"The optimizer's integrality cannot hold for {listed(whole)}. {advice}"
            )
        if loose := [name for name in whole if name not in catalogue]:
            warnings.warn(
                f"{self.name} has no bits for {listed(loose)}, and so would take them for "
                f"integers, but the study does not. {advice}",
                stacklevel=2,
            )

    def constrain(
        self, group: Any, name: str, rows: Indices, bound: Array, scale: Array, side: str = "lower"
    ) -> None:
        parts = [rows] if self._takes_arrays else list(rows[:, None])
        for number, part in enumerate(parts if rows.size else []):
            group.add_constraint(
                name,
                indices=part,
                scaler=1 / scale[part],
                alias=f"{name}_{side}_{number}",
                **{side: bound[part]},
            )

    def run(self, problem: Any, tolerance: float, iterations: int = MOST_ITERATIONS) -> None:
        """Callers judge the answer, whatever the driver claims. The limits are for the default."""
        driver = self._given or om.ScipyOptimizeDriver(
            tol=tolerance, maxiter=iterations, disp=False, singular_jac_behavior="ignore"
        )
        # Drivers announce a failure even when told to be quiet, and here it is routine.
        is_loud = "disp" in driver.options and driver.options["disp"]
        with borrowed(driver), nullcontext() if is_loud else muted():
            problem.driver = driver
            problem.setup()
            with remembering(driver), without_routine_warnings():
                problem.run_driver()


def _set_up_once(driver: Any) -> None:
    problem = inner_problem()
    problem.model.add_subsystem("trial", om.ExecComp(["f = x", "g = x"]), promotes=["*"])
    problem.model.add_design_var("x", lower=np.zeros(1), upper=np.ones(1))
    problem.model.add_objective("f")
    with borrowed(driver):
        problem.driver = driver
        problem.setup()
        problem.final_setup()
