"""`omrel run`: runs a script as it stands, and follows the drivers that it starts."""

import argparse
import json
import os
import re
import runpy
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any

import openmdao.api as om

from omrel.drivers.result import Reliability
from omrel.drivers.sequential import cycle_line, onlooker
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.errors import ConvergenceError, InputError, ModelError, unknown_name
from omrel.report import require_matplotlib

_SCIPY_METHODS = ("SLSQP", "trust-constr", "COBYLA", "COBYQA", "differential_evolution", "shgo")
_DRIVERS = ("DifferentialEvolutionDriver", "SimpleGADriver", "pyOptSparseDriver")
_JSON_KEYS = (
    "objective",
    "design",
    "modes",
    "beta",
    "converged",
    "beta_system",
    "runs",
    "gradients",
)


class _Onlooker:
    def __init__(self) -> None:
        self.optimizer: Optimizer | None = None
        self.results: list[Reliability] = []

    def show(self, cycle: Mapping[str, Any]) -> None:
        print(cycle_line(cycle), flush=True)


def run_study(options: argparse.Namespace, arguments: list[str], studies: dict[str, Path]) -> int:
    """The exit status is 1 for a study that failed, and 2 for bad input."""
    if hasattr(sys.stdout, "reconfigure"):  # a Windows pipe may have no β
        sys.stdout.reconfigure(errors="backslashreplace")
    watching, status, message = _Onlooker(), 0, ""
    try:
        with _output_on_stderr() if options.json else nullcontext():
            _run(options, arguments, studies, watching)
    except (InputError, ModelError, ConvergenceError, om.AnalysisError) as error:
        status, message = 2 if isinstance(error, InputError) else 1, str(error)
        print(f"omrel: {message}", file=sys.stderr)
    failed = [result for result in watching.results if not result.success]
    status = status or int(bool(failed))
    if options.json:
        last = (failed or watching.results)[-1].to_dict() if watching.results else {}
        summary = {"success": not status, "message": message or last.get("message", "")}
        print(_strict_json(summary | {key: last.get(key) for key in _JSON_KEYS}))
    return status


def _run(
    options: argparse.Namespace, arguments: list[str], studies: dict[str, Path], watching: _Onlooker
) -> None:
    path = studies.get(options.study, Path(options.study))
    if not path.is_file():
        if path.suffix == ".py":
            raise InputError(f"There is no file {path}.")
        raise unknown_name(options.study, "study", studies)
    report = options.report and options.report.absolute()  # the script may change folder
    if report:
        require_matplotlib()
        if report.is_dir() or not report.parent.is_dir():
            raise InputError(f"The report cannot be written to {options.report}.")
    if options.optimizer:
        watching.optimizer = Optimizer(_named_optimizer(options.optimizer))
    token = onlooker.set(watching)
    try:
        _run_script(path, arguments)
    finally:
        onlooker.reset(token)
    if not watching.results and (report or options.optimizer):
        raise InputError("--report and --optimizer need a study that runs a SequentialDriver.")
    if watching.results and not watching.results[-1]._was_shown:
        print(f"\n{watching.results[-1]}")
    if report:
        watching.results[-1].report(report)
        print(f"\nThe report is in {options.report}.")


def _run_script(path: Path, arguments: list[str]) -> None:
    folder = path.resolve().parent
    # A study imports `components` from beside its own folder.
    roots = [folder.parent] if folder.name == "problems" else []
    saved = sys.argv, sys.path.copy()
    sys.argv, sys.path[:0] = [str(path), *arguments], map(str, [*roots, folder])
    try:
        runpy.run_path(str(path), run_name="__main__")
    except SystemExit as stop:
        if stop.code:
            is_text = isinstance(stop.code, str)
            raise ModelError(
                str(stop.code) if is_text else f"It exited with {stop.code}."
            ) from None
    finally:
        sys.argv, sys.path[:] = saved


def _named_optimizer(name: str) -> Any:
    scipy = om.ScipyOptimizeDriver(disp=False)
    for method in (*_SCIPY_METHODS, "BFGS", "L-BFGS-B", "Nelder-Mead", "Powell", "CG", "TNC"):
        if method.lower() == name.lower():
            scipy.options["optimizer"] = method
            return scipy
    if name not in _DRIVERS:
        raise unknown_name(name, "optimizer", _SCIPY_METHODS + _DRIVERS)
    try:
        return getattr(om, name)()
    except (ImportError, RuntimeError) as error:
        raise InputError(f"{name} is not available: {error}") from None


@contextmanager
def _output_on_stderr() -> Iterator[None]:
    """Also what compiled code and external solvers print."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _strict_json(data: Mapping[str, Any]) -> str:
    """JSON has no NaN or Infinity. Parsers read 1e999 as infinite."""
    valid = {"NaN": "null", "Infinity": "1e999"}
    pattern = r'"(?:[^"\\]|\\.)*"|NaN|Infinity'
    return re.sub(pattern, lambda match: valid.get(match[0], match[0]), json.dumps(data))
