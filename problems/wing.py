"""An OpenAeroStruct wing under a random gust, with a random allowable. Needs omrel[wing]."""

from typing import Any

import numpy as np
import openmdao.api as om

import omrel

try:
    from openaerostruct.integration.aerostruct_groups import AerostructGeometry, AerostructPoint
    from openaerostruct.meshing.mesh_generator import generate_mesh
except ModuleNotFoundError as error:
    raise SystemExit(
        f'{error}. This study needs OpenAeroStruct: pip install "omrel[wing]"'
    ) from None

STRESS = "gust.wing_perf.vonmises"
# OpenAeroStruct's own `failure` has the allowable built in, so the limit state is on the stress.
OPTIONS: dict[str, Any] = {
    "random": {
        "gust_speed": omrel.Gumbel(12, cov=0.25, units="m/s"),
        "allowable": omrel.Lognormal(420, cov=0.07, units="MPa"),
    },
    "limit_states": [omrel.LimitState(STRESS, upper="allowable")],
    "beta": 3.0,
}
# A twin turboprop in cruise, at 6 km.
FLIGHT = {
    "v": (140.0, "m/s"),
    "speed_of_sound": (316.4, "m/s"),
    "Mach_number": (140.0 / 316.4, None),
    "rho": (0.66, "kg/m**3"),
    "re": (5.8e6, "1/m"),
    "beta": (0.0, "deg"),
    "CT": (1.2e-4, "1/s"),
    "R": (2000.0, "km"),
    "W0": (12_000.0, "kg"),
    "load_factor": (1.0, None),
    "empty_cg": (np.zeros(3), "m"),
}


def surface() -> dict[str, Any]:
    """Half of a tapered wing, with an aluminium tube of three elements for a spar."""
    outline = {"wing_type": "rect", "span": 24.0, "root_chord": 3.0, "symmetry": True}
    return {
        "name": "wing",
        "mesh": generate_mesh(outline | {"num_x": 2, "num_y": 7}),
        "symmetry": True,
        "taper": 0.5,
        "twist_cp": np.zeros(2),
        "t_over_c_cp": np.array([0.15]),
        "S_ref_type": "projected",
        "CL0": 0.0,
        "CD0": 0.018,
        "with_viscous": True,
        "with_wave": False,
        "k_lam": 0.05,
        "c_max_t": 0.3,
        "fem_model_type": "tube",
        "fem_origin": 0.35,
        "thickness_cp": np.full(3, 0.02),
        "E": 71e9,
        "G": 27e9,
        "mrho": 2800.0,
        "yield": 420e6,
        "wing_weight_ratio": 1.5,
        "struct_weight_relief": False,
        "distributed_fuel_weight": False,
        "exact_failure_constraint": True,
    }


def add_point(group: om.Group, name: str, wing: dict[str, Any], alpha: str) -> None:
    point = AerostructPoint(surfaces=[wing])
    group.add_subsystem(name, point, promotes_inputs=[*FLIGHT, ("alpha", alpha)])
    for place, outputs in {
        "coupled.wing.": ("mesh", "nodes", "local_stiff_transformed"),
        "wing_perf.": ("nodes", "radius", "thickness", "t_over_c"),
        "total_perf.wing_": ("structural_mass", "cg_location"),
    }.items():
        for output in outputs:
            group.connect(f"wing.{output}", f"{name}.{place}{output}")


def model() -> om.Group:
    group, wing = om.Group(), surface()
    group.add_subsystem("wing", AerostructGeometry(surface=wing))
    # The load must reach the stress within a run. A random `load_factor` would not: it only
    # moves `L_equals_W`, which the optimizer holds at the mean. A gust raises the angle of attack.
    upwash = om.ExecComp(
        "gust_alpha = alpha + arctan(gust_speed / v)",
        gust_alpha={"units": "rad"},
        alpha={"units": "rad"},
        gust_speed={"val": 12.0, "units": "m/s"},
        v={"units": "m/s"},
    )
    group.add_subsystem("upwash", upwash, promotes=["*"])
    add_point(group, "cruise", wing, "alpha")
    add_point(group, "gust", wing, "gust_alpha")
    for name, (value, units) in (FLIGHT | {"alpha": (4.0, "deg")}).items():
        group.set_input_defaults(name, value, units=units)
    group.add_design_var("alpha", lower=-5, upper=12)
    group.add_design_var("wing.twist_cp", indices=[0], lower=-10, upper=5)  # at the tip
    group.add_design_var("wing.thickness_cp", lower=0.002, upper=0.06, ref=0.01)
    group.add_objective("cruise.fuelburn", ref=1e3)
    group.add_constraint("cruise.L_equals_W", equals=0)
    group.add_constraint(STRESS, upper=420 / 1.5, units="MPa", ref=100)
    return group


def build(**options: Any) -> om.Problem:
    problem = om.Problem(model(), reports=False)
    problem.driver = omrel.SequentialDriver(**OPTIONS | options)
    problem.setup()
    problem.set_solver_print(-1)
    return problem


def main() -> None:
    problem = build()
    problem.run_driver()
    print(problem.driver.reliability)


if __name__ == "__main__":
    main()
