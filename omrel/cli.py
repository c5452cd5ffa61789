"""The `omrel` command. It imports nothing heavy until a study runs, so that help is instant."""

import argparse
import ast
import shutil
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from omrel.console import show

DESCRIPTION = "Reliability-based design optimization for OpenMDAO."
_EXAMPLE_FOLDERS = ("components", "problems")


def examples_root() -> Path:
    """A wheel carries the studies inside the package, and a checkout beside it."""
    package = Path(__file__).resolve().parent
    return package / "examples" if (package / "examples").is_dir() else package.parent


def studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted((examples_root() / "problems").glob("[!_]*.py"))}


def add_commands(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    run = commands.add_parser(
        "run",
        help="run a study, or a script of your own",
        epilog="Arguments after -- go to the study.",
    )
    run.add_argument("study", metavar="NAME|FILE.py")
    run.add_argument("--optimizer", metavar="NAME", help="such as SLSQP, trust-constr or COBYLA")
    run.add_argument("--verify", metavar="N", type=int, help="end with a sample of N runs")
    run.add_argument("--json", action="store_true", help="write only JSON to standard output")
    run.add_argument("--report", metavar="FILE", type=Path, help="write an HTML report")
    _add_reliability_flags(run)
    run.set_defaults(action=_run, ends_process=True)
    commands.add_parser("list", help="list the studies").set_defaults(action=_list)
    examples = commands.add_parser("examples", help="copy the studies into a folder")
    examples.add_argument("folder", metavar="DIR", type=Path)
    examples.set_defaults(action=_copy_examples)


def _add_reliability_flags(run: argparse.ArgumentParser) -> None:
    about = "A TABLE is a CSV or xlsx file. FILE.xlsx:SHEET names a sheet."
    add = run.add_argument_group("for a script that knows nothing of omrel", about).add_argument
    add("--random", metavar="TABLE", help="the uncertain inputs; makes its optimization reliable")
    add("--correlation", metavar="TABLE", help="a labelled matrix, or a list of pairs")
    add("--beta", metavar="B", type=float, help="the least reliability index of each mode")
    add("--beta-system", metavar="B", type=float, help="that of all modes in series")
    add("--pf", metavar="P", type=float, help="the largest sampled probability of each mode")
    add("--pf-system", metavar="P", type=float, help="that of all modes in series")
    several = "; may be repeated"
    about = "a constraint that must hold reliably, in place of all inequalities"
    add("--limit-state", metavar="NAME", action="append", help=about + several)
    about = "a design variable, or elements of it, to solve for each outcome; or auto"
    add("--solve-for", metavar="NAME[=EQUALITY]", action="append", help=about + several)
    about = "an equality that stands for no physics, and holds at the means alone"
    add("--design-rule", metavar="NAME", action="append", help=about + several)
    add("--journal", metavar="FILE", type=Path, help="keep every run, and resume from them")
    add("--seed", metavar="N", type=int, help="for the sampling of --pf and --verify; 0 by default")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    end = words.index("--") if "--" in words else len(words)
    parser = argparse.ArgumentParser(prog="omrel", description=DESCRIPTION)
    add_commands(parser)
    options = parser.parse_args(words[:end])
    options.ends_process = argv is None
    return int(options.action(options, words[end + 1 :]))


def _run(options: argparse.Namespace, arguments: list[str]) -> int:
    from omrel.command.streams import json_output

    with ExitStack() as stack:
        data = stack.enter_context(json_output(options.ends_process)) if options.json else {}
        # It is imported in here, since an import can print.
        from omrel.command.runner import run_study

        status, summary = run_study(options, arguments, studies())
        data.update(summary)
    return status


def _list(options: argparse.Namespace, arguments: list[str]) -> int:
    for name, path in studies().items():
        summary = ast.get_docstring(ast.parse(path.read_bytes())) or ""
        show(f"{name:16}{summary.partition(chr(10))[0]}")
    return 0


def _copy_examples(options: argparse.Namespace, arguments: list[str]) -> int:
    targets = [options.folder / name for name in _EXAMPLE_FOLDERS]
    try:
        for target in filter(Path.exists, targets):
            raise FileExistsError(f"{target} exists already. Choose another folder.")
        for target in targets:
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(examples_root() / target.name, target, ignore=ignore)
    except OSError as error:
        print(f"omrel: {error}", file=sys.stderr)
        return 2
    show(f"Copied to {options.folder}. From there, try: python -m problems.ten_bar_truss")
    return 0
