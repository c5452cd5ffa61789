"""`omrel run`: runs a script as it stands, and follows the drivers that it starts."""

import argparse
import sys
import traceback
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import openmdao.api as om

from omrel.command.flags import driver_options, output_file
from omrel.command.script import interpreter_restored, run_script
from omrel.command.swap import DriverSwap
from omrel.command.watcher import Watcher, is_first_rank
from omrel.console import show
from omrel.drivers.observers import observed_by
from omrel.errors import ConvergenceError, InputError, ModelError, check_count, unknown_name
from omrel.report.page import write_report
from omrel.report.readiness import require_report
from omrel.tables.listing import as_read

_JSON_KEYS = (
    "status",
    "objective",
    "design",
    "solve_for",
    "modes",
    "beta",
    "converged",
    "beta_system",
    "runs",
    "gradients",
    "verification",
)


def run_study(
    flags: argparse.Namespace, arguments: list[str], studies: dict[str, Path]
) -> tuple[int, dict[str, Any]]:
    """Return the exit status (1 for a study that failed, 2 for bad input) and a summary."""
    if hasattr(sys.stdout, "reconfigure"):  # a script may print what a Windows pipe has not
        sys.stdout.reconfigure(errors="backslashreplace")
    watching, status, message = Watcher(flags.optimizer, flags.verify), 0, ""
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
    return status, summary if is_first_rank() else {}


def _script(study: str, studies: dict[str, Path]) -> Path:
    path = studies.get(study, Path(study))
    if path.is_file():
        return path
    if path.suffix == ".py":
        raise InputError(f"There is no file {path}.")
    raise unknown_name(study, "study", studies)


def _run(flags: argparse.Namespace, arguments: list[str], path: Path, watching: Watcher) -> None:
    report = flags.report and output_file(flags.report, "report")
    if report:
        require_report(report)
    watching.optimizer()  # one that cannot serve is refused before the script starts
    if flags.verify is not None:
        check_count("--verify", flags.verify)
    options = driver_options(flags)
    if options and is_first_rank():
        show(f"{as_read(options['random'], options.get('correlation'))}\n")
    swap = DriverSwap(options, watching).around_script(flags.ends_process) if options else None
    try:
        with observed_by(watching), swap or nullcontext():
            run_script(path, arguments)
    finally:  # a script that stops at a failed study has most need of its table
        if is_first_rank():
            _present(watching, report, is_swapped=bool(options))
    if options and not watching.results:
        raise InputError(
            f"{path} ran no optimization, so there was none to make reliable. It must call "
            "run_driver() on a Problem whose driver is an optimizer."
        )
    if not (watching.results or watching.curves) and (report or flags.optimizer or flags.verify):
        raise InputError("--verify, --report and --optimizer need --random, or a SequentialDriver.")


def _present(watching: Watcher, report: Path | None, is_swapped: bool) -> None:
    """Present the last study, or else a trade-off's first point.

    The report adds the last trade-off of the same modes.
    """
    if watching.results and not watching.results[-1]._was_shown:
        show(f"\n{watching.results[-1]}")
    if is_swapped and len(watching.results) > 1:  # such a script says nothing of them itself
        failures = sum(not result.success for result in watching.results)
        show(f"\nThe script ran {len(watching.results)} studies, of which {failures} failed.")
    if report and (watching.results or watching.curves):
        result = watching.results[-1] if watching.results else watching.curves[-1].results[0]
        curves = [each for each in watching.curves if each.results[0].modes == result.modes]
        write_report(result, report, curves[-1] if curves else None, None)
        show(f"\nThe report is in {report}.")
