"""How a study says that it ended, and what it logs on the way."""

import enum
import json
import logging
import re

import openmdao.api as om
import pytest

import omrel
from tests.drivers.test_failures import fragile
from tests.suite.model import design_of
from tests.suite.rough import rough
from tests.support import problem_of, solved


def rod(**options):
    """It needs an area of 4 + β, and may have 12."""
    options = {"random": {"load": omrel.Normal(4, 1)}, "beta": 3} | options
    return problem_of(["g = area - load", "f = 2 * area"], {"area": (1, 11, 12)}, ["g"], **options)


class Idle(om.ScipyOptimizeDriver):
    def run(self):
        return True


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({}, "confirmed"),
        ({"beta": 9}, "infeasible"),
        ({"catalogue": {"area": [2, 6]}}, "infeasible"),
        ({"max_runs": 4}, "out_of_runs"),
        ({"maxiter": 1}, "not_settled"),
        ({"optimizer": Idle()}, "not_settled"),
    ],
)
def test_each_end_has_its_status(options, status):
    problem = rod(**options)
    success = problem.run_driver().success
    result = problem.driver.reliability
    assert isinstance(result.status, enum.StrEnum)
    assert result.status == status
    assert result.success is success is (status == "confirmed")
    assert json.loads(json.dumps(result.to_dict()))["status"] == status
    assert type(result.to_dict()["status"]) is str


def test_an_infeasible_study_rests_at_the_least_violation():
    problem = rod(beta=9)
    problem.run_driver()
    assert problem["area"] == pytest.approx(12)


def test_a_search_that_is_cut_short_of_a_feasible_design_is_not_infeasible():
    problem = rod(maxiter=1)
    problem.set_val("area", 1.0)
    problem.run_driver()
    assert problem.driver.reliability.status == "not_settled"
    assert problem.driver.reliability.beta < 3


def test_a_model_that_fails_says_so_beside_its_error():
    problem = fragile(lambda x, u: x < 6)
    with pytest.raises(omrel.ModelError):
        problem.run_driver()
    assert problem.driver.reliability.status == "model_failed"


@pytest.mark.parametrize(
    ("options", "purposes"),
    [
        ({}, ["a start", "a step", "the confirmation: probes"]),
        ({"derivatives": "fd"}, ["finite differences"]),
        ({"calibrate": True, "seed": 0}, ["the check of the real pf"]),
    ],
)
def test_the_log_accounts_for_every_run(options, purposes, caplog):
    with caplog.at_level(logging.DEBUG, "omrel"):
        result = solved(rod(**options))
    records = [each for each in caplog.records if each.name == "omrel"]
    lines = [re.fullmatch(r"(\d+) runs and \d+ gradients for (.+)", r.message) for r in records]
    assert {each.levelname for each in records} == {"DEBUG"}
    assert sum(int(line[1]) for line in lines) == result.runs + result.sampling_runs
    assert all(any(wanted in line[2] for line in lines) for wanted in purposes)
    assert "an analysis" not in caplog.text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("seed", "most"), [(1, 12), (2, 30), (17, 30)])
def test_a_study_that_fails_on_a_rough_model_keeps_the_safety_of_its_start(seed, most):
    case = rough(seed)
    problem = case.problem(max_runs=most)
    assert not problem.run_driver().success
    assert case.beta(design_of(problem)).min() > case.draft.beta - 0.5
    assert "is not confirmed" in problem.driver.reliability.message


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_budget_leaves_a_result_although_the_runs_are_forgotten():
    """The slope by the load is lost past 5, so the study starts anew by differences."""
    statuses = set()
    for most in range(6, 24, 2):
        problem = om.Problem(reports=False)
        formulas = om.ExecComp(["g = area - 2 * maximum(load - 5, 0) - wind", "f = area"], area=9.0)
        problem.model.add_subsystem("rod", formulas, promotes=["*"])
        problem.model.add_design_var("area", lower=1, upper=12)
        problem.model.add_objective("f")
        problem.model.add_constraint("g", lower=0)
        random = {"load": omrel.Normal(4, 1), "wind": omrel.Normal(0, 1)}
        problem.driver = omrel.SequentialDriver(random=random, beta=3, max_runs=most)
        problem.setup().run_driver()
        statuses.add(problem.driver.reliability.status)
    assert statuses == {"out_of_runs"}
