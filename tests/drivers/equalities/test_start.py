"""Level flight needs area · 1.5 sin(5α) = weight, which no α gives at an area below 8."""

import numpy as np
import openmdao.api as om
import pytest

import omrel
from tests.support import Counted, solved

AREA = 13.8 / (1.5 * np.sin(1.2))


def flight(area, alpha, weight):
    excess = area * 1.5 * np.sin(5 * alpha) / weight - 1
    return {"excess": excess, "mass": area, "stall": 0.24 - alpha}


def plane(area=7.0, most=40, **options):
    group, start = om.Group(), {"area": area, "alpha": 0.1, "weight": 12.0}
    physics = Counted(flight, start, dict.fromkeys(flight(**start), 1))
    group.add_subsystem("plane", physics, promotes=["*"])
    group.add_design_var("area", lower=1, upper=most)
    group.add_design_var("alpha", lower=-0.1, upper=0.3)
    group.add_objective("mass")
    group.add_constraint("excess", equals=0)
    group.add_constraint("stall", lower=0)
    options = {"random": {"weight": omrel.Normal(12, 0.6)}, "solve_for": ["alpha"]} | options
    return om.Problem(group, omrel.SequentialDriver(beta=3, **options), reports=False).setup()


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"area": 1.0},
        {"solve_for": True},
        {"derivatives": "fd"},
        {"optimizer": om.ScipyOptimizeDriver(optimizer="COBYLA", disp=False)},
    ],
)
def test_a_guess_need_not_be_a_solution(options):
    problem = plane(**options)
    result = solved(problem)
    assert result.design["area"] == pytest.approx(AREA, rel=2e-4)
    assert result.runs == len(problem.model.plane.points)


def test_a_guess_that_is_near_one_takes_no_optimization_at_the_means(caplog):
    with caplog.at_level("DEBUG", "omrel"):
        solved(plane(area=12.0))
    assert "for a start" in caplog.text
    assert "the optimum at the means" not in caplog.text


@pytest.mark.parametrize("most", [3, 6, 9])
def test_max_runs_limits_that_optimization(most):
    problem = plane(max_runs=most)
    assert not problem.run_driver().success
    assert problem.driver.reliability.status == "out_of_runs"
    assert len(problem.model.plane.points) <= most


def test_a_journal_replays_it(tmp_path):
    first, second = (plane(journal=tmp_path / "runs.db") for _ in "ab")
    assert solved(first).design["area"] == solved(second).design["area"]
    assert len(second.model.plane.points) <= 2


def test_where_no_design_has_a_solution_the_study_fails_by_name():
    with pytest.raises(omrel.ModelError, match="no values of 'alpha' were found"):
        plane(most=7.5).run_driver()
