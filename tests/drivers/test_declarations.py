"""What a script declares means to the study what it means to the script's own driver."""

import numpy as np
import openmdao
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st

import omrel
from tests.properties import seeded
from tests.support import genetic_driver, problem_of, solved
from tests.tiers import campaign

pytestmark = pytest.mark.versions

# Each unit, with the factor and the offset that give it from degrees Celsius.
UNITS = {None: (1, 0), "degK": (1, 273.15), "degF": (1.8, 32)}
STOCK = {"disp": False, "tol": 1e-10, "invalid_desvar_behavior": "ignore"}
WEIGHTS = np.sqrt([1, 2, 3, 5])  # SLSQP would stop if its first step left the objective as it was
# That release's own drivers put a design variable with `units` outside its declared bounds.
DESIGN_UNITS = (None,) if openmdao.__version__ == "3.44.0" else tuple(UNITS)
FACTORS = st.sampled_from([-20.0, -1.0, -0.5, 0.5, 1.0, 20.0])


@st.composite
def declarations(draw, size, least, most, sides, units=tuple(UNITS)):
    """Arguments for bounds at `least` and `most`, scaled in any of OpenMDAO's ways."""
    units, side = draw(st.sampled_from(units)), draw(st.sampled_from(sides))
    factor, shift = draw(FACTORS), draw(st.sampled_from([0.0, -3.0, 40.0]))
    if draw(st.booleans()):
        factor = factor * np.linspace(1, 2, size)
    way = draw(st.sampled_from(["scaler", "ref", "none"]))
    scaling = {
        "scaler": {"scaler": factor, "adder": shift},
        "ref": {"ref": shift + 1 / factor, "ref0": shift},
        "none": {},
    }[way]
    lower, upper = (UNITS[units][0] * end + UNITS[units][1] for end in (least, most))
    if side == "both" and scaling and np.all(factor < 0):  # or the stock driver has no room
        lower, upper = upper, lower
    bounds = {"lower": lower, "upper": upper} if side == "both" else {side: lower}
    return {"units": units, **bounds, **scaling}


def declared(driver, pull, design, first, second, rule, objective):
    problem, warm = om.Problem(reports=False, driver=driver), {"units": "degC", "shape": (4,)}
    formulas = ["y = x + load", "z = x", "f = sum(pull * x)"]
    options = {"x": warm | {"val": np.full(4, 2.0)}, "y": warm, "z": warm, "load": 0.0}
    formulas = om.ExecComp(formulas, pull=pull, do_coloring=False, **options)
    problem.model.add_subsystem("formulas", formulas, promotes=["*"])
    problem.model.add_design_var("x", **design)
    problem.model.add_objective("f", scaler=objective)
    problem.model.add_constraint("y", indices=[0, -2], alias="first", **first)
    problem.model.add_constraint("y", indices=om.slicer[1:2], alias="second", **second)
    problem.model.add_constraint("z", indices=[3], **rule)
    return problem.setup()


def compare_drivers(pull, **drawn):
    """The feasible set is a box, and the pull takes each driver to one of its corners."""
    options = {"random": {"load": omrel.Normal(0, 1e-4)}, "limit_states": ["y"], "beta": 1}
    stock = declared(om.ScipyOptimizeDriver(**STOCK), WEIGHTS * pull, **drawn)
    ours = declared(omrel.SequentialDriver(**options), WEIGHTS * pull, **drawn)
    stock.run_driver(), solved(ours)
    assert ours["x"] == pytest.approx(stock["x"], abs=1e-3)


@pytest.mark.parametrize("examples", [8, campaign(150)])
def test_the_same_designs_are_feasible_for_both_drivers(examples):
    drawn = given(
        pull=st.lists(st.sampled_from([-1.0, 1.0]), min_size=4, max_size=4),
        design=declarations(4, -5, 9, ["both"], DESIGN_UNITS),
        first=declarations(2, 1, 3, ["lower", "upper", "both"]),
        second=declarations(1, -2, 4, ["lower", "upper", "both"]),
        rule=declarations(1, 0, 5, ["lower", "upper", "both", "equals"]),
        objective=st.sampled_from([1.0, -2.0]),
    )
    seeded(examples)(drawn(compare_drivers))()


