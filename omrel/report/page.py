"""One HTML page that holds all it needs: the answers first, and then the evidence for them."""

from collections.abc import Mapping
from functools import partial
from importlib import metadata
from os import PathLike
from pathlib import Path

import numpy as np

from omrel.errors import InputError
from omrel.report import decisions, tables
from omrel.report.answers import answers
from omrel.report.markup import document, figure, grid, section
from omrel.report.plots import PLOTS
from omrel.report.protocol import Draw, Findings
from omrel.report.readiness import require_matplotlib
from omrel.report.trade_off import Curve, plot_trade_off

_CAPTIONS = {
    "beta": "Each mode's reliability index, against its target",
    "importance": "Which variables drive the risk",
    "history": "The objective and the system's index, by cycle",
    "correlation": "How the modes are correlated",
    "limit_states": "Limit states at nominal values, from the surrogate near the design",
}
_OF_BOUNDS = {"beta": ". Pale bars are lower bounds", "correlation": ". Grey is not known"}
_DESIGN = "Where a design variable scatters, its value is the mean that is to be specified."
_SAFETY = (
    "β is the reliability index, and pf = Φ(−β) the probability of failure; neither has units. "
    "First-order figures take each limit state as flat at its design point, the likeliest way to "
    "fail. Real figures allow for its true shape. One with ≈ is a rough estimate from the runs in "
    "hand, and one without was checked by fresh runs. Modes far from their targets have none."
)
_RISK = (
    "A variable's share is the part of the system's uncertainty that it causes. Less scatter, or "
    "better knowledge, gains most where the share is largest. Changes of the optimum are "
    "first-order, with the design optimized anew to the same targets."
)
_FACTORS = (
    "A deterministic check with these factors puts each variable at its design value. Multiply a "
    "load's characteristic value by its factor, and divide a resistance's. Characteristic values "
    "are {}. The factors hold for designs like this one."
)
_TRADE_OFF = "The design was optimized anew for each target, and judged on the true model."
_INPUTS = "Every probability above rests on these. Moments are at the final design, before any cut."
_SEARCH = "A run is one solve of the model. The indices by cycle are estimates."


def write_report(
    result: Findings,
    path: str | PathLike[str],
    curve: Curve | None,
    fractiles: Mapping[str, float] | None,
) -> None:
    require_matplotlib()
    drawn = partial(_figures, result)
    inputs = (tables.input_table, tables.dependence_table, tables.limit_state_table)
    parts = [
        answers(result),
        section(
            "The design",
            _DESIGN,
            drawn("limit_states", own=result._plots),
            tables.design_table(result),
        ),
        section("How safe it is", _SAFETY, drawn("beta", "correlation"), tables.mode_table(result)),
        section(
            "What to tighten first", _RISK, drawn("importance"), decisions.tightening_table(result)
        ),
        _factors(result, fractiles),
        "" if curve is None else _trade_off(result, curve),
        section("What was assumed", _INPUTS, *(table(result) for table in inputs)),
        section("How it was found", _SEARCH, drawn("history")),
    ]
    Path(path).write_text(document("Reliability report", parts, _versions()), encoding="utf-8")


def _factors(result: Findings, fractiles: Mapping[str, float] | None) -> str:
    table = decisions.factor_table(result, fractiles)
    named = [f"the {100 * p:g}% fractile of {name}, " for name, p in (fractiles or {}).items()]
    characteristic = "".join([*named, "and otherwise " * bool(named), "the means"])
    return section("Partial factors", _FACTORS.format(characteristic), table)


def _trade_off(result: Findings, curve: Curve) -> str:
    if getattr(curve, "modes", None) != result.modes or not hasattr(curve, "targets"):
        raise InputError("trade_off must be what omrel.trade_off gave for this same problem.")
    plot = figure("The optimum against the target", partial(plot_trade_off, curve))
    parts = grid("plots", [plot]), decisions.trade_off_table(curve)
    return section("What safety costs", _TRADE_OFF, *parts)


def _figures(result: Findings, *kinds: str, own: Mapping[str, Draw] | None = None) -> str:
    notes = {} if result.converged.all() else _OF_BOUNDS
    plots: dict[str, Draw] = {
        _CAPTIONS[kind] + notes.get(kind, ""): partial(PLOTS[kind], result)
        for kind in kinds
        if _can_draw(result, kind)
    }
    return grid("plots", (figure(*each) for each in {**(own or {}), **plots}.items()))


def _can_draw(result: Findings, kind: str) -> bool:
    if kind == "history":
        return bool(result.history)
    if kind == "limit_states":
        return result._neighbourhood is not None
    return not np.isnan(result.beta).all() and (kind != "correlation" or len(result.modes) > 1)


def _versions() -> str:
    def version(name: str) -> str:
        try:
            return f"{name} {metadata.version(name)}"
        except metadata.PackageNotFoundError:  # A bare checkout has no metadata, for example.
            return name

    return f"Computed by {version('omrel')} with {version('OpenMDAO')}."
