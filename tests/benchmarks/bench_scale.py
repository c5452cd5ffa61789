"""Runs, time and memory as the truss grows, and Ditlevsen's bound on 1,000 modes."""

from tests.benchmarks.timing import least_times, print_table, timed  # isort: split

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from omrel.methods.systems.bounds import ditlevsen
from omrel.runs.problem.problem_evaluator import ProblemEvaluator
from problems import long_truss


def solve(bays):
    """In a process of its own, so that the peak of memory is this truss's."""
    in_model, evaluate = [], ProblemEvaluator.evaluate

    def timed_evaluate(*arguments):
        seconds, finished = timed(lambda: list(evaluate(*arguments)))
        in_model.append(seconds)
        return iter(finished)

    ProblemEvaluator.evaluate = timed_evaluate
    problem = long_truss.build(bays)
    problem.final_setup()
    seconds, result = timed(problem.run_driver)[0], problem.driver.reliability
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    times = (round(sum(in_model), 2), round(seconds - sum(in_model), 1))
    counts = (result.runs, round(result.runs / (5 * bays), 1), len(result.history))
    return 5 * bays, result.success, result.objective, *counts, *times, megabytes


def main():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = list(pool.map(solve, (2, 10, 20, 40)))
    headings = ("bars", "success", "weight", "runs", "a mode", "cycles", "model s", "omrel s", "MB")
    print_table("The lengthened truss", headings, rows)
    generator = np.random.default_rng(0)
    beta, alpha = generator.uniform(3, 5, 1000), generator.normal(0.5, 1, (1000, 100))
    alpha /= np.linalg.norm(alpha, axis=1, keepdims=True)
    (seconds,) = least_times([lambda: ditlevsen(beta, alpha)])
    print_table(
        "Ditlevsen's bound with its gradient", ("modes", "seconds"), [(1000, round(seconds, 2))]
    )


if __name__ == "__main__":
    main()
