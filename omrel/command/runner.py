"""`omrel run`: runs a script as it stands, and follows the drivers that it starts."""

import argparse
import sys
import traceback
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import openmdao.api as om
from openmdao.utils.mpi import MPI

from omrel.command.flags import driver_options, named_optimizer, output_file
from omrel.command.script import interpreter_restored, run_script
from omrel.command.swap import DriverSwap
from omrel.console import show
from omrel.drivers.result import Reliability
from omrel.drivers.sequential import cycle_line, observer
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.errors import ConvergenceError, InputError, ModelError, unknown_name
from omrel.report.page import write_report
from omrel.report.readiness import require_report
from omrel.report.trade_off import Curve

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


class _Observer:
    def __init__(self) -> None:
        self.optimizer: Optimizer | None = None
        self.results: list[Reliability] = []
        self.curves: list[Curve] = []

    def show(self, cycle: Mapping[str, Any]) -> None:
        if _is_first_rank():
            show(cycle_line(cycle))


def _is_first_rank() -> bool:
    """Under mpiexec every rank runs the script, and one speaks for all."""
    return MPI is None or MPI.COMM_WORLD.rank == 0


def run_study(
    flags: argparse.Namespace, arguments: list[str], studies: dict[str, Path]
) -> tuple[int, dict[str, Any]]:
    """The exit status, which is 1 for a study that failed and 2 for bad input, and a summary."""
    if hasattr(sys.stdout, "reconfigure"):  # a script may print what a Windows pipe has not
        sys.stdout.reconfigure(errors="backslashreplace")
    watching, status, message = _Observer(), 0, ""
    try:
        with nullcontext() if flags.ends_process else interpreter_restored():
            _run(flags, arguments, _script(flags.study, studies), watching)
    except (InputError, ModelError, ConvergenceError, om.AnalysisError) as error:
        status, message = 2 if isinstance(error, InputError) else 1, str(error)
        show(f"omrel: {message}", sys.stderr)
    except Exception as error:
        status, message = 1, f"{type(error).__name__}: {error}"
        traceback.print_exc()
    failed = [result for result in watching.results if not result.success]
    status = status or int(bool(failed))
    last = (failed or watching.results)[-1].to_dict() if watching.results else {}
    message = last["message"] if failed else message or last.get("message", "")
    summary = {"success": not status, "message": message}
    summary |= {key: last.get(key) for key in _JSON_KEYS}
    return status, summary if _is_first_rank() else {}


def _script(study: str, studies: dict[str, Path]) -> Path:
    path = studies.get(study, Path(study))
    if path.is_file():
        return path
    if path.suffix == ".py":
        raise InputError(f"There is no file {path}.")
    raise unknown_name(study, "study", studies)


def _run(flags: argparse.Namespace, arguments: list[str], path: Path, watching: _Observer) -> None:
    report = flags.report and output_file(flags.report, "report")
    if report:
        require_report(report)
    if flags.optimizer:
        watching.optimizer = Optimizer(named_optimizer(flags.optimizer))
    options, token = driver_options(flags), observer.set(watching)
    try:
        with DriverSwap(options).installed() if options else nullcontext():
            run_script(path, arguments)
    finally:  # a script that stops at a failed study has most need of its table
        observer.reset(token)
        if _is_first_rank():
            _present(watching, report)
    if options and not watching.results:
        raise InputError(
            f"{path} ran no optimization, so there was none to make reliable. It must call "
            "run_driver() on a Problem whose driver is an optimizer."
        )
    if not (watching.results or watching.curves) and (report or flags.optimizer):
        raise InputError("--report and --optimizer need --random, or a SequentialDriver.")


def _present(watching: _Observer, report: Path | None) -> None:
    """The last study, or else a trade-off's first point, with the last trade-off of its modes."""
    if watching.results and not watching.results[-1]._was_shown:
        show(f"\n{watching.results[-1]}")
    if report and (watching.results or watching.curves):
        result = watching.results[-1] if watching.results else watching.curves[-1].results[0]
        curves = [each for each in watching.curves if each.results[0].modes == result.modes]
        write_report(result, report, curves[-1] if curves else None, None)
        show(f"\nThe report is in {report}.")
