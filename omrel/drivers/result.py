"""What SequentialDriver leaves in `reliability`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from omrel.arrays import Array, Mask
from omrel.drivers.neighbourhood import Neighbourhood
from omrel.names import element_names
from omrel.results import Columns, Result, cell


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reliability(Result):
    """The design that the driver left in the problem, as the true model judges it.

    Arrays run over `modes`, and then over `variables`. Where a mode has not `converged`, its
    `beta` is a lower bound, or NaN if nothing is known. `history` holds each cycle's estimates.
    The `sampled_` fields are None unless the driver was told to calibrate.
    """

    success: bool
    message: str
    objective: float
    design: Mapping[str, Array]
    beta: Array
    converged: Mask
    beta_target: Array
    beta_system: float
    beta_system_target: float | None
    variables: tuple[str, ...]
    alpha: Array
    importance: Array
    system_importance: Array
    gradients: int
    history: Sequence[Mapping[str, Any]]
    sampled_beta: Array | None = None
    sampled_beta_system: float | None = None
    sampled_beta_system_interval: tuple[float, float] | None = None
    sampling_runs: int = 0
    _objective_name: str
    _neighbourhood: Neighbourhood | None = None
    _plots: dict[str, Callable[[Any], object]] = field(default_factory=dict)
    _was_shown: list[bool] = field(default_factory=list)  # so that the command need not repeat it

    @property
    def _misses_target(self) -> Mask:
        """A calibrated design is held to its sampled indices, and only its message can say."""
        return np.asarray((self.beta < self.beta_target - 1e-6) & (not self.success))

    def _system_line(self) -> str:
        target = self.beta_system_target
        line = f"System β = {self.beta_system:.4f}"
        if self.sampled_beta_system_interval is not None:
            low, high = self.sampled_beta_system_interval
            line += (
                f" by FORM, {self.sampled_beta_system:.4f} sampled (95%: {low:.4f} to {high:.4f})"
            )
        return line if target is None else f"{line}, against a target of {target:g}"

    def _cost_line(self) -> str:
        cost = f"{self.runs:,} runs and {self.gradients:,} gradients in {len(self.history)} cycles"
        return (
            f"{cost}, and {self.sampling_runs:,} runs for sampling" if self.sampling_runs else cost
        )

    def _headline(self) -> str:
        self._was_shown[:] = [True]
        objective = f"{self._objective_name} = {cell(self.objective)}"
        return "\n".join([self.message, objective, self._system_line(), self._cost_line()])

    @property
    def _design_names(self) -> list[str]:
        return [each for name, v in self.design.items() for each in element_names(name, v.shape)]

    def _tables(self) -> Sequence[Columns]:
        values = np.concatenate([value.ravel() for value in self.design.values()])
        beta = [
            cell(value) if is_exact or np.isnan(value) else f"≥ {cell(value)}"
            for value, is_exact in zip(self.beta, self.converged, strict=True)
        ]
        targets = np.where(np.isinf(self.beta_target), np.nan, self.beta_target)
        modes: dict[str, Any] = {"mode": self.modes, "beta": beta, "target": targets}
        if self.sampled_beta is not None:
            modes["sampled beta"] = self.sampled_beta
        return [{"design variable": self._design_names, "value": values}, modes]

    def add_plot(self, title: str, draw: Callable[[Any], object]) -> None:
        """Put a plot of your own in the report. `draw` gets the matplotlib axes."""
        self._plots[title] = draw

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page. It needs matplotlib, and runs no model."""
        from omrel.report.page import write_report

        write_report(self, path)

    def plot(self, kind: str, *, ax: Any = None) -> Any:
        """Draw "history", "beta", "importance", "correlation" or "limit_states"; gives the axes."""
        from omrel.report.plots import plot

        return plot(self, kind, ax)