def rod(**bounds):
    options = {"random": {"load": omrel.Normal(4, 1)}, "beta": 3}
    problem = problem_of(["g = area - load", "f = area"], {"area": (1, 9, 20)}, [], **options)
    problem.model.add_constraint("g", **bounds)
    return problem.setup()


def test_a_negative_scaler_turns_an_upper_bound_into_a_lower_one():
    assert solved(rod(upper=0, scaler=-1)).design["area"] == pytest.approx([7], abs=1e-3)


def test_bounds_that_a_negative_scaler_leaves_empty_are_kept_with_a_warning():
    with pytest.warns(UserWarning, match="'g' has a negative scaler"):
        result = solved(rod(lower=0, upper=50, scaler=-1))
    assert result.design["area"] == pytest.approx([7], abs=1e-3)


def bars(*limit_states, stress_units=None, declared_units=None, **random):
    problem, stress = om.Problem(reports=False), {"shape": 2, "units": stress_units}
    formulas = ["s = load / a", "m = sum(a)"]
    formulas = om.ExecComp(formulas, a=np.full(2, 80.0), s=stress, do_coloring=False)
    problem.model.add_subsystem("bars", formulas, promotes=["*"])
    problem.model.add_design_var("a", lower=1, upper=500)
    problem.model.add_objective("m")
    problem.model.add_constraint("s", indices=[0], upper=1e9, alias="steel", units=declared_units)
    problem.model.add_constraint("s", indices=[1], upper=1e9, alias="timber")
    random = {"load": omrel.Normal(1000, 100), **random}
    problem.driver = omrel.SequentialDriver(random=random, limit_states=limit_states, beta=3)
    return problem.setup()


def test_an_alias_with_bounds_of_its_own_keeps_its_elements():
    result = solved(
        bars(omrel.LimitState("steel", upper=250), omrel.LimitState("timber", upper=20))
    )
    assert len(result.modes) == 2
    assert result.design["a"] == pytest.approx([1300 / 250, 1300 / 20], rel=1e-3)


def test_indices_beyond_an_alias_are_refused():
    with pytest.raises(omrel.InputError, match="reach past the elements that its alias 'steel'"):
        bars(omrel.LimitState("steel", upper=250, indices=[1])).run_driver()


def test_a_bound_with_units_is_converted_or_else_refused():
    state, strength = omrel.LimitState("steel", upper="fy"), omrel.Normal(0.25, 0, units="GPa")
    result = solved(bars(state, stress_units="MPa", fy=strength))
    assert result.design["a"][0] == pytest.approx(1300 / 250, rel=1e-3)
    with pytest.raises(omrel.InputError, match="'fy' is in GPa, but its output 'steel' has no"):
        bars(state, fy=strength).run_driver()


def test_a_plain_bound_on_a_constraint_in_other_units_says_which_it_takes():
    problem = bars(omrel.LimitState("steel", upper=250), stress_units="MPa", declared_units="GPa")
    with pytest.warns(UserWarning, match="taken in MPa.*declared in GPa"):
        assert solved(problem).design["a"][0] == pytest.approx(1300 / 250, rel=1e-3)


def test_an_optimizer_that_would_keep_whole_numbers_is_not_heeded_in_silence():
    def study(optimizer):
        options = {"random": {"load": omrel.Normal(4, 1)}, "beta": 3, "optimizer": optimizer}
        return problem_of(["g = n - load", "f = n"], {"n": (1, 9, 20)}, ["g"], **options)

    evolution = om.ScipyOptimizeDriver(optimizer="differential_evolution", disp=False)
    evolution.opt_settings["integrality"] = [True]
    with pytest.raises(omrel.InputError, match=r"integrality cannot hold for 'n'.*catalogue="):
        study(evolution).run_driver()
    with pytest.raises(UserWarning, match="no bits for 'n'"):  # as the tests' filter makes it
        study(genetic_driver()).run_driver()
