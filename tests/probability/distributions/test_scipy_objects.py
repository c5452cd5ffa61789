import numpy as np
import pytest
from scipy import special, stats

import omrel
from tests.probability.support import quantiles
from tests.support import model_of, problem_of

HISTOGRAM = stats.rv_histogram(([1, 4, 0, 3, 2], np.arange(6.0)), density=False)
NEWER = {
    "normal": lambda: stats.Normal(mu=2, sigma=0.7),
    "shifted": lambda: 0.5 * stats.make_distribution(stats.gamma)(a=3) + 1,
    "truncated": lambda: stats.truncate(2 * stats.Normal(), lb=0, ub=5),
    "mixture": lambda: stats.Mixture([stats.Normal(mu=0, sigma=1), stats.Normal(mu=3, sigma=1)]),
}


@pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="this SciPy has only the older kind")
@pytest.mark.parametrize("kind", NEWER)
def test_the_newer_objects(kind):
    given = NEWER[kind]()
    result = omrel.form(model_of(lambda x: 4.5 - x, x=given))
    assert result.pf == pytest.approx([float(given.ccdf(4.5))], rel=1e-3)


@pytest.mark.parametrize("given", [HISTOGRAM, HISTOGRAM()], ids=["as made", "frozen"])
def test_a_histogram(given):
    assert omrel.form(model_of(lambda x: 4.9 - x, x=given)).pf == pytest.approx([0.02], rel=1e-3)


@pytest.mark.parametrize(
    "method",
    [omrel.monte_carlo, omrel.importance_sampling, omrel.subset_simulation, omrel.active_learning],
)
@pytest.mark.parametrize(
    "given",
    [stats.poisson(3), stats.rv_discrete(values=([0, 2.5, 9], [0.9, 0.098, 0.002]))],
    ids=["poisson", "table"],
)
def test_discrete_variables_are_sampled(method, given):
    support = np.arange(0, 40, 0.5)

    def margin(n, x):
        assert given.pmf(n).all()
        return {"g": 9.5 - n - x}

    random = {"n": given, "x": omrel.Normal(0, 1)}
    model = omrel.UncertainModel.from_function(margin, random=random, vectorized=True)
    result = method(model, seed=0, target_cov=0.05)
    assert result.pf == pytest.approx(given.pmf(support) @ special.ndtr(support - 9.5), rel=0.15)


@pytest.mark.slow
def test_subset_simulation_of_many_discrete_variables():
    random = {"cracked": stats.bernoulli(np.full(20, 0.15))}
    model = omrel.UncertainModel.from_function(
        lambda cracked: {"g": 9.5 - cracked.sum(axis=1)}, random=random, vectorized=True
    )
    result = omrel.subset_simulation(model, target_cov=0.05, seed=0)
    assert result.pf == pytest.approx(stats.binom(20, 0.15).sf(9), rel=0.15)


@pytest.mark.parametrize(
    "method",
    [
        omrel.form,
        omrel.sorm,
        omrel.response_surface,
        omrel.dimension_reduction,
        lambda model: omrel.inverse_form(model, beta=3),
    ],
)
def test_other_methods_refuse_a_discrete_variable_before_any_run(method):
    model = model_of(lambda n, x: 9 - n - x, x=omrel.Normal(0, 1), n=stats.binom(5, 0.2))
    with pytest.raises(omrel.InputError, match=r"'n' is discrete.*monte_carlo"):
        method(model)
    assert model.runs == 0


def test_the_driver_refuses_a_discrete_variable():
    options = {"random": {"n": stats.poisson(2)}, "beta": 3}
    problem = problem_of(["f = x", "g = x - n"], {"x": (0, 5, 20)}, ["g"], **options)
    with pytest.raises(omrel.InputError, match=r"'n' is discrete.*monte_carlo"):
        problem.run_driver()


@pytest.mark.parametrize("given", [stats.gamma, stats.multivariate_normal([0, 0]), 3.0])
def test_what_is_no_distribution_of_one_variable_is_refused(given):
    with pytest.raises(omrel.InputError, match=r"random\['x'\]"):
        model_of(lambda x: x, x=given)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="older SciPy has no such objects")
def test_the_far_tail_of_a_newer_discrete_object_is_that_of_the_older():
    newer, z = stats.make_distribution(stats.poisson)(mu=3.0), np.array([-7, 0.5, 5, 6, 7])
    assert quantiles(newer, z).tolist() == stats.poisson(3).isf(stats.norm.sf(z)).tolist()
