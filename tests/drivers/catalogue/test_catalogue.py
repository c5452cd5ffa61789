import numpy as np
import openmdao.api as om
import pytest
from scipy import special

import omrel
from problems import ten_bar_truss
from tests.drivers.catalogue.enumerated import Sizing
from tests.support import optimum_of, problem_of, solved, truss_model
from tests.tiers import slow


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "sizes", "modes", "steps", "is_system"),
    [
        (0, 2, 2, "coarse", False),
        (9, 2, 3, "fine", True),
        (7, 3, 3, "coarse", True),
        slow(5, 4, 3, "fine", False),
        slow(8, 4, 2, "coarse", True),
        slow(11, 4, 3, "fine", True),
        slow(22, 3, 2, "fine", True),  # the first continuous optimum is only a local one
    ],
)
def test_it_finds_the_optimum_of_a_full_enumeration(seed, sizes, modes, steps, is_system, capfd):
    sizing = Sizing(seed, sizes, modes, steps, is_system)
    result = solved(problem := sizing.problem())
    assert result.objective == pytest.approx(sizing.least_cost(), rel=1e-12)
    assert all(problem[name] in sizing.values for name in sizing.names)
    assert result.continuous_objective < result.objective
    assert sizing.beta(np.hstack(list(result.continuous_design.values()))) == pytest.approx(3, 1e-3)
    assert not capfd.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "is_system"), [(1, False), (3, True)])
def test_continuous_variables_are_mixed_in(seed, is_system):
    sizing = Sizing(seed, is_system=is_system)
    result = solved(sizing.problem(catalogued=2))
    assert result.objective == pytest.approx(sizing.least_mixed_cost(), rel=1e-4)


