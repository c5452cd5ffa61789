"""How often the defaults reach the optimum from seeded random starts within the bounds."""

from tests.benchmarks.timing import print_table  # isort: split

import sys

import numpy as np

from tests.suite import PUBLISHED, TABLE, generated, stored_optima, trial

_MOST_SECONDS = 120


def row(name, trials, has_one_optimum=True):
    runs, solved = [each.runs for each in trials], sum(each.is_solved for each in trials)
    return (
        name,
        len(trials),
        sum(each.success for each in trials),
        solved if has_one_optimum else f"({solved})",
        sum(each.is_false_success for each in trials),
        np.median(runs),
        max(runs),
    )


def main(count=50):
    # Cases that differ only in their start are one problem here.
    problems = {(case.formulas, case.optimum): case for case in reversed((*TABLE, *PUBLISHED))}
    rows = []
    for case in reversed(problems.values()):
        starts = map(case.random_start, range(count))
        trials = [trial(case, start=start, max_seconds=_MOST_SECONDS) for start in starts]
        rows.append(row(case.name, trials, case.has_one_optimum))
        print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    trials = [trial(generated(seed), max_seconds=_MOST_SECONDS) for seed in stored_optima()]
    rows.append(row("generated problems", trials))
    headings = ("problem", "studies", "successes", "at the optimum", "false successes")
    title = "From random starts. Brackets mark a problem with several local optima"
    print_table(title, (*headings, "median runs", "most runs"), rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
