"""Runs the driver over problems with known optima, and prints a line for each study."""

import argparse
import ast
import re
from fnmatch import fnmatch

import numpy as np

from tests.suite import CASES, PUBLISHED, TABLE, generated, stored_optima, trial

HEADING = f"{'case':24} {'runs':>6} {'error':>9} {'β short':>8} success {'cpu s':>6}"


def select(word):
    if word in ("table", "published"):
        return TABLE if word == "table" else PUBLISHED
    if word.startswith("generated"):
        ends = [int(end) for end in re.findall(r"\d+", word)] or stored_optima()
        return [generated(seed) for seed in stored_optima() if min(ends) <= seed <= max(ends)]
    cases = [case for name, case in CASES.items() if fnmatch(name, word)]
    if not cases:
        raise argparse.ArgumentTypeError(f"no such case. There are: {', '.join(CASES)}")
    return cases


def option(text):
    name, _, value = text.partition("=")
    try:
        return name, ast.literal_eval(value)
    except ValueError:
        return name, value


def verdict(outcome):
    if outcome.is_false_success:
        return "FALSE SUCCESS"
    if not outcome.success:
        return f"FAILED {outcome.message.splitlines()[0][:100]}"
    return "" if outcome.is_solved else "OFF THE OPTIMUM"


def line(label, outcome):
    return (
        f"{label:24} {outcome.runs:6} {outcome.error:+9.3%} "
        f"{outcome.shortfall:+8.4f} {outcome.success!s:7} {outcome.seconds:6.1f}  "
        f"{verdict(outcome)}"
    ).rstrip()


def summary(outcomes):
    runs = [each.runs for each in outcomes]
    return (
        f"solved {sum(each.is_solved for each in outcomes)} of {len(outcomes)}, "
        f"false successes {sum(each.is_false_success for each in outcomes)}; "
        f"runs: median {np.median(runs):g}, worst {max(runs)}; "
        f"{sum(each.seconds for each in outcomes):.1f} s"
    )


def parse():
    parser = argparse.ArgumentParser(prog="python -m tests.suite", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="+", type=select, help="a name or pattern, table, published, generated:0-9")
    add("--list", action="store_true", help="describe the cases, and run none")
    add("--fd", action="store_true", help="the model has no derivatives")
    add("--starts", type=int, metavar="N", help="from N seeded random starts")
    add("--max-seconds", type=float, metavar="S", help="of processor time, for each study")
    add("--set", type=option, action="append", default=[], metavar="OPTION=VALUE")
    return parser.parse_args()


def main():
    arguments, outcomes = parse(), []
    derivatives, options = "fd" if arguments.fd else "exact", dict(arguments.set)
    cases = [case for chosen in arguments.cases for case in chosen]
    if arguments.list:
        print("\n".join(f"{case.name:24} {case.source}" for case in cases))
        return False
    print(HEADING)
    for case in cases:
        starts = {f"{case.name} #{n}": case.random_start(n) for n in range(arguments.starts or 0)}
        for label, start in (starts or {case.name: None}).items():
            outcomes.append(trial(case, derivatives, start, arguments.max_seconds, **options))
            print(line(label, outcomes[-1]), flush=True)
    print(summary(outcomes))
    return not all(each.is_solved for each in outcomes)


if __name__ == "__main__":
    raise SystemExit(main())
