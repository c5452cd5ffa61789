"""How closely the driver solves, for a smooth model and for one whose outputs are rounded."""

from dataclasses import dataclass, replace

MANY_MODES = 16  # from here on, a cycle that runs every mode is worth avoiding


@dataclass(frozen=True)
class Tolerances:
    margin: float  # in β, aimed above each target so that the true model meets it outright
    objective: float  # the relative gain that is not worth another cycle
    step: float  # likewise for the relative change of a design variable
    feasibility: float  # of a deterministic constraint, as a relative change of the design
    design_point: float  # in standard normal space, on the true model
    spacing: float  # in standard deviations, between points that can show curvature

    def for_modes(self, count: int) -> "Tolerances":
        """A cycle costs about a run a mode, so with many modes it must gain more."""
        return replace(self, objective=max(self.objective, min(1e-6 * count, 1e-4)))


SMOOTH = Tolerances(
    margin=2e-4, objective=2e-5, step=2e-3, feasibility=1e-6, design_point=1e-2, spacing=0.01
)
NOISY = Tolerances(
    margin=1e-3, objective=2e-4, step=1e-2, feasibility=1e-4, design_point=4e-2, spacing=0.3
)
