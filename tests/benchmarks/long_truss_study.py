"""Solves the long truss with whichever omrel is in the current folder, and prints its cost as JSON.

It uses public names alone, so that an earlier release can run it too.
"""

import json
import resource
import sys
import time
from pathlib import Path

import omrel
from problems import long_truss


def clock_model(model):
    """A list that gathers the seconds of each solve and linearization."""
    spent = []

    def clocked(method):
        def call(*arguments, **options):
            started = time.perf_counter()
            result = method(*arguments, **options)
            spent.append(time.perf_counter() - started)
            return result

        return call

    for name in ("run_solve_nonlinear", "run_linearize", "run_solve_linear"):
        setattr(model, name, clocked(getattr(model, name)))
    return spent


def main(bays):
    assert Path(omrel.__file__).parents[1].samefile("."), omrel.__file__
    problem = long_truss.build(bays)
    problem.final_setup()
    in_model, started = clock_model(problem.model), time.perf_counter()
    problem.run_driver()
    seconds, result = time.perf_counter() - started, problem.driver.reliability
    cost = {
        "success": result.success,
        "weight": result.objective,
        "runs": result.runs,
        "model s": round(sum(in_model), 2),
        "omrel s": round(seconds - sum(in_model), 1),
        "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }
    print(json.dumps(cost))


if __name__ == "__main__":
    main(int(sys.argv[1]))
