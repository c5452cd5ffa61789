import numpy as np
import pytest
from scipy import stats

import omrel
from tests.support import of_normals

METHODS = ("breitung", "hohenbichler", "tvedt")
SF, PDF = stats.norm.sf, stats.norm.pdf
TURN = stats.ortho_group.rvs(3, random_state=1)


def paraboloid(beta, curvatures, sign=1.0):
    def margin(u):
        along, *across = TURN @ u
        return {"g": sign * 7e4 * (beta - along + np.dot(curvatures, np.square(across)) / 2)}

    return omrel.UncertainModel.from_function(margin, random={"u": omrel.Normal(np.zeros(3), 1.0)})


def exact(beta, curvatures):
    z = np.linspace(-9, 9, 361)
    rise = np.add.outer(curvatures[0] * z**2, curvatures[1] * z**2) / 2
    return PDF(z) @ SF(beta + rise) @ PDF(z) * 0.05**2


def test_the_formulas_on_a_paraboloid():
    curvatures = np.array([-0.1, 0.3])
    found = {method: omrel.sorm(paraboloid(3, curvatures), method=method) for method in METHODS}
    for method, scale in (("breitung", 3), ("hohenbichler", PDF(3) / SF(3))):
        expected = SF(3) / np.sqrt(np.prod(1 + scale * curvatures))
        assert found[method].pf == pytest.approx([expected], rel=1e-4)
    assert found["tvedt"].pf == pytest.approx([exact(3, curvatures)], rel=5e-3)
    assert found["tvedt"].curvatures[0] == pytest.approx(curvatures, abs=1e-4)
    assert found["tvedt"].beta_form == pytest.approx([3])
    assert found["tvedt"].beta == pytest.approx(stats.norm.isf(found["tvedt"].pf))


@pytest.mark.parametrize("method", METHODS)
def test_where_the_origin_fails_pf_is_the_complement(method):
    safe, failed = (omrel.sorm(paraboloid(2, [0.1, 0.2], s), method=method) for s in (1, -1))
    assert failed.pf == pytest.approx(1 - safe.pf, abs=1e-7)


def test_curvature_that_comes_from_the_distributions():
    model = omrel.UncertainModel.from_function(
        lambda x, c: {"g": c - x.sum(), "never": 1.0},
        random={"x": omrel.Gamma(np.full(3, 5.0), 5**0.5), "c": omrel.Normal(32.0, 0.0)},
    )
    result, truth = omrel.sorm(model), stats.gamma(15).sf(32)
    # By symmetry each x is 32/3, and the curvature is −x″/(√3 x′), with x as a function of u.
    x, u = 32 / 3, stats.norm.isf(stats.gamma(5).sf(32 / 3))
    curvature = (u + (4 / x - 1) * PDF(u) / stats.gamma(5).pdf(x)) / 3**0.5
    assert result.curvatures[0] == pytest.approx([curvature] * 2, rel=2e-3)
    assert abs(result.pf[0] - truth) < abs(SF(result.beta_form[0]) - truth) / 5
    assert result.pf[1] == 0
    assert result.curvatures.shape == (2, 2) and result.converged.all()
    assert result.runs == model.runs


def test_a_formula_that_does_not_apply_says_so():
    model = paraboloid(2, [-0.4, 0.1])
    assert omrel.sorm(model, method="breitung").converged.all()
    with pytest.raises(omrel.ConvergenceError, match="'tvedt' does not apply at β = 2"):
        omrel.sorm(model, method="tvedt")
    result = omrel.sorm(model, method="tvedt", strict=False)
    assert np.isnan([result.pf, result.beta]).all() and not result.converged.any()
    assert "does not apply" in repr(result)


def test_a_sphere_has_no_second_order_answer():
    model = omrel.UncertainModel.from_function(
        lambda u: {"g": 9 - u @ u}, random={"u": omrel.Normal(np.zeros(2), 1.0)}
    )
    with pytest.raises(omrel.ConvergenceError, match="does not apply"):
        omrel.sorm(model, method="breitung")


def test_nothing_is_built_on_a_search_that_did_not_converge():
    model = omrel.UncertainModel.from_function(
        lambda u: {"g": np.exp(0.2 * u[0] + 1.4) - u[1]}, random={"u": omrel.Normal([0, 0], 1.0)}
    )
    with pytest.raises(omrel.ConvergenceError, match="limit of iterations"):
        omrel.sorm(model, max_iterations=1)
    assert np.isnan(omrel.sorm(model, max_iterations=1, strict=False).pf).all()
    assert omrel.sorm(model).beta == pytest.approx([3.38300], abs=2e-3)


def test_one_variable_has_no_curvature():
    model = omrel.UncertainModel.from_function(
        lambda x: {"g": 8 - x**3}, random={"x": omrel.Normal(0, 1)}
    )
    assert omrel.sorm(model, method="tvedt").beta == pytest.approx([2.0])
    with pytest.raises(omrel.InputError, match="method='exact'"):
        omrel.sorm(model, method="exact")


def test_the_curvatures_of_all_modes_take_one_batch(monkeypatch):
    bends = np.array([0.05, 0.1, 0.15])
    model = of_normals(lambda u: {"g": 3 - u + bends * np.roll(u, 1) ** 2}, 3)
    omrel.form(model)
    sizes, evaluate = [], model._true.evaluator.evaluate
    monkeypatch.setattr(
        model._true.evaluator, "evaluate", lambda x, rows: sizes.append(len(x)) or evaluate(x, rows)
    )
    result = omrel.sorm(model)
    assert result.curvatures == pytest.approx(np.column_stack([0 * bends, 2 * bends]), abs=1e-4)
    assert sizes == [3 * 2, 3 * 2 * 3]  # two points a mode, and then their differences
