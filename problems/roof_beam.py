"""A tapered timber beam: loads from a table, strength from tests, and a stiffness field."""

from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om

import omrel

SPAN, PIECES = 12_000.0, 60  # mm
PLACES = SPAN * (np.arange(PIECES) + 0.5) / PIECES
BENDING_TESTS = [27.2, 31.1, 25.4, 29.9, 33.1, 28.0, 23.7, 30.3, 28.5, 32.0, 26.3, 29.4]  # made up
SAG_LIMIT = SPAN / 200


def options() -> dict[str, Any]:
    random: dict[str, Any] = omrel.read_variables(Path(__file__).with_suffix(".csv"))
    random["strength"] = omrel.fit(BENDING_TESTS, family="lognormal", units="MPa")
    random["stiffness"] = omrel.RandomField(
        omrel.Lognormal(11.5, cov=0.13, units="GPa"), points=PLACES, length=2500, kernel="gaussian"
    )
    return {
        "random": random,
        "limit_states": [omrel.LimitState("stress", upper="strength"), "sag"],
        "beta": {"stress": 4.2, "sag": 1.5},
    }


def model() -> om.Group:
    """Simply supported, under an even load. The sag at midspan is by virtual work."""
    to_support = np.minimum(PLACES, SPAN - PLACES)
    depth = "(end_depth + (mid_depth - end_depth) * rise)"
    section = "width * end_depth * (2 * mid_depth - end_depth)"  # in effect, where stress peaks
    beam = om.ExecComp(
        [
            f"stress = 0.75 * (dead + snow) * {SPAN**2} / ({section})",
            f"sag = 12 * (dead + snow) / width * sum(work / (stiffness * {depth}**3))",
            f"volume = 1e-9 * {SPAN} * width * (end_depth + mid_depth) / 2",
        ],
        rise={"val": 2 * to_support / SPAN, "constant": True},
        work={"val": PLACES * (SPAN - PLACES) * to_support * SPAN / PIECES / 4, "constant": True},
        dead={"val": 2.5, "units": "N/mm"},
        snow={"val": 3.0, "units": "N/mm"},
        width={"val": 140.0, "units": "mm"},
        end_depth={"val": 500.0, "units": "mm"},
        mid_depth={"val": 900.0, "units": "mm"},
        stiffness={"val": np.full(PIECES, 11_500.0), "units": "MPa"},
        stress={"units": "MPa"},
        sag={"units": "mm"},
        volume={"units": "m**3"},
        do_coloring=False,
    )
    group = om.Group()
    group.add_subsystem("beam", beam, promotes=["*"])
    group.add_design_var("end_depth", lower=200, upper=600)
    group.add_design_var("mid_depth", lower=600, upper=1500)
    group.add_objective("volume")
    group.add_constraint("sag", upper=SAG_LIMIT)
    return group


def build(**changes: Any) -> om.Problem:
    problem = om.Problem(model(), reports=False)
    problem.driver = omrel.SequentialDriver(**options() | changes)
    return problem.setup()


def main() -> None:
    problem = build()
    problem.run_driver()
    print(problem.driver.reliability)


if __name__ == "__main__":
    main()
