"""The private OpenMDAO names that several files need, and the problems that omrel makes."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import openmdao.api as om
from openmdao.core import problem as problem_module
from openmdao.core.constants import _SetupStatus
from openmdao.utils import reports_system
from openmdao.utils.file_utils import _get_work_dir
from openmdao.utils.mpi import MPI

from omrel.arrays import Array
from omrel.runs.scratch import remove_with, scratch_folder

_problem_numbers = count()


@contextmanager
def overriding(thing: Any, **attributes: Any) -> Iterator[None]:
    """Give one object other attributes or methods for a while."""
    own = vars(thing)
    saved = {name: own[name] for name in attributes if name in own}
    own.update(attributes)
    try:
        yield
    finally:
        for name in attributes.keys() - saved.keys():
            own.pop(name, None)
        own.update(saved)


@contextmanager
def overriding_items(mapping: Any, **items: Any) -> Iterator[None]:
    """Do likewise for entries that exist in a dict, or in OpenMDAO's options."""
    saved = {name: mapping[name] for name in items}
    mapping.update(items)
    try:
        yield
    finally:
        mapping.update(saved)


def inner_problem(model: Any = None) -> Any:
    """Make a Problem that leaves no report and no folder, and stays on this process under MPI."""
    name, folder = f"omrel_{next(_problem_numbers)}", scratch_folder()
    comm = MPI.COMM_SELF if MPI else None
    with uncounted(), _without_report_plugins():
        problem = om.Problem(model, name=name, reports=False, comm=comm, work_dir=folder)
    remove_with(problem, folder)
    return problem


def write_where_users_look(problem: Any) -> None:
    """Between `setup` and `final_setup`, move an inner problem's output folder out of hiding."""
    problem._metadata["work_dir"] = Path(_get_work_dir())


@contextmanager
def uncounted() -> Iterator[None]:
    """OpenMDAO names a Problem, and so its output folder, by how many were made before it."""
    with overriding(problem_module, _problem_names=list(problem_module._problem_names)):
        yield


def named_after(script: Any) -> Any:
    """OpenMDAO names a Problem after the module that was `__main__` when it was imported."""
    return overriding(problem_module, __main__=script)


@contextmanager
def _without_report_plugins() -> Iterator[None]:
    """A process's first Problem imports every package that has a report, even if it writes none."""
    with ExitStack() as stack:
        if not getattr(reports_system, "_plugins_loaded", True):
            stack.enter_context(overriding(reports_system, _plugins_loaded=True))
        yield


def has_begun_setup(problem: Any) -> bool:
    return bool(_setup_status(problem) >= _SetupStatus.POST_SETUP)


def is_ready(problem: Any) -> bool:
    return bool(_setup_status(problem) >= _SetupStatus.POST_FINAL_SETUP)


def _setup_status(problem: Any) -> Any:
    return problem._metadata["setup_status"] if problem._metadata else _SetupStatus.PRE_SETUP


def shared_metadata(problem_or_system: Any) -> Any:
    """Return the one dict that a problem shares with each system that it has set up, or None."""
    thing = problem_or_system
    return thing._metadata if isinstance(thing, om.Problem) else thing._problem_meta


def take_up_remote_values(model: Any) -> None:
    """What `set_val` gave on one rank reaches the others only at the start of `run_model`."""
    if hasattr(model, "get_conn_graph"):
        model.get_conn_graph().sync_auto_ivcs(model)
    model._resolve_remote_sets()


def state_vectors(model: Any) -> tuple[Array, Array, Array]:
    """Return writable views of this rank's outputs, inputs and residuals."""
    inputs, outputs, residuals = model.get_nonlinear_vectors()
    return outputs.asarray(), inputs.asarray(), residuals.asarray()


def discrete_records(model: Any) -> list[dict[str, Any]]:
    """List this rank's discrete variables. Each holds its value under "val"."""
    return [record for kind in model._var_discrete.values() for record in kind.values()]


def owning_rank(model: Any, name: str) -> int:
    """Of the ranks that have a copy of a variable, return the one whose copy counts."""
    return int(model._owning_rank[name])


def has_own_derivatives(model: Any) -> bool:
    """Say no also for `approx_totals` at the root, whose steps are runs that must be counted."""
    return bool(model._use_derivatives and not model._owns_approx_jac)


def problem_of(driver: Any) -> Any:
    return driver._problem()


def recorders_of(thing: Any) -> list[Any]:
    """List the recorders of a problem, a driver, a system or a solver."""
    return list(thing._rec_mgr)


def not_recording(thing: Any) -> Any:
    return overriding(thing._rec_mgr, _recorders=[])


def is_watched(driver: Any) -> bool:
    """Say whether recorders or `debug_print` want the model's state at each iteration."""
    return bool(recorders_of(driver) or driver.options["debug_print"])


def declared_partials(model: Any) -> list[tuple[str, str]]:
    """List the pairs (of, wrt) that components have declared, by absolute name, from every rank."""
    components = model.system_iter(typ=(om.ExplicitComponent, om.ImplicitComponent))
    own = [pair for each in components if not each.matrix_free for pair in each._subjacs_info]
    ranks = model.comm.allgather(own) if model.comm.size > 1 else [own]
    return [pair for pairs in ranks for pair in pairs]
