"""A sounding rocket's thrust program under random drag, in Dymos. Needs omrel[dymos]."""

from typing import Any

import numpy as np
import openmdao.api as om

import omrel

try:
    import dymos as dm
except ModuleNotFoundError as error:
    raise SystemExit(f'{error}. This study needs Dymos: pip install "omrel[dymos]"') from None

# The thrust program is fixed before launch, and the rocket that flies it is not quite the nominal.
OPTIONS: dict[str, Any] = {
    "random": {
        "flight.parameters:drag_area": omrel.Lognormal(0.02, cov=0.15, units="m**2"),
        "flight.parameters:exhaust_speed": omrel.Normal(2200, 40, units="m/s"),
    },
    "beta": 3.0,
}


class Ascent(om.Group):
    """Vertical flight through an exponential atmosphere."""

    def initialize(self) -> None:
        self.options.declare("num_nodes", types=int)

    def setup(self) -> None:
        units = {
            "h": "m",
            "v": "m/s",
            "m": "kg",
            "thrust": "N",
            "drag_area": "m**2",
            "exhaust_speed": "m/s",
            "heat_flux": "kW/m**2",
            "v_dot": "m/s**2",
            "m_dot": "kg/s",
        }
        rates = om.ExecComp(
            [
                "heat_flux = 1e-6 * exp(-h / 17000) * v**3",  # at the nose, as √density · v³
                "v_dot = (thrust - drag_area * 0.6125 * exp(-h / 8500) * v**2) / m - 9.81",
                "m_dot = -thrust / exhaust_speed",
            ],
            has_diag_partials=True,
            shape=(self.options["num_nodes"],),
            **{name: {"units": unit} for name, unit in units.items()},
        )
        self.add_subsystem("rates", rates, promotes=["*"])


def model(solve_segments: Any = "forward") -> om.Group:
    # Under plain collocation the states are design variables, and a change of drag only breaks
    # the defects, unless they are in solve_for. With solve_segments each run flies the trajectory.
    grid = dm.Radau(num_segments=5, order=3, solve_segments=solve_segments)
    flight = dm.Phase(ode_class=Ascent, transcription=grid)
    flight.set_time_options(fix_initial=True, duration_bounds=(20, 90), duration_ref=50, units="s")
    flight.add_state("h", rate_source="v", fix_initial=True, units="m", ref=1e4, defect_ref=1e4)
    flight.add_state("v", rate_source="v_dot", fix_initial=True, units="m/s", ref=1e2)
    flight.add_state("m", rate_source="m_dot", fix_initial=True, units="kg", ref=1e2)
    flight.add_state("heat", rate_source="heat_flux", fix_initial=True, units="kJ/m**2", ref=1e2)
    flight.add_control(
        "thrust", control_type="polynomial", order=2, lower=0, upper=6000, ref=1e3, units="N"
    )
    flight.add_parameter("drag_area", val=0.02, units="m**2")
    flight.add_parameter("exhaust_speed", val=2200, units="m/s")
    flight.add_objective("m", loc="final", ref=-100)  # the least propellant burnt
    flight.add_boundary_constraint("h", loc="final", lower=10_000, ref=1e4)
    flight.add_boundary_constraint("heat", loc="final", upper=450, ref=1e2)
    group = om.Group()
    group.add_subsystem("flight", flight)
    return group


def build(solve_segments: Any = "forward", **options: Any) -> om.Problem:
    problem = om.Problem(model(solve_segments), reports=False)
    problem.driver = omrel.SequentialDriver(**OPTIONS | options)
    problem.setup()
    flight = problem.model.flight
    flight.set_time_val(initial=0, duration=50)
    flight.set_state_val("h", [0, 10_000])
    flight.set_state_val("v", [0, 300])
    flight.set_state_val("m", [150, 90])
    flight.set_state_val("heat", [0, 450])
    flight.set_control_val("thrust", np.full(2, 2500.0))
    return problem


def main() -> None:
    problem = build()
    problem.run_driver()
    print(problem.driver.reliability)


if __name__ == "__main__":
    main()
