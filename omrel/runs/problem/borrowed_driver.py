"""Lends a user's driver to omrel's own small problems, and gives it back as it was."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import copy, deepcopy
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.utils.coloring import ColoringMeta

from omrel.arrays import Array
from omrel.runs.problem.openmdao_internals import not_recording, overriding


@contextmanager
def borrowed(driver: Any) -> Iterator[None]:
    """Its recorders and its coloring belong to the user's problem, so they are set aside."""
    own = vars(driver)
    kept = {"_problem": own["_problem"], "_coloring_info": ColoringMeta()}
    if own["_problem"] is not None:  # Keep what it knows of that problem, and of its run there.
        kept = {name: value for name, value in own.items() if name.startswith("_")} | kept
        kept |= {
            name: copy(own[name]) for name in ("result", "iter_count", "_autoscaler") if name in own
        }
    if "opt_settings" in own:  # a run adds to them, and takes some away
        kept["opt_settings"] = dict(own["opt_settings"])
    if own.get("_randomstate", 0) is None:
        kept["_randomstate"] = 0
    # OpenMDAO's reports hang on a driver as attributes that hide its methods.
    hooks = {n: getattr(type(driver), n).__get__(driver) for n in own if _is_hook(driver, n)}
    with ExitStack() as stack:
        stack.enter_context(overriding(driver, **kept | hooks))
        stack.enter_context(not_recording(driver))
        stack.enter_context(_repeatable())
        # In a subproblem, a constraint that no variable moves is routine.
        stack.enter_context(with_options(driver, singular_jac_behavior="ignore"))
        yield


@contextmanager
def with_options(driver: Any, **values: Any) -> Iterator[None]:
    """Set those of the options that the driver has, for a while."""
    saved = {name: driver.options[name] for name in values if name in driver.options}
    driver.options.update({name: values[name] for name in saved})
    try:
        yield
    finally:
        driver.options.update(saved)


def _is_hook(driver: Any, name: str) -> bool:
    return hasattr(vars(driver)[name], "pre_hooks") and hasattr(type(driver), name)


@contextmanager
def _repeatable() -> Iterator[None]:
    """An optimizer that samples must decide alike on every rank, and again after a restart."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


@contextmanager
def remembering(driver: Any) -> Iterator[None]:
    """Spare ScipyOptimizeDriver its repeats, and leave its problem at SciPy's answer.

    For COBYQA it runs the model again for each constraint at each old point, in each iteration.
    It also ends at the last point that it tried, which is not always the best.
    """
    if not isinstance(driver, om.ScipyOptimizeDriver):
        yield
        return
    run, seen = driver._objfunc, dict[bytes, tuple[Any, Any]]()

    def recall(x: Array) -> Any:
        key = np.asarray(x).tobytes()
        if key not in seen:
            seen[key] = run(x), deepcopy(driver._con_cache)
        objective, driver._con_cache = seen[key]
        return objective

    driver._scipy_optimize_result = None
    repeats = driver.options["optimizer"] in ("COBYQA", "differential_evolution")
    with overriding(driver, **{"_objfunc": recall} if repeats else {}):
        yield
    answer = driver._scipy_optimize_result
    if answer is not None and answer.x is not None:
        _set_design(driver, answer.x)


def _set_design(driver: Any, scaled: Array) -> None:
    if getattr(driver, "_vectors", None) is None:  # This OpenMDAO is older than its autoscaler.
        driver._scipy_update_design_vars(scaled)
    else:
        driver._vectors["design_var"].set_data(scaled, driver_scaling=True)
        driver._set_design_vars(driver_scaling=True)
