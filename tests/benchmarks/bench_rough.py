"""How often the driver is right on models with caps, thresholds and jumps, and at what cost."""

from tests.benchmarks.timing import print_table  # isort: split

import argparse
import warnings

import numpy as np

from tests.suite.__main__ import option
from tests.suite.rough import KINDS, kinds_of, rough, rough_trial


def seeds(text):
    """Numbers and ranges, with commas between them. A range includes both its ends."""
    ends = [[int(end) for end in part.split("-")] for part in text.split(",")]
    return [seed for each in ends for seed in range(each[0], each[-1] + 1)]


def line(outcome):
    problem, draft = outcome.problem, outcome.problem.draft
    sizes = f"{len(draft.sizes)}d {len(draft.random):2}r {len(draft.modes)}m"
    truth = f"β {outcome.truth:5.3f} of {draft.beta}"
    if outcome.target == "pf":
        truth = f"pf {outcome.truth:7.3g} × {draft.pf:.0e}"
    verdict = "FALSE" if outcome.is_false_success else "ok" if outcome.is_solved else "-"
    return (
        f"{problem.seed} {'+'.join(problem.kinds):34} {sizes} {outcome.status:13} "
        f"{outcome.runs:6} runs {outcome.error:+8.2%} {truth} {outcome.seconds:5.1f} s "
        f"{verdict:5} {' '.join(outcome.message.split())[:90]}"
    )


def solved(outcomes):
    return f"{sum(each.is_solved for each in outcomes)} of {len(outcomes)}"


def print_tables(columns):
    """`columns` has the trials for each target."""
    headings, count = [f"{target}=" for target in columns], len(next(iter(columns.values())))
    measures = {
        "false successes": lambda trials: str(sum(each.is_false_success for each in trials)),
        "solved, to 1% in the objective": lambda trials: (
            f"{np.mean([each.is_solved for each in trials]):.1%}"
        ),
        "median runs": lambda trials: f"{np.median([each.runs for each in trials]):g}",
    }
    rows = [
        (
            kind,
            *(solved(_with(kind, trials, most)) for trials in columns.values() for most in (1, 9)),
        )
        for kind in KINDS
    ]
    split = [f"{heading} {part}" for heading in headings for part in ("alone", "in all")]
    print_table("Rough problems solved, by kind", ["kind", *split], rows)
    rows = [(name, *map(measure, columns.values())) for name, measure in measures.items()]
    print_table(f"Rough models, on {count} problems", ["measure", *headings], rows)


def _with(kind, trials, most_kinds):
    return [
        each
        for each in trials
        if kind in each.problem.kinds and len(each.problem.kinds) <= most_kinds
    ]


def parse():
    prog = "python -m tests.benchmarks.bench_rough"
    parser = argparse.ArgumentParser(prog=prog, description=__doc__)
    add = parser.add_argument
    add("options", nargs="*", type=option, metavar="OPTION=VALUE", help="for the driver")
    add("--seeds", type=seeds, default="1000-1199", metavar="A-B,C", help="default: 1000-1199")
    add("--target", choices=["beta", "pf"], help="default: both")
    add("--kind", choices=KINDS, help="only the seeds that have this kind")
    add("--fd", action="store_true", help="the model has no derivatives")
    add("--seconds", type=float, default=120, help="of processor time, for each study")
    add("-v", "--verbose", action="store_true", help="print a line for each study")
    return parser.parse_intermixed_args()


def main():
    arguments = parse()
    derivatives, options = "fd" if arguments.fd else "exact", dict(arguments.options)
    columns = {
        target: [] for target in ([arguments.target] if arguments.target else ["beta", "pf"])
    }
    for seed in arguments.seeds:
        if arguments.kind and arguments.kind not in kinds_of(seed):
            continue
        for target, trials in columns.items():
            problem = rough(seed)
            with warnings.catch_warnings(action="ignore"):
                trials.append(
                    rough_trial(problem, target, derivatives, arguments.seconds, **options)
                )
            if arguments.verbose:
                print(line(trials[-1]), flush=True)
    print_tables(columns)


if __name__ == "__main__":
    main()
