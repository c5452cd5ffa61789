"""The settings of the driver's loop, each with its reason."""

from dataclasses import dataclass, replace
from math import inf


@dataclass(frozen=True)
class Settings:
    # Aimed above each target, in β, so that the true model meets it outright. It costs a
    # hundredth of a percent of a typical objective.
    margin: float = 2e-4
    # The relative gain, and the relative step, that are not worth another cycle.
    gain: float = 5e-5
    step: float = 2e-3
    # Cycles over which the objective must truly fall by such gains, as the surrogate's errors
    # also look like gains where the optimum is flat.
    window: int = 4
    # Of a deterministic constraint, as a relative change of the design.
    feasibility: float = 1e-6
    # From a run to the design point that it confirms, in standard normal space. The error in β
    # is of second order, and stays below the margin.
    design_point: float = 0.015
    # Between runs whose difference shows curvature and not rounding, in standard deviations.
    spacing: float = 0.03
    # The error of a single run in β, for which the loop widens the settings above.
    noise: float = 0.0
    # The first trust region, relative to the sizes: power laws hold over a factor of two or so.
    radius: float = 0.5
    # After a longer step the next will be long too, and its subproblems need not be precise.
    rough_step: float = 0.05
    # The surrogate's error that is worth a run, as a share of the change that a step makes.
    doubt: float = 0.1
    # Cycles in which an infeasible design gets no better, before that is taken as a dead end.
    patience: int = 10
    # Designs whose runs may fail, and that the true model may refuse, before the loop gives up.
    failures: int = 20
    refusals: int = 8
    # A run this near to a probe, relative to the target, stands for it in a confirmation.
    covered: float = 0.3
    # Whether a confirmation spends a run on testing the model's derivatives once more.
    audits: bool = True
    # Whether it looks for a narrow band of failure on the way to the design points.
    seeks_bands: bool = True

    def for_modes(self, count: int) -> "Settings":
        """A cycle near the end costs about a run a mode, so with many it must gain more."""
        return replace(self, gain=max(self.gain, min(1e-6 * count, 1e-4)))

    def after(self, near_designs: int) -> "Settings":
        """Dozens of designs near the end show errors of the surrogate that runs do not cure, as
        along the ridge of a p-norm. It then settles for less, by some 0.05% of the objective."""
        if near_designs < 25 or near_designs % 5:
            return self
        gain, margin = min(1.5 * self.gain, 4e-4), min(1.5 * self.margin, 3e-3)
        return replace(self, gain=max(self.gain, gain), margin=max(self.margin, margin))

    def for_next_target(self, is_between: bool, all_scatter: bool) -> "Settings":
        """After an optimum for another target, whose probes lie in the same directions.

        Between two confirmed optima, their audits serve. If `all_scatter` of the design variables,
        the design only shifts the outcomes, so that those two have explored them as well.
        """
        if is_between and all_scatter:
            return replace(self, covered=inf, audits=False, seeks_bands=False)
        return replace(self, covered=0.7, audits=not is_between)


SMOOTH = Settings()
NOISY = Settings(
    margin=1e-3, gain=2e-4, step=1e-2, feasibility=1e-4, design_point=0.04, spacing=0.3
)
