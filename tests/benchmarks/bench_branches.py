"""How often a method misses a margin that hides in a minimum, and does not say so."""

from tests.benchmarks.timing import print_table  # isort: split

import sys
import warnings
from functools import partial

import numpy as np

import omrel
from tests.suite import sampled_pf, trial, true_indices
from tests.suite.mixed_units import mixed_units
from tests.suite.model import model, uncertainty
from tests.suite.trial import UNSAFE

_WRONG_PF, _MOST_LEARNT = 0.1, 150


def by_driver(case, derivatives):
    """Like the others, it gives its runs, whether it claims an answer, and whether that is off."""
    outcome = trial(case, derivatives)
    return outcome.runs, outcome.success, outcome.shortfall > UNSAFE


def at_sizes_of_one(case, has_gradients=True):
    derivatives, sizes = "auto" if has_gradients else "fd", dict.fromkeys(case.design, 1.0)
    options = uncertainty(case) | {"design": list(sizes), "derivatives": derivatives}
    return omrel.UncertainModel(model(case, has_gradients), **options), sizes


def by_form(case):
    uncertain, sizes = at_sizes_of_one(case)
    result = omrel.form(uncertain, at=sizes, strict=False)
    beta = true_indices(case, list(sizes.values())).beta[0]
    return result.runs, result.converged[0], result.beta[0] > beta + UNSAFE


def by_learning(case, has_gradients):
    uncertain, sizes = at_sizes_of_one(case, has_gradients)
    result = omrel.active_learning(uncertain, at=sizes, seed=0, max_runs=_MOST_LEARNT)
    pf = sampled_pf(case, list(sizes.values())).pf_system
    return result.runs, result.converged, abs(result.pf / pf - 1) > _WRONG_PF


METHODS = {
    "SequentialDriver": partial(by_driver, derivatives="exact"),
    "by differences": partial(by_driver, derivatives="fd"),
    "form": by_form,
    "active_learning": partial(by_learning, has_gradients=True),
    "by values alone": partial(by_learning, has_gradients=False),
}


def main(count=100):
    cases, rows = [mixed_units(seed) for seed in range(count)], []
    for name, method in METHODS.items():
        with warnings.catch_warnings(action="ignore"):
            runs, claims, is_off = map(np.array, zip(*map(method, cases), strict=True))
        rows.append((name, np.median(runs), claims.sum(), (claims & is_off).sum()))
    headings = "method", "median runs", "answers", "of them wrong"
    print_table(f"The least of margins in mixed units, on {count} problems", headings, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
