import numpy as np
import pytest
from scipy import stats

import omrel
from omrel import Gumbel, Lognormal, Normal, Weibull, dimension_reduction
from tests.support import model_of


def first_example():
    return model_of(lambda x: 9 - np.exp(x[0] - 7) - x[1], x=Normal([6, 6], 0.8))


def second_example():
    return model_of(
        lambda a, b, c, d, e, f: 1 + 1.5 * a * d**5 - 2 * b * e**4 + c * f**6,
        a=Weibull(10, 3),
        b=Gumbel(5, 1.5),
        c=Lognormal(10, 3),
        d=Gumbel(10, 3),
        e=Lognormal(5, 1.5),
        f=Weibull(10, 3),
    )


def third_example():
    return model_of(
        lambda x: (np.exp(x[0]) * np.sin(x[1])) ** np.log(x[2]) - 3, x=Normal([2, 2, 2], 0.1)
    )


@pytest.mark.parametrize(
    ("build", "distances", "counts"),
    [
        (first_example, [0.4168, 0], [5, 9, 7]),
        (second_example, [0, 0, 0, 0.4596, 0.4233, 0.4787], [13, 25, 19]),
        (third_example, [0.0518, 0.1746, 0.0340], [7, 13, 13]),
    ],
)
def test_distances_and_run_counts_of_the_papers_examples(build, distances, counts):
    for sampling, count in zip(("2n+1", "4n+1", "variable"), counts, strict=True):
        model = build()
        result = dimension_reduction(model, sampling=sampling)
        assert result.runs == model.runs == count
        assert result.distance[0] == pytest.approx(distances, abs=1e-4)


def test_first_example_is_as_near_the_truth_as_the_paper():
    result = dimension_reduction(first_example())
    term = stats.lognorm(0.8, scale=np.exp(-1))
    mean, std = 3 - term.mean(), np.hypot(term.std(), 0.8)
    assert abs(result.mean[0] - mean) <= abs(2.502 - mean)
    assert abs(result.std[0] - std) <= abs(0.936 - std)
    assert result.pf[0] == pytest.approx(1.12e-2, rel=0.03)
    assert result.beta == pytest.approx(stats.norm.isf(result.pf))
    exact = term.expect(lambda value: stats.norm.sf(3 - value, scale=0.8))
    assert result.additive_pf[0] == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("beta", [3.0, -6.0, -12.0, 12.0])
def test_correlated_normal_variables_in_a_linear_mode_are_exact(beta):
    std = (4 + 9 - 2 * 0.6 * 6 + 1) ** 0.5
    random = {"r": Normal(10 + beta * std, 2), "free": Normal(0, 1), "s": Normal(10, 3)}
    model = model_of(lambda r, free, s: r - s + free, {("r", "s"): 0.6}, **random)
    result = dimension_reduction(model)
    found = [result.std[0], result.skewness[0], result.kurtosis[0], result.beta[0], result.runs]
    assert found == pytest.approx([std, 0, 3, beta, 7], abs=1e-6)
    assert result.additive_pf[0] == pytest.approx(stats.norm.sf(beta), rel=2e-3, abs=1e-16)


def test_correlated_lognormal_variables():
    random = {"r": Lognormal(20, cov=0.2), "s": Lognormal(10, cov=0.3)}
    model = model_of(lambda r, s: np.log(r / s), {("r", "s"): 0.5}, **random)
    variance = np.log(1.04) + np.log(1.09) - 2 * np.log(1 + 0.5 * 0.2 * 0.3)
    mean = np.log(2) + np.log(1.09 / 1.04) / 2
    assert dimension_reduction(model).beta[0] == pytest.approx(mean / variance**0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("variable", "frozen"),
    [
        (omrel.Gamma(2, 2), stats.expon(scale=2)),
        (omrel.Uniform(lower=0, upper=10), stats.uniform(0, 10)),
        (stats.beta(2, 5, scale=12), stats.beta(2, 5, scale=12)),
    ],
)
def test_runs_stay_in_the_support_and_a_pearson_variable_is_exact(variable, frozen):
    def g(x):
        assert frozen.pdf(x) > 0
        return 9 - x

    result = dimension_reduction(model_of(g, x=variable))
    assert result.runs == 3
    assert [result.pf[0], result.additive_pf[0]] == pytest.approx([frozen.sf(9)] * 2, rel=1e-3)