@pytest.mark.parametrize(
    ("values", "start", "target"),
    [
        ([5, 15, 25], 20, {"beta": 3}),
        slow([4], 4, {"beta": 3}),
        slow([4, 7], 4, {"pf": special.ndtr(-3), "seed": 0}),
    ],
)
def test_a_continuous_variable_makes_up_for_a_value_far_below_the_optimum(values, start, target):
    problem = problem_of(
        ["f = x + 2 * y", "g = x + y - load"],
        {"x": (0, start, 30), "y": (0, 1, 30)},
        ["g"],
        random={"load": omrel.Normal(5, 1)},
        catalogue={"x": values},
        **target,
    )
    least = min(x + 2 * max(8 - x, 0) for x in values)
    assert solved(problem).objective == pytest.approx(least, rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("target", [{"beta": 2}, {"pf": special.ndtr(-2), "seed": 0}])
def test_a_cost_of_failure_may_pay_for_a_larger_value(target):
    values = {"x": [1.5, 2.5, 3.3, 4.2, 5], "y": [0.8, 1.3, 1.7, 2.1, 2.4]}
    problem = problem_of(
        ["f = x + 2 * y", "g = x * y - load"],
        {"x": (0.5, 2, 5), "y": (0.5, 2, 2.4)},
        ["g"],
        random={"load": omrel.Normal(5, 1)},
        objective=omrel.ExpectedCost(100),
        catalogue=values,
        **target,
    )
    x, y = np.meshgrid(values["x"], values["y"])
    costs = (x + 2 * y + 100 * special.ndtr(5 - x * y))[x * y >= 7]
    assert solved(problem).objective == pytest.approx(costs.min(), rel=2e-3)


@pytest.mark.slow
def test_a_far_choice_is_judged_by_its_own_real_pf():
    """The runs for the real pf lie about the continuous optimum, which no choice is near."""
    values = {"x": [1.3, 3.5, 6, 14], "y": [1.7, 2.9, 6, 14]}
    problem = problem_of(
        [
            "f = 0.8 * (x + y) + 0.12 * x**2 + 3 / (1 + x) + 2.4 / (1 + y)",
            "g = 1 - 4 * load / (strength * (x + 0.7 * y)**1.2)",
        ],
        {"x": (0.3, 3, 15), "y": (0.3, 6, 15)},
        ["g"],
        random=dict.fromkeys(["load", "strength"], omrel.Lognormal(1, cov=0.1)),
        catalogue=values,
        pf=special.ndtr(-2.5),
        seed=0,
    )
    x, y = np.meshgrid(values["x"], values["y"])
    beta = np.log((x + 0.7 * y) ** 1.2 / 4) / np.sqrt(2 * np.log(1.01))
    costs = 0.8 * (x + y) + 0.12 * x**2 + 3 / (1 + x) + 2.4 / (1 + y)
    assert solved(problem).objective == pytest.approx(costs[beta >= 2.5].min())


@pytest.mark.slow
def test_by_finite_differences():
    sizing = Sizing(6, 2, is_system=True)
    result = solved(sizing.problem(derivatives="fd"))
    assert result.objective == pytest.approx(sizing.least_cost())


@pytest.mark.slow
def test_the_truss_beats_rounding_up_in_few_further_runs():
    plain = optimum_of(ten_bar_truss)
    result = solved(ten_bar_truss.build(catalogue={"area": np.arange(0.1, 10, 0.5)}))
    rounded = 0.1 + 0.5 * np.ceil((plain.design["area"] - 0.101) / 0.5)
    assert result.objective < 36 * np.repeat([1, 2**0.5], [6, 4]) @ rounded - 30
    assert result.continuous_objective == plain.objective
    assert result.runs <= plain.runs + 60
    assert omrel.system_reliability(omrel.form(truss_model(), at=result.design)).beta >= 2


def rod(catalogue, formula="g = area - load", **options):
    """It needs an area of 7."""
    options |= {"random": {"load": omrel.Normal(4, 1)}, "beta": 3, "catalogue": catalogue}
    return problem_of([formula, "f = 2 * area"], {"area": (1, 9, 12)}, ["g"], **options)


@pytest.mark.parametrize(
    ("values", "area"),
    [([11, 6.999, 2], 11), ([7.001, 8], 7.001), ({12}, 12), (range(0, 40, 4), 8)],
)
def test_the_least_value_that_holds_is_chosen(values, area):
    result = solved(rod({"area": values}))
    assert result.design["area"] == area
    assert 3 <= result.beta <= area - 4 + 1e-6
    assert result.dobjective_dstd == pytest.approx(6, rel=1e-3)  # of the continuous optimum


def test_a_value_that_only_the_true_model_refuses_is_passed_over():
    resonant = "g = area - load - 3 * exp(-((area - 8) / 0.05)**2)"
    assert solved(rod({"area": [6, 8, 10]}, resonant)).design["area"] == 10


def test_a_catalogue_with_nothing_safe_is_no_success():
    problem = rod({"area": [2, 4, 6, 30]})
    assert not problem.run_driver().success
    assert "No design from the catalogue" in problem.driver.reliability.message
    assert problem["area"] == pytest.approx(7, rel=1e-3)


def test_a_budget_that_ends_within_the_search_is_no_success():
    most = solved(rod(None)).runs + 1
    problem = rod({"area": [6, 9]}, max_runs=most)
    assert not problem.run_driver().success
    assert problem.driver.reliability.runs <= most
    assert problem.driver.reliability.continuous_objective == pytest.approx(14, rel=1e-3)


def test_elements_have_lists_of_their_own_in_the_declared_units():
    problem = om.Problem(reports=False)
    metres = {"val": np.full(3, 0.09), "units": "m"}
    formulas = om.ExecComp(["g = 100 * t - load", "f = sum(t)"], t=metres, g=np.zeros(3))
    problem.model.add_subsystem("plates", formulas, promotes=["*"])
    problem.model.add_design_var("t", lower=10, upper=120, units="mm", ref=50)
    problem.model.add_objective("f")
    problem.model.add_constraint("g", lower=0)
    catalogue = {"t[1]": [60, 75, 90], "t": [50, 80, 100]}
    random = {"load": omrel.Normal(4, 1)}
    problem.driver = omrel.SequentialDriver(random=random, beta=3, catalogue=catalogue)
    assert solved(problem.setup()).design["t"].tolist() == [80, 75, 80]
    assert problem.get_val("t", units="m") == pytest.approx([0.08, 0.075, 0.08], rel=1e-14)


def test_a_deterministic_equality_is_met_by_a_continuous_variable():
    problem = problem_of(
        ["g = a - load", "f = a + b**2", "gap = a * b - 12"],
        {"a": (1, 9, 12), "b": (0.1, 1, 12)},
        ["g"],
        random={"load": omrel.Normal(4, 1)},
        beta=3,
        catalogue={"a": [6, 8, 10]},
    )
    problem.model.add_constraint("gap", equals=0)
    result = solved(problem.setup())
    assert (result.design["a"], result.design["b"]) == (8, pytest.approx(1.5, rel=1e-5))


@pytest.mark.parametrize(
    ("catalogue", "cause"),
    [
        ([1, 2], "must map design variables"),
        ({"aera": [8]}, "Did you mean 'area'"),
        ({"area": []}, "one list of values"),
        ({"area": 8}, "one list of values"),
        ({"area": [8, np.nan]}, "finite"),
        ({"area": ["W8x10"]}, "must be a number"),
        ({"area": [20, 30]}, "no value within its bounds of 1 and 12"),
    ],
)
def test_a_bad_catalogue_is_refused(catalogue, cause):
    with pytest.raises(omrel.InputError, match=cause):
        rod(catalogue).run_driver()
