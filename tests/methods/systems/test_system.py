import numpy as np
import pytest
from scipy import integrate, optimize, stats

import omrel
from omrel import k_of_n, parallel, series
from omrel.methods.first_order.design_point import find_design_points
from omrel.methods.first_order.further_points import with_further_points
from omrel.methods.systems.system import METHODS, FirstOrderSystem
from tests.support import of_normals

PHI = stats.norm.cdf


def both_fail(first, second, rho):
    def given(z):
        return stats.norm.pdf(z) * PHI((rho * z - second) / np.sqrt(1 - rho**2))

    return integrate.quad(given, first, first + 12, epsabs=0, epsrel=1e-10)[0]


def reliability(model, system, method="ditlevsen", **options):
    return omrel.system_reliability(omrel.form(model, **options), system=system, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_independent_modes_in_a_nested_system_that_shares_one(method):
    beta = np.array([1.5, 2.0, 1.0, 3.2])
    model = of_normals(lambda u: {"g": beta - u}, 4)
    system = series(parallel("g[0]", "g[1]"), parallel("g[0]", "g[2]"), "g[3]")
    a, b, c, d = PHI(-beta)
    exact = 1 - (1 - a * (b + c - b * c)) * (1 - d)
    result = reliability(model, system, method)
    assert result.bounds[0] <= exact * (1 + 1e-7) and exact <= result.bounds[1]
    assert result.pf == pytest.approx(exact, rel=1e-3 if method == "ditlevsen" else 1e-6)
    assert result.beta == pytest.approx(-stats.norm.ppf(result.pf))


def test_modes_through_the_origin_keep_their_directions():
    model = omrel.UncertainModel.from_function(
        lambda x, y: {"a": -(0.2 * x + y), "b": -(0.2 * x - y)},
        random={name: omrel.Uniform(lower=-1, upper=1) for name in "xy"},
    )
    for method in ("ditlevsen", "multinormal"):
        assert reliability(model, parallel("a", "b"), method).pf == pytest.approx(0.06283, abs=5e-6)


def test_a_parallel_pair_is_linearized_at_its_joint_design_point():
    def mild(u):
        return {"a": 1.5 - u[0] + 0.05 * u[1] ** 2, "b": 2.5 - u[1] - 0.3 * u[2] + 0.1 * u[0] ** 2}

    limits = {"type": "ineq", "fun": lambda u: [-g for g in mild(u).values()]}
    u = optimize.minimize(lambda u: u @ u, [3, 3, 0], constraints=limits, tol=1e-13).x
    normals = np.array([[1, -0.1 * u[1], 0], [-0.2 * u[0], 1, 0.3]])
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    exact = both_fail(*(normals @ u), normals[0] @ normals[1])
    model = of_normals(mild, 3)
    found = omrel.form(model)
    assert omrel.system_reliability(found, system=parallel("a", "b")).pf == pytest.approx(
        exact, rel=2e-3
    )
    assert both_fail(*found.beta, found.alpha[0] @ found.alpha[1]) > 5 * exact


def test_a_member_that_fails_before_the_joint_point_does_not_depend_on_how_g_is_written():
    model = of_normals(lambda u: {"a": 3 - u[0], "b": 1 - np.exp(2 * (u @ [0.8, 0.6] - 1.5))}, 2)
    assert reliability(model, parallel("a", "b")).pf == pytest.approx(
        both_fail(3, 1.5, 0.8), rel=1e-4
    )


def test_members_whose_planes_never_meet_can_still_fail_together():
    def meet(u):
        return {"a": 2 - u[0] - 0.15 * u[1] ** 2, "b": 2 + u[0] - 0.15 * u[1] ** 2}

    depth = np.sqrt(2 / 0.15)
    slope = np.hypot(1, 0.3 * depth)
    corner = both_fail(*[0.3 * depth**2 / slope] * 2, (slope**2 - 2) / slope**2)
    assert reliability(of_normals(meet, 2), parallel("a", "b")).pf == pytest.approx(
        2 * corner, rel=2e-3
    )
    apart = of_normals(lambda u: {"a": 2 - u[0], "b": 2 + u[0]}, 2)
    assert reliability(apart, parallel("a", "b")).beta == np.inf


def test_the_joint_search_does_not_stop_on_a_saddle():
    def saddle(u):
        return {name: 2 - u[at] - 0.2 * u[2] ** 2 for at, name in enumerate("ab")}

    # The corner (2, 2, 0) is a saddle. The minima are at (1.25, 1.25, ±√3.75).
    square = 1 + 0.16 * 3.75
    corner = both_fail(*[(1.25 + 0.4 * 3.75) / np.sqrt(square)] * 2, 1 - 1 / square)
    result = reliability(of_normals(saddle, 3), parallel("a", "b"))
    assert result.pf == pytest.approx(2 * corner, rel=5e-3)


def test_further_design_points_are_in_series_with_their_mode():
    model = of_normals(lambda u: {"a": 4 - u[0] ** 2, "b": 1 - u[1]}, 2)
    for method in METHODS:
        result = reliability(model, parallel("a", "b"), method, design_points=2)
        assert result.pf == pytest.approx(2 * PHI(-2) * PHI(-1), rel=0.012)
        assert result.modes == ("a", "a#2", "b")


@pytest.mark.parametrize("method", METHODS)
def test_modes_that_never_or_always_fail(method):
    model = of_normals(lambda u: {"g": 2 - u[0], "never": 1.0, "always": -1.0}, 2)
    assert reliability(model, parallel("g", "always"), method).beta == pytest.approx(2)
    assert reliability(model, parallel("g", "never"), method).pf == 0
    assert reliability(model, series("g", "always"), method).pf == 1
    assert reliability(model, k_of_n(2, "g", "never", "always"), method).beta == pytest.approx(2)


def test_a_model_that_fails_at_the_joint_point_is_an_error():
    def fragile(u):
        if min(u) > 1.5:
            raise ValueError("buckled")
        return {"a": 2 - u[0], "b": 2 - u[1]}

    with pytest.raises(omrel.ModelError, match=r"a & b.*buckled"):
        reliability(of_normals(fragile, 2), parallel("a", "b"))


def test_a_farther_joint_point_does_not_stand_in_for_one_that_cannot_be_run():
    def fragile(u):
        if u[0] > 1.5 and u[1] > 1.5:
            raise ValueError("buckled")
        return {"a": min(2 - u[0], 1.1 * (4 + u[0])), "b": 2 - u[1]}

    with pytest.raises(omrel.ModelError, match="buckled"):
        reliability(of_normals(fragile, 2), parallel("a", "b"))


def test_bad_input_is_named():
    found = omrel.form(of_normals(lambda u: {"shear": 2 - u[0]}, 2))
    with pytest.raises(omrel.InputError, match="Did you mean 'shear'"):
        omrel.system_reliability(found, system=series("sheer"))
    with pytest.raises(omrel.InputError, match="method='exact'"):
        omrel.system_reliability(found, method="exact")
    with pytest.raises(omrel.InputError, match="result of form"):
        omrel.system_reliability("shear")


def sized(u, d):
    return {
        "a": d[0] - u[0] - 0.3 * d[1] * u[2] + 0.06 * u[1] ** 2,
        "b": d[1] + 1 - u[1] - 0.2 * d[0] * u[2] + 0.05 * d[2] * (u[0] - u[3]) ** 2,
        "c": d[2] * np.exp(-0.2 * u[3]) - 0.5 * u[0] - 0.4 * u[2] - 0.03 * d[0] * u[1] ** 2,
        "early": d[2] - 0.6 - u[0] - 0.4 * d[1] * u[3] + 0.05 * u[2] ** 2,
        "twice": d[0] + 1 - u[1] - 0.4 * d[1] * (u[0] - 0.1) ** 2,
    }


DESIGN = np.array([2.2, 1.3, 1.4])
SYSTEMS = {
    "series": series("a", "b", "c"),
    "pair": parallel("a", "b"),
    "triple": parallel("a", "b", "c"),
    "inactive": parallel("a", "early"),
    "two of three": k_of_n(2, "a", "b", "c"),
    "mixed": series(parallel("a", "c"), "twice"),
}


def design_points(model, first_order, design):
    states = model._at({"d": design})
    found = find_design_points(states, np.flatnonzero(first_order.members), tolerance=1e-7)
    return states, with_further_points(states, found, np.ones(4, dtype=bool), 2, 1e-7)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    "method", [pytest.param(m, marks=() if m == "ditlevsen" else pytest.mark.slow) for m in METHODS]
)
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_design_gradient_matches_finite_differences(name, method):
    model = of_normals(sized, 4, design={"d": DESIGN})
    first_order = FirstOrderSystem(SYSTEMS[name], model._at(None).modes, method)
    gradient = first_order.design_gradient(*design_points(model, first_order, DESIGN))

    def beta(design):
        return first_order.analyse(*design_points(model, first_order, design)).beta

    differences = [
        (beta(DESIGN + step) - beta(DESIGN - step)) / 0.004 for step in np.eye(3) * 0.002
    ]
    assert gradient == pytest.approx(differences, abs=1e-3 * np.abs(gradient).max())


def test_a_second_analysis_starts_from_the_first():
    model = of_normals(sized, 4, design={"d": DESIGN})
    first_order = FirstOrderSystem(parallel("a", "b", "early"), model._at(None).modes, "ditlevsen")
    costs = []
    for design in (DESIGN, DESIGN, DESIGN + 0.002):
        arguments = design_points(model, first_order, design)
        before = model.runs
        first_order.analyse(*arguments)
        costs.append(model.runs - before)
    assert costs[1] == 0
    assert costs[2] < 0.75 * costs[0]


@pytest.mark.parametrize("method", METHODS)
def test_index_reads_only_its_members_and_takes_infinite_indices(method):
    system = FirstOrderSystem(series(parallel("a", "b"), "c"), tuple("abcd"), method)
    index = system.index(np.array([2.0, -np.inf, np.inf, np.nan]), np.eye(4) * [[1], [0], [0], [1]])
    assert system.members.tolist() == [True, True, True, False] and not system.is_series
    assert index.beta == pytest.approx(2.0)
    assert index.by_beta == pytest.approx([1, 0, 0, 0])
