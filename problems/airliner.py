"""An Aviary airliner and its mission, with random mass and drag factors. Needs omrel[aviary]."""

from typing import Any

import openmdao.api as om

import omrel

try:
    import aviary.api as av
except ModuleNotFoundError as error:
    raise SystemExit(f'{error}. This study needs Aviary: pip install "omrel[aviary]"') from None

# The engine and the climb are chosen before the masses and the drag are known. Whatever those turn
# out to be, the gross mass closes and the aircraft flies its range. Aviary leaves that to the
# optimizer, as equalities, so `solve_for` names the variables that they determine.
OPTIONS: dict[str, Any] = {
    "random": {
        av.Aircraft.Wing.MASS_SCALER: omrel.Lognormal(cov=0.06),
        av.Aircraft.Design.SUBSONIC_DRAG_COEFF_FACTOR: omrel.Normal(cov=0.03),
    },
    "solve_for": [
        av.Aircraft.Design.GROSS_MASS,
        av.Mission.GROSS_MASS,
        "traj.cruise.t_duration",
        "traj.*.states:*",
    ],
    "beta": 3.0,
}
AIRCRAFT = "models/aircraft/large_single_aisle_1/large_single_aisle_1_FLOPS.csv"  # in Aviary


def phase(mach: tuple[float, float], feet: tuple[float, float], **times: Any) -> dict[str, Any]:
    """Speed and height change evenly, and the throttle must stay between idle and full."""
    options = {"num_segments": 2, "order": 3, "throttle_enforcement": "path_constraint"}
    for name, ends, units in (("mach", mach, "unitless"), ("altitude", feet, "ft")):
        options |= {
            f"{name}_optimize": False,
            f"{name}_polynomial_order": 1,
            f"{name}_initial": (ends[0], units),
            f"{name}_final": (ends[1], units),
        }
    return {
        "subsystem_options": {"aerodynamics": {"method": "computed"}},
        "user_options": options | {name: (value, "min") for name, value in times.items()},
    }


def mission() -> dict[str, Any]:
    return {
        "pre_mission": {"include_takeoff": False, "optimize_mass": True},
        "climb": phase((0.3, 0.74), (0, 33e3), time_initial=0, time_duration_bounds=(20, 40)),
        "cruise": phase(
            (0.74, 0.74), (33e3, 35e3), time_initial_bounds=(20, 40), time_duration_bounds=(60, 400)
        ),
        "post_mission": {
            "include_landing": False,
            "constrain_range": True,
            "target_range": (1800.0, "nmi"),
        },
    }


def deterministic(driver: Any = None) -> om.Problem:
    """The optimization as it stood, by default with its own driver."""
    problem = av.AviaryProblem(verbosity=0, reports=False)
    problem.load_inputs(AIRCRAFT, mission())
    problem.check_and_preprocess_inputs()
    problem.build_model()
    problem.add_driver("SLSQP", max_iter=100)
    problem.driver = driver or problem.driver
    problem.add_design_variables()
    problem.model.add_design_var(av.Aircraft.Engine.SCALE_FACTOR, lower=0.5, upper=1.5)
    problem.add_objective("fuel_burned")
    problem.setup()
    problem.set_solver_print(-1)
    return problem


def build(**options: Any) -> om.Problem:
    return deterministic(omrel.SequentialDriver(**OPTIONS | options))


def main() -> None:
    problem = build()
    problem.run_driver()
    print(problem.driver.reliability)


if __name__ == "__main__":
    main()
