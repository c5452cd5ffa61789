"""What Monte Carlo costs beyond the model itself, in time and in memory."""

from tests.benchmarks.timing import least_times, print_table  # isort: split

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.special import ndtr

import omrel

MOMENTS = {"R": (40_000, 2000), "X": (500, 100), "Y": (1000, 100)}
RANDOM = {name: omrel.Normal(*moments) for name, moments in MOMENTS.items()}
FORMULA = "g = R - 16.2 * Y - 25.7 * X"
BETA = (40_000 - 16_200 - 12_850) / np.linalg.norm([2000, 1620, 2570])


def stress(R, X, Y):
    return {"g": R - 16.2 * Y - 25.7 * X}


def check(pf, samples):
    """A quick answer counts only if it is right."""
    exact = ndtr(-BETA)
    assert abs(pf - exact) < 5 * np.sqrt(exact / samples), f"pf is {pf}, not {exact}"


def by_omrel(model, samples):
    check(omrel.monte_carlo(model, samples=samples, seed=1).pf, samples)


def vectorized(samples):
    by_omrel(omrel.UncertainModel.from_function(stress, random=RANDOM, vectorized=True), samples)


def by_openturns(samples, block):
    import openturns as ot

    ot.RandomGenerator.SetSeed(1)
    function = ot.PythonFunction(3, 1, func_sample=lambda x: stress(*np.asarray(x).T)["g"][:, None])
    inputs = ot.RandomVector(ot.Normal(*np.transpose(list(MOMENTS.values())).tolist()))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, inputs), ot.Less(), 0.0)
    simulation = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    simulation.setBlockSize(block)
    simulation.setMaximumOuterSampling(samples // block)
    simulation.setMaximumCoefficientOfVariation(0.0)
    simulation.run()
    assert simulation.getResult().getOuterSampling() * block == samples
    check(simulation.getResult().getProbabilityEstimate(), samples)


def against_openturns(samples=4_000_000):
    peers = [partial(by_openturns, samples, block) for block in (1000, 10_000, 100_000)]
    own, *others = least_times([partial(vectorized, samples), *peers])
    return own / min(others)


def peak_megabytes(samples):
    vectorized(samples)
    # Linux's own figure, since ru_maxrss would start from the peak of the parent.
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def formula_model(num_nodes):
    import openmdao.api as om

    return om.ExecComp(FORMULA, shape=num_nodes, has_diag_partials=True)


def against_bare_loop(source, samples=10_000):
    from omrel.runs.problem.factories import as_problem

    problem = as_problem(formula_model(1))
    model = omrel.UncertainModel(source, random=RANDOM, limit_states=["g"])

    def bare_loop():
        draws = np.random.default_rng(1).normal(*np.transpose(list(MOMENTS.values())), (samples, 3))
        failures = 0
        for point in draws:
            for name, value in zip(MOMENTS, point, strict=True):
                problem.set_val(name, value)
            problem.model.run_solve_nonlinear()
            failures += problem.get_val("g")[0] < 0
        check(failures / samples, samples)

    own, bare = least_times([partial(by_omrel, model, samples), bare_loop])
    return own / bare


def main():
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as fresh:
        megabytes = fresh.submit(peak_megabytes, 10**8).result()
    rows = [
        ("vectorized function: time over OpenTURNS' best", against_openturns(), 1),
        ("10⁸ samples: peak memory, MB", megabytes, 500),
        ("scalar OpenMDAO model: time over a bare loop", against_bare_loop(formula_model(1)), 1.3),
        ("the same with num_nodes: time over that loop", against_bare_loop(formula_model), None),
    ]
    rows = [(name, f"{value:.3g}", most) for name, value, most in rows]
    print_table("Monte Carlo on three normal variables", ("measure", "found", "at most"), rows)


if __name__ == "__main__":
    main()
