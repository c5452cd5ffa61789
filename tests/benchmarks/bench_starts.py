"""How often the defaults reach the optimum from seeded random starts within the bounds."""

from tests.benchmarks.timing import print_table  # isort: split

import numpy as np

from tests.benchmarks.cases import CASES, random_starts


def main():
    rows = []
    for name, case in CASES.items():
        reached, false_claims, runs = random_starts(case, 50)
        rows.append((name, reached, false_claims, np.median(runs), max(runs)))
    headings = ("problem", "reached", "false successes", "median runs", "most runs")
    print_table("From 50 random starts", headings, rows)


if __name__ == "__main__":
    main()
