"""How closely a study meets its targets and its optimum."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Tolerances:
    # The loop aims this far above each target, in β, so that the true model meets it outright. It
    # costs a hundredth of a percent of a typical objective.
    margin: float = 2e-4
    # A smaller relative gain in the objective is not worth another cycle.
    gain: float = 5e-5
    # A deterministic constraint may be off by this relative change of the design.
    feasibility: float = 1e-6
    # A run this near to a design point confirms it, in standard deviations. The error in β is of
    # second order, and stays below the margin.
    design_point: float = 0.015
    # Runs that lie closer, in standard deviations, show rounding and not curvature.
    spacing: float = 0.03
    # A single run is off by this much in β.
    noise: float = 0.0

    def widened(self, factor: float) -> "Tolerances":
        return replace(self, margin=factor * self.margin, gain=factor * self.gain)


# Slopes from moving least squares are coarser than the model's own.
SMOOTHED = Tolerances(margin=1e-3, gain=2e-4, feasibility=1e-4, design_point=0.04, spacing=0.3)
