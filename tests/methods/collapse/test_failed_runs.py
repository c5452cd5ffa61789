"""on_error="fail": where the model cannot run, the structure has failed."""

import numpy as np
import pytest
from scipy import stats

import omrel
from tests.support import nearest_distance, of_normals, standard

SF = stats.norm.sf


def collapsing(capacity, g=lambda *u: 9 - u[0] + 0.1 * u[-1], size=2):
    """The run fails where `capacity` is negative."""
    return standard(lambda *u: g(*u) if capacity(*u) >= 0 else np.nan, size)


EDGES = {
    "flat": lambda a, b: 4 - a - b,
    "behind the search": lambda a, b: 3 + b + 0.3 * a,
    "bulging": lambda a, b: 3 - a + 0.4 * (b - 0.5) ** 2,
    "hollow": lambda a, b: 3 - a - 0.1 * (b - 0.5) ** 2,
    "a saddle": lambda a, b: 3 - a - 0.5 * b**2,
    "one behind the other": lambda a, b: min(3 - 0.8 * a - 0.6 * b, 2.6 - 0.35 * a - 0.9 * b),
    "two": lambda a, b: min(3.5 - a, 2.5 + b),
}


@pytest.mark.parametrize("kind", EDGES)
def test_the_edge_is_the_design_point(kind):
    result = omrel.form(collapsing(EDGES[kind]), on_error="fail")
    assert result.beta == pytest.approx([nearest_distance(lambda u: EDGES[kind](*u), 2)], abs=2e-3)
    assert EDGES[kind](*result.design_point[0]) == pytest.approx(0, abs=2e-3)
    assert result.runs < 1000
    assert "stops running before 'g'" in str(result)


def test_a_corner():
    model = collapsing(lambda a, b: max(2 - a, 1.5 - b), lambda a, b: 9 - a - b)
    assert omrel.form(model, on_error="fail").beta == pytest.approx([2.5], abs=2e-3)


@pytest.mark.parametrize("size", [1, 5, 12])
def test_many_variables(size):
    weights = np.random.default_rng(size).uniform(0.2, 1, size)
    result = omrel.form(collapsing(lambda *u: 3 - weights @ u, size=size), on_error="fail")
    assert result.beta == pytest.approx([3 / np.linalg.norm(weights)], abs=2e-3)
    assert result.alpha[0] == pytest.approx(weights / np.linalg.norm(weights), abs=0.02)
    assert result.runs < 120 * size + 100


def test_a_slope_that_grows_without_bound_at_the_edge():
    def sway(load, strength):
        return {"g": 5 + 20 * np.emath.sqrt(1 - load / (6 * strength))}

    random = {"load": omrel.Normal(100, 15), "strength": omrel.Normal(30, 2)}
    result = omrel.form(omrel.UncertainModel.from_function(sway, random=random), on_error="fail")
    spread = np.hypot(12, 15)
    assert result.beta == pytest.approx([80 / spread], abs=1e-3)
    assert result.dbeta_dmean[0] == pytest.approx([-1 / spread, 6 / spread], rel=0.02)


def test_a_nearer_design_point_stands():
    model = collapsing(lambda a, b: 3 - b, lambda a, b: 2 - a)
    assert omrel.form(model, on_error="fail").beta == pytest.approx([2])


def test_a_design_point_short_of_the_edge_that_stopped_the_search():
    model = collapsing(lambda a, b: 3 - a, lambda a, b: min(5 - a, 20 - 10 * b))
    assert omrel.form(model, on_error="fail").beta == pytest.approx([2], abs=1e-4)


def test_the_median_collapses():
    model = collapsing(lambda a, b: a - b - 1)
    assert omrel.form(model, on_error="fail").beta == pytest.approx([-(0.5**0.5)], abs=2e-3)
    model = collapsing(lambda a, b: a - 1, lambda a, b: a - 2)
    assert omrel.form(model, on_error="fail").beta == pytest.approx([-2], abs=1e-4)
    assert omrel.inverse_form(model, beta=1, on_error="fail").performance[0] == -np.inf


def test_a_model_that_never_runs_is_an_error():
    with pytest.raises(omrel.ModelError):
        omrel.form(collapsing(lambda a, b: -1), on_error="fail")


def three_ways():
    return of_normals(lambda u: {"g": 2 - u[:2] + (np.nan if u[2] > 2.5 else 0)}, 3)


@pytest.mark.parametrize(
    ("system", "own"),
    [(omrel.series("g"), 1 - SF(-2) ** 2), (omrel.parallel("g[0]", "g[1]"), SF(2) ** 2)],
)
@pytest.mark.parametrize("design_points", [1, 2])
def test_a_collapse_fails_every_system(system, own, design_points):
    result = omrel.form(three_ways(), on_error="fail", design_points=design_points)
    assert result.beta == pytest.approx([2, 2.5][:design_points] * 2, abs=1e-3)
    pf = omrel.system_reliability(result, system=system, method="multinormal").pf
    assert pf == pytest.approx(1 - (1 - own) * SF(-2.5), rel=3e-3)


def test_inverse_form():
    model = collapsing(lambda a, b: 3 - b, lambda a, b: 5 - a)
    assert omrel.inverse_form(model, beta=2.9, on_error="fail").performance == pytest.approx([2.1])
    beyond = omrel.inverse_form(model, beta=3.1, on_error="fail")
    assert (beyond.performance[0], beyond.converged[0]) == (-np.inf, True)
    assert beyond.design_point[0] == pytest.approx([0, 3], abs=0.05)


def test_sorm_takes_the_curvatures_of_the_edge():
    model = collapsing(lambda a, b, c: 3 - a + 0.1 * b**2 + 0.1 * b * c, size=3)
    result = omrel.sorm(model, method="breitung", on_error="fail")
    curvatures = np.linalg.eigvalsh([[0.2, 0.1], [0.1, 0]])
    assert result.curvatures[0] == pytest.approx(curvatures, abs=5e-3)
    assert result.pf[0] == pytest.approx(SF(3) / np.sqrt(1 + 3 * curvatures).prod(), rel=0.02)


@pytest.mark.parametrize("analysis", [omrel.form, omrel.sorm])
def test_by_default_a_failed_run_is_an_error(analysis):
    with pytest.raises(omrel.ModelError):
        analysis(collapsing(EDGES["flat"]))
    with pytest.raises(omrel.InputError, match="on_error"):
        analysis(collapsing(EDGES["flat"]), on_error="ignore")
