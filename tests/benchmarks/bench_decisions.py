"""What the questions that follow the optimum cost, beside the plain study."""

from tests.benchmarks.timing import print_table  # isort: split

import numpy as np

import omrel
from problems import ten_bar_truss, youn_choi
from tests.support import solved

CURVES = {youn_choi: [2, 2.5, 3, 3.5, 4], ten_bar_truss: [1.5, 1.75, 2, 2.25, 2.5]}
QUESTIONS = {
    "Mean(k=2)": {"objective": omrel.Mean(k=2)},
    "Quantile(0.95)": {"objective": omrel.Quantile(0.95)},
    "ExpectedCost(1e5)": {"objective": omrel.ExpectedCost(1e5)},
    "steps of 0.5": {"catalogue": {"area": np.arange(0.1, 10, 0.5)}},
}


def main():
    rows = []
    for study, targets in CURVES.items():
        curve = omrel.trade_off(study.build(), beta_system=targets)
        assert curve.success.all()
        plain = solved(study.build(beta_system=targets[2])).runs
        rows.append((study.__name__, "trade_off, five points", curve.runs, plain, None))
    for question, options in QUESTIONS.items():  # beside the last `plain`, which is the truss's
        result = solved(ten_bar_truss.build(**options))
        rows.append((ten_bar_truss.__name__, question, result.runs, plain, result.objective))
    headings = "study", "question", "runs", "the plain study's", "objective"
    print_table("After the optimum", headings, rows)


if __name__ == "__main__":
    main()
