"""The benchmark problems with their known optima, and a trial from random starts."""

from typing import Any, NamedTuple

import numpy as np

import omrel
from problems import cantilever, short_column, ten_bar_truss, youn_choi


class Case(NamedTuple):
    study: Any
    options: dict
    optimum: float
    lower: list
    upper: list


CASES = {
    "ten-bar truss": Case(ten_bar_truss, {}, 1929.99, [0.1] * 10, [10] * 10),
    "Youn–Choi": Case(youn_choi, {"beta": 3.0, "beta_system": None}, 6.72566, [0, 0], [10, 10]),
    "short column": Case(short_column, {}, 216.7125, [5, 15], [15, 25]),
    "cantilever": Case(cantilever, {}, 9.52025, [1, 1], [10, 10]),
}


def meets_targets(case, design):
    """By FORM from a cold start on a new model."""
    options, problem = case.study.OPTIONS | case.options, case.study.build()
    problem.final_setup()
    model = omrel.UncertainModel(
        problem,
        random=options["random"],
        correlation=options.get("correlation"),
        limit_states=options.get("limit_states", list(problem.model.get_constraints())),
        design=list(design),
    )
    result, system = omrel.form(model, at=design), options.get("beta_system") or -np.inf
    spare = min(result.beta.min() - options["beta"], omrel.system_reliability(result).beta - system)
    return spare > -1e-4


def random_starts(case, count):
    """How many reach the optimum, how many claim a success that is none, and the runs of each."""
    reached, false_claims, runs = 0, 0, []
    for seed in range(count):
        start = np.random.default_rng(seed).uniform(case.lower, case.upper)
        problem = case.study.build(start, **case.options)
        success, result = problem.run_driver().success, problem.driver.reliability
        reached += success and abs(result.objective / case.optimum - 1) <= 3e-4
        false_claims += success and not meets_targets(case, result.design)
        runs.append(result.runs)
    return reached, false_claims, runs
