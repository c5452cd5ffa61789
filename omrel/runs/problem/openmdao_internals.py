"""Every use of a private OpenMDAO name, so that an upgrade has one file to break."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from itertools import count
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.constants import _SetupStatus
from openmdao.utils import reports_system
from openmdao.utils.mpi import MPI
from openmdao.utils.relevance import get_relevance

from omrel.arrays import Array, Indices, Mask

_problem_numbers = count()


def inner_problem(model: Any = None) -> Any:
    """A Problem that writes no reports, and stays on this process under MPI."""
    name = f"omrel_{next(_problem_numbers)}"
    with _without_report_plugins():
        return om.Problem(model, name=name, reports=False, comm=MPI.COMM_SELF if MPI else None)


@contextmanager
def _without_report_plugins() -> Iterator[None]:
    """A process's first Problem imports every package that has a report, even if it writes none."""
    if getattr(reports_system, "_plugins_loaded", True):
        yield
        return
    reports_system._plugins_loaded = True
    try:
        yield
    finally:
        reports_system._plugins_loaded = False


def finish_setup(problem: Any) -> None:
    status = problem._metadata["setup_status"] if problem._metadata else _SetupStatus.PRE_SETUP
    if status < _SetupStatus.POST_SETUP:
        problem.setup()
    if status < _SetupStatus.POST_FINAL_SETUP:
        problem.final_setup()


def state_vectors(model: Any) -> tuple[Array, Array]:
    """Writable views of all outputs and all inputs."""
    return model._outputs.asarray(), model._inputs.asarray()


def variable_names(model: Any) -> list[str]:
    """The promoted and the absolute names of the continuous variables."""
    meta, resolver = model._var_allprocs_abs2meta, model._resolver
    pairs = [(resolver.abs2prom(name, io), name) for io in meta for name in meta[io]]
    names = (name for column in zip(*pairs, strict=True) for name in column)
    return [name for name in dict.fromkeys(names) if not name.startswith("_auto_ivc.")]


def discrete_names(model: Any) -> set[str]:
    meta, resolver = model._var_allprocs_discrete, model._resolver
    return {each for io in meta for n in meta[io] for each in (n, resolver.abs2prom(n, io))}


def discrete_settings(model: Any) -> dict[str, Any]:
    """The values of the discrete variables that no component computes."""
    meta = model._var_allprocs_discrete["output"]
    free = (name for name in meta if "openmdao:indep_var" in meta[name].get("tags", ()))
    return {name: model.get_val(name) for name in free}


def output_layout(model: Any) -> tuple[list[str], Indices, Mask]:
    """The outputs' names; for each place in their vector, its owner and whether it is free."""
    meta = model._var_allprocs_abs2meta["output"]
    sizes = [each["size"] for each in meta.values()]
    is_free = ["openmdao:indep_var" in each["tags"] for each in meta.values()]
    return list(meta), np.repeat(np.arange(len(meta)), sizes), np.repeat(is_free, sizes)


def units_of(model: Any, name: str) -> str | None:
    """The units in which `get_val` gives this name."""
    graph = model.get_conn_graph()
    units: str | None = graph.nodes[graph.find_node("", name)]["attrs"].units
    return units


def has_own_derivatives(model: Any) -> bool:
    """False also for `approx_totals` at the root, whose steps are runs that must be counted."""
    return bool(model._use_derivatives and not model._owns_approx_jac)


@contextmanager
def _differentiating(model: Any, of: list[str], wrt: list[str], mode: str) -> Iterator[None]:
    """Have OpenMDAO hold `wrt` relevant, or it skips partials that no design variable needs."""
    of_meta, wrt_meta, _ = model._get_totals_metadata(False, of, wrt)
    meta, relevance = model._problem_meta, get_relevance(model, of_meta, wrt_meta)
    saved = {key: meta[key] for key in ("relevance", "mode")}
    meta.update(relevance=relevance, mode=mode)
    try:
        with relevance.active(model.linear_solver.use_relevance()), relevance.all_seeds_active():
            yield
    finally:
        meta.update(saved)


def total_derivatives(
    model: Any, of: list[str], wrt: list[str], rows: Indices, columns: Indices
) -> Array:
    """Derivatives between places in the output vector, at one adjoint solve for each row.

    `compute_totals` would solve for whole variables, and cut them to their declared indices.
    """
    forward = model._orig_mode == "fwd"  # then OpenMDAO has set up no reverse transfers
    mode = "fwd" if forward else "rev"
    vectors = [each.asarray() for each in (model._dresiduals, model._doutputs, model._dinputs)]
    seed, answer = vectors[:2] if forward else vectors[1::-1]
    seeded, read = (columns, rows) if forward else (rows, columns)
    result = np.empty((len(seeded), len(read)))
    with _differentiating(model, of, wrt, mode):
        model.run_linearize()
        for position, place in enumerate(seeded):
            for vector in vectors:
                vector[:] = 0.0
            seed[place] = -1.0
            model.run_solve_linear(mode)
            result[position] = answer[read]
    return result.T if forward else result


def problem_of(driver: Any) -> Any:
    return driver._problem()


def source_names(model: Any) -> dict[str, str]:
    """The promoted name of every output. One that OpenMDAO added goes by the input it feeds."""
    resolver, kinds = model._resolver, (model._var_allprocs_abs2meta, model._var_allprocs_discrete)
    names = {name: resolver.abs2prom(name, "output") for kind in kinds for name in kind["output"]}
    for target, source in model._conn_global_abs_in2out.items():
        if source.startswith("_auto_ivc."):
            names[source] = resolver.abs2prom(target, "input")
    return names


def shapes_and_units(model: Any) -> list[tuple[tuple[int, ...], str | None]]:
    """Of each output, in the order of their vector."""
    meta = model._var_allprocs_abs2meta["output"]
    return [(tuple(map(int, each["shape"])), each["units"]) for each in meta.values()]


def is_watched(driver: Any) -> bool:
    """Whether recorders or `debug_print` want the model's state at each iteration."""
    return bool(driver._rec_mgr.has_recorders() or driver.options["debug_print"])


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
    if driver.options["optimizer"] in ("COBYQA", "differential_evolution"):
        driver._objfunc = recall
    try:
        yield
    finally:
        vars(driver).pop("_objfunc", None)
    answer = driver._scipy_optimize_result
    if answer is not None and answer.x is not None:
        driver._vectors["design_var"].set_data(answer.x, driver_scaling=True)
        driver._set_design_vars(driver_scaling=True)
