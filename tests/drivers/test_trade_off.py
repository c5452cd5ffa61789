import json

import numpy as np
import openmdao.api as om
import pytest
from scipy import special

import omrel
from problems import ten_bar_truss, youn_choi
from tests.support import Counted, optimum_of, problem_of, solved
from tests.tiers import slow


def rod(**options):
    """Its least area is 4 + β, and at most 8.5."""
    options = {"random": {"load": omrel.Normal(4, 1)}, "beta": 3} | options
    return problem_of(["g = area - load", "f = 2 * area"], {"area": (1, 7, 8.5)}, ["g"], **options)


def test_points_keep_their_order_and_one_out_of_reach_is_marked():
    curve = omrel.trade_off(rod(), beta=[3, 6, 1, 3, 4])
    assert curve.targets.tolist() == [3, 6, 1, 3, 4]
    assert curve.success.tolist() == [True, False, True, True, True]
    assert curve.objective == pytest.approx([14, np.nan, 10, 14, 16], rel=1e-4, nan_ok=True)
    assert curve.designs[2]["area"] == pytest.approx(5, rel=1e-4)
    assert "At 6: No design was found" in repr(curve)
    assert json.loads(json.dumps(curve.to_dict()))["results"][1]["success"] is False


def test_a_number_replaces_the_drivers_target_and_the_others_stay():
    assert omrel.trade_off(rod(), beta_system=[2, 4]).objective == pytest.approx([14, 16], 1e-4)
    curve = omrel.trade_off(rod(), beta_system=[2, 4], beta=1)
    assert curve.objective == pytest.approx([12, 16], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "targets"),
    [
        (youn_choi, [2, 2.5, 3, 3.5, 4]),
        slow(ten_bar_truss, [1.5, 1.75, 2, 2.25, 2.5]),
    ],
)
def test_five_points_are_five_optima_for_the_price_of_two_and_a_half(study, targets):
    curve = omrel.trade_off(study.build(), beta_system=targets)
    alone = [optimum_of(study, beta_system=target) for target in targets[::2]]
    assert curve.objective[::2] == pytest.approx([each.objective for each in alone], rel=2e-4)
    assert curve.runs <= 2.5 * np.mean([each.runs for each in alone])
    options = {k: v for k, v in study.OPTIONS.items() if k in ("random", "limit_states")}
    options = {"limit_states": list(youn_choi.LIMIT_STATES)} | options
    model = omrel.UncertainModel(study.model, design=list(curve.designs[0]), **options)
    for target, design in zip(targets, curve.designs, strict=True):
        index = omrel.system_reliability(omrel.form(model, at=design)).beta
        assert target - 5e-4 <= index <= target + 3e-3


def counted_rod(function=lambda area, load: {"g": area - load, "f": 2 * area}, **options):
    problem = om.Problem(reports=False)
    component = Counted(function, {"area": 7.0, "load": 4.0}, {"g": 1, "f": 1})
    problem.model.add_subsystem("rod", component, promotes=["*"])
    problem.model.add_design_var("area", lower=1, upper=20)
    problem.model.add_objective("f")
    problem.model.add_constraint("g", lower=0)
    problem.driver = omrel.SequentialDriver(random={"load": omrel.Normal(4, 1)}, beta=3, **options)
    return problem, component


def test_the_problem_and_its_driver_are_left_as_they_were():
    problem, component = counted_rod()
    problem.driver.add_recorder(om.SqliteRecorder(path := "./cases.sql"))
    result = solved(problem.setup())
    before = {name: problem[name].copy() for name in ("area", "load", "g", "f")}
    runs, cycles = len(component.points), problem.driver.iter_count
    curve = omrel.trade_off(problem, beta=[1, 2, 4])
    assert curve.runs == len(component.points) - runs
    assert {name: problem[name] for name in before} == before
    assert (problem.driver.reliability, problem.driver.iter_count) == (result, cycles)
    problem.cleanup()
    assert len(om.CaseReader(path).list_cases("driver", out_stream=None)) == cycles
    assert solved(problem).beta_target == 3


def test_max_runs_is_for_all_points_together():
    problem, component = counted_rod(max_runs=14)
    curve = omrel.trade_off(problem.setup(), beta=[1, 2, 3, 4, 5, 6])
    assert len(component.points) <= 14
    assert curve.success[0]
    assert "max_runs=14" in curve.results[-2].message


def test_a_target_at_which_the_model_fails_is_marked():
    def fragile(area, load):
        return {"g": area - load + (np.nan if load.real > 10 else 0), "f": 2 * area}

    curve = omrel.trade_off(counted_rod(fragile)[0].setup(), beta=[2, 3, 7])
    assert curve.success.tolist() == [True, True, False]


def test_a_model_that_never_runs_is_an_error():
    problem = counted_rod(lambda area, load: {"g": np.nan * area, "f": area})[0]
    with pytest.raises(omrel.ModelError, match="at the means"):
        omrel.trade_off(problem.setup(), beta=[2, 3])


@pytest.mark.slow
def test_each_point_may_come_from_a_catalogue():
    curve = omrel.trade_off(rod(catalogue={"area": [5.5, 6.5, 8.5]}), beta=[1, 2, 3])
    assert curve.objective.tolist() == [11, 13, 17]


@pytest.mark.slow
def test_the_plot_shows_probabilities_and_what_was_not_reached():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    curve = omrel.trade_off(rod(seed=0), pf=[1e-2, 1e-9, 1e-3])
    assert curve.objective[::2] == pytest.approx(8 - 2 * special.ndtri([1e-2, 1e-3]), rel=3e-3)
    ax = curve.plot(ax=figure.subplots())
    assert ax.get_xscale() == "log"
    assert ax.lines[1].get_xdata().tolist() == [1e-9]


@pytest.mark.parametrize(
    ("targets", "cause"),
    [
        ({}, "none is"),
        ({"beta": 3}, "none is"),
        ({"beta": [2, 3], "pf_system": [1e-3]}, "beta and pf_system both are"),
        ({"beta": []}, "one number for each point"),
        ({"beta": [2, "high"]}, "must be a number"),
        ({"beta": [2, 1e-3]}, "looks like a probability"),
        ({"pf": [1e-3, 3]}, "pf"),
    ],
)
def test_bad_targets_are_refused_before_any_run(targets, cause):
    problem, component = counted_rod()
    with pytest.raises(omrel.InputError, match=cause):
        omrel.trade_off(problem.setup(), **targets)
    assert not component.points


def test_another_driver_is_refused():
    with pytest.raises(omrel.InputError, match="SequentialDriver, not Driver"):
        omrel.trade_off(om.Problem(reports=False), beta=[2, 3])
