"""What omrel reads from Dymos, on a cart whose acceleration is push · gain.

With a constant push p for a time t from a speed v, it reaches v t + p · gain · t² / 2.
"""

from importlib import import_module
from importlib.util import find_spec

import numpy as np
import openmdao.api as om
import pytest

import omrel
from tests.models.equalities.shot import pasted
from tests.packages.reference import assert_confirmed
from tests.packages.simulation import Leg
from tests.support import require, solved

dm = find_spec("dymos") and import_module("dymos")
pytestmark = pytest.mark.filterwarnings(
    "ignore:(?s).*(Non-default solvers|cannot be impacted|no impact|requires one of)"
)

GAIN = {"traj.parameters:gain": omrel.Normal(1, 0.1)}


@pytest.fixture(autouse=True)
def _dymos():
    require("dymos")


def test_the_brachistochrone_with_a_scattering_control_by_simulation():
    problem = import_module("tests.packages.flights").brachistochrone(
        grid=dm.Radau(num_segments=2, order=5)
    )
    name = "traj.phase0.controls:theta"
    random = {name: omrel.Normal(std=1)}
    problem.driver = omrel.SequentialDriver(random=random, beta=3, solve_for=True)
    result, flight = solved(problem), Leg(problem, "phase0")

    def margins(u):
        problem[name] = (result.design[name].ravel() + u)[:, None]
        problem.run_model()
        end = flight.fly()
        return np.array([end["x"] - 10, end["y"] - 5])

    assert_confirmed(result, margins, 3)
    assert "check the design with simulate()" in result.message


class Cart(om.Group):
    def initialize(self):
        self.options.declare("num_nodes", types=int)

    def setup(self):
        units = {"a": "m/s**2", "push": "m/s**2", "gain": None}
        arrays = {n: {"units": u, "shape": self.options["num_nodes"]} for n, u in units.items()}
        rates = om.ExecComp("a = push * gain", has_diag_partials=True, **arrays)
        self.add_subsystem("rates", rates, promotes=["*"])


def leg(grid, is_first=True, end="lower", is_steered=True):
    """It lasts a second, pushes by at most 2, and is to reach 3 if it has an `end`."""
    phase = dm.Phase(ode_class=Cart, transcription=grid or dm.Radau(num_segments=2))
    phase.set_time_options(fix_initial=is_first, fix_duration=True, units="s")
    phase.add_state(
        "x", rate_source="v", shape=(1,), units="m", fix_initial=is_first, fix_final=end == "fixed"
    )
    phase.add_state("v", rate_source="a", shape=(1,), units="m/s")
    if is_steered:
        phase.add_control("push", lower=0, upper=2, units="m/s**2")
    else:
        phase.add_parameter("push", val=2, units="m/s**2")
    phase.add_parameter("gain")
    if end in ("lower", "equals"):
        phase.add_boundary_constraint("x", loc="final", **{end: 3})
    return phase


def study(*phases, **options):
    """It looks for the least speed at the start."""
    trajectory = dm.Trajectory()
    names = [f"leg{at}" for at in range(len(phases))]
    for name, phase in zip(names, phases, strict=True):
        trajectory.add_phase(name, phase)
    trajectory.add_parameter("gain", val=1.0, units=None, shape=(1,), opt=False)
    if len(phases) > 1:
        trajectory.link_phases(names, ["time", "x", "v"])
    phases[0].add_objective("v", loc="initial")
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("traj", trajectory)
    options = {"random": GAIN, "beta": 3, "solve_for": True} | options
    problem.driver = omrel.SequentialDriver(**options)
    problem.setup()
    for at, phase in enumerate(phases):
        phase.set_time_val(initial=at, duration=1)
        phase.set_state_val("x", [0, 3])
        phase.set_state_val("v", [1, 1])
        if phase.control_options:
            phase.set_control_val("push", [1, 1])
    return problem


GRIDS = {
    "radau": lambda: dm.Radau(num_segments=2),
    "radau-compressed": lambda: dm.Radau(num_segments=2, compressed=True),
    "radau-uncompressed": lambda: dm.Radau(num_segments=2, compressed=False),
    "lobatto": lambda: dm.GaussLobatto(num_segments=2, compressed=True),
    "lobatto-uncompressed": lambda: dm.GaussLobatto(num_segments=2, compressed=False),
    "birkhoff": lambda: dm.Birkhoff(num_nodes=5),
    "solved-segments": lambda: dm.Radau(num_segments=2, solve_segments="forward"),
    "multiple-shooting": lambda: dm.Radau(
        num_segments=2, solve_segments="forward", compressed=False
    ),
    "picard": lambda: dm.PicardShooting(num_segments=2, nodes_per_seg=4),
    "explicit": lambda: dm.ExplicitShooting(grid=dm.GaussLobattoGrid(2, 3)),
}


