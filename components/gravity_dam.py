"""A concrete gravity dam on rock in plane strain, solved by CalculiX. Units are tonf and m."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from components.calculix import Calculix, printed_table
from components.dam_mesh import DamMesh, dam_mesh

_INPUTS = {
    "unit_weight": 2.35,
    "poisson": 0.18,
    "inner_modulus": 1_643_200.0,
    "outer_modulus": 2_012_500.0,
    "rock_modulus": 1e6,
    "rock_poisson": 0.45,
    "water_factor": 1.0,  # times the pressure of a full reservoir
}
_GAUSS_POINTS = 8  # CalculiX makes a brick of each plane element


class GravityDam(Calculix):
    """Under its own weight and the water on its face. There is no uplift, and the rock is settled.

    `inner_stress` and `outer_stress` are each element's greatest compression in the plane, and
    `displacement` is that of each corner node, downstream.
    """

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("mesh", default=dam_mesh(), types=DamMesh, recordable=False)

    def setup(self) -> None:
        super().setup()
        mesh = self.options["mesh"]
        for name, value in _INPUTS.items():
            self.add_input(name, value)
        self.add_output("inner_stress", np.zeros(mesh.inner.size))
        self.add_output("outer_stress", np.zeros(mesh.outer.size))
        self.add_output("displacement", np.zeros(mesh.corners.size))
        # CalculiX prints seven digits, so the steps must be long.
        self.declare_partials("*", "*", method="fd", step=1e-3, step_calc="rel")

    def deck(self, inputs: Any) -> str:
        mesh, values = self.options["mesh"], {name: inputs[name].item() for name in _INPUTS}
        return "\n".join([*_geometry(mesh), *_materials(values), *_step(mesh, values), ""])

    def read(self, printed: str, outputs: Any) -> None:
        mesh = self.options["mesh"]
        moved = printed_table(printed, "displacements", (mesh.corners.size, 4))
        dam = np.union1d(mesh.inner, mesh.outer)
        stress = printed_table(printed, "stresses", (_GAUSS_POINTS * dam.size, 8))
        xx, yy, _, xy = stress[:, 2:6].reshape(dam.size, _GAUSS_POINTS, 4).mean(axis=1).T
        compression = np.hypot((xx - yy) / 2, xy) - (xx + yy) / 2
        outputs["displacement"] = moved[:, 1]
        outputs["inner_stress"] = compression[np.isin(dam, mesh.inner)]
        outputs["outer_stress"] = compression[np.isin(dam, mesh.outer)]


def _set(kind: str, name: str, members: Iterable[int]) -> list[str]:
    return [f"*{kind}, {kind}={name}", *(f"{member + 1}," for member in members)]


def _geometry(mesh: DamMesh) -> Iterator[str]:
    yield "*NODE"
    yield from (f"{at + 1}, {x:.9g}, {y:.9g}" for at, (x, y) in enumerate(mesh.nodes))
    yield "*ELEMENT, TYPE=CPE8R"
    yield from (", ".join(map(str, [at + 1, *row + 1])) for at, row in enumerate(mesh.elements))
    for name in ("inner", "outer", "rock"):
        yield from _set("ELSET", name, getattr(mesh, name))
    yield from _set("ELSET", "dam", np.union1d(mesh.inner, mesh.outer))
    yield from _set("NSET", "corners", mesh.corners)
    x, y = mesh.nodes.T
    yield from _set("NSET", "bed", np.flatnonzero(y == y.min()))
    yield from _set("NSET", "sides", np.flatnonzero((x == x.min()) | (x == x.max())))
    yield from ("*BOUNDARY", "bed, 1, 2", "sides, 1, 1")


def _materials(values: dict[str, float]) -> Iterator[str]:
    for name, poisson in (("inner", "poisson"), ("outer", "poisson"), ("rock", "rock_poisson")):
        yield from (f"*MATERIAL, NAME={name}", "*ELASTIC")
        yield f"{values[f'{name}_modulus']:.11e}, {values[poisson]:.11e}"
        yield from ("*DENSITY", "1.", f"*SOLID SECTION, ELSET={name}, MATERIAL={name}", "1.")


def _step(mesh: DamMesh, values: dict[str, float]) -> Iterator[str]:
    yield from ("*STEP", "*STATIC", "*DLOAD")
    yield f"dam, GRAV, {values['unit_weight']:.11e}, 0, -1, 0"
    pressures = values["water_factor"] * (mesh.height - mesh.centres(mesh.wet)[:, 1])
    yield from (f"{at + 1}, P4, {each:.11e}" for at, each in zip(mesh.wet, pressures, strict=True))
    yield from ("*NODE PRINT, NSET=corners", "U", "*EL PRINT, ELSET=dam", "S", "*END STEP")
