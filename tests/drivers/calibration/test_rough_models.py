"""pf= on models with creases, jumps and bounded inputs, against closed forms and quadrature."""

from math import factorial

import numpy as np
import pytest
from scipy import integrate, stats

import omrel
from omrel import Lognormal, Normal
from tests.suite.rough import rough, rough_trial
from tests.support import problem_of, solved
from tests.tiers import campaign, sampled

pytestmark = pytest.mark.slow

norm = stats.norm


def assert_right(result, pf, target):
    assert result.real_pf[0] == pytest.approx(pf, rel=0.05)
    assert 0.85 * target < pf < 1.04 * target
    assert result.runs + result.sampling_runs < 200


@pytest.mark.parametrize(("count", "target"), [campaign(2, 1e-6), (3, 1e-7)])
def test_a_stack_of_uniform_tolerances(count, target):
    """The start cannot fail at all. Near the top, the sum has Irwin and Hall's density."""
    random = {"x": omrel.Uniform(lower=np.zeros(count), upper=np.ones(count))}
    options = {"inputs": {"x": np.zeros(count)}, "random": random, "pf": target, "seed": 0}
    result = solved(problem_of(["f = a", "g = a - sum(x)"], {"a": (0, 4, 30)}, ["g"], **options))
    assert_right(result, (count - result.objective) ** count / factorial(count), target)


def test_a_clearance_of_two_truncated_normals():
    random = {"a": Normal(std=0.1, within=3), "s": Normal(20, 0.1, within=3)}
    formulas, design = ["f = a - 19", "g = a - s"], {"a": (19.5, 21, 22)}
    result = solved(problem_of(formulas, design, ["g"], random=random, pf=1e-7, seed=0))
    cut, gap = stats.truncnorm(-3, 3), (result.objective - 1) / 0.1
    pf = integrate.quad(lambda x: cut.pdf(x) * cut.sf(gap - x), gap - 3, 3, epsabs=0)[0]
    assert_right(result, pf, 1e-7)


@pytest.mark.parametrize("seed", sampled([0, 1, 2], [0]))
def test_a_bar_that_yields(seed):
    """Its safe margins level off just above zero, for the slope that failure has."""
    formulas = ["f = area", "g = 6 - 2500 * (7 / area + maximum(1.4e6 / area - fy, 0) / 3500)"]
    random = {"area": Normal(cov=0.05), "fy": Lognormal(350, cov=0.15)}
    design = {"area": (2000, 3000, 15000)}
    result = solved(problem_of(formulas, design, ["g"], random=random, pf=1e-3, seed=seed))
    strength = stats.lognorm(np.sqrt(np.log1p(0.15**2)), scale=350 / np.hypot(1, 0.15))

    def given(u):
        area = result.objective * (1 + 0.05 * u)
        return strength.cdf(1.4e6 / area - 3500 * (6 / 2500 - 7 / area))

    assert_right(result, norm.expect(given, lb=-7, ub=7), 1e-3)


def test_a_capped_load():
    formulas = ["f = d", "g = d - v - minimum(u, 1 + 0.2 * w)"]
    random = dict.fromkeys("uvw", Normal(0, 1))
    result = solved(problem_of(formulas, {"d": (1, 5, 9)}, ["g"], random=random, pf=1e-4, seed=0))
    d = result.objective
    pf = norm.expect(lambda v: norm.sf(d - v) * norm.sf((d - v - 1) / 0.2), lb=0, ub=8, epsabs=0)
    assert_right(result, pf, 1e-4)


# Whether the surrogate learns eight pieces or the floor takes over hangs on the seed.
@pytest.mark.filterwarnings("ignore:The model is too rough")
def test_the_largest_of_eight_loads():
    loads = [f"s{at}" for at in range(8)]
    largest = "maximum(" * 7 + ", ".join([loads[0], *(f"{name})" for name in loads[1:])])
    random = dict.fromkeys(loads, omrel.Gumbel(100, 20)) | {"r": Lognormal(1, 0.07)}
    formulas, design = ["f = a", f"g = 1 - {largest} / (r * a)"], {"a": (100, 300, 600)}
    result = solved(problem_of(formulas, design, ["g"], random=random, pf=1e-3, seed=3))
    scale = 20 * 6**0.5 / np.pi
    load = stats.gumbel_r(100 + scale * (np.log(8) - np.euler_gamma), scale)
    strength = stats.lognorm(np.sqrt(np.log1p(0.07**2)), scale=1 / np.hypot(1, 0.07))
    pf = strength.expect(lambda r: load.sf(r * result.objective))
    assert pf == pytest.approx(1e-3, rel=0.05)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_capacity_that_drops_past_a_switch():
    formulas = ["f = d", "g = d - v - 2.0 * (u > 1.5)"]
    options = {"random": dict.fromkeys("uv", Normal(0, 1)), "pf": 1e-3, "calibrate": 0.03}
    d = solved(problem_of(formulas, {"d": (1, 5, 9)}, ["g"], seed=0, **options)).objective
    pf = norm.cdf(1.5) * norm.sf(d) + norm.sf(1.5) * norm.sf(d - 2)
    assert pf == pytest.approx(0.98e-3, rel=0.08)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", sampled([1101, 1165, 1183], [1183]))
def test_a_mode_that_the_fit_takes_for_far(seed):
    outcome = rough_trial(rough(seed), "pf")
    assert outcome.is_solved, (outcome.truth, outcome.error, outcome.message)


@pytest.mark.filterwarnings("ignore:The model is too rough")
@pytest.mark.parametrize("seed", sampled([1091, 1103], [1091]))
def test_both_sides_of_a_dead_band_are_sampled(seed):
    outcome = rough_trial(rough(seed), "pf")
    assert outcome.is_solved, (outcome.truth, outcome.error, outcome.message)


@pytest.mark.filterwarnings("ignore:The model is too rough")
@pytest.mark.parametrize("seed", sampled([1085, 2619], [1085]))
def test_a_jump_that_only_runs_at_the_start_have_passed(seed):
    """At the optimum it takes several bounded inputs near their ends, which no probe has."""
    outcome = rough_trial(rough(seed), "pf")
    assert outcome.is_solved, (outcome.truth, outcome.error, outcome.message)


@pytest.mark.filterwarnings("ignore:The model is too rough")
def test_a_threshold_that_scouts_at_a_heavier_design_have_not_passed():
    outcome = rough_trial(rough(1195), "pf")
    assert outcome.is_solved, (outcome.truth, outcome.error, outcome.message)
