"""pf=, pf_system= and calibrate=, against quadrature, SciPy and plain samples."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, stats

import omrel
from omrel import Normal
from problems import ten_bar_truss
from tests.suite import CASES, build, design_of, large, runs_of, sampled_pf
from tests.support import problem_of, solved

norm = stats.norm
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
UV = dict.fromkeys("uv", Normal(0, 1))


def mean_over_u(values):
    return values @ WEIGHTS / WEIGHTS.sum()


def curved_pf(d, bend):
    return mean_over_u(norm.sf(d - bend * NODES**2))


def curved(bend, upper=9, **options):
    formulas, design = ["f = d", f"g = d - v - {bend} * u**2"], {"d": (1, upper - 0.1, upper)}
    problem = problem_of(formulas, design, ["g"], random=UV, beta=3)
    problem.driver = omrel.SequentialDriver(random=UV, seed=1, **options)
    return problem


def assert_just_meets(pf, target):
    assert 0.93 * target < pf < 1.03 * target


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("derivatives", ["auto", "fd"])
@pytest.mark.parametrize("target", ["pf", "pf_system"])
def test_an_unsafe_optimum_is_mended(target, derivatives):
    problem = curved(0.14, derivatives=derivatives, **{target: 1e-3})
    result = solved(problem)
    assert_just_meets(curved_pf(result.objective, 0.14), 1e-3)
    assert 0.97e-3 < (result.real_pf[0] if target == "pf" else result.real_pf_system) <= 1e-3
    assert result.beta[0] == pytest.approx(result.objective, abs=1e-3)
    assert problem.get_val("f") == result.objective
    assert 6 <= result.sampling_runs < 40
    assert problem.driver.result.model_evals == result.runs + result.sampling_runs
    assert "real pf" in repr(result)
    assert not result.first_order_misleads


def test_calibrate_lightens_an_overly_safe_optimum():
    result = solved(curved(-0.2, beta=2, calibrate=True))
    assert result.beta[0] < 1.9
    assert norm.isf(curved_pf(result.objective, -0.2)) == pytest.approx(2, abs=0.01)
    assert result.sampled_beta[0] == pytest.approx(2, abs=0.005)


def test_a_very_small_probability():
    assert_just_meets(curved_pf(solved(curved(0.05, pf=1e-7)).objective, 0.05), 1e-7)


@pytest.mark.slow
def test_a_variable_that_first_order_cannot_see_is_sized():
    """It sets only the curvature, so correcting β alone would leave it at its bound."""
    formulas, design = ["f = d + 0.1 * t", "g = d - v - 0.12 * u**2 / t"], {"t": (0.9, 2, 9)}
    result = solved(
        problem_of(formulas, design | {"d": (1, 5, 9)}, ["g"], random=UV, pf=1e-3, seed=0)
    )

    def cost(t):
        return optimize.brentq(lambda d: curved_pf(d, 0.12 / t) - 1e-3, 1, 9) + 0.1 * t

    best = optimize.minimize_scalar(cost, bounds=(0.9, 9))
    assert cost(0.9) > 1.01 * best.fun
    assert result.objective == pytest.approx(best.fun, rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sine-2", "youn-choi-min", "steel-column", "side-impact"])
def test_published_problems_reach_their_true_optima(name):
    case = CASES[name]
    problem = build(case, pf=norm.sf(case.beta), seed=0)
    assert solved(problem).objective == pytest.approx(case.true_optimum, rel=3e-3)
    assert sampled_pf(case, design_of(problem)).pf.max() < 1.05 * norm.sf(case.beta)
    assert runs_of(problem) < 120


@pytest.mark.slow
def test_a_wavy_limit_state():
    formulas, design = ["f = d", "g = d - v + 0.7 * sin(5 * u)"], {"d": (1, 5, 9)}
    result = solved(problem_of(formulas, design, ["g"], random=UV, pf=1e-3, seed=0))
    assert_just_meets(mean_over_u(norm.sf(result.objective + 0.7 * np.sin(5 * NODES))), 1e-3)


@pytest.mark.slow
def test_eight_branches_in_one_ks_function():
    case = CASES["ks-constraint"]
    problem = build(case, pf=1e-3, seed=0)
    solved(problem)
    assert sampled_pf(case, design_of(problem)).pf[0] == pytest.approx(1e-3, rel=0.05)
    assert runs_of(problem) < 400


@pytest.mark.slow
def test_the_ten_bar_truss():
    result = solved(ten_bar_truss.build(beta_system=None, pf_system=0.02275, seed=0))
    assert result.objective == pytest.approx(1926.6, rel=1e-3)
    assert result.runs + result.sampling_runs <= 150
    assert result.sampled_beta_system == pytest.approx(2, abs=0.01)
    geometry, generator = ten_bar_truss.model().options["geometry"], np.random.default_rng(0)
    strain, load = geometry.strain_matrix, np.array([0, 0, 0, -1e5, 0, 0, 0, -1e5])
    failures, count = 0, 100_000
    for _ in range(20):
        volumes = result.design["area"] * generator.normal(1, 0.05, (count, 10)) * geometry.lengths
        stress = np.linalg.solve((strain.T * volumes[:, None]) @ strain, load) @ strain.T
        failures += (np.abs(stress).max(axis=1) > generator.normal(25e3, 1250, count)).sum()
    assert norm.isf(failures / (20 * count)) == pytest.approx(2, abs=0.01)


@pytest.mark.slow
def test_a_parallel_system():
    formulas = ["f = a + 2 * b", "g = a - v - 0.1 * u**2", "h = b - w - 0.5 * u"]
    options = {"random": UV | {"w": Normal(0, 1)}, "system": omrel.parallel("g", "h"), "seed": 0}
    design = dict.fromkeys("ab", (1, 3, 9))
    result = solved(problem_of(formulas, design, ["g", "h"], pf_system=1e-4, **options))

    def pf(a, b):
        return mean_over_u(norm.sf(a - 0.1 * NODES**2) * norm.sf(b - 0.5 * NODES))

    assert_just_meets(pf(*(result.design[name] for name in "ab")), 1e-4)
    assert result.design["b"] == pytest.approx(1)


@pytest.mark.slow
def test_each_mode_has_its_own_target_and_the_rest_is_kept():
    """`wide` does not scatter, and `link` is no limit state."""
    formulas = [
        "f = a + b + c + t",
        "g = a - v - 0.1 * u**2",
        "h = b - abs(v)",
        "wide = c - a**2",
        "link = t**3 - b",
    ]
    options = {"limit_states": ["g", "h", "wide"], "pf": {"g": 1e-3, "h": 1e-2, "wide": 1e-3}}
    design, held = dict.fromkeys("abct", (1, 5, 20)), ["g", "h", "wide", "link"]
    result = solved(problem_of(formulas, design, held, random=UV, seed=0, **options))
    a, b, c, t = (result.design[name].item() for name in "abct")
    assert_just_meets(curved_pf(a, 0.1), 1e-3)
    assert_just_meets(2 * norm.sf(b), 1e-2)
    assert a**2 <= c < 1.001 * a**2
    assert t**3 == pytest.approx(b, rel=1e-5)


@pytest.mark.slow
def test_a_mode_that_first_order_takes_for_far_is_heeded():
    names = [f"u{at}" for at in range(12)]
    bowl = " + ".join(f"{name}**2" for name in names)
    formulas = ["f = d", "g = d - 0.5 * v", f"h = d + 2.8 - w - 0.1 * ({bowl})"]
    random = dict.fromkeys([*names, "v", "w"], Normal(0, 1))
    result = solved(
        problem_of(formulas, {"d": (1, 5, 9)}, ["g", "h"], random=random, pf=1e-3, seed=0)
    )
    pf = stats.chi2(12).expect(lambda s: norm.sf(result.objective + 2.8 - 0.1 * s))
    assert_just_meets(pf, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("pf_system", [None, 1e-5])
def test_the_cost_of_failure_is_that_of_the_real_probability(pf_system):
    options = {"objective": omrel.ExpectedCost(1e3), "calibrate": 0.02, "pf_system": pf_system}
    result = solved(curved(0.12, **options))
    least = optimize.brentq(lambda d: curved_pf(d, 0.12) - (pf_system or 0.1), 1, 9)
    best = optimize.minimize_scalar(lambda d: d + 1e3 * curved_pf(d, 0.12), bounds=(least, 9))
    assert result.design["d"] == pytest.approx(best.x, abs=0.03)
    assert result.objective == pytest.approx(best.fun, rel=3e-3)


@pytest.mark.slow
def test_a_catalogue_is_held_to_the_real_probability():
    sizes = np.arange(2, 8, 0.1)
    result = solved(curved(0.14, pf=1e-3, catalogue={"d": sizes}))
    assert result.design["d"] == min(d for d in sizes if curved_pf(d, 0.14) < 1e-3)
    assert result.real_pf[0] == pytest.approx(curved_pf(result.objective, 0.14), rel=0.05)
    assert result.sampling_runs < 60


@pytest.mark.slow
def test_a_trade_off_with_a_mean_objective():
    curve = omrel.trade_off(curved(0.1, beta=3, objective=omrel.Mean()), pf=[1e-2, 1e-4])
    for objective, target in zip(curve.objective, curve.targets, strict=True):
        assert_just_meets(curved_pf(objective, 0.1), target)


def test_a_target_that_only_first_order_can_meet_fails():
    problem = curved(0.14, upper=3.2, pf=1e-3)
    assert not problem.run_driver().success
    assert "No design was found that meets the real targets: 'g' has a real pf" in repr(
        problem.driver.reliability
    )
    assert problem.get_val("d") == pytest.approx(3.2)


def test_a_target_that_does_not_bind():
    formulas = ["f = (d - 7)**2", "g = d - v - 0.1 * u**2"]
    result = solved(problem_of(formulas, {"d": (1, 5, 9)}, ["g"], random=UV, pf=1e-2, seed=0))
    assert result.design["d"] == pytest.approx(7, abs=0.02)


@pytest.mark.slow
def test_max_runs_covers_sampling():
    whole = solved(curved(0.14, pf=1e-3))
    most = whole.runs + whole.sampling_runs - 6
    problem = curved(0.14, pf=1e-3, max_runs=most)
    assert not problem.run_driver().success
    result = problem.driver.reliability
    assert "max_runs" in result.message
    assert result.sampling_runs > 0
    assert result.runs + result.sampling_runs <= most
    assert result.real_pf is None


@pytest.mark.slow
def test_a_seed_repeats_through_a_journal(tmp_path):
    plain = solved(curved(0.14, pf=1e-3))
    first, again = (solved(curved(0.14, pf=1e-3, journal=tmp_path / "runs.db")) for _ in range(2))
    assert plain.objective == first.objective == again.objective
    assert again.sampling_runs == 0


@pytest.mark.slow
def test_workers():
    with ThreadPoolExecutor(3) as executor:
        problem = curved(0.14, pf=1e-3, executor=executor, factory=lambda: curved(0.14, pf=0.1))
        assert_just_meets(curved_pf(solved(problem).objective, 0.14), 1e-3)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"pf": 3}, "an index goes in beta"),
        ({"pf": 0}, "pf is a probability"),
        ({"pf_system": 0.999}, "reliability of 0.999"),
        ({"pf": {"g": -1}}, "pf\\['g'\\]"),
        ({"pf": "small"}, "pf"),
        ({"pf_system": [0.1, 0.2]}, "pf_system must be one number"),
        ({"pf": 0.01, "beta": 2}, "in place of beta"),
        ({"pf_system": 0.01, "beta_system": 2}, "in place of beta_system"),
    ],
    ids=str,
)
def test_bad_targets_are_refused(options, text):
    with pytest.raises(omrel.InputError, match=text):
        omrel.SequentialDriver(random=UV, **options)


@pytest.mark.slow
def test_a_curvature_in_fifty_variables():
    def function(x, u):
        slopes = np.append(-1.0, 0.1 * u[1:])
        margin = x - u[0] + 0.05 * u[1:] @ u[1:]
        return {"f": (x + 10, {"x": 1.0}), "g": (margin, {"x": 1.0, "u": slopes})}

    posed = function, np.array([8.0]), (-9, 60), {"u": Normal(np.zeros(50), 1)}
    result = solved(large.problem_of(*posed, {"u": np.zeros(50)}, pf=1e-4))
    pf = stats.chi2(49).expect(lambda squares: norm.sf(result.design["x"][0] + 0.05 * squares))
    assert_just_meets(pf, 1e-4)
    assert result.runs + result.sampling_runs < 150
