"""How closely the driver solves, for a smooth model and for one whose outputs are rounded."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    margin: float  # in β, aimed above each target so that the true model meets it outright
    objective: float  # the relative gain that is not worth another cycle
    step: float  # likewise for the relative change of a design variable
    feasibility: float  # of a deterministic constraint, as a relative change of the design
    design_point: float  # in standard normal space, on the true model
    spacing: float  # in standard deviations, between points that can show curvature


SMOOTH = Tolerances(
    margin=2e-4, objective=4e-5, step=2e-3, feasibility=1e-6, design_point=1e-2, spacing=0.01
)
NOISY = Tolerances(
    margin=1e-3, objective=2e-4, step=1e-2, feasibility=1e-4, design_point=4e-2, spacing=0.3
)
