"""OpenMDAO's entry points. Every user's first Problem() imports this file, so it stays light."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any


def register_report() -> None:
    """Users switch it on with `om.Problem(reports=["omrel"])` or OPENMDAO_REPORTS.

    This is the one call that omrel gets in a process that knows nothing of it, so a child of
    `omrel run --random` takes up the swap here too.
    """
    from openmdao.utils.reports_system import register_report_hook

    about = "Reliability of the optimized design"
    register_report_hook(
        "omrel", "run_driver", "Problem", pre=_check_report, post=_write_report, description=about
    )
    if folder := os.environ.get("OMREL_RUN"):  # see command/children.py, too heavy to import here
        from omrel.command.swap import join_command

        join_command(Path(folder))


def _is_ours(problem: Any) -> bool:
    from omrel.drivers.sequential import SequentialDriver

    return isinstance(problem.driver, SequentialDriver)


def _path(problem: Any) -> Any:
    return problem.get_reports_dir(force=True) / "omrel.html"


def _check_report(problem: Any) -> None:
    from omrel.report.readiness import require_report
    from omrel.runs.ranks import Ranks

    if _is_ours(problem):
        path = _path(problem)
        Ranks(problem.comm).on_first(lambda: require_report(path))


def _write_report(problem: Any) -> None:
    """The script has yet to save what the study found, so a report that fails only warns."""
    if _is_ours(problem) and problem.driver.reliability is not None:
        try:
            problem.driver.reliability.report(_path(problem))
        except Exception as error:
            warnings.warn(f"The study is done, but has no report. {error}", stacklevel=2)


def command() -> tuple[Callable[..., None], Callable[..., None], str]:
    """Provide `openmdao omrel ...`, which is the `omrel` command."""
    from omrel import cli

    def execute(options: Any, arguments: list[str]) -> None:
        raise SystemExit(options.action(options, arguments))

    return cli.add_commands, execute, cli.DESCRIPTION
