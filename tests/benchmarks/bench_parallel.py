"""How much faster two workers are than one, and how far each method's batches can spread."""

from tests.benchmarks.timing import print_table, timed  # isort: split

from functools import partial
from unittest import mock

import numpy as np
import openmdao.api as om

import omrel
from omrel.runs.problem.problem_evaluator import ProblemEvaluator
from problems import ten_bar_truss
from tests.benchmarks.slow_models import RUN_SECONDS, slow_truss

DESIGN = {"area": [9.6874, 0.1, 9.8070, 4.8126, 0.1, 0.1, 6.9534, 6.7815, 6.8035, 0.1]}
WORKERS = (2, 8, 32, 128)


def uncertain(source, **options):
    stated = {key: ten_bar_truss.OPTIONS[key] for key in ("random", "limit_states")}
    return omrel.UncertainModel(source, design=["area"], **stated, **options)


def sampling(workers):
    result = omrel.monte_carlo(
        uncertain(slow_truss, workers=workers), at=DESIGN, samples=1000, seed=1
    )
    return result.runs, result.pf


def optimization(workers, **options):
    options |= {"workers": workers, "factory": slow_truss, "derivatives": "fd"}
    problem = om.Problem(slow_truss(), omrel.SequentialDriver(**ten_bar_truss.OPTIONS | options))
    success = problem.setup().run_driver().success
    return problem.driver.reliability.runs, problem.get_val("weight").item() if success else np.nan


def start_seconds():
    """What two workers take to import and build the model."""
    model = uncertain(slow_truss, workers=2)
    return timed(lambda: omrel.monte_carlo(model, at=DESIGN, samples=1))[0] - RUN_SECONDS


def speed_up(name, study):
    (one, (runs, answer)), (two, (_, again)) = (timed(partial(study, count)) for count in (1, 2))
    if np.isnan(answer):
        return name, runs, "failed", 1.7, None, None, None
    ratios = f"{one / two:.2f}", 1.7, f"{one / (two - start_seconds()):.2f}"
    return name, runs, *ratios, f"{runs * RUN_SECONDS / one:.0%}", answer == again


def batch_sizes(task):
    """As a slow model gets them: sampling would give a quick one larger batches."""
    sizes, evaluate = [], ProblemEvaluator.evaluate

    def recorded(self, points, rows=None):
        sizes.append(len(points))
        return evaluate(self, points, rows)

    with (
        mock.patch.object(ProblemEvaluator, "evaluate", recorded),
        mock.patch("omrel.methods.sampling.sampler._BATCH_SECONDS", 0.0),
    ):
        task()
    return np.array(sizes)


def scaling(name, task):
    try:
        sizes = batch_sizes(task)
    except (omrel.ConvergenceError, omrel.ModelError):
        return name, "failed", *[None] * (2 + len(WORKERS))
    bounds = (f"{sizes.sum() / np.ceil(sizes / count).sum():.1f}" for count in WORKERS)
    return name, sizes.sum(), sizes.size, sizes.max(), *bounds


def analysis(method, derivatives="model", **options):
    return lambda: method(
        uncertain(ten_bar_truss.model, derivatives=derivatives), at=DESIGN, **options
    )


def driver(**options):
    def task():
        problem = ten_bar_truss.build(**options)
        if not problem.run_driver().success:
            raise omrel.ConvergenceError(problem.driver.reliability.message)

    return task


def print_batches():
    tasks = {
        "monte_carlo": analysis(omrel.monte_carlo, samples=10_000, seed=1),
        "importance_sampling": analysis(omrel.importance_sampling, seed=1),
        "subset_simulation": analysis(omrel.subset_simulation, samples=5000, seed=1),
        "form": analysis(omrel.form),
        "form, differences": analysis(omrel.form, "fd"),
        "inverse_form": analysis(omrel.inverse_form, beta=2.0),
        "sorm": analysis(omrel.sorm),
        "response_surface": analysis(omrel.response_surface),
        "dimension_reduction": analysis(omrel.dimension_reduction),
        "driver": driver(),
        "driver, differences": driver(derivatives="fd"),
        "driver, moving least squares": driver(derivatives="fd", surrogate="mls"),
    }
    print_table(
        "Batches on the ten-bar truss, and the most that N workers can gain",
        ("method", "runs", "batches", "largest", *(f"N = {count}" for count in WORKERS)),
        [scaling(name, task) for name, task in tasks.items()],
    )


def main():
    print_batches()
    studies = {
        "Monte Carlo": sampling,
        "black-box truss, differences": optimization,
        "black-box truss, moving least squares": partial(optimization, surrogate="mls"),
    }
    print_table(
        f"Two workers against one, at {1000 * RUN_SECONDS:.0f} ms a run",
        ("study", "runs", "speed-up", "target", "once started", "model's share", "same result"),
        [speed_up(name, study) for name, study in studies.items()],
    )


if __name__ == "__main__":
    main()
