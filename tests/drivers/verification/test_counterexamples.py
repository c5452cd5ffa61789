import numpy as np
import openmdao.api as om
import pytest

import omrel
from omrel import Normal
from omrel.drivers.verification.counterexamples import heed_counterexamples, stray_design_points
from omrel.methods.first_order.design_point import find_design_points
from tests.support import Counted
from tests.tiers import sampled


def banded(x, d):
    """A plane at x₀ = 4 + d, and a band from x₁ = 1 to 1.4 that shows only from close by."""
    return {"g": min(4 + d - x[0], 100 * (abs(x[1] - 1.2) - 0.2))}


def beta_after_a_run(run, *, made_for=0.0, target=3.0, function=banded, **options):
    options.setdefault("random", {"x": Normal([0, 0], 1)})
    model = omrel.UncertainModel.from_function(function, design={"d": 0.0}, **options)
    model._at({"d": made_for}).physical_values(np.array([run], dtype=float))
    states = model._at({"d": 0.0})
    found = find_design_points(states, np.arange(1))
    runs = model.runs
    moved = heed_counterexamples(model._true, states, found, np.array([target]), 1e-3)
    assert bool(moved.size) == (model.runs > runs)
    return found.beta.item()


@pytest.mark.parametrize(
    ("run", "options", "beta"),
    [
        ([0.5, 1.1], {}, 1),
        ([0.5, 1.1], {"correlation": {("x[0]", "x[1]"): 0.5}}, 1),
        ([0.5, 1.1], {"random": {"x": Normal([0, 0], [1, 0.5])}}, 2),
        ([0.0, 1.1], {"random": {"x": Normal([0, 0], [0, 0.5])}, "target": 5.0}, 2),
    ],
    ids=["independent", "correlated", "scaled", "beside a constant"],
)
def test_a_failing_run_leads_to_the_design_point_that_the_search_missed(run, options, beta):
    assert beta_after_a_run(run, **options) == pytest.approx(beta, abs=1e-3)


@pytest.mark.parametrize(
    ("run", "options"),
    [([0.5, 0.9], {}), ([0.5, 1.1], {"made_for": 1.0}), ([0.5, 1.1], {"target": 1.0})],
    ids=["safe", "of another design", "beyond the target"],
)
def test_a_run_that_proves_nothing_changes_nothing(run, options):
    assert beta_after_a_run(run, **options) == pytest.approx(4, abs=1e-3)


def test_a_failure_that_no_slope_leads_to_is_an_error():
    def pitted(x, d):
        return {"g": -1.0 if np.hypot(x[0] - 0.6, x[1] - 0.8) < 0.01 else 4 + d - x[0]}

    with pytest.raises(omrel.ConvergenceError, match="at most 1,") as caught:
        beta_after_a_run([0.6, 0.8], function=pitted)
    assert caught.value.point["x"] == pytest.approx([0.6, 0.8])


def test_a_probe_far_out_in_a_skewed_load_still_starts_a_search():
    """Five in u is some 17 standard deviations of this load."""

    def either_side(side, load):
        return {"g": min(3 - side, 3.2 + side) + 0 * load}

    random = {"side": Normal(0, 1), "load": omrel.Lognormal(1, 0.5)}
    model = omrel.UncertainModel.from_function(either_side, random=random)
    states = model._at(None)
    states.values(np.zeros((1, 2)))
    known = find_design_points(states, np.arange(1))
    states.values(np.array([[-5.0, 5.0]]))
    strays = stray_design_points(model._true, states, known, np.ones(1, bool), 6.0, 1e-3)
    assert strays.beta == pytest.approx([3.2], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", ["mls", "local"])
@pytest.mark.parametrize("start", sampled([2.0, 3.36, 5.0, 5.94], [5.0, 5.94]))
@pytest.mark.filterwarnings("ignore:.*no partials were defined", "ignore:The model's")
@pytest.mark.filterwarnings("ignore:divide by zero")  # a run may land on the pole itself
def test_wide_steps_across_a_pole_do_not_pass_for_safety(start, surrogate):
    """It fails for 0 < d < 0.05, a sixth of a standard deviation, so β ≥ 3 needs d ≥ 0.95."""

    def six_digits(d):
        return {name: float(f"{v.item():.6g}") for name, v in {"f": d, "g": 1 - 0.05 / d}.items()}

    driver = omrel.SequentialDriver(random={"d": Normal(std=0.3)}, beta=3, surrogate=surrogate)
    problem = om.Problem(driver=driver, reports=False)
    part = Counted(six_digits, {"d": start}, {"f": 1, "g": 1}, "missing")
    problem.model.add_subsystem("part", part, promotes=["*"])
    problem.model.add_design_var("d", lower=0.1, upper=20)
    problem.model.add_objective("f")
    problem.model.add_constraint("g", lower=0)
    assert not problem.setup().run_driver().success or problem.get_val("d").item() >= 0.95
