"""Right is what solving again gives: by SLSQP, on modes that are linear in normal variables."""

import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import omrel
from problems import youn_choi
from tests.support import optimum_of, problem_of, solved

NAMES = ("a", "r", "load", "price")
MOMENTS = np.array([[np.nan, 3.0, 10.0, 2.0], [0.05, 0.3, 1.5, 0.1]])  # `a` has a design and a cov
FIRST, SECOND = "4 * a - c * load", "b * r - load / c"
DESIGN = {"a": (1, 5, 20), "b": (1, 6, 20), "c": (0.3, 1, 3)}


def planes(design, moments):
    (a, b, c), (mean, std) = design, moments.copy()
    mean[0], std[0] = a, std[0] * a
    slopes = np.array([[4, 0, -c, 0], [0, b, -1 / c, 0]])
    scatter = np.linalg.norm(slopes * std, axis=1)
    return slopes @ mean / scatter, slopes * std / scatter[:, None]


def system_index(design, moments, is_series):
    beta, alpha = planes(design, moments)
    rho = alpha[0] @ alpha[1]

    def density(u):
        return stats.norm.pdf(u) * stats.norm.sf((beta[1] - rho * u) / np.sqrt(1 - rho**2))

    both = integrate.fixed_quad(density, beta[0], beta[0] + 10, n=60)[0]
    return stats.norm.isf(stats.norm.sf(beta).sum() - both if is_series else both)


def optimum(moments, start, beta=-9, beta_system=None, system=None, most_c=np.inf):
    def slack(x):
        goal = [system_index(x, moments, system is None) - beta_system] if beta_system else []
        return [*(planes(x, moments)[0] - beta), min(most_c, 9) * moments[0, 3] - x[2], *goal]

    found = optimize.minimize(
        lambda x: moments[0, 3] * x[0] + x[1],
        start,
        method="SLSQP",
        bounds=[each[::2] for each in DESIGN.values()],
        constraints={"type": "ineq", "fun": slack},
        tol=1e-11,
    )
    assert min(slack(found.x)) > -1e-6  # SLSQP ends that near
    return found.fun


def study(is_one_mode=False, most_c=np.inf, **options):
    modes = [f"g = minimum({FIRST}, {SECOND})"] if is_one_mode else [f"g={FIRST}", f"h={SECOND}"]
    formulas = [*modes, "f = price * a + b", f"room = {min(most_c, 9)} * price - c"]
    random = {
        name: omrel.Normal(*pair) for name, pair in zip(NAMES[1:], MOMENTS.T[1:], strict=True)
    }
    states = [mode[0] for mode in modes]
    random = {"a": omrel.Normal(cov=0.05)} | random
    return problem_of(
        formulas, DESIGN, [*states, "room"], random=random, limit_states=states, **options
    )


CASES = {
    "each mode": {"beta": 3},
    "a series": {"beta_system": 3},
    "a series, with a floor that binds": {"beta": 3.2, "beta_system": 3},
    "in parallel": {"beta": 1, "beta_system": 3.5, "system": omrel.parallel("g", "h")},
    "a deterministic constraint": {"beta_system": 3, "most_c": 0.35},
    "two design points": {"beta": 3, "is_one_mode": True},
    "two design points in a system": {"beta_system": 3, "is_one_mode": True},
}


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("case", CASES)
def test_the_optimum_moves_as_they_say(case):
    options = dict(CASES[case])
    problem = study(**options)
    result = solved(problem)
    options.pop("is_one_mode", None)
    design = np.concatenate([result.design[name] for name in DESIGN])
    runs = problem.model.iter_count
    found = np.array([result.dobjective_dmean, result.dobjective_dstd])
    assert problem.model.iter_count == runs
    assert found[0, 0] == 0  # the design sets that mean
    found[1, 0] *= design[0]
    for at in list(np.ndindex(2, 4))[1:]:
        step = np.zeros((2, 4))
        step[at] = 1e-3 * MOMENTS[at]
        up, down = (optimum(MOMENTS + each, design, **options) for each in (step, -step))
        assert found[at] == pytest.approx((up - down) / (2 * step[at]), rel=0.01, abs=1e-4), at


def test_each_index_moves_as_they_say():
    result = solved(study(beta_system=3))
    design = np.concatenate([result.design[name] for name in DESIGN])
    for at in list(np.ndindex(2, 4))[1:]:
        step = np.zeros((2, 4))
        step[at] = 1e-5
        up, down = (planes(design, MOMENTS + each)[0] for each in (step, -step))
        found = (result.dbeta_dmean, result.dbeta_dstd)[at[0]][:, at[1]]
        expected = (up - down) / 2e-5 / (design[0] if at == (1, 0) else 1)
        assert found == pytest.approx(expected, rel=1e-3, abs=1e-6)
    beta, alpha = planes(design, MOMENTS)
    r, load = (MOMENTS[0] - beta[1] * alpha[1] * MOMENTS[1])[1:3]
    assert result.design_point[1, 1:3] == pytest.approx([r, load], rel=1e-3)
    expected = [stats.norm.ppf(0.05, 3, 0.3) / r, load / 10]
    assert result.partial_factors({"r": 0.05})[1, 1:3] == pytest.approx(expected, rel=1e-3)


def test_curved_modes_agree_with_form_and_far_ones_are_unknown():
    result = optimum_of(youn_choi)
    options = {"random": youn_choi.OPTIONS["random"], "limit_states": ["g1", "g2"]}
    model = omrel.UncertainModel(youn_choi.model, design=["x1", "x2"], **options)
    again = omrel.form(model, at=result.design)
    assert result.dbeta_dmean[:2] == pytest.approx(again.dbeta_dmean, rel=0.01)
    assert result.dbeta_dstd[:2] == pytest.approx(again.dbeta_dstd, rel=0.01)
    assert np.isnan(result.dbeta_dstd[2]).all() == (not result.converged[2])
    assert result.to_dict()["dobjective_dstd"] == result.dobjective_dstd.tolist()
    assert (pickle.loads(pickle.dumps(result)).dobjective_dstd == result.dobjective_dstd).all()


def test_a_maximum_with_a_cut_distribution():
    """The objective is taken at the mean after the cut, which moves with both moments."""

    def largest(mean, std):
        cut = stats.truncnorm(-np.inf, (11 - mean) / std, mean, std)
        return cut.ppf(stats.norm.cdf(-2)) + cut.mean()

    random = {"r": omrel.Normal(10, 1, upper=11)}
    problem = problem_of(
        ["g = r - x", "f = x + r"], {"x": (1, 5, 20)}, ["g"], random=random, beta=2
    )
    problem.model.set_objective_options("f", scaler=-1, adder=0.0)
    result = solved(problem.setup())
    expected = [
        (largest(10 + a, 1 + b) - largest(10 - a, 1 - b)) / 2e-4 for a, b in np.eye(2) / 1e4
    ]
    assert [*result.dobjective_dmean, *result.dobjective_dstd] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("options", [{"beta": 3, "most_c": 0.1}, {"beta": 3, "max_runs": 3}])
def test_without_an_optimum_there_is_nothing_to_move(options):
    problem = study(**options)
    assert not problem.run_driver().success
    result = problem.driver.reliability
    assert np.isnan([result.dobjective_dmean, result.dobjective_dstd]).all()
    assert result.partial_factors().shape == result.dbeta_dmean.shape == (2, 4)
