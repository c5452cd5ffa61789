"""A linear elastic plane truss of any geometry, with analytic derivatives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import openmdao.api as om
from numpy.typing import NDArray
from scipy import linalg

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Geometry:
    """`nodes` are (x, y) in inches, `bars` pairs of nodes, and `fixed` marks held directions."""

    nodes: Array
    bars: Array
    fixed: Array

    @cached_property
    def lengths(self) -> Array:
        return np.asarray(np.linalg.norm(self._spans, axis=1))

    @property
    def _spans(self) -> Array:
        return np.asarray(self.nodes[self.bars[:, 1]] - self.nodes[self.bars[:, 0]])

    @cached_property
    def strain_matrix(self) -> Array:
        """Each bar's strain by the displacements that are free."""
        matrix, rows = np.zeros((len(self.bars), *self.nodes.shape)), np.arange(len(self.bars))
        stretch = self._spans / self.lengths[:, None] ** 2
        matrix[rows, self.bars[:, 1]], matrix[rows, self.bars[:, 0]] = stretch, -stretch
        return np.asarray(matrix[:, ~self.fixed])


class Stresses(om.ExplicitComponent):
    """Solves for equilibrium. With one material, stress does not depend on the modulus."""

    def initialize(self) -> None:
        self.options.declare("geometry", types=Geometry, recordable=False)

    def setup(self) -> None:
        geometry = self.options["geometry"]
        if np.linalg.matrix_rank(geometry.strain_matrix) < (~geometry.fixed).sum():
            raise ValueError("The truss is a mechanism. Add bars or supports.")
        self.add_input("area", np.ones(len(geometry.bars)), units="inch**2")
        self.add_input("load", np.zeros(geometry.nodes.shape), units="lbf")
        self.add_input("modulus", 1e7, units="psi")
        self.add_output("stress", np.zeros(len(geometry.bars)), units="psi")
        self.add_output("displacement", np.zeros(geometry.nodes.shape), units="inch")
        self.declare_partials("stress", ["area", "load"])
        self.declare_partials("displacement", ["area", "load", "modulus"])

    def _solve(self, area: Array, loads: Array) -> Array:
        """Displacements times the modulus."""
        geometry = self.options["geometry"]
        strain = geometry.strain_matrix
        stiffness = strain.T @ ((area * geometry.lengths)[:, None] * strain)
        return np.asarray(linalg.lu_solve(linalg.lu_factor(stiffness), loads))

    def compute(self, inputs: Any, outputs: Any) -> None:
        geometry = self.options["geometry"]
        if (inputs["area"].real <= 0).any():
            raise om.AnalysisError("A bar's area is not positive.")
        solution = self._solve(inputs["area"], inputs["load"][~geometry.fixed])
        outputs["stress"] = geometry.strain_matrix @ solution
        outputs["displacement"] = 0.0
        outputs["displacement"][~geometry.fixed] = solution / inputs["modulus"]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        geometry, modulus = self.options["geometry"], inputs["modulus"]
        strain, free = geometry.strain_matrix, ~geometry.fixed.ravel()
        scatter = np.eye(free.size)[:, free]
        by_load = self._solve(inputs["area"], scatter.T)
        solution = by_load @ inputs["load"].ravel()
        by_area = -by_load[:, free] @ (strain.T * geometry.lengths * (strain @ solution))
        partials["stress", "area"] = strain @ by_area
        partials["stress", "load"] = strain @ by_load
        partials["displacement", "area"] = scatter @ by_area / modulus
        partials["displacement", "load"] = scatter @ by_load / modulus
        partials["displacement", "modulus"] = -scatter @ solution / modulus**2


class Sizing(om.ExplicitComponent):
    """The weight, and the size of each stress, which is what a strength limits."""

    def initialize(self) -> None:
        self.options.declare("geometry", types=Geometry, recordable=False)

    def setup(self) -> None:
        bars = np.arange(len(self.options["geometry"].bars))
        self.add_input("area", np.ones(bars.size), units="inch**2")
        self.add_input("stress", np.zeros(bars.size), units="psi")
        self.add_input("density", 0.1, units="lbm/inch**3")
        self.add_output("weight", 0.0, units="lbm")
        self.add_output("abs_stress", np.zeros(bars.size), units="psi")
        self.declare_partials("weight", ["area", "density"])
        self.declare_partials("abs_stress", "stress", rows=bars, cols=bars)

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["weight"] = inputs["density"] * (inputs["area"] @ self.options["geometry"].lengths)
        outputs["abs_stress"] = np.sign(inputs["stress"].real) * inputs["stress"]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        lengths = self.options["geometry"].lengths
        partials["weight", "area"] = inputs["density"] * lengths
        partials["weight", "density"] = inputs["area"] @ lengths
        partials["abs_stress", "stress"] = np.sign(inputs["stress"])


class Truss(om.Group):
    """From `area`, `load`, `modulus` and `density` to `stress`, `abs_stress` and `weight`."""

    def initialize(self) -> None:
        self.options.declare("geometry", types=Geometry, recordable=False)
        self.options.declare("load", types=np.ndarray, desc="(x, y) at each node, in lbf")

    def setup(self) -> None:
        geometry = self.options["geometry"]
        self.add_subsystem("stresses", Stresses(geometry=geometry), promotes=["*"])
        self.add_subsystem("sizing", Sizing(geometry=geometry), promotes=["*"])
        self.set_input_defaults("load", self.options["load"], units="lbf")


def cantilever_truss(bays: int, *, load: float = 100_000.0) -> Truss:
    """Square cross-braced bays of 360 in from a wall, with `load` on each lower node.

    Nodes count from the tip, upper before lower. Two bays are the classic ten-bar truss, with its
    order of bars: upper chords, lower chords, posts, then diagonals, each from the wall out.
    """
    nodes = np.array([(360.0 * x, y) for x in range(bays, -1, -1) for y in (360.0, 0.0)])
    inner = range(2 * bays, 0, -2)  # each bay's upper node on the side of the wall
    bars = [(top + level, top + level - 2) for level in (0, 1) for top in inner]
    bars += [(top - 2, top - 1) for top in inner]
    bars += [bar for top in inner for bar in ((top, top - 1), (top + 1, top - 2))]
    fixed, loads = np.zeros(nodes.shape, dtype=bool), np.zeros(nodes.shape)
    fixed[-2:], loads[1:-2:2, 1] = True, -load
    return Truss(geometry=Geometry(nodes, np.array(bars), fixed), load=loads)