@pytest.mark.slow
@pytest.mark.parametrize("grid", GRIDS)
def test_a_free_first_node_stays_with_the_optimizer(grid):
    """A control may pass its bound between nodes, so the grid's own optimum is the reference."""
    stock = study(leg(GRIDS[grid]()))
    stock.driver = om.ScipyOptimizeDriver(tol=1e-9, disp=False)
    stock["traj.parameters:gain"] = 0.7
    assert stock.run_driver().success
    least = stock["traj.leg0.timeseries.v"][0].item()
    assert least == pytest.approx(3 - 0.7, abs=5e-3)
    assert solved(study(leg(GRIDS[grid]()))).objective == pytest.approx(least, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("grid", ["radau", "lobatto", "birkhoff"])
def test_linked_phases_are_flown_in_turn(grid):
    legs = leg(GRIDS[grid](), end=None), leg(GRIDS[grid](), is_first=False)
    assert solved(study(*legs)).objective == pytest.approx((3 - 0.7 * 4) / 2, abs=1e-3)


@pytest.mark.slow
def test_without_solve_for_a_scattering_control_is_no_success():
    random = {"traj.leg0.controls:push": omrel.Normal(std=0.1)}
    problem = study(leg(None), random=random, solve_for=())
    assert not problem.run_driver().success
    refused = problem.driver.reliability
    assert refused.runs < 10
    assert "Give solve_for=True" in refused.message
    found = [
        solved(study(leg(None), random=random, solve_for=each)).objective
        for each in (True, pasted(refused.message))
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-4)
    assert found[0] > 2.05  # It is 2 with no scatter.


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("names", [True, ["traj.leg0.states:*"], ()])
@pytest.mark.parametrize(
    ("end", "edit"),
    [
        ("fixed", "give add_state('x') fix_final=False, and add add_boundary_constraint('x', "),
        ("equals", "write lower=3 or upper=3 in place of equals=3"),
    ],
)
def test_a_fixed_final_state_is_refused_with_its_edit(end, edit, names):
    phase = leg(None, end=end)
    phase.set_state_options("v", fix_initial=True)
    phase.add_path_constraint("v", upper=10)
    problem = study(phase, solve_for=names)
    try:
        problem.run_driver()
        message = problem.driver.reliability.message
        assert not problem.driver.reliability.success
    except omrel.InputError as error:
        message = str(error)
    assert "The phase 'traj.leg0' fixes the final value of 'x'" in message
    assert edit in message
    assert problem.model.iter_count < 10


@pytest.mark.parametrize("options", [{"fix_final": True}, {"end": "equals"}])
def test_so_is_one_where_nothing_else_could_fail(options):
    problem = import_module("tests.packages.flights").brachistochrone(**options)
    random = {"traj.phase0.controls:theta": omrel.Normal(std=1)}
    problem.driver = omrel.SequentialDriver(random=random, beta=3)
    with pytest.raises(omrel.InputError, match="phase0' fixes the final value of 'x', 'y'"):
        problem.run_driver()
    assert not problem.model.iter_count


@pytest.mark.slow
def test_a_final_state_may_be_held_at_the_means():
    def build(**options):
        phase = leg(None, end="equals")
        phase.add_boundary_constraint("v", loc="final", upper=4)
        return study(phase, **options)

    with pytest.raises(omrel.InputError) as error:
        build().run_driver()
    problem = build(design_rules=pasted(str(error.value), "design_rules"))
    assert solved(problem).beta == pytest.approx([3], abs=2e-3)
    assert problem["traj.leg0.timeseries.x"][-1] == pytest.approx(3, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("end", ["fixed", "equals"])
def test_with_no_control_a_final_state_ends_the_phase(end):
    """It arrives at a speed of √(v² + 12 gain), which must be 4 or more."""
    phase = leg(None, end=end, is_steered=False)
    phase.set_time_options(fix_duration=False, duration_bounds=(0.1, 5))
    phase.add_boundary_constraint("v", loc="final", lower=4)
    result = solved(study(phase))
    assert "traj.leg0.t_duration" in result.solve_for
    assert result.objective == pytest.approx((16 - 12 * 0.7) ** 0.5, abs=1e-3)
