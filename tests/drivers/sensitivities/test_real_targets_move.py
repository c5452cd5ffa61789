"""After calibration, the optimum moves with the real probability, and not the first-order one."""

import numpy as np
import pytest
from scipy import optimize, stats

import omrel
from tests.drivers.calibration.test_real_targets import NODES, mean_over_u
from tests.drivers.sensitivities.test_optimum import DESIGN, MOMENTS, optimum, study
from tests.support import problem_of, solved


def least_d(mean, std):
    def excess(d):
        return mean_over_u(stats.norm.sf(d - 0.1 * (mean + std * NODES) ** 2)) - 1e-3

    return optimize.brentq(excess, 1, 9, xtol=1e-12)


def result_of(margin, random, **options):
    formulas = ["f = d", f"g = {margin}"]
    return solved(problem_of(formulas, {"d": (1, 9, 30)}, ["g"], random=random, seed=0, **options))


@pytest.mark.slow
@pytest.mark.parametrize("target", ["pf", "pf_system"])
@pytest.mark.parametrize("mean", [0.0, 1.0])
def test_scatter_that_the_design_point_does_not_show(target, mean):
    random = {"u": omrel.Normal(mean, 1), "v": omrel.Normal(0, 1)}
    result = result_of("d - v - 0.1 * u**2", random, **{target: 1e-3})
    expected = [
        (least_d(mean + a, 1 + b) - least_d(mean - a, 1 - b)) / 2e-4 for a, b in np.eye(2) / 1e4
    ]
    found = [result.dobjective_dmean[0], result.dobjective_dstd[0]]
    assert found == pytest.approx(expected, abs=0.03 * max(expected))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "is_one_mode"),
    [
        ({"beta": 3}, False),
        ({"beta": 1, "beta_system": 3.5, "system": omrel.parallel("g", "h")}, False),
        ({"beta_system": 3, "most_c": 0.35}, False),
        ({"beta_system": 3}, True),
    ],
    ids=["each mode", "in parallel", "a deterministic constraint", "two design points"],
)
def test_several_branches_share_the_price(options, is_one_mode):
    result = solved(study(is_one_mode, calibrate=0.02, seed=0, **options))
    design = np.concatenate([result.design[name] for name in DESIGN])
    found = np.array([result.dobjective_dmean, result.dobjective_dstd])
    for at in [(0, 1), (0, 2), (0, 3), (1, 1), (1, 2)]:
        step = np.zeros((2, 4))
        step[at] = 1e-3 * MOMENTS[at]
        up, down = (optimum(MOMENTS + each, design, **options) for each in (step, -step))
        assert found[at] == pytest.approx((up - down) / (2 * step[at]), rel=0.03), at


@pytest.mark.parametrize(
    ("options", "beta"),
    [
        ({"pf": stats.norm.sf(3), "catalogue": {"d": np.arange(1, 20, 0.7)}}, 3),
        # Where the last step of safety just pays, φ(β) is the std over the cost of failure.
        (
            {"objective": omrel.ExpectedCost(5e3), "calibrate": True},
            np.sqrt(2 * np.log(5e3 * stats.norm.pdf(0))),
        ),
    ],
    ids=["a catalogue", "a cost of failure"],
)
def test_a_load_costs_its_mean_and_beta_deviations(options, beta):
    result = result_of("d - u", {"u": omrel.Normal(4, 1)}, **options)
    assert [*result.dobjective_dmean, *result.dobjective_dstd] == pytest.approx([1, beta], rel=0.03)
