import numpy as np
import pytest
from scipy import optimize, stats

import omrel
from components.truss import cantilever_truss
from omrel import Gumbel, Lognormal, Normal, Uniform, response_surface
from tests.support import PUBLISHED_AREAS, model_of

TOLERANCE = 2e-3  # the default
both_searches = pytest.mark.parametrize("method", ["mls", "ls"])
every_method = pytest.mark.parametrize("method", ["mls", "ls", "one_pass"])


def standard(g, size):
    return model_of(g, u=Normal(np.zeros(size), 1))


def nearest_point(g, start):
    on_surface = {"type": "eq", "fun": g}
    return optimize.minimize(lambda u: u @ u, start, constraints=on_surface, tol=1e-12).x


def first_example(u):
    return np.exp(0.4 * (u[0] + 2) + 6.2) - np.exp(0.3 * u[1] + 5) - 200


def second_example(u):
    return np.exp(0.2 * u[0] + 1.4) - u[1]


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("g", "most_runs"), [(first_example, 11), (second_example, 9)])
def test_the_papers_examples(g, most_runs, way):
    point = way * nearest_point(g, [-2.0, 2.0])
    model = standard(lambda u: g(way * u), 2)
    result = response_surface(model)
    assert result.runs == model.runs <= most_runs
    assert result.beta[0] == pytest.approx(np.linalg.norm(point), rel=2e-4)
    assert result.design_point[0] == pytest.approx(point, rel=0.01)
    assert result.alpha[0] == pytest.approx(point / np.linalg.norm(point), rel=0.01)
    assert abs(result.beta[0] - np.linalg.norm(point)) < result.fit_error[0] <= TOLERANCE


def truss(bars):
    return omrel.UncertainModel(
        cantilever_truss(2),
        random={"area": Normal(PUBLISHED_AREAS, cov=0.05), "strength": Normal(25e3, 1250)},
        limit_states=[omrel.LimitState("abs_stress", upper="strength", indices=bars)],
        derivatives="fd",
    )


def test_on_a_truss_bar_it_takes_fewer_runs_than_form_and_least_squares():
    moving, plain = (response_surface(truss([0]), method=method) for method in ("mls", "ls"))
    assert [moving.beta[0], plain.beta[0]] == pytest.approx([2.6772] * 2, abs=5e-4)
    assert moving.runs < min(plain.runs, omrel.form(truss([0])).runs)


def test_a_series_system_takes_no_further_run():
    model = truss([0, 2, 3, 6, 7, 8, 9])
    result = response_surface(model)
    system = omrel.system_reliability(result)
    assert system.runs == result.runs == model.runs
    assert system.beta == pytest.approx(2.0388, abs=TOLERANCE)


def test_a_parallel_system_of_rounded_outputs():
    def modes(u):
        return {"a": round(2 - u[0] + 0.1 * u[1] ** 2, 5), "b": round(2 - u[1], 5)}

    model = omrel.UncertainModel.from_function(modes, random={"u": Normal([0, 0], 1)})
    system = omrel.system_reliability(response_surface(model), system=omrel.parallel("a", "b"))
    alpha = np.array([1, -0.4]) / np.hypot(1, 0.4)  # at the corner (2.4, 2)
    cov = [[1, alpha[1]], [alpha[1], 1]]
    exact = stats.multivariate_normal.cdf([-alpha @ [2.4, 2], -2], cov=cov, abseps=1e-10)
    assert system.pf == pytest.approx(exact, rel=0.01)
    assert system.runs == model.runs


