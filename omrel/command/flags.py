"""From the flags of `omrel run` to the arguments of SequentialDriver."""

import argparse
from pathlib import Path
from typing import Any

import openmdao.api as om

from omrel.drivers.sequential import SequentialDriver
from omrel.errors import InputError, unknown_name
from omrel.models.equalities.request import from_flags
from omrel.tables.correlation import read_correlation
from omrel.tables.variables import read_variables

_SCIPY_METHODS = ("SLSQP", "trust-constr", "COBYLA", "COBYQA", "differential_evolution")
_UNFIT_METHODS = ("shgo", "BFGS", "L-BFGS-B", "Nelder-Mead", "Powell", "CG", "TNC")
_DRIVERS = ("DifferentialEvolutionDriver", "SimpleGADriver", "pyOptSparseDriver")
_TARGETS = ("beta", "beta_system", "pf", "pf_system")
_LISTS = ("limit_state", "solve_for", "design_rule")
_NEED_RANDOM = (*_TARGETS, *_LISTS, "correlation", "journal", "seed")


def driver_options(flags: argparse.Namespace) -> dict[str, Any] | None:
    """Return None without --random. What can be checked without the model is checked here."""
    given = {name: value for name in _NEED_RANDOM if (value := vars(flags)[name]) is not None}
    if flags.random is None:
        for name in given:
            raise InputError(
                f"--{name.replace('_', '-')} needs --random TABLE. A script that has a "
                "SequentialDriver gives such arguments to that."
            )
        return None
    if not given.keys() & _TARGETS:
        raise InputError("--random needs a target: --beta, --beta-system, --pf or --pf-system.")
    options = {"seed": 0, **given, "random": read_variables(**_table(flags.random))}
    options["limit_states"] = options.pop("limit_state", None)
    options["solve_for"] = from_flags(flags.solve_for or ())
    options["design_rules"] = options.pop("design_rule", ())
    if flags.correlation is not None:
        options["correlation"] = read_correlation(**_table(flags.correlation))
    if flags.journal is not None:
        options["journal"] = output_file(flags.journal, "journal")
    if flags.optimizer:
        options["optimizer"] = None  # the script's own is then not even checked
    SequentialDriver(**options)
    return options


def _table(word: str) -> dict[str, Any]:
    path, mark, sheet = word.rpartition(":")
    names_sheet = mark and not Path(word).exists() and path.lower().endswith((".xlsx", ".xlsm"))
    return {"path": path, "sheet": sheet} if names_sheet else {"path": word}


def output_file(path: Path, what: str) -> Path:
    """Make the path absolute, since the script may change folder."""
    whole = path.expanduser().absolute()
    try:
        is_possible = whole.parent.is_dir() and not whole.is_dir()
    except OSError:  # A name that is too long raises this, for example.
        is_possible = False
    if not is_possible:
        raise InputError(f"The {what} cannot be written to {path}.")
    return whole


def named_optimizer(name: str) -> Any:
    for method in (*_SCIPY_METHODS, *_UNFIT_METHODS):
        if method.lower() == name.lower():
            return om.ScipyOptimizeDriver(optimizer=method, disp=False)
    if name not in _DRIVERS:
        raise unknown_name(name, "optimizer", _SCIPY_METHODS + _DRIVERS)
    try:
        return getattr(om, name)()
    except (ImportError, RuntimeError) as error:
        raise InputError(f"{name} is not available: {error}") from None
