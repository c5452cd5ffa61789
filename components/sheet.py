"""A square sheet whose elements each have a density of their own, by scikit-fem."""

from typing import Any

import numpy as np
import openmdao.api as om
import skfem
from scipy import sparse, spatial
from scipy.sparse.linalg import splu
from skfem.models.elasticity import linear_elasticity

POISSON = 0.3
VOID = 1e-6  # An empty element keeps this share of the stiffness, so that the sheet stays regular.
PATCH = 0.1  # The load is spread over this share of the top.


class Sheet(om.ExplicitComponent):
    """It is clamped along its foot, and carries `wind` and `weight` at the middle of its top.

    The densities are filtered, and the stiffness goes as their `power`, which makes grey elements
    a poor use of material.
    """

    def initialize(self) -> None:
        self.options.declare("side", default=100, types=int, desc="the elements along each edge")
        self.options.declare("power", default=3.0)

    def setup(self) -> None:
        side = self.options["side"]
        mesh = skfem.MeshQuad.init_tensor(*[np.arange(side + 1.0)] * 2)
        basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
        plane_stress = POISSON / (1 - POISSON**2), 1 / (2 + 2 * POISSON)
        self._matrices = linear_elasticity(*plane_stress).elemental(basis).tolocal()
        self._dofs = basis.element_dofs.T
        self._free = basis.complement_dofs(basis.get_dofs(lambda x: x[1] == 0))
        across, height = mesh.p
        patch = np.flatnonzero((height == side) & (np.abs(across - side / 2) <= PATCH * side / 2))
        self._loads = np.zeros((basis.N, 2))
        self._loads[basis.nodal_dofs[:, patch].T, [0, 1]] = np.array([1, -1]) / patch.size
        self.centres = mesh.p[:, mesh.t].mean(axis=1).T
        self.filter = _cone_filter(self.centres, max(side / 25, 1.5))

        self.add_input("density", np.ones(side**2))
        self.add_input("wind", 0.0)
        self.add_input("weight", 1.0)
        self.add_input("modulus", 1.0)
        self.add_output("volume")
        self.add_output("compliance")
        self.declare_partials("volume", "density", val=self.filter.mean(axis=0))
        self.declare_partials("compliance", "*")

    def compute(self, inputs: Any, outputs: Any) -> None:
        self._density = self.filter @ inputs["density"]
        stiffness = inputs["modulus"] * (VOID + (1 - VOID) * self._density ** self.options["power"])
        rows, columns = np.broadcast_arrays(self._dofs[:, :, None], self._dofs[:, None])
        entries = stiffness[:, None, None] * self._matrices
        matrix = sparse.csc_array((entries.ravel(), (rows.ravel(), columns.ravel())))
        load = self._loads @ np.append(inputs["wind"], inputs["weight"])
        factor = splu(matrix[self._free][:, self._free], permc_spec="MMD_AT_PLUS_A")
        self._movement = np.zeros(load.size)
        self._movement[self._free] = factor.solve(load[self._free])
        outputs["compliance"] = self._compliance = load @ self._movement
        outputs["volume"] = self._density.mean()

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        """Compliance is its own adjoint, so this takes no further solve."""
        power, local = self.options["power"], self._movement[self._dofs]
        energy = inputs["modulus"] * np.einsum("ei,eij,ej->e", local, self._matrices, local)
        by_filtered = -(1 - VOID) * power * self._density ** (power - 1) * energy
        by_wind, by_weight = 2 * self._movement @ self._loads
        partials["compliance", "density"] = by_filtered @ self.filter
        partials["compliance", "wind"], partials["compliance", "weight"] = by_wind, by_weight
        partials["compliance", "modulus"] = -self._compliance / inputs["modulus"]

    def picture(self, density: Any) -> Any:
        """Lay out the filtered densities as rows, from the foot up."""
        order = np.lexsort(self.centres.T)
        return (self.filter @ density)[order].reshape(self.options["side"], -1)


def _cone_filter(centres: Any, radius: float) -> Any:
    """Average each element with its neighbours, by weights that fall to zero at `radius`."""
    tree = spatial.KDTree(centres)
    pairs = tree.sparse_distance_matrix(tree, radius, output_type="ndarray")
    weights = sparse.csr_array((radius - pairs["v"], (pairs["i"], pairs["j"])))
    return sparse.diags_array(1 / weights.sum(axis=1)) @ weights
