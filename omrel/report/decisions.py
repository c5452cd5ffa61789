"""The tables for what follows the optimum: what to tighten, which factors, what safety costs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices, ratio
from omrel.report.markup import table
from omrel.report.protocol import Findings
from omrel.report.quantities import heading, rounded, share
from omrel.report.trade_off import TARGETS, Curve

_MOST_VARIABLES, _MOST_MODES, _MOST_FACTORS = 15, 12, 6
_LEAST_IMPORTANCE = 0.01
_GOVERNS_WITHIN = 0.5  # A mode that is further off than this in β fails several times less often.


def by_tightening(result: Findings) -> Array:
    """Give for each variable the change of the optimal objective if its std were a tenth less."""
    std = np.array([each.std for each in result._description.random])
    return _without_noise(-0.1 * std * result.dobjective_dstd, result)


def _without_noise(changes: Array, result: Findings) -> Array:
    """What is far below the tolerance of the optimum shows as zero."""
    return np.where(np.abs(changes) <= 1e-8 * abs(result.objective), 0.0, changes)


def worth_tightening(result: Findings) -> Indices:
    """Rank them by what they gain, and by their share of the risk where that is not known."""
    gains = -result._description.objective_sign * np.nan_to_num(by_tightening(result))
    return np.lexsort([-np.nan_to_num(result.system_importance), -gains])


def tightening_table(result: Findings) -> str:
    order, units = worth_tightening(result)[:_MOST_VARIABLES], result._description.objective_units
    means = np.array([each.mean for each in result._description.random])
    by_std, by_mean = by_tightening(result), 0.01 * np.abs(means) * result.dobjective_dmean
    by_mean = _without_noise(by_mean, result)
    if not np.nan_to_num(by_std).any():
        return ""
    columns: dict[str, Any] = {
        "random variable": [result.variables[at] for at in order],
        "share of the risk": list(map(share, result.system_importance[order])),
        heading("std 10% less", units): [rounded(each, 3) for each in by_std[order]],
        heading("mean 1% more", units): [rounded(each, 3) or None for each in by_mean[order]],
    }
    caption = f"How the optimal {result._objective_name} would change"
    caption += "" if result.continuous_design is None else ", without the catalogue"
    return table(caption + _first(order.size, means.size, "variables"), columns)


def _first(shown: int, count: int, what: str) -> str:
    return f": the first {shown} of {count:,} {what}" if count > shown else ""


def factor_table(result: Findings, fractiles: Mapping[str, float] | None) -> str:
    factors, characteristic = result.partial_factors(fractiles), result._characteristic(fractiles)
    governing, points = _governing(result), result.design_point
    rows = [
        (mode, at)
        for mode in governing[:_MOST_MODES]
        for at in np.argsort(-result.importance[mode], kind="stable")[:_MOST_FACTORS]
        if result.importance[mode, at] >= _LEAST_IMPORTANCE
    ]
    columns: dict[str, Any] = {
        "mode": [result.modes[mode] for mode, _ in rows],
        "variable": [result.variables[at] for _, at in rows],
        "factor": [f"{factors[row]:.3f}" if np.isfinite(factors[row]) else None for row in rows],
        "units": [result._description.random[at].units for _, at in rows],
        "characteristic value": [rounded(characteristic[at], 4) for _, at in rows],
        "design value": [rounded(points[row], 4) for row in rows],
    }
    caption = "Partial factors of the governing modes" + _first(
        _MOST_MODES, governing.size, "modes"
    )
    return table(caption, columns, texts=["variable", "units"])


def _governing(result: Findings) -> Indices:
    """List the modes that are near their targets or near the weakest, from the weakest on."""
    beta = np.where(result.converged, result.beta, np.inf)
    governs = beta < np.maximum(beta.min(), result.beta_target) + _GOVERNS_WITHIN
    order = np.argsort(beta, kind="stable")
    return np.asarray(order[governs[order]])


def trade_off_table(curve: Curve) -> str:
    first, is_pf = curve.results[0], curve._target_name.startswith("pf")
    order = np.argsort(-curve.targets if is_pf else curve.targets)
    objective, success = curve.objective[order], curve.success[order]
    least = objective[np.argmax(success)]
    columns: dict[str, Any] = {
        TARGETS[curve._target_name]: curve.targets[order],
        heading(first._objective_name, first._description.objective_units): objective,
        "change": [share(each, "+") for each in ratio(objective - least, abs(least), np.nan)],
        "confirmed": ["yes" if each else "not reached" for each in success],
    }
    return table("The optimum at each target", columns, is_short=~success)
