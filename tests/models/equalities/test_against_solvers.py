"""Right is what the same model gives with a solver inside."""

import importlib
from functools import partial

import numpy as np
import openmdao.api as om
import pytest

import omrel
from problems import sellar
from tests.support import require, solved

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*Non-default solvers are required")


def assert_same(found, reference, rel=1e-4):
    assert found.objective == pytest.approx(reference.objective, rel=rel)
    assert found.modes == reference.modes
    near = reference.beta < 4
    assert found.beta[near] == pytest.approx(reference.beta[near], abs=5e-3)


def split_sellar(**options):
    """The individual discipline feasible form: each discipline reads a copy of the other's y."""
    problem = om.Problem(reports=False)
    formulas = {
        "first": "y1 = z[0]**2 + z[1] + x - feedback * b",
        "second": "y2 = feedforward * a**0.5 + z[0] + z[1]",
        "objective": "cost = x**2 + z[1] + a + exp(-b)",
        "consistency": ["gap1 = y1 - a + 0 * z[0]", "gap2 = y2 - b"],
    }
    for name, formula in formulas.items():
        problem.model.add_subsystem(name, om.ExecComp(formula, z=[5.0, 2.0]), promotes=["*"])
    problem.model.add_design_var("x", lower=0, upper=10)
    problem.model.add_design_var("z", lower=[-10, 0], upper=[10, 10])
    problem.model.add_design_var("a", lower=0.1)
    problem.model.add_design_var("b")
    problem.model.add_objective("cost")
    problem.model.add_constraint("y1", lower=3.16)
    problem.model.add_constraint("y2", upper=24)
    problem.model.add_constraint("gap1", equals=0)
    problem.model.add_constraint("gap2", equals=0)
    problem.driver = omrel.SequentialDriver(**sellar.OPTIONS | options)
    return problem.setup()


@pytest.mark.slow
@pytest.mark.parametrize("derivatives", ["auto", "fd"])
def test_sellar_with_its_disciplines_split(derivatives):
    found = solved(split_sellar(solve_for=["a", "b"], derivatives=derivatives))
    reference = solved(sellar.build(derivatives=derivatives))
    assert_same(found, reference)


@pytest.mark.slow
def test_the_copies_of_sellar_are_proposed():
    problem = split_sellar()
    assert not problem.run_driver().success
    assert "solve_for=['a', 'b']" in problem.driver.reliability.message


def pull_up(balanced, **options):
    """The study's wing, which must also carry a random load factor, at an angle of its own."""
    require("openaerostruct")
    wing = importlib.import_module("problems.wing")
    group, surface = om.Group(), wing.surface()
    group.add_subsystem("wing", wing.AerostructGeometry(surface=surface))
    wing.add_point(group, "gust", surface, "alpha")
    for name, (value, units) in wing.FLIGHT.items():
        group.set_input_defaults(name, value, units=units)
    group.add_design_var("wing.thickness_cp", lower=0.002, upper=0.06, ref=0.01)
    group.add_objective("wing.structural_mass", ref=1e3)
    group.add_constraint(wing.STRESS, upper=420, units="MPa", ref=100)
    if balanced:
        trim = om.BalanceComp("alpha", val=4.0, units="deg")
        group.add_subsystem("trim", trim, promotes=["alpha"])
        group.connect("gust.L_equals_W", "trim.lhs:alpha")
        group.nonlinear_solver = om.NewtonSolver(solve_subsystems=True, atol=1e-7, rtol=1e-14)
        group.linear_solver = om.DirectSolver()
    else:
        group.set_input_defaults("alpha", 4.0, units="deg")
        group.add_design_var("alpha", lower=-5, upper=20)
        group.add_constraint("gust.L_equals_W", equals=0)
    problem = om.Problem(group, reports=False)
    random = {"load_factor": omrel.Gumbel(1.5, cov=0.1)}
    problem.driver = omrel.SequentialDriver(random=random, beta=3, **options)
    problem.setup().set_solver_print(-1)
    return problem


@pytest.mark.slow
def test_a_wing_under_a_random_load_factor():
    found, reference = solved(pull_up(False, solve_for=["alpha"])), solved(pull_up(True))
    assert_same(found, reference, rel=5e-4)


@pytest.mark.slow
def test_a_dymos_phase_in_its_default_collocation():
    require("dymos")
    study = importlib.import_module("problems.trajectory")
    problem = study.build(solve_segments=False, solve_for=["flight.states:*"])
    found, reference = solved(problem), solved(study.build())
    assert_same(found, reference)
    assert np.abs(problem.get_val("flight.collocation_constraint.defects:h")).max() < 1e-2


def slide(grid, **options):
    """The quickest slide that gets far enough whatever the friction, with a control by segment."""
    import dymos as dm

    def rates(num_nodes):
        formulas = [
            "x_dot = v * sin(slope)",
            "y_dot = v * cos(slope)",
            "v_dot = 9.81 * cos(slope) - friction * v",
        ]
        return om.ExecComp(formulas, shape=(num_nodes,), has_diag_partials=True)

    phase = dm.Phase(ode_class=rates, transcription=grid)
    phase.set_time_options(fix_initial=True, duration_bounds=(0.5, 10), units=None)
    for name in "xyv":
        phase.add_state(name, rate_source=f"{name}_dot", fix_initial=True)
    phase.add_control("slope", lower=0.01, upper=3)
    phase.add_parameter("friction", val=0.2)
    phase.add_boundary_constraint("x", loc="final", lower=10)
    phase.add_objective("time", loc="final")
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("traj", dm.Trajectory()).add_phase("slide", phase)
    random = {"traj.slide.parameters:friction": omrel.Normal(0.2, 0.03)}
    problem.driver = omrel.SequentialDriver(random=random, beta=3, **options)
    problem.setup().set_solver_print(-1)
    phase.set_time_val(initial=0, duration=2)
    for name in "xyv":
        phase.set_state_val(name, [0, 10])
    phase.set_control_val("slope", [0.1, 1.5])
    return problem


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Radau", "GaussLobatto"])
def test_a_control_keeps_its_continuity(kind):
    require("dymos")
    grid = partial(getattr(importlib.import_module("dymos"), kind), num_segments=3, order=3)
    found = solved(slide(grid(), solve_for=[f"traj.slide.states:{name}" for name in "xyv"]))
    assert_same(found, solved(slide(grid(solve_segments="forward"))))
