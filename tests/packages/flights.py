"""Four of Dymos' examples, on its own equations, grids, scaling and guesses.

Each function gives the problem after `setup`, with its stock optimizer. What a study of reliability
must change in it is marked where it happens.
"""

import dymos as dm
import openmdao.api as om
from dymos.examples.brachistochrone.brachistochrone_ode import BrachistochroneODE
from dymos.examples.cannonball.cannonball_ode import CannonballODE
from dymos.examples.cannonball.size_comp import CannonballSizeComp
from dymos.examples.min_time_climb.min_time_climb_ode import MinTimeClimbODE
from dymos.examples.water_rocket import phases as rocket


def optimizer(name, **settings):
    if name == "SLSQP":
        driver = om.ScipyOptimizeDriver(maxiter=500, disp=False)
    else:
        driver = om.pyOptSparseDriver(optimizer=name, print_results=False)
        driver.opt_settings |= {"print_level": 0, "sb": "yes"} | settings
    driver.declare_coloring(show_summary=False)
    return driver


def with_trajectory(driver, trajectory, before=()):
    problem = om.Problem(driver=driver, reports=False)
    for name, system in before:
        problem.model.add_subsystem(name, system, promotes_inputs=["*"])
    problem.model.add_subsystem("traj", trajectory)
    problem.model.linear_solver = om.DirectSolver()
    return problem


def guess(phase, start, duration, **states):
    phase.set_time_val(initial=start, duration=duration)
    for name, ends in states.items():
        phase.set_state_val(name, ends)


def brachistochrone(end="lower", grid=None, fix_final=False):
    """Dymos has the bead end at a point, as `end="equals"` or `fix_final` does here."""
    trajectory = dm.Trajectory()
    grid = grid or dm.GaussLobatto(num_segments=10)
    phase = trajectory.add_phase(
        "phase0", dm.Phase(ode_class=BrachistochroneODE, transcription=grid)
    )
    phase.set_time_options(fix_initial=True, duration_bounds=(0.5, 10))
    for name, final in (("x", 10), ("y", 5)):
        phase.add_state(name, fix_initial=True, fix_final=fix_final)
        if not fix_final:
            phase.add_boundary_constraint(name, loc="final", **{end: final})
    phase.add_state("v", fix_initial=True)
    phase.add_control("theta", units="deg", lower=0.01, upper=179.9)
    phase.add_parameter("g", units="m/s**2", val=9.80665)
    phase.add_objective("time", loc="final", scaler=10)
    problem = with_trajectory(optimizer("SLSQP"), trajectory).setup()
    guess(phase, 0, 2, x=[0, 10], y=[10, 5], v=[0, 9.9])
    phase.set_control_val("theta", [5, 100])
    return problem


def cannonball(ceiling=900):
    """The ceiling is new. Without it, no constraint would depend on the flight."""
    trajectory = dm.Trajectory()
    grids = {"ascent": dm.Radau, "descent": dm.GaussLobatto}
    ascent, descent = phases = [
        trajectory.add_phase(
            name,
            dm.Phase(ode_class=CannonballODE, transcription=grid(num_segments=5, compressed=True)),
        )
        for name, grid in grids.items()
    ]
    ascent.set_time_options(fix_initial=True, duration_bounds=(1, 100), duration_ref=100)
    descent.set_time_options(
        initial_bounds=(0.5, 100), duration_bounds=(0.5, 100), duration_ref=100
    )
    for name in ("r", "h", "gam", "v"):
        rate = {"rate_source": f"{name}_dot"}
        ascent.add_state(name, **rate, fix_initial=name in "rh", fix_final=name == "gam")
        descent.add_state(name, **rate, fix_final=name == "h")
    for name, units, value in (("CD", None, 0.5), ("m", "kg", 1.0), ("S", "m**2", 0.005)):
        targets = {each: [name] for each in grids}
        trajectory.add_parameter(name, units=units, val=value, targets=targets, static_target=True)
    trajectory.link_phases([each.name for each in phases], vars=["*"])
    ascent.add_boundary_constraint("ke", loc="initial", lower=0, upper=4e5, ref=1e5)
    ascent.add_boundary_constraint("h", loc="final", upper=ceiling, ref=ceiling)
    descent.add_objective("r", loc="final", scaler=-1)
    problem = with_trajectory(optimizer("SLSQP"), trajectory, [("size", CannonballSizeComp())])
    problem.model.add_design_var("radius", lower=0.01, upper=0.1, ref0=0.01, ref=0.1)
    problem.model.connect("size.mass", "traj.parameters:m")
    problem.model.connect("size.S", "traj.parameters:S")
    problem.setup()["radius"] = 0.05
    guess(ascent, 0, 10, r=[0, 100], h=[0, 100], v=[200, 150])
    guess(descent, 10, 10, r=[100, 200], h=[100, 0], v=[150, 200])
    ascent.set_state_val("gam", [25, 0], units="deg")
    descent.set_state_val("gam", [0, -45], units="deg")
    return problem


