"""A solver that OpenMDAO differences is launched more often than it is run, and results say so."""

import re

import openmdao.api as om
import pytest

import omrel

RANDOM = {"load": omrel.Normal(4, 1), "strength": omrel.Lognormal(2, 0.1)}


class Solver(om.ExplicitComponent):
    def __init__(self, is_differenced=True):
        super().__init__()
        self.launches, self.is_differenced = 0, is_differenced

    def setup(self):
        for name, value in {"area": 9.0, "load": 4.0, "strength": 2.0}.items():
            self.add_input(name, value)
        self.add_output("g")
        self.add_output("f")
        if self.is_differenced:
            self.declare_partials("*", "*", method="fd")

    def compute(self, inputs, outputs):
        self.launches += 1
        outputs["g"] = inputs["area"] * inputs["strength"] - inputs["load"]
        outputs["f"] = inputs["area"]


def study(by_group=False, **options):
    problem, solver = om.Problem(reports=False), Solver(not by_group)
    group = problem.model.add_subsystem("part", om.Group(), promotes=["*"])
    group.add_subsystem("solver", solver, promotes=["*"])
    if by_group:
        group.approx_totals()
    problem.model.add_design_var("area", lower=1, upper=20)
    problem.model.add_objective("f")
    problem.model.add_constraint("g", lower=0)
    problem.driver = omrel.SequentialDriver(random=RANDOM, beta=3, **options)
    assert problem.setup().run_driver().success
    return problem.driver.reliability, solver


@pytest.mark.parametrize(("by_group", "name"), [(False, "part.solver"), (True, "part")])
def test_a_study_gives_the_launches_that_the_solver_counts(by_group, name):
    result, solver = study(by_group)
    assert solver.launches > result.runs
    assert f"'{name}' {solver.launches} times" in result.message
    assert 'derivatives="fd"' in result.message


def test_launches_past_the_budget_are_a_warning():
    result, solver = study()
    with pytest.warns(UserWarning, match=r"launched 'part.solver' \d+ times"):
        study(max_runs=(result.runs + solver.launches) // 2)


def test_the_way_that_is_named_counts_every_launch():
    result, solver = study(derivatives="fd")
    assert solver.launches == result.runs
    assert "launched" not in result.message


def test_each_analysis_gives_its_own_launches():
    solver = Solver()
    model = omrel.UncertainModel(solver, random=RANDOM, limit_states=["g"], design=["area"])
    for area in (4, 5):
        before = solver.launches
        said = re.search(r"launched '\S+' (\d+) times", str(omrel.form(model, at={"area": area})))
        assert int(said[1]) == solver.launches - before
