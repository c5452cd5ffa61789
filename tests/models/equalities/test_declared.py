"""Which variables and equalities `solve_for` means, and what it refuses."""

import openmdao.api as om
import pytest

import omrel
from tests.models.equalities.aircraft import RANDOM, analysis, model, study
from tests.support import solved

LOAD = {"load": omrel.Normal(10, 1)}


def bars(equalities, **options):
    """Two bars of one strength share a load. Each formula is a component of its own."""
    problem = om.Problem(reports=False)
    formulas = ["weight = a + b", "g1 = 5 * a - f1", "g2 = 5 * b - f2"]
    formulas += [f"{name} = {formula}" for name, formula in equalities.items()]
    for at, formula in enumerate(formulas):
        problem.model.add_subsystem(f"formula{at}", om.ExecComp(formula), promotes=["*"])
    for name in ("a", "b", "f1", "f2"):
        problem.model.add_design_var(name, lower=0.1, upper=30)
    problem.model.add_objective("weight")
    for name in equalities:
        problem.model.add_constraint(name, equals=0)
    for name in ("g1", "g2"):
        problem.model.add_constraint(name, lower=0)
    problem.driver = omrel.SequentialDriver(**{"random": LOAD, "beta": 3} | options)
    return problem.setup()


STATICS = {"force": "f1 + f2 - load", "moment": "f1 - 3 * f2"}


def areas(result):
    return [result.design[name].item() for name in "ab"]


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("names", [["f1", "f2"], "f*", {"f1": "force", "f2": "moment"}])
def test_the_ways_to_name_the_unknowns(names):
    assert areas(solved(bars(STATICS, solve_for=names))) == pytest.approx([1.95, 0.65], rel=1e-4)


def test_an_equality_that_is_the_same_for_every_outcome_stays_with_the_optimizer():
    result = solved(bars(STATICS | {"alike": "a - b"}, solve_for=["f1", "f2"]))
    assert areas(result) == pytest.approx([1.95, 1.95], rel=1e-4)


def test_an_equality_that_is_left_out_by_name_holds_at_the_means():
    equalities = STATICS | {"rated": "f2 / b - 2"}
    problem = bars(equalities, solve_for={"f1": "force", "f2": "moment"})
    with pytest.warns(UserWarning, match="'rated' holds only at the mean of 'load'"):
        assert areas(solved(problem)) == pytest.approx([1.95, 1.25], rel=1e-4)


@pytest.mark.parametrize(
    ("equalities", "names", "message"),
    [
        (STATICS, ["f1"], r"has 1 \('f1'\) for 2 \('force', 'moment'\)"),
        ({"force": STATICS["force"]}, ["f1", "f2"], r"has 2 \('f1', 'f2'\) for 1 \('force'\)"),
        ({"one": "f1 - load", "two": "f2 - load"}, ["f1"], r"for 2 \('one', 'two'\)"),
        (STATICS, ["f1", "f3"], "Unknown design variable in solve_for 'f3'"),
        (STATICS, {"f1": "forse"}, "Did you mean 'force'"),
        (STATICS, {"f1": "g1"}, "'g1', which is an inequality"),
        (STATICS, [3], "must list names"),
    ],
)
def test_what_does_not_match_is_refused_before_any_run(equalities, names, message):
    with pytest.raises(omrel.InputError, match=message):
        bars(equalities, solve_for=names).run_driver()


@pytest.mark.parametrize("derivatives", ["auto", "model", "fd"])
@pytest.mark.parametrize(
    ("equalities", "names", "message"),
    [
        (STATICS, ["f1", "a"], "singular: they do not determine 'a'"),
        (
            {"force": STATICS["force"], "twice": "2 * f1 + 2 * f2 - 2 * load"},
            ["f1", "f2"],
            "determine 'f1', 'f2', and 'force', 'twice' cannot",
        ),
    ],
)
def test_a_singular_jacobian_is_refused_by_name(equalities, names, message, derivatives):
    with pytest.raises(omrel.InputError, match=message):
        bars(equalities, solve_for=names, derivatives=derivatives).run_driver()


def test_a_solved_variable_cannot_be_random():
    with pytest.raises(omrel.InputError, match="'alpha' is in solve_for, so it cannot also be"):
        study(random=RANDOM | {"alpha": omrel.Normal(std=0.01)}).run_driver()


def test_an_analysis_that_ignores_an_equality_says_so():
    with pytest.warns(UserWarning, match="'excess_lift'.*solve_for.*'alpha'"):
        analysis(model, solve_for=())


def test_units_indices_targets_and_scaling_are_those_declared():
    """Only the last two forces are unknown, and their equalities are in other units."""
    problem = om.Problem(reports=False)
    formulas = om.ExecComp(
        ["excess = force - load * share", "stress = sum(force) / area", "weight = area"],
        force={"val": [100.0, 1.0, 1.0], "units": "N"},
        excess={"shape": 3, "units": "N"},
        share={"val": [0.0, 1.0, 2.0]},
    )
    problem.model.add_subsystem("formulas", formulas, promotes=["*"])
    problem.model.add_design_var("area", lower=0.1, upper=100)
    problem.model.add_design_var("force", indices=[1, 2], units="kN", ref0=0.1, ref=0.4, upper=1)
    problem.model.add_objective("weight")
    problem.model.add_constraint(
        "excess", indices=[2, 1], equals=[0.02, 0.01], units="kN", ref=3, alias="balance"
    )
    problem.model.add_constraint("stress", upper=10)
    problem.driver = omrel.SequentialDriver(random=LOAD, beta=3, solve_for="force")
    result = solved(problem.setup())
    assert 3 <= (10 * result.design["area"] - 100 - 30) / 13 <= 3.001
    assert result.design["force"] == pytest.approx([0.02, 0.04])
    assert problem.get_val("force") == pytest.approx([100, 20, 40])
