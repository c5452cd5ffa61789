"""A WISDEM wind turbine tower, with random wind, yield stress and top mass. Needs omrel[wisdem]."""

from typing import Any

import numpy as np
import openmdao.api as om

import omrel

try:
    from wisdem.towerse.tower import TowerSE
except ModuleNotFoundError as error:
    raise SystemExit(f'{error}. This study needs WISDEM: pip install "omrel[wisdem]"') from None

UTILIZATIONS = [f"post.constr_{kind}" for kind in ("stress", "global_buckling", "shell_buckling")]
# The rules on the tower's shape are no ways to fail, so they stay deterministic.
OPTIONS: dict[str, Any] = {
    "random": {
        "env2.Uref": omrel.Gumbel(50, cov=0.12, units="m/s"),  # the year's strongest gust
        "sigma_y_mat": omrel.Lognormal(390, cov=0.06, units="MPa"),
        "rna_mass": omrel.Normal(300, cov=0.04, units="t"),
    },
    "limit_states": [*UTILIZATIONS, "tower.f1"],
    "beta": 3.3,
}
HEIGHT = 90.0
VALUES = {
    "hub_height": HEIGHT,
    "tower_height": HEIGHT,
    "foundation_height": 0.0,
    "tower_s": [0.0, 0.5, 1.0],
    "tower_outer_diameter_in": [7.0, 5.5, 4.0],
    "tower_layer_thickness": [[0.04, 0.03, 0.02]],
    "outfitting_factor_in": 1.05,
    "E_mat": 205e9,
    "G_mat": 79e9,
    "rho_mat": 7850.0,
    "sigma_y_mat": 390e6,
    "sigma_ult_mat": 510e6,
    "wohler_exp_mat": 4.0,
    "wohler_A_mat": 3.5e10,
    "rna_mass": 300e3,
    "rna_I": [4e7, 2.5e7, 2.5e7, 0, 0, 0],
    "rna_cg": [-1.0, 0.0, 2.0],
    "wind_reference_height": HEIGHT,
    "shearExp": 0.14,
    "rho_air": 1.225,
    "mu_air": 1.8e-5,
    "cd_usr": -1.0,  # WISDEM then takes the drag of a cylinder from its Reynolds number
    "env1.Uref": 11.5,
    "env2.Uref": 50.0,
    "tower.rna_M": [[4e6, 0], [2e6, -2e6], [0, 0]],
}


def modeling_options() -> dict[str, Any]:
    """Two load cases: rated thrust, and parked in a storm. β takes the place of safety factors."""
    factors = dict.fromkeys(("gamma_f", "gamma_m", "gamma_n", "gamma_b", "gamma_fatigue"), 1.0)
    tower = factors | {
        "n_height": 3,
        "n_layers": 1,
        "n_refine": 3,
        "wind": "PowerWind",
        "buckling_method": "eurocode",
        "buckling_length": 15.0,
        "rank_and_file": True,
        "frame3dd": {"shear": True, "geom": True, "tol": 1e-9, "modal_method": 1},
    }
    return {"flags": {}, "materials": {"n_mat": 1}, "WISDEM": {"n_dlc": 2, "TowerSE": tower}}


class TopForces(om.ExplicitComponent):
    """What the rotor and the nacelle put on the tower, in each load case."""

    def setup(self) -> None:
        self.add_input("gust", units="m/s")
        self.add_input("rna_mass", units="kg")
        self.add_output("force", shape=(3, 2), units="N")

    def compute(self, inputs: Any, outputs: Any) -> None:
        parked_drag = 0.5 * 1.225 * inputs["gust"][0] ** 2 * 300  # on 300 m²
        outputs["force"] = [[1e6, parked_drag], [0, 0], np.full(2, -9.81 * inputs["rna_mass"][0])]


def model() -> om.Group:
    group = om.Group()
    group.add_subsystem("top", TopForces(), promotes_inputs=[("gust", "env2.Uref"), "rna_mass"])
    group.add_subsystem("towerse", TowerSE(modeling_options=modeling_options()), promotes=["*"])
    group.connect("top.force", "tower.rna_F")
    group.set_input_defaults("env2.Uref", 50.0, units="m/s")
    group.set_input_defaults("rna_mass", 300e3, units="kg")
    group.add_design_var("tower_outer_diameter_in", lower=3.8, upper=8)
    group.add_design_var("tower_layer_thickness", lower=0.005, upper=0.1, ref=0.01)
    group.add_objective("tower_mass", ref=1e5)
    for name in UTILIZATIONS:
        group.add_constraint(name, upper=1)
    group.add_constraint("tower.f1", lower=0.23)  # clear of the rotor's own frequency
    group.add_constraint("constr_d_to_t", lower=80, upper=400, ref=100)
    group.add_constraint("slope", upper=1)
    group.approx_totals()  # TowerSE has few derivatives of its own
    return group


def deterministic(driver: Any = None) -> om.Problem:
    """The optimization as it stood, by default with its own driver."""
    problem = om.Problem(model(), reports=False)
    problem.driver = driver or om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    problem.setup()
    for name, value in VALUES.items():
        problem.set_val(name, value)
    return problem


def build(**options: Any) -> om.Problem:
    return deterministic(omrel.SequentialDriver(**OPTIONS | options))


def main() -> None:
    problem = build()
    problem.run_driver()
    print(problem.driver.reliability)


if __name__ == "__main__":
    main()
