"""System targets, against optima worked out by quadrature and SciPy."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import omrel
from omrel import Normal
from tests.support import problem_of, solved

norm = stats.norm
SHARED = dict.fromkeys(["s", "u", "v", "w"], Normal(0, 1))
MEMBERS = ["f = a + 2 * b + 3 * c"] + [
    f"g{x} = {x} - 0.6 * s - 0.8 * {u}" for x, u in zip("abc", "uvw", strict=True)
]
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
SYSTEMS = {
    "series": (None, lambda a, b, c: 1 - (1 - a) * (1 - b) * (1 - c)),
    "parallel": (omrel.parallel("ga", "gb", "gc"), lambda a, b, c: a * b * c),
    "two of three": (
        omrel.k_of_n(2, "ga", "gb", "gc"),
        lambda a, b, c: a * b + a * c + b * c - 2 * a * b * c,
    ),
    "nested": (
        omrel.series("ga", omrel.parallel("gb", "gc")),
        lambda a, b, c: a + b * c - a * b * c,
    ),
}


def least_cost(pf_given_shared, floor):
    def spare(design):
        chances = norm.sf((design[:, None] - 0.6 * NODES) / 0.8)
        return norm.isf(pf_given_shared(*chances) @ WEIGHTS / WEIGHTS.sum()) - 3

    constraints = {"type": "ineq", "fun": spare}
    return optimize.minimize(
        lambda d: d @ [1, 2, 3],
        np.full(3, 3.0),
        bounds=[(floor, 9)] * 3,
        constraints=constraints,
        tol=1e-10,
    ).fun


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("surrogate", ["local", None])
@pytest.mark.parametrize("kind", SYSTEMS)
def test_any_system_reaches_its_exact_optimum(kind, surrogate):
    system, pf = SYSTEMS[kind]
    options = {"system": system, "system_method": "multinormal", "surrogate": surrogate}
    problem = problem_of(
        MEMBERS,
        dict.fromkeys("abc", (0, 6, 9)),
        ["ga", "gb", "gc"],
        random=SHARED,
        beta=1,
        beta_system=3,
        **options,
    )
    assert solved(problem).objective == pytest.approx(least_cost(pf, 1), rel=5e-4)


@pytest.mark.slow
def test_a_parallel_system_is_sized_at_its_joint_design_point():
    formulas = ["f = a + b", "ga = a - u + 0.1 * v**2", "gb = b - v + 0.1 * u**2"]
    random, system = dict.fromkeys("uv", Normal(0, 1)), omrel.parallel("ga", "gb")
    problem = problem_of(
        formulas,
        dict.fromkeys("ab", (0.8, 3, 9)),
        ["ga", "gb"],
        random=random,
        beta_system=3,
        system=system,
    )
    result = solved(problem)
    model = omrel.UncertainModel(problem, random=random, limit_states=["ga", "gb"])
    assert omrel.system_reliability(omrel.form(model), system=system).beta == pytest.approx(
        3, abs=2e-3
    )
    assert result.beta_system == pytest.approx(3, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", ["local", None])
def test_the_design_is_steered_by_the_correlation_of_modes(surrogate):
    formulas = ["f = d + 0.2 * (t - 1)**2", "g = d - u", "h = d - cos(t) * u - sin(t) * v"]

    def least_d(t):
        def pf(d):
            both = integrate.quad(
                lambda u: norm.pdf(u) * norm.sf((d - np.cos(t) * u) / np.sin(t)), d, 12
            )
            return 2 * norm.sf(d) - both[0]

        return optimize.brentq(lambda d: norm.isf(pf(d)) - 2, 1, 4)

    best = optimize.minimize_scalar(lambda t: least_d(t) + 0.2 * (t - 1) ** 2, bounds=(0.2, 1.5))
    options = {
        "random": dict.fromkeys("uv", Normal(0, 1)),
        "beta_system": 2,
        "surrogate": surrogate,
    }
    result = solved(
        problem_of(formulas, {"d": (1, 4, 9), "t": (0.2, 1.4, 1.5)}, ["g", "h"], **options)
    )
    assert result.objective == pytest.approx(best.fun, rel=3e-4)