def test_a_reciprocal_is_not_thrown_by_the_run_at_a_tenth_of_the_mean():
    result = dimension_reduction(model_of(lambda x: 2.5 - 1 / x, x=Lognormal(1, 0.3)))
    inverse = stats.lognorm(np.log(1.09) ** 0.5, scale=1.09**0.5)
    assert [2.5 - result.mean[0], result.std[0]] == pytest.approx([1.09, inverse.std()], rel=0.01)


def test_symmetric_absent_and_constant_variables():
    model = model_of(lambda x: 9 - x[0] ** 2 + 0 * x[1] + x[2], x=Normal([0, 0, 1], [1, 1, 0]))
    result = dimension_reduction(model)
    assert result.distance[0].tolist() == [np.inf, 0, 0]
    assert result.runs == 7
    assert [result.pf[0], result.additive_pf[0]] == pytest.approx([stats.chi2(1).sf(10)] * 2, 1e-3)


@pytest.mark.parametrize("std", [0, 1])
def test_modes_that_never_or_always_fail(std):
    model = omrel.UncertainModel.from_function(
        lambda x: {"safe": 0.1, "failed": -0.1}, random={"x": Normal(1, std)}
    )
    result = dimension_reduction(model)
    assert result.beta.tolist() == [np.inf, -np.inf]
    assert result.pf.tolist() == result.additive_pf.tolist() == [0, 1]


def test_one_nonlinear_mode_earns_a_variable_its_runs_at_the_given_design():
    model = omrel.UncertainModel.from_function(
        lambda x, y, d: {"line": d - x, "curve": d - x**4 - y},
        random={"x": Normal(1, 1), "y": Normal(0, 1)},
        design={"d": 0.0},
    )
    result = dimension_reduction(model, at={"d": 50})
    assert result.runs == 7
    assert result.mean == pytest.approx([49, 40])
    assert result.to_dict()["modes"] == ["line", "curve"]


def test_the_table_warns_where_pearson_cuts_off_a_tail():
    model = model_of(lambda x, y: 1.3 - x - y, x=omrel.Uniform(lower=0, upper=1), y=Normal(0, 0.1))
    result = dimension_reduction(model)
    assert result.pf[0] == 0 < result.additive_pf[0]
    assert "trust neither" in repr(result)
    assert "trust neither" not in repr(dimension_reduction(first_example()))


def test_no_pearson_pf_rests_on_a_kurtosis_that_does_not_exist():
    result = dimension_reduction(model_of(lambda x: 6 - x, x=stats.t(3.5)))
    assert np.isnan([result.kurtosis, result.pf, result.beta]).all()
    assert result.additive_pf[0] == pytest.approx(stats.t(3.5).sf(6), rel=1e-3)


def test_a_failed_run_is_an_error_with_its_point():
    with pytest.raises(omrel.ModelError) as caught:
        dimension_reduction(model_of(lambda x: x**0.5 - 0.1, x=Normal(1, 0.4)))
    assert caught.value.point["x"] == pytest.approx(-0.2)


def test_bad_input_is_refused_before_any_run():
    model = model_of(lambda x: 1 - x, x=stats.cauchy())
    with pytest.raises(omrel.InputError, match="'x' has no variance"):
        dimension_reduction(model)
    with pytest.raises(omrel.InputError, match="sampling"):
        dimension_reduction(model, sampling="3n+1")
    assert model.runs == 0
