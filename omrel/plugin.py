"""OpenMDAO's entry points. Every user's first Problem() imports this file, so it stays light."""

from collections.abc import Callable
from typing import Any


def register_report() -> None:
    """Users switch it on with `om.Problem(reports=["omrel"])` or OPENMDAO_REPORTS."""
    from openmdao.utils.reports_system import register_report

    about = "Reliability of the optimized design"
    register_report("omrel", _write_report, about, "Problem", "run_driver", "post")


def _write_report(problem: Any) -> None:
    from omrel.drivers.result import Reliability

    result = getattr(problem.driver, "reliability", None)
    if isinstance(result, Reliability):
        result.report(problem.get_reports_dir(force=True) / "omrel.html")


def command() -> tuple[Callable[..., None], Callable[..., None], str]:
    """`openmdao omrel ...`, which is the `omrel` command."""
    from omrel import cli

    def execute(options: Any, arguments: list[str]) -> None:
        raise SystemExit(options.action(options, arguments))

    return cli.add_commands, execute, cli.DESCRIPTION
