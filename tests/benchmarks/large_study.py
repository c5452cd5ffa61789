"""Solves one study with whichever omrel is in the current folder, and prints its cost as JSON.

It uses public names alone, so that an earlier release can run it too.
"""

import json
import resource
import sys
import time
from importlib import import_module
from pathlib import Path

from scipy import special

import omrel
from tests.suite import PUBLISHED, TABLE, build
from tests.suite.large import Beam, Planes


def beam(pieces, target):
    own = Beam(pieces)
    if target == "means":
        return [own.at_the_means()], own.optimum_for(1)
    options = {"beta": 3.0} if target == "beta" else {"pf": special.ndtr(-3)}
    return [own.problem(**options)], own.optimum(3)


def mast(variables, target):
    """The best volumes known are those of MMA at given design points."""
    study = import_module("problems.mast")
    options, best = (study.AT_THE_MEANS, 0.0445) if target == "means" else ({}, 0.1430)
    return [study.build(round(variables**0.5), **options)], best


def planes(modes, _):
    return [Planes(modes).problem()], Planes(modes).optimum(3)


def truss(bars, _):
    return [import_module("problems.long_truss").build(bars // 5)], None


def suite(count, _):
    return [build(case) for case in (*TABLE, *PUBLISHED)[:count]], None


def clock_model(model, spent):
    """Add the processor time of each solve and linearization to a list."""

    def clocked(method):
        def call(*arguments, **options):
            started = time.process_time()
            result = method(*arguments, **options)
            spent.append(time.process_time() - started)
            return result

        return call

    for name in ("run_solve_nonlinear", "run_linearize", "run_solve_linear"):
        setattr(model, name, clocked(getattr(model, name)))


def main(name, size, target):
    assert Path(omrel.__file__).parents[1].samefile("."), omrel.__file__
    works = {work.__name__: work for work in (beam, mast, planes, truss, suite)}
    (problems, best), in_model = works[name](int(size), target), []
    for problem in problems:
        problem.final_setup()
        clock_model(problem.model, in_model)
    started = time.process_time()
    for problem in problems:
        problem.run_driver()
    seconds = time.process_time() - started
    results = [problem.driver.reliability for problem in problems]
    cost = {
        "success": all(result.success for result in results),
        "runs": sum(result.runs + result.sampling_runs for result in results),
        "error": best and results[0].objective / best - 1,
        "model s": sum(in_model),
        "omrel s": seconds - sum(in_model),
        "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }
    print(json.dumps(cost))


if __name__ == "__main__":
    main(*sys.argv[1:])
