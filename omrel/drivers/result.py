"""What SequentialDriver leaves in `reliability`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from omrel.arrays import Array, Mask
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
    _margins_near: Callable[[Array], Array] | None = None  # each mode's g at nominal, by design

    def _headline(self) -> str:
        target = self.beta_system_target
        lines = [
            self.message,
            f"{self._objective_name} = {cell(self.objective)}",
            f"System β = {self.beta_system:.4f}"
            + ("" if target is None else f" (target {target:g})"),
        ]
        if self.sampled_beta_system_interval is not None:
            low, high = self.sampled_beta_system_interval
            lines[-1] += f" by FORM, and {self.sampled_beta_system:.4f} by sampling"
            lines[-1] += f" (95%: {low:.4f} to {high:.4f})"
        cost = f"{self.runs} runs and {self.gradients} gradients in {len(self.history)} cycles"
        sampling = f", and {self.sampling_runs} runs for sampling" if self.sampling_runs else ""
        return "\n".join([*lines, cost + sampling])

    def _tables(self) -> Sequence[Columns]:
        names = [each for name, v in self.design.items() for each in element_names(name, v.shape)]
        values = np.concatenate([value.ravel() for value in self.design.values()])
        beta = [
            cell(value) if is_exact or np.isnan(value) else f"≥ {cell(value)}"
            for value, is_exact in zip(self.beta, self.converged, strict=True)
        ]
        targets = np.where(np.isinf(self.beta_target), np.nan, self.beta_target)
        modes: dict[str, Any] = {"mode": self.modes, "beta": beta, "target": targets}
        if self.sampled_beta is not None:
            modes["sampled beta"] = self.sampled_beta
        return [{"design variable": names, "value": values}, modes]

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page. It needs matplotlib, and runs no model."""
        from omrel.report.page import write_report

        write_report(self, path)

    def plot(self, kind: str, *, ax: Any = None) -> Any:
        """Draw "history", "beta", "importance", "correlation" or "limit_states"; gives the axes."""
        from omrel.report.plots import plot

        return plot(self, kind, ax)
