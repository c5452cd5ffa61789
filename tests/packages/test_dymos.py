"""The manual's recipe on four of Dymos' examples, each from its own guess."""

import json
import shlex
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

import omrel
from tests.packages import flights
from tests.packages.reference import assert_cheap, assert_confirmed, closer, near_indices, recipe
from tests.packages.simulation import Leg
from tests.test_docs import ROOT

pytestmark = pytest.mark.filterwarnings("ignore")

# Each input is normal about its value.
SPREADS = {
    "brachistochrone": {"traj.phase0.controls:theta": {"std": 1.0}},
    "cannonball": {"traj.parameters:CD": {"cov": 0.05}, "dens": {"cov": 0.02}},
    "water_rocket": {"traj.parameters:CD": {"cov": 0.05}, "traj.parameters:m_empty": {"cov": 0.02}},
    "climb": {
        "traj.phase0.parameters:throttle": {"cov": 0.003},
        "traj.phase0.parameters:Isp": {"cov": 0.02},
        "traj.phase0.parameters:S": {"cov": 0.003},
    },
}


@cache
def study(name):
    random = {each: omrel.Normal(**spread) for each, spread in SPREADS[name].items()}
    problem = recipe("dymos", "equalities.md", prob=getattr(flights, name)(), random=random)
    assert problem.driver.reliability.success
    return problem


def plain(name):
    """Give the stock problem at the study's design, and a function that sets an outcome."""
    problem, spreads = getattr(flights, name)(), SPREADS[name]
    problem.final_setup()
    for each in problem.model.get_design_vars():
        problem[each] = study(name)[each]
    means = {each: problem[each].copy() for each in spreads}

    def set_outcome(u):
        for each, mean in means.items():
            own, u = np.split(u, [mean.size])
            std = spreads[each].get("std") or spreads[each]["cov"] * mean
            problem[each] = mean + std * own.reshape(mean.shape)
        problem.run_model()

    return problem, set_outcome


def solver(problem, unknowns):
    """Only a control's continuity is left out of the equalities."""
    constraints = problem.model.get_constraints().items()
    names = [n for n, meta in constraints if meta["equals"] is not None and "control" not in n]
    return closer(problem, unknowns, names)


def one_phase(name):
    """Give its only leg, and two functions that set an outcome. The second solves the states."""
    problem, set_outcome = plain(name)
    solve = solver(problem, {n: ... for n in problem.model.get_design_vars() if "states" in n})

    def solve_outcome(u):
        set_outcome(u)
        solve()

    return Leg(problem, "phase0"), set_outcome, solve_outcome


def test_the_brachistochrone_by_solving_its_defects_and_by_simulation():
    leg, set_outcome, solve_outcome = one_phase("brachistochrone")

    def margins(u):
        solve_outcome(u)
        return np.array([leg.series("x")[-1] - 10, leg.series("y")[-1] - 5])

    def flown(u):
        set_outcome(u)
        end = leg.fly()
        return np.array([end["x"] - 10, end["y"] - 5])

    result = study("brachistochrone").driver.reliability
    assert_confirmed(result, margins, 3)
    # What is left is the error of the grid.
    assert near_indices(flown, len(result.variables), 9, 5) == pytest.approx([3, 3], abs=0.02)


def test_the_cannonball_by_simulation():
    problem, set_outcome = plain("cannonball")
    ascent = Leg(problem, "ascent", until="gam")

    def margins(u):
        set_outcome(u)
        energy = problem["size.mass"].item() * ascent.series("v")[0] ** 2 / 2
        return np.array([900 - ascent.fly()["h"], 4e5 - energy])

    assert_confirmed(study("cannonball").driver.reliability, margins, 3)


def test_the_water_rocket_by_simulation_from_its_second_segment():
    """The rate of its angle is all but singular at the launch, which the stock grid misses."""
    problem, set_outcome = plain("water_rocket")
    thrust, coast = Leg(problem, "propelled_ascent", "V_w"), Leg(problem, "ballistic_ascent", "gam")
    unknowns = {name: ... for name in problem.model.get_design_vars() if "m_empty" not in name}
    unknowns |= {f"traj.propelled_ascent.states:{name}": slice(1, None) for name in ("gam", "V_w")}
    solve = solver(problem, unknowns)

    def margins(u, node=4):
        set_outcome(u)
        solve()
        return np.array([20 - coast.fly(thrust.fly(thrust.states_at(node)))["h"]])

    assert_confirmed(study("water_rocket").driver.reliability, margins, 3)
    print("\nwater rocket, flown from the launch:", near_indices(lambda u: margins(u, 0), 2, 9, 5))


def test_the_climb_by_solving_its_defects():
    leg, set_outcome, solve_outcome = one_phase("climb")

    def margins(u):
        solve_outcome(u)
        h, mach, gam = (leg.series(name)[1:] for name in ("h", "mach", "gam"))
        ends = [h[-1] - 20e3, mach[-1] - 1, gam[-1]]
        return np.concatenate([ends, h - 100, 25e3 - h, mach - 0.1, 1.8 - mach])

    def flown(u):
        set_outcome(u)
        return np.array([leg.fly()["h"] - 20e3, leg.ode["aero.mach"].item() - 1])

    result = study("climb").driver.reliability
    assert_confirmed(result, margins, 3, leeway=1.5)
    # SLSQP gives this for four collocated flights side by side, one at each worst point.
    assert result.objective == pytest.approx(334.04, rel=5e-4)
    print("\nclimb, flown:", near_indices(flown, 3, 9, 5))


@pytest.mark.parametrize("name", SPREADS)
def test_it_costs_at_most_three_deterministic_optimizations(name):
    stock = getattr(flights, name)()
    assert stock.run_driver().success
    assert_cheap(name, study(name).driver.reliability.runs, stock.model.iter_count, floor=60)


SCRIPT = f"""
import sys
sys.path.insert(0, {str(ROOT)!r})
import dymos as dm
from tests.packages import flights
dm.run_problem(flights.cannonball(), run_driver=True, simulate=True)
"""


def test_the_command_takes_a_script_that_calls_run_problem(tmp_path):
    rows = [f"{name},normal,{each['cov']}" for name, each in SPREADS["cannonball"].items()]
    (tmp_path / "random.csv").write_text("\n".join(["name,distribution,cov", *rows]))
    (tmp_path / "shot.py").write_text(SCRIPT)
    words = shlex.split("run shot.py --random random.csv --beta 3 --solve-for auto --json")
    done = subprocess.run(
        [sys.executable, "-m", "omrel", *words], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    told, result = json.loads(done.stdout), study("cannonball").driver.reliability
    assert told["objective"] == pytest.approx(result.objective, rel=1e-4)
    assert told["solve_for"] == result.solve_for
    assert list(tmp_path.rglob("dymos_simulation.db"))
