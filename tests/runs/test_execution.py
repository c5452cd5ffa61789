"""Execution as the driver uses it: around a problem that the factory did not build."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest

import omrel
from omrel.models.execution import Execution
from omrel.runs.problem.factories import as_problem
from tests.runs.execution_support import (
    RANDOM,
    Margin,
    margin_model,
    margin_problem,
    true_model,
)
from tests.runs.process_support import is_running, logged

POINT = np.array([[3.0, 10.0, 2.0]])  # lever, strength and load


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 2}, "factory=build"),
        ({"executor": ThreadPoolExecutor()}, "factory=build"),
        ({"workers": 2, "factory": Margin()}, "factory must be a function"),
        ({"workers": 0}, "workers must be a whole number"),
        ({"workers": 2.0}, "workers must be a whole number"),
        ({"executor": "dask"}, "concurrent.futures.Executor"),
        ({"workers": 2, "executor": ThreadPoolExecutor(), "factory": Margin}, "not both"),
        ({"workers": 2, "factory": partial(Margin, folder=threading.Lock())}, "cannot be sent"),
        ({"journal": True}, "path of a file"),
        ({"journal": ""}, "path of a file"),
        ({"journal": "."}, "a file in a folder that exists"),
        ({"journal": "no/such/folder/runs.db"}, "a file in a folder that exists"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(omrel.InputError, match=message):
        Execution(true_model(margin_problem()), **options)


def test_an_uncertain_model_shows_its_own_mend():
    with pytest.raises(omrel.InputError, match=r"UncertainModel\(build"):
        margin_model(Margin(), workers=2)


@pytest.mark.slow
def test_values_set_after_setup_reach_the_workers_which_stop_on_exit(tmp_path):
    problem = margin_problem()
    problem.set_val("worn", True)
    problem.set_val("lever", 1.0)
    model = margin_model(problem, random={"load": RANDOM["load"]})
    true = model._true

    def factory():  # other absolute names than the problem's, but the same promoted ones
        group = om.Group()
        group.add_subsystem("inner", Margin(folder=tmp_path), promotes=["*"])
        return group

    with pytest.raises(KeyboardInterrupt), Execution(true, factory=factory, workers=2):
        assert omrel.form(model).beta == pytest.approx((10 - 2 - 1) / 0.5)
        problem.set_val("strength", 5000.0, units="N")
        problem.set_val("worn", False)
        assert omrel.form(model).beta == pytest.approx((5 - 2) / 0.5)
        raise KeyboardInterrupt
    builds = logged(tmp_path, "build")
    assert len(builds) == 2
    assert not any(is_running(build["pid"]) or Path(build["cwd"]).exists() for build in builds)
    assert model.runs == len(logged(tmp_path, "run")) + 1  # the first ran here as well


def test_a_first_guess_reaches_the_workers(threads):
    def factory():
        group = om.Group()
        group.add_subsystem("square", om.ExecComp("y = g**2", do_coloring=False), promotes=["*"])
        balance = om.BalanceComp("g", lhs_name="y", rhs_name="load", val=1.0)
        group.add_subsystem("root", balance, promotes=["*"])
        group.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, iprint=-1)
        group.linear_solver = om.DirectSolver()
        return group

    problem = as_problem(factory)
    problem.set_val("g", -1.0)
    true = margin_model(problem, random={"load": RANDOM["load"]})._true
    with Execution(true, factory=factory, executor=threads):
        assert true.outputs(np.array([[1.0], [4.0], [2.25]])).ravel() == pytest.approx(
            [-1, -2, -1.5]
        )


def without_derivatives():
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("model", Margin(), promotes=["*"])
    problem.model.approx_totals()
    return problem


@pytest.mark.parametrize(
    ("factory", "message", "runs"),
    [
        (lambda: om.ExecComp("g = strength - load"), "lacks 'cost'", 0),
        (partial(Margin, units="N"), "'g' has units N, not kN", 0),
        (without_derivatives, "no derivatives", 0),
        (partial(Margin, factor=1.001), "'g' is 3.994, not 4", 2),
    ],
)
def test_a_factory_of_another_model_is_caught(threads, factory, message, runs):
    true = true_model(margin_problem())
    with (
        pytest.raises(omrel.InputError, match=message),
        Execution(true, factory=factory, executor=threads),
    ):
        true.outputs(POINT)
    assert true.runs == runs


def test_a_difference_that_the_start_hides_is_caught_at_the_end(threads):
    true, unloaded = true_model(margin_problem()), POINT * [1, 1, 0]
    execution = Execution(true, factory=partial(Margin, factor=2.0), executor=threads)
    with pytest.raises(omrel.InputError, match="their 'g' is -2, not 4"), execution:
        true.outputs(unloaded)
        true.outputs(POINT)
        true.evaluator.settle(POINT[0])


def test_after_exit_runs_are_local_and_unjournaled(tmp_path, threads):
    true, journal = true_model(margin_problem(folder=tmp_path)), tmp_path / "runs.db"
    with Execution(true, factory=Margin, executor=threads, journal=journal):
        assert true.outputs(np.vstack([POINT, 2 * POINT])).tolist() == [[4, 10], [-4, 20]]
        true.evaluator.settle(2 * POINT[0])
    before, local_runs = journal.read_bytes(), len(logged(tmp_path, "run"))
    assert true.outputs(3 * POINT).tolist() == [[-24, 30]]
    assert len(logged(tmp_path, "run")) == local_runs + 1
    assert journal.read_bytes() == before
