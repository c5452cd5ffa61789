"""The plot of the optimum against the target."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from omrel.arrays import Array, Mask
from omrel.report.plots import BLUE, MARKER, RED, SMALL_TYPE, _axis_label, axes_or_new
from omrel.report.protocol import Findings

TARGETS = {
    "beta": "target β of each mode",
    "beta_system": "target β of the system",
    "pf": "allowed probability of failure of each mode",
    "pf_system": "allowed probability of failure of the system",
}


class Curve(Protocol):
    """These are as `TradeOff` documents them."""

    @property
    def targets(self) -> Array: ...
    @property
    def objective(self) -> Array: ...
    @property
    def success(self) -> Mask: ...
    @property
    def results(self) -> Sequence[Findings]: ...
    @property
    def _target_name(self) -> str: ...


def plot_trade_off(curve: Curve, ax: Any) -> Any:
    ax, order, first = axes_or_new(ax), np.argsort(curve.targets), curve.results[0]
    ax.plot(curve.targets[order], curve.objective[order], "o-", color=BLUE, markersize=MARKER)
    missed = curve.targets[~curve.success]
    if missed.size:  # they have no objective, so they stand at the top
        style = {"color": RED, "transform": ax.get_xaxis_transform(), "label": "not reached"}
        ax.plot(missed, np.full(missed.size, 0.95), "x", **style)
        ax.legend(loc="lower right", fontsize=SMALL_TYPE)
    if curve._target_name.startswith("pf"):
        ax.set_xscale("log")
        ax.xaxis.set_inverted(True)  # Safer lies to the right, as for β.
    ax.set_xlabel(TARGETS[curve._target_name])
    ax.set_ylabel(_axis_label(first._objective_name, first._description.objective_units))
    return ax