LOG_STD = np.log(1.16) ** 0.5
HARD_CASES = {
    "the origin fails": (lambda: standard(lambda u: u - 1, 1), -1),
    "the origin is on g = 0": (lambda: standard(lambda u: np.sinh(u[0]) + u[1], 2), 0),
    "a saddle": (lambda: standard(lambda u: 3 - u[1] - 0.5 * u[0] ** 2, 2), 5**0.5),
    "a saddle that no axis shows": (lambda: standard(lambda u: 3 - u[2] - u[0] * u[1], 10), 5**0.5),
    "no slope at the start": (lambda: standard(lambda u: 3 - u[0] * u[1], 2), 6**0.5),
    "an absolute value": (lambda: standard(lambda u: 3 - abs(u - 0.3), 1), 2.7),
    "g grows fast": (lambda: standard(lambda u: 1e4 - np.exp(u @ [2, 1]), 2), np.log(1e4) / 5**0.5),
    "g levels off": (lambda: standard(lambda u: np.exp(u @ [0.8, 0.6]) - 1e-3, 2), np.log(1e3)),
    "the model fails just beyond": (
        lambda: model_of(lambda x: x**0.5 - 0.4, x=Normal(1, 0.3)),
        2.8,
    ),
    "a constant": (lambda: model_of(lambda x: x.prod() - 1, x=Normal([2, 2], [0, 0.5])), 3),
    "a far tail": (lambda: model_of(lambda x: 2.30827 - x, x=Gumbel(0.16, 0.064)), 9),
    "bounded variables": (
        lambda: model_of(lambda x: 1.9 - x.sum(), x=Uniform(lower=[0, 0], upper=1)),
        2**0.5 * stats.norm.isf(0.05),
    ),
    "a product": (
        lambda: model_of(lambda x: 20 - x.prod(), x=Lognormal(np.ones(6), 0.4)),
        (np.log(20) + 3 * LOG_STD**2) / (6**0.5 * LOG_STD),
    ),
    "wild scales": (
        lambda: model_of(
            lambda x: x[2] * x[3] - x[0] * x[1] / 4,
            x=Normal([10, 8, 1e-4, 6e5], [2, 0.1, 2e-5, 1e5]),
        ),
        2.94418,
    ),
    "correlation": (
        lambda: model_of(
            lambda p, m, y: 1 - 4 * m / (8.6685 * 625 * y) - (p / (8.6685 * 25 * y)) ** 2,
            {("p", "m"): 0.5},
            p=Normal(500, 100),
            m=Normal(2000, 400),
            y=Lognormal(5, 0.5),
        ),
        2.5,
    ),
}


@both_searches
@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_cases(case, method):
    build, beta = HARD_CASES[case]
    assert response_surface(build(), method=method).beta[0] == pytest.approx(beta, abs=TOLERANCE)


@both_searches
@pytest.mark.parametrize("std", [0, 1])
def test_modes_that_cannot_change_sign(method, std):
    model = omrel.UncertainModel.from_function(
        lambda x, y: {"level": 1.0, "bowl": 1 + x**2, "bounded": 1.1 - y, "failed": -1.0},
        random={"x": Normal(0, std), "y": Uniform(lower=0, upper=1) if std else Normal(0, 0)},
    )
    result = response_surface(model, method=method)
    assert result.beta.tolist() == [np.inf, np.inf, np.inf, -np.inf]
    assert result.converged.all()


def test_one_modes_run_disproves_anothers_design_point():
    model = omrel.UncertainModel.from_function(
        lambda u: {"two ways": min(4 - u[0], 6 + 3 * u[1]), "other": 2.5 + u[1]},
        random={"u": Normal([0, 0], 1)},
    )
    assert response_surface(model).beta == pytest.approx([2, 2.5], abs=TOLERANCE)


def rounded_stress(digits):
    def stress(x):
        return {"stress": float(f"{123.4 * x[0] * x[1] / (x[2] * x[3] ** 2):.{digits - 1}e}")}

    model = omrel.UncertainModel.from_function(
        stress,
        random={"x": Lognormal(np.ones(4), 0.05)},
        limit_states=[omrel.LimitState("stress", upper=180)],
    )
    variance = np.log(1.0025)
    return model, (np.log(180 / 123.4) - variance / 2) / (7 * variance) ** 0.5


@both_searches
def test_six_digits_are_enough(method):
    model, beta = rounded_stress(6)
    assert response_surface(model, method=method).beta[0] == pytest.approx(beta, abs=TOLERANCE)


@both_searches
def test_three_digits_cannot_meet_the_tolerance_but_meet_a_wider_one(method):
    model, beta = rounded_stress(3)
    with pytest.raises(omrel.ConvergenceError, match="noise"):
        response_surface(model, method=method)
    result = response_surface(model, method=method, tolerance=0.1)
    assert abs(result.beta[0] - beta) < result.fit_error[0]


def test_noise_that_is_not_rounding_is_seen_too():
    def noisy(u):
        return 3 - u @ [0.6, 0.8, 0] + 0.03 * np.sin(1e5 * u @ [1.1, 2.3, 3.7])

    result = response_surface(standard(noisy, 3), strict=False)
    assert not result.converged[0]
    assert np.isnan([result.beta[0], result.pf[0], *result.design_point[0]]).all()
    assert response_surface(standard(noisy, 3), tolerance=0.1).beta == pytest.approx(3, abs=0.1)


@both_searches
def test_a_step_is_not_taken_for_a_design_point_or_for_safety(method):
    with pytest.raises(omrel.ConvergenceError):
        response_surface(standard(lambda u: 1.0 if u[0] < 2 else -1.0, 2), method=method)


@both_searches
def test_a_model_that_fails_before_g_is_zero_is_an_error(method):
    with pytest.raises(omrel.ModelError) as caught:
        response_surface(standard(lambda u: 3 - u[0] if u[0] < 2.5 else np.nan, 2), method=method)
    assert caught.value.point["u"][0] >= 2.5


