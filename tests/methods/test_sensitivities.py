import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omrel
from omrel import Gamma, Gumbel, Lognormal, Normal, Weibull
from tests.support import model_of, standard

FAMILIES = {"r": Lognormal, "s": Gumbel, "t": Weibull, "w": Gamma}
MOMENTS = np.array([[30.0, 4.0, 2.0, 3.0], [4.0, 0.8, 0.3, 0.9]])


def solved(moments, correlation):
    random = {n: f(*pair) for (n, f), pair in zip(FAMILIES.items(), moments.T, strict=True)}
    model = model_of(lambda r, s, t, w: r - s * t**1.3 - w, correlation, **random)
    return omrel.form(model, tolerance=1e-6), model


@pytest.mark.parametrize("correlation", [None, {("s", "t"): 0.4, ("r", "w"): -0.5}])
def test_they_agree_with_solving_again_and_take_no_run(correlation):
    result, model = solved(MOMENTS, correlation)
    found = np.array([result.dbeta_dmean[0], result.dbeta_dstd[0]])
    result.partial_factors()
    assert model.runs == result.runs
    for at in np.ndindex(2, 4):
        step = np.zeros((2, 4))
        step[at] = 1e-3
        up, down = (solved(MOMENTS + each, correlation)[0].beta[0] for each in (step, -step))
        assert found[at] == pytest.approx((up - down) / 2e-3, rel=1e-3)


def test_a_design_variable_with_a_fixed_cov():
    model = omrel.UncertainModel.from_function(
        lambda area, load: {"g": 1 - load / area},
        random={"area": Normal(cov=0.1), "load": Normal(10, 3)},
        design={"area": 1.0},
    )
    result, spread = omrel.form(model, at={"area": 40.0}), 5
    assert result.dbeta_dmean[0] == pytest.approx([1 / spread, -1 / spread], rel=1e-3)
    assert result.dbeta_dstd[0] == pytest.approx([-6 * 4 / 25, -6 * 3 / 25], rel=1e-3)
    up, down = (omrel.form(model, at={"area": area}).beta[0] for area in (40.1, 39.9))
    along_cov = result.dbeta_dmean[0, 0] + 0.1 * result.dbeta_dstd[0, 0]
    assert along_cov == pytest.approx((up - down) / 0.2, rel=1e-3)


def test_a_constant_and_a_random_bound():
    random = {"c": Normal(2, 0), "s": Normal(5, 1.5), "limit": Normal(25, 4)}
    options = {"random": random, "limit_states": omrel.LimitState("y", upper="limit")}
    result = omrel.form(omrel.UncertainModel(om.ExecComp("y = c * s"), **options))
    assert result.dbeta_dmean[0] == pytest.approx([-7.7 / 5, -2 / 5, 1 / 5], rel=1e-3)
    assert result.dbeta_dstd[0, 0] == 0
    unknown = omrel.form(omrel.UncertainModel.from_function(lambda c, s: {"y": c * s}, **options))
    assert np.isnan(unknown.dbeta_dmean[0]).tolist() == [True, False, False]


def test_where_the_median_fails_more_scatter_helps():
    result = omrel.form(model_of(lambda x: x - 3, x=Normal(1, 2)))
    assert (result.dbeta_dmean.item(), result.dbeta_dstd.item()) == pytest.approx((0.5, 0.5))


def test_modes_with_no_design_point():
    never = omrel.form(standard(lambda a, b: 2.0))
    assert not never.dbeta_dmean.any() and np.isnan(never.partial_factors()).all()
    curved = standard(lambda a, b: np.exp(0.2 * a + 1.4) - b)
    assert np.isnan(omrel.form(curved, max_iterations=1, strict=False).dbeta_dstd).all()


def test_partial_factors_of_a_resistance_and_of_loads_of_either_sign():
    random = {"r": Normal(100, 12), "s": Normal([30, -31], [4, 3])}
    result = omrel.form(model_of(lambda r, s: r - s[0] + s[1], **random))
    design = np.array([100 - 3 * 144 / 13, 30 + 3 * 16 / 13, -31 - 3 * 9 / 13])
    assert result.partial_factors()[0] == pytest.approx(
        [100 / design[0], design[1] / 30, design[2] / -31]
    )
    factors = result.partial_factors({"s[1]": 0.5, "r": 0.05, "s": 0.98})[0]
    r, s = stats.norm.ppf([0.05, 0.98], [100, 30], [12, 4])
    assert factors == pytest.approx([r / design[0], design[1] / s, design[2] / -31])
    assert result.to_dict()["dbeta_dmean"] == result.dbeta_dmean.tolist()


def test_a_resistance_that_correlation_pulls_above_its_mean_stays_one():
    model = model_of(lambda r, s: r - s, {("r", "s"): 0.8}, r=Normal(20, 1), s=Normal(10, 4))
    result = omrel.form(model)
    assert result.design_point[0, 0] > 20
    assert result.partial_factors()[0, 0] == pytest.approx(20 / result.design_point[0, 0])


@pytest.mark.parametrize(
    ("fractiles", "complaint"),
    [({"lod": 0.9}, "Did you mean 'load'"), ({"load": 95}, "probability"), ([0.9], "must map")],
)
def test_bad_fractiles(fractiles, complaint):
    result = omrel.form(model_of(lambda load: 5 - load, load=Normal(2, 1)))
    with pytest.raises(omrel.InputError, match=complaint):
        result.partial_factors(fractiles)
