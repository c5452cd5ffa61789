"""A pyCycle turbojet with random efficiencies and a temperature limit. Needs omrel[pycycle]."""

from itertools import pairwise
from typing import Any

import openmdao.api as om

import omrel

try:
    import pycycle.api as pyc
except ModuleNotFoundError as error:
    raise SystemExit(f'{error}. This study needs pyCycle: pip install "omrel[pycycle]"') from None

# The fuel schedule is fixed, and each engine that is built has its own efficiencies.
OPTIONS: dict[str, Any] = {
    "random": {
        "compressor.eff": omrel.Normal(0.85, 0.01),
        "turbine.eff": omrel.Normal(0.88, 0.01),
    },
    "beta": 3.0,
}
THRUST, TEMPERATURE = "performance.Fn", "burner.Fl_O:tot:T"
VALUES = {
    "ambient.alt": (0.0, "m"),
    "ambient.MN": (0.2, None),
    "ambient.W": (50.0, "kg/s"),
    "inlet.MN": (0.5, None),
    "compressor.MN": (0.2, None),
    "compressor.PR": (10.0, None),
    "compressor.eff": (0.85, None),
    "burner.MN": (0.1, None),
    "burner.dPqP": (0.04, None),
    "burner.Fl_I:FAR": (0.02, None),
    "turbine.MN": (0.4, None),
    "turbine.eff": (0.88, None),
    "nozzle.Cv": (0.98, None),
    "Nmech": (9000.0, "rpm"),
}


class Turbojet(pyc.Cycle):
    """One spool at its design point, on the take-off run."""

    def setup(self) -> None:
        elements = {
            "ambient": pyc.FlightConditions(),
            "inlet": pyc.Inlet(),
            "compressor": pyc.Compressor(map_data=pyc.AXI5, map_extrap=True),
            "burner": pyc.Combustor(fuel_type="FAR"),
            "turbine": pyc.Turbine(map_data=pyc.LPT2269, map_extrap=True),
            "nozzle": pyc.Nozzle(nozzType="CD", lossCoef="Cv"),
            "shaft": pyc.Shaft(num_ports=2),
            "performance": pyc.Performance(num_nozzles=1, num_burners=1),
        }
        for name, element in elements.items():
            turns = name in ("compressor", "turbine", "shaft")
            self.add_subsystem(name, element, promotes_inputs=["Nmech"] if turns else [])
        for upstream, downstream in pairwise(list(elements)[:6]):
            self.pyc_connect_flow(f"{upstream}.Fl_O", f"{downstream}.Fl_I")
        for source, target in {
            "ambient.Fl_O:stat:P": "nozzle.Ps_exhaust",
            "compressor.trq": "shaft.trq_0",
            "turbine.trq": "shaft.trq_1",
            "inlet.Fl_O:tot:P": "performance.Pt2",
            "compressor.Fl_O:tot:P": "performance.Pt3",
            "burner.Wfuel": "performance.Wfuel_0",
            "inlet.F_ram": "performance.ram_drag",
            "nozzle.Fg": "performance.Fg_0",
        }.items():
            self.connect(source, target)
        # The turbine expands the gas just enough to drive the compressor.
        power = om.BalanceComp("expansion", val=3.0, lower=1.01, upper=12, eq_units="MW")
        self.add_subsystem("power", power)
        self.connect("power.expansion", "turbine.PR")
        self.connect("shaft.pwr_net", "power.lhs:expansion")
        self.set_input_defaults("Nmech", *VALUES["Nmech"])
        self.nonlinear_solver = om.NewtonSolver(
            solve_subsystems=True, max_sub_solves=100, maxiter=20, atol=1e-6, rtol=1e-6
        )
        self.linear_solver = om.DirectSolver()
        super().setup()


def model() -> om.Group:
    engine = Turbojet(thermo_method="TABULAR", thermo_data=pyc.AIR_JETA_TAB_SPEC)
    engine.add_design_var("compressor.PR", lower=4, upper=30, ref=10)
    engine.add_design_var("burner.Fl_I:FAR", lower=0.01, upper=0.03, ref=0.02)
    engine.add_objective("performance.TSFC")
    engine.add_constraint(THRUST, lower=36, units="kN", ref=36)
    engine.add_constraint(TEMPERATURE, upper=1350, units="degK", ref=1350)
    return engine


def deterministic(driver: Any = None) -> om.Problem:
    """The optimization as it stood, by default with its own driver."""
    problem = om.Problem(model(), reports=False)
    problem.driver = driver or om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    problem.setup()
    problem.set_solver_print(-1)
    for name, (value, units) in VALUES.items():
        problem.set_val(name, value, units=units)
    return problem


def build(**options: Any) -> om.Problem:
    return deterministic(omrel.SequentialDriver(**OPTIONS | options))


def main() -> None:
    problem = build()
    problem.run_driver()
    print(problem.driver.reliability)


if __name__ == "__main__":
    main()
