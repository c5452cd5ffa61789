"""Each plot draws one aspect of a driver's result on the matplotlib axes that it is given."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from omrel.arrays import flattened
from omrel.errors import InputError, check_choice
from omrel.names import MOST_LISTED, table_rows
from omrel.probability.normal import beta_of
from omrel.report.protocol import Findings
from omrel.report.readiness import require_matplotlib

BLUE, ORANGE, RED, GREY = "#1f6fb2", "#d98200", "#c0392b", "#666666"
SMALL_TYPE, MARKER = 8, 4  # These sizes are in points.
_MOST_LABELS = 20
_MOST_BARS = 15
_LONGEST = 22


def _label(name: str) -> str:
    """Make it short, and with nothing that matplotlib would take for mathematics."""
    return (name if len(name) <= _LONGEST else f"…{name[1 - _LONGEST :]}").replace("$", r"\$")


def _axis_label(name: str, units: str | None) -> str:
    return f"{_label(name)} [{_label(units)}]" if units else _label(name)


def _name_ticks(axis: Any, names: Sequence[str], **style: Any) -> None:
    every = -(-len(names) // _MOST_LABELS)
    labels = map(_label, names[::every])
    axis.set_ticks(range(0, len(names), every), labels, fontsize=SMALL_TYPE, **style)


def _history(result: Findings, ax: Any) -> None:
    cycles, objective, beta = (
        np.array([entry[key] for entry in result.history])
        for key in ("cycle", "objective", "beta_system")
    )
    ax.plot(cycles, objective, "o-", color=BLUE, markersize=MARKER)
    units = result._description.objective_units
    ax.set_xlabel("cycle")
    ax.set_ylabel(_axis_label(result._objective_name, units), color=BLUE)
    ax.xaxis.get_major_locator().set_params(integer=True)
    right = ax.twinx()
    beta = np.where(np.abs(beta) < 30, beta, np.nan)  # The others stand for infinity.
    right.plot(cycles, beta, "s-", color=ORANGE, markersize=MARKER)
    right.set_ylabel("system β, as estimated", color=ORANGE)
    if result.beta_system_target is not None:
        right.axhline(result.beta_system_target, color=ORANGE, linestyle=":", linewidth=1)


def _beta(result: Findings, ax: Any) -> None:
    shown = np.concatenate([result.beta, result.beta_target, [1.0]])
    shown = shown[np.isfinite(shown)]
    low, high = 1.1 * np.array([min(shown.min(), 0), shown.max()])
    places, is_short = np.arange(len(result.modes)), result._misses_target
    bars = ax.bar(places, np.clip(result.beta, low, high), color=np.where(is_short, RED, BLUE))
    if np.isfinite(result.beta_target).any():
        targets = np.where(np.isfinite(result.beta_target), result.beta_target, np.nan)
        ax.hlines(targets, places - 0.5, places + 0.5, color=ORANGE, label="target")
    if result.real_pf is not None and not np.isnan(result.real_pf).all():
        label = "real, roughly" if result.sampled_beta is None else "real"
        ax.plot(places, beta_of(result.real_pf), "kD", markersize=MARKER, label=label)
    for place in np.flatnonzero(~result.converged & np.isfinite(result.beta)):
        bars[place].set_alpha(0.45)  # This index is a lower bound.
    for place in np.flatnonzero(result.beta == np.inf):
        ax.text(place, high, "∞", ha="center", va="top", color="white")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    slant = {"rotation": 60, "ha": "right", "rotation_mode": "anchor"} if places.size > 4 else {}
    _name_ticks(ax.xaxis, result.modes, **slant)
    ax.set(ylabel="reliability index β", ylim=(low, high), xlim=(-0.7, places.size - 0.3))


def _importance(result: Findings, ax: Any) -> None:
    shares = 100 * np.nan_to_num(result.system_importance)
    order = np.argsort(-shares, kind="stable")
    names, widths = [result.variables[i] for i in order[:_MOST_BARS]], shares[order[:_MOST_BARS]]
    if order.size > _MOST_BARS:
        names.append(f"{order.size - _MOST_BARS} others")
        widths = np.append(widths, shares[order[_MOST_BARS:]].sum())
    bars = ax.barh(range(len(names)), widths, color=BLUE)
    ax.bar_label(bars, fmt="%.1f", padding=2, fontsize=SMALL_TYPE)
    _name_ticks(ax.yaxis, names)
    ax.invert_yaxis()
    ax.margins(x=0.1)
    ax.set_xlabel("share of the system's risk, %")


def _correlation(result: Findings, ax: Any) -> None:
    shown = np.sort(np.argsort(result.beta, kind="stable")[:MOST_LISTED])
    alpha = np.where(result.converged[:, None], result.alpha, np.nan)  # a bound has no direction
    alpha, names = alpha[shown], [result.modes[at] for at in shown]
    ax.set_facecolor("0.75")
    image = ax.imshow(alpha @ alpha.T, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="correlation")
    _name_ticks(ax.xaxis, names, rotation=90)
    _name_ticks(ax.yaxis, names)


def _limit_states(result: Findings, ax: Any) -> None:
    near = result._neighbourhood
    if near is None:
        raise InputError("Limit states are drawn only for a solved design of two variables.")
    units = [each.units for each in result._description.design for _ in each.lower]
    names = list(map(_axis_label, table_rows(result.design), units))
    for number, mode in enumerate(np.argsort(result.beta)[:8]):
        margins, colour = near.margins[..., mode], f"C{number}"
        if np.nanmin(margins) < 0 < np.nanmax(margins):
            ax.contourf(near.x, near.y, margins, [np.nanmin(margins), 0], colors=colour, alpha=0.15)
            ax.contour(near.x, near.y, margins, [0], colors=colour)
            ax.plot([], [], color=colour, label=f" {_label(result.modes[mode])} fails")
    path = np.array([flattened(entry["design"]) for entry in result.history])
    ax.plot(*path.T, ".-", color=GREY, linewidth=0.8, label="cycles")
    label = "optimum" if result.success else "best design"
    ax.plot(*flattened(result.design)[:2], "*", color=RED, markersize=14, label=label)
    ax.set(xlabel=names[0], ylabel=names[1])
    ax.set(xlim=near.x[[0, -1]], ylim=near.y[[0, -1]])
    ax.legend(fontsize=SMALL_TYPE)


PLOTS: dict[str, Callable[[Findings, Any], None]] = {
    "history": _history,
    "beta": _beta,
    "importance": _importance,
    "correlation": _correlation,
    "limit_states": _limit_states,
}


def plot(result: Findings, kind: str, ax: Any) -> Any:
    check_choice("kind", kind, PLOTS)
    ax = axes_or_new(ax)
    PLOTS[kind](result, ax)
    return ax


def axes_or_new(ax: Any) -> Any:
    if ax is None:
        require_matplotlib()
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax
