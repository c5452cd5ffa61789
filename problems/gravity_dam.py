"""Contours of the reliability index over a gravity dam, with CalculiX as a black box."""

import shutil
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import omrel
from components.calculix import HOW_TO_INSTALL
from components.dam_mesh import dam_mesh
from components.gravity_dam import GravityDam

# After Huh (2003), in tonf and m. One normal sample in thirty of the rock's Poisson ratio would
# pass 0.5, which no material can, so its distribution is cut off short of that.
RANDOM = {
    "unit_weight": omrel.Normal(2.35, cov=0.10),
    "poisson": omrel.Normal(0.18, cov=0.06),
    "inner_modulus": omrel.Lognormal(1_643_200, cov=0.06),
    "outer_modulus": omrel.Lognormal(2_012_500, cov=0.06),
    "rock_modulus": omrel.Lognormal(1e6, cov=0.15),
    "rock_poisson": stats.truncnorm(-np.inf, (0.499 - 0.45) / 0.027, loc=0.45, scale=0.027),
    "water_factor": omrel.Gumbel(1.0, cov=0.15),
}
STRENGTHS = {
    "inner_strength": omrel.Normal(1200, cov=0.18),
    "outer_strength": omrel.Normal(1800, cov=0.18),
}
ALLOWED_DISPLACEMENT = 0.02
PLOT = Path("gravity_dam.png")


def strength_model() -> omrel.UncertainModel:
    """A mode for each element of the dam."""
    crushing = [omrel.LimitState(f"{z}_stress", upper=f"{z}_strength") for z in ("inner", "outer")]
    return omrel.UncertainModel(GravityDam(), random=RANDOM | STRENGTHS, limit_states=crushing)


def displacement_model(nodes: Any = None) -> omrel.UncertainModel:
    """A mode for each corner node of the dam, or for some."""
    sway = omrel.LimitState("displacement", upper=ALLOWED_DISPLACEMENT, indices=nodes)
    # Only `form` would ask for derivatives. The dam's own differences outlast its rounding.
    return omrel.UncertainModel(
        GravityDam(), random=RANDOM, limit_states=[sway], derivatives="model"
    )


def plot(strength: Any, displacement: Any) -> None:
    from matplotlib.figure import Figure

    mesh, figure = dam_mesh(), Figure(figsize=(10, 5.5), layout="constrained")
    quads = np.searchsorted(mesh.corners, mesh.elements[np.r_[mesh.inner, mesh.outer], :4])
    triangles = np.concatenate([quads[:, :3], quads[:, [0, 2, 3]]])
    left, right = figure.subplots(1, 2, sharey=True)
    x, y = mesh.nodes[mesh.corners].T
    # An element's strength is its own, so it gets one colour. Displacement is continuous.
    by_element = left.tripcolor(x, y, triangles, facecolors=np.tile(strength, 2), cmap="viridis")
    figure.colorbar(by_element, label="β")
    levels = np.arange(np.floor(2 * displacement.min()) / 2, 8.1, 0.5)
    bands = right.tricontourf(x, y, triangles, displacement.clip(max=9), levels, extend="max")
    figure.colorbar(bands, label="β")
    left.set(title="Crushing", xlabel="x, m", ylabel="height, m", aspect="equal")
    right.set(title=f"Displacement over {ALLOWED_DISPLACEMENT} m", xlabel="x, m", aspect="equal")
    figure.savefig(PLOT, dpi=120)


def describe(title: str, result: Any) -> None:
    worst = result.beta.argmin()
    leader = result.variables[result.importance[worst].argmax()]
    print(
        f"{title}: {result.runs} runs, least beta {result.beta[worst]:.3f} "
        f"at {result.modes[worst]}, led by {leader}"
    )


def main() -> None:
    if shutil.which("ccx") is None:
        raise SystemExit(HOW_TO_INSTALL)
    strength = omrel.response_surface(strength_model(), method="one_pass")
    describe(f"Strength of {len(strength.modes)} elements, one pass", strength)
    sway = omrel.response_surface(displacement_model(), method="one_pass", sampling="composite")
    describe(f"Displacement of {len(sway.modes)} nodes, one pass", sway)
    # One pass only estimates, so confirm the node that governs.
    confirmed = omrel.response_surface(displacement_model([sway.beta.argmin()]))
    describe("That node, confirmed by moving least squares", confirmed)
    if find_spec("matplotlib") is None:
        print("For the contours, install matplotlib: pip install 'omrel[plot]'")
    else:
        plot(strength.beta, sway.beta)
        print(f"The contours are in {PLOT}")


if __name__ == "__main__":
    main()
