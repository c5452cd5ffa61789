"""`solve_for=True` on models that Dymos knows nothing of."""

import openmdao.api as om
import pytest

import omrel
from tests.models.equalities import aircraft, shot
from tests.models.equalities.test_against_solvers import split_sellar
from tests.models.equalities.test_declared import STATICS, areas, bars
from tests.support import solved


def design_of(result):
    return [result.design[name].item() for name in ("area", "engine")]


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    "options", [{}, {"derivatives": "fd"}, {"workers": 2, "factory": aircraft.model}]
)
def test_it_trims_the_aircraft(options):
    problem = aircraft.study(solve_for=True, **options)
    result = solved(problem)
    assert result.solve_for == ["alpha"]
    assert "solve_for=True chose 'alpha'" in result.message
    assert design_of(result) == pytest.approx(aircraft.optimum(), rel=2e-4)


def test_the_runs_of_the_choice_count():
    problem = aircraft.study(solve_for=True)
    assert solved(problem).runs == len(problem.model.aircraft.points)


def test_max_runs_includes_them():
    problem = aircraft.study(solve_for=True, max_runs=8)
    assert not problem.run_driver().success
    assert problem.driver.reliability.status == "out_of_runs"
    assert len(problem.model.aircraft.points) <= 8


def test_a_journal_replays_all_but_the_choice(tmp_path):
    first, second = (aircraft.study(solve_for=True, journal=tmp_path / "runs.db") for _ in "ab")
    assert design_of(solved(first)) == design_of(solved(second))
    assert len(second.model.aircraft.points) <= 4 < len(first.model.aircraft.points) / 4


def test_it_solves_equalities_that_only_another_unknown_moves():
    result = solved(bars(STATICS, solve_for=True))
    assert areas(result) == pytest.approx([1.95, 0.65], rel=1e-4)


def test_it_leaves_a_rule_that_no_outcome_moves():
    result = solved(bars(STATICS | {"alike": "a - b"}, solve_for=True))
    assert sorted(result.solve_for) == ["f1", "f2"]
    assert areas(result) == pytest.approx([1.95, 1.95], rel=1e-4)


@pytest.mark.slow
def test_it_finds_the_copies_of_split_disciplines():
    assert sorted(solved(split_sellar(solve_for=True)).solve_for) == ["a", "b"]


def test_it_chooses_nothing_where_there_is_no_equality():
    result = solved(bars({}, solve_for=True, random={"f1": omrel.Normal(cov=0.1)}))
    assert result.solve_for == []
    assert "chose no variable" in result.message


def test_it_refuses_to_guess_between_two_that_are_alike():
    problem = bars({"force": "f1 + f2 - load"}, solve_for=True)
    with pytest.raises(omrel.InputError, match="cannot tell which variables 'force'") as error:
        problem.run_driver()
    assert shot.pasted(str(error.value)) in (["f1"], ["f2"])
    assert shot.pasted(str(error.value), "design_rules") == ["force"]


def test_a_model_that_fails_at_the_means_is_named():
    def broken(**inputs):
        raise om.AnalysisError("no mesh")

    with pytest.raises(omrel.ModelError, match="no mesh"):
        aircraft.study(aircraft.model(physics=broken), solve_for=True).run_driver()


@pytest.mark.slow
def test_a_trade_off_takes_it():
    problem = shot.study(solve_for=True)
    curve = omrel.trade_off(problem, beta=[2, 3])
    assert curve.objective == pytest.approx([25 / 0.88**6, 25 / 0.87**6], rel=2e-4)