def water_rocket(ceiling=20):
    """It is to fly far. The ceiling is new, since Dymos' own has no inequality that could fail."""
    trajectory, phases = rocket.new_water_rocket_trajectory(objective="range")
    phases["ballistic_ascent"].add_boundary_constraint("h", loc="final", upper=ceiling)
    settings = {"max_iter": 1000, "mu_strategy": "adaptive", "alpha_for_y": "safer-min-dual-infeas"}
    driver = optimizer("IPOPT", nlp_scaling_method="gradient-based", **settings)
    problem = with_trajectory(driver, trajectory).setup()
    rocket.set_sane_initial_guesses(phases)
    return problem


def climb(end="lower", name="IPOPT"):
    """Dymos has it end level at Mach 1 and 20 km, as `end="equals"` does, and fly no higher.

    Here it must reach at least those values, so the ceiling lies above them.
    """
    trajectory, ceiling = dm.Trajectory(), 20e3 if end == "equals" else 25e3
    grid = dm.GaussLobatto(num_segments=12)
    phase = trajectory.add_phase("phase0", dm.Phase(ode_class=MinTimeClimbODE, transcription=grid))
    phase.set_time_options(fix_initial=True, duration_bounds=(50, 400), duration_ref=100)
    states = {
        "r": ("m", 0, 1e6, 1e3),
        "h": ("m", 0, ceiling, 2e4),
        "v": ("m/s", 10, None, 1e2),
        "gam": ("rad", -1.5, 1.5, 1),
        "m": ("kg", 10, 1e5, 1e4),
    }
    for state, (units, lower, upper, ref) in states.items():
        source = "prop.m_dot" if state == "m" else f"flight_dynamics.{state}_dot"
        sizes = {"lower": lower, "upper": upper, "ref": ref, "defect_ref": ref}
        phase.add_state(state, fix_initial=True, units=units, rate_source=source, **sizes)
    phase.add_control("alpha", units="deg", lower=-8, upper=8, rate_continuity_scaler=100)
    phase.add_parameter("S", val=49.2386, units="m**2")
    phase.add_parameter("Isp", val=1600, units="s")
    phase.add_parameter("throttle", val=1)
    phase.add_boundary_constraint("h", loc="final", scaler=1e-3, **{end: 20e3})
    phase.add_boundary_constraint("aero.mach", loc="final", **{end: 1})
    phase.add_boundary_constraint("gam", loc="final", **{end: 0})
    phase.add_path_constraint("h", lower=100, upper=ceiling, ref=2e4)
    phase.add_path_constraint("aero.mach", lower=0.1, upper=1.8)
    phase.add_objective("time", loc="final")
    settings = {"mu_strategy": "monotone", "bound_mult_init_method": "mu-based", "mu_init": 0.01}
    problem = with_trajectory(optimizer(name, tol=1e-5, **settings), trajectory).setup()
    guess(phase, 0, 350, r=[0, 111319.54], h=[100, 20e3], v=[135.964, 283.159], gam=[0, 0])
    phase.set_state_val("m", [19030.468, 16841.431])
    phase.set_control_val("alpha", [0, 0])
    return problem
