"""A bar whose force balance is left to the optimizer, as a collocated model leaves its physics."""

import openmdao.api as om
import pytest

import omrel
from components.analytic import Analytic
from tests.models.equalities import aircraft


def solve(formulas, random, **options):
    inputs = {"area": 3, "force": 8, "load": 10, "strength": 5}
    weight = [] if formulas[0].startswith("weight") else ["weight = 2 * area"]
    inputs = {name: value for name, value in inputs.items() if name in " ".join(formulas)}
    model = Analytic(formulas=[*weight, *formulas], inputs=inputs)
    model.add_design_var("area", lower=0.1, upper=10)
    model.add_design_var("force", lower=1, upper=30)
    model.add_objective("weight")
    model.add_constraint("balance", equals=0)
    model.add_constraint("g", lower=0)
    problem = om.Problem(model, reports=False)
    problem.driver = omrel.SequentialDriver(random=random, beta=3, **options)
    problem.setup()
    return problem.run_driver().success, problem.driver.reliability


BAR = ["balance = force - load", "g = strength * area - force"]
LOAD, STRENGTH = {"load": omrel.Normal(10, 2)}, {"strength": omrel.Normal(5, 0.5)}


@pytest.mark.parametrize("options", [{}, {"derivatives": "fd"}, {"surrogate": None}])
@pytest.mark.parametrize("random", [LOAD, STRENGTH | LOAD])
def test_a_load_that_reaches_only_an_equality_is_no_success(random, options):
    success, result = solve(BAR, random, **options)
    assert not success
    assert "'load' moves no limit state, but only the equality 'balance'" in result.message


def test_correlation_does_not_disguise_such_a_load():
    assert not solve(BAR, STRENGTH | LOAD, correlation={("load", "strength"): 0.5})[0]


def test_a_load_that_also_reaches_a_limit_state_is_no_success_either():
    both = [BAR[0], "g = strength * area - force - load"]
    success, result = solve(both, LOAD)
    assert not success
    assert "'balance' holds only at the mean of 'load'" in result.message
    assert solve(both, LOAD, solve_for=True)[1].design["area"] == pytest.approx(32 / 5, rel=1e-4)


@pytest.mark.parametrize(
    ("random", "area"),
    [(STRENGTH, 10 / 3.5), ({"force": omrel.Normal(std=1)}, 13 / 5)],
)
def test_an_equality_that_no_random_parameter_moves_passes_without_remark(random, area):
    success, result = solve(BAR, random)
    assert success
    assert "equality" not in result.message
    assert result.design["area"] == pytest.approx(area, rel=1e-4)


def refusal(**options):
    problem = aircraft.study(solve_for=(), **options)
    assert not problem.run_driver().success
    return problem.driver.reliability


@pytest.mark.parametrize("derivatives", ["auto", "fd"])
def test_the_message_proposes_the_trim_variable_before_the_first_cycle(derivatives):
    result = refusal(derivatives=derivatives)
    assert "most likely solve_for=['alpha']" in result.message
    assert not result.history
    assert result.runs < 12


def test_a_design_variable_that_scatters_also_upsets_the_trim():
    message = refusal(random={"area": omrel.Normal(cov=0.02)}).message
    assert "'area'" in message
    assert "solve_for=['alpha']" in message


def test_the_proposal_mends_the_study():
    assert "solve_for=['force']" in solve(BAR, LOAD)[1].message
    success, result = solve(BAR, LOAD, solve_for=["force"])
    assert success
    assert result.design["area"] == pytest.approx(16 / 5, rel=1e-4)


def test_a_design_variable_that_reaches_only_an_equality_is_no_success():
    formulas, random = (
        ["balance = force - 2 * area", "g = force - 10"],
        {"area": omrel.Normal(cov=0.05)},
    )
    success, result = solve(formulas, random)
    assert not success
    assert not result.history
    success, result = solve(formulas, random, solve_for=True)
    assert success
    assert result.design["area"] == pytest.approx(5 / 0.85, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*cannot be impacted")
def test_partials_need_not_be_declared():
    with pytest.warns(UserWarning, match="differences"):
        assert "solve_for=['alpha']" in refusal(group=aircraft.model("missing")).message


def test_a_design_rule_is_said_once():
    """The force is then that of the mean load."""
    success, result = solve(BAR, STRENGTH | LOAD, design_rules=["balance"])
    assert success
    assert "equality" not in result.message
    assert result.design["area"] == pytest.approx(10 / 3.5, rel=1e-4)


def test_a_rule_between_sizes_that_scatter_gets_only_a_warning():
    """No Jacobian tells it from physics, and both sizes reach the limit state themselves."""
    formulas = ["weight = area + force", "balance = force - 2 * area", "g = area * force - load"]
    random = LOAD | {"area": omrel.Normal(cov=0.01)}
    with pytest.warns(UserWarning, match=r"say so with design_rules=\['balance'\]"):
        assert solve(formulas, random)[0]
    assert solve(formulas, random, design_rules=["balance"])[0]