@every_method
def test_a_model_that_fails_at_the_origin_is_an_error(method):
    with pytest.raises(omrel.ModelError):
        response_surface(standard(lambda u: 1 / u[0] if u[0] else np.inf, 1), method=method)


def test_max_runs_holds_and_goes_to_the_nearest_modes():
    model = omrel.UncertainModel.from_function(
        lambda u: {"far": 3.6 - u[0] - 0.02 * u[1] ** 3, "near": 3 - u[0]},
        random={"u": Normal([0, 0], 1)},
    )
    result = response_surface(model, max_runs=8, strict=False)
    assert model.runs <= 8
    assert result.converged.tolist() == [False, True]
    with pytest.raises(omrel.ConvergenceError, match=r"'far'.*max_runs"):
        omrel.system_reliability(result)


def test_like_modes_share_their_runs():
    limits = np.linspace(3, 3.5, 60)
    model = standard(lambda u: np.exp(0.3 * limits) - np.exp(0.3 * u.sum() / 2), 4)
    result = response_surface(model)
    assert result.beta == pytest.approx(limits, abs=TOLERANCE)
    assert result.runs < limits.size


@pytest.mark.parametrize(
    ("size", "sampling", "runs"),
    [(5, None, 43), (6, None, 28), (8, None, 45), (9, None, 19), (7, "composite", 143)],
)
def test_one_pass_takes_the_design_that_the_number_of_variables_calls_for(size, sampling, runs):
    model = model_of(lambda x, c: c - x.sum(), x=Normal(np.zeros(size), 1), c=Normal(6, 0))
    result = response_surface(model, method="one_pass", sampling=sampling)
    assert result.runs == runs
    assert result.beta[0] == pytest.approx(6 / size**0.5)


@pytest.mark.parametrize("sampling", ["saturated", "composite"])
def test_one_pass_is_exact_for_a_quadratic_of_the_physical_variables(sampling):
    random = {"r": Lognormal(30, 3), "s": Gumbel(5, 1), "t": Normal(2, 0.2)}
    model = model_of(lambda r, s, t: r - s * t - t**2, {("s", "t"): 0.4}, **random)
    result = response_surface(model, method="one_pass", sampling=sampling)
    assert result.design_point == pytest.approx(omrel.form(model).design_point, rel=1e-3)


def test_one_pass_serves_thousands_of_modes_and_confirms_none():
    weights = np.random.default_rng(0).normal(size=(3000, 9))
    result = response_surface(standard(lambda u: 9 - weights @ u, 9), method="one_pass")
    assert result.runs == 19
    assert result.beta == pytest.approx(9 / np.linalg.norm(weights, axis=1))
    assert not result.converged.any()
    assert np.isnan(result.fit_error).all()  # the design has no run to spare
    assert "estimates" in repr(result)
    with pytest.raises(omrel.ConvergenceError, match="One pass"):
        omrel.system_reliability(result)


def test_the_fit_error_of_one_pass_is_the_miss_at_a_run_left_out():
    x, root = np.array([0, 2**0.25, -(2**0.25), -1, 1]), 2.5
    g = np.exp(0.3 * root) - np.exp(0.3 * x)
    fits = [np.polyfit(np.delete(x, i), np.delete(g, i), 2) for i in range(5)]
    misses = [np.polyval(fit, x[i]) - g[i] for i, fit in enumerate(fits)]
    model = standard(lambda u: np.exp(0.3 * root) - np.exp(0.3 * u), 1)
    result = response_surface(model, method="one_pass")
    slope = np.polyval(np.polyder(np.polyfit(x, g, 2)), result.beta[0])
    assert result.fit_error[0] == pytest.approx(np.sqrt(np.mean(np.square(misses))) / -slope, 1e-3)


def test_one_pass_moves_a_failed_run_inwards():
    model = standard(lambda u: 3 - u[0] if u[1] > -1.5 else np.nan, 2)
    result = response_surface(model, method="one_pass", sampling="axial")
    assert (result.runs, result.beta[0]) == (6, pytest.approx(3))


def test_a_singular_fit_is_an_error():
    model = model_of(lambda x: 3 - x[0] + 0 * x[1], x=Normal([0, 1e9], [1, 1e-9]))
    with pytest.raises(omrel.ConvergenceError, match="singular"):
        response_surface(model, method="one_pass")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "ls", "sampling": "composite"}, "composite design takes"),
        ({"method": "one_pass", "sampling": "saturated", "max_runs": 100}, "861 runs"),
        ({"max_runs": 100}, "max_runs is 100"),
        ({"sampling": "axial"}, "places its own runs"),
        ({"method": "kriging"}, "method"),
        ({"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, words):
    model = standard(lambda u: 3 - u[0], 40)
    with pytest.raises(omrel.InputError, match=words):
        response_surface(model, **options)
    assert model.runs == 0
