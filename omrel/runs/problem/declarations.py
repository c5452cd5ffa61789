"""Reads what `add_design_var` and `add_constraint` have declared."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import openmdao.api as om

from omrel.arrays import Array, Indices, Mask, ratio
from omrel.errors import flat_like
from omrel.runs.evaluator import NO_BOUND, Port
from omrel.runs.problem.problem_evaluator import ProblemEvaluator

_SIDES = ("lower", "upper", "equals")


def design_variables_of(model: Any) -> dict[str, Any]:
    return {name: _plain(meta) for name, meta in model.get_design_vars().items()}


def objectives_of(model: Any) -> dict[str, Any]:
    return {name: _plain(meta) for name, meta in model.get_objectives().items()}


def constraints_of(model: Any) -> dict[str, Any]:
    """Elements whose two bounds are the same are an equality, as if given by `equals`."""
    constraints = {}
    for name, declared in model.get_constraints().items():
        meta = constraints[name] = _plain(declared)
        lower, upper = meta["lower"], meta["upper"]
        is_equal = lower == upper
        if is_equal.all():
            constraints[name] = meta | {"lower": None, "upper": None, "equals": lower}
        elif is_equal.any():
            constraints[name] = part_of(meta, ~is_equal)
            equal = meta | {"lower": None, "upper": None, "equals": lower}
            constraints[f"{name}:equals"] = part_of(equal, is_equal)
    return constraints


def part_of(meta: Mapping[str, Any], chosen: Mask) -> dict[str, Any]:
    """Give the declaration as if it had named only some of its elements."""
    if chosen.all():
        return dict(meta)
    keys = [key for key in (*_SIDES, "scaler") if np.ndim(meta.get(key, 0))]
    elements = all_elements(meta)[chosen]
    by_element = {key: np.ravel(meta[key])[chosen] for key in keys}
    return {**meta, **by_element, "indices": elements, "size": elements.size}


def _plain(meta: Mapping[str, Any]) -> dict[str, Any]:
    """Add its size over all ranks, flat indices, and the bounds that a driver holds it within.

    Its `scaler` and its bounds have one number for each element, in the declared units.
    """
    indices = None if meta["indices"] is None else np.ravel(meta["indices"].shaped_array())
    plain = {**meta, "size": meta["global_size"], "indices": indices}
    is_scaled = _stores_scaled_bounds()
    # The older total_scaler has the change of units in it, and the newer scaler lacks `ref`.
    plain["scaler"] = _by_element(plain, "scaler" if is_scaled else "total_scaler", 1.0)
    for side in _SIDES:
        plain[side] = meta.get(side)
        if is_scaled and plain[side] is not None:
            plain[side] = _unscaled(plain, side)
    return plain | _as_driver_holds(plain)


def _by_element(meta: Mapping[str, Any], key: str, default: float) -> Array:
    given = np.ravel(default if meta[key] is None else meta[key]).astype(float)
    what = f"The {key} bound" if key in _SIDES else f"The {key}"
    return flat_like(f"{what} of '{_label(meta)}'", given, (int(meta["size"]),))


def _label(meta: Mapping[str, Any]) -> str:
    return str(meta.get("alias") or meta["name"])


def _unscaled(meta: Mapping[str, Any], side: str) -> Array:
    bound = _by_element(meta, side, 0.0)
    is_open = np.abs(bound) == 1e30  # This is OpenMDAO's default, which it has not scaled.
    return np.where(is_open, bound, ratio(bound, meta["scaler"]) - _by_element(meta, "adder", 0.0))


def _as_driver_holds(meta: Mapping[str, Any]) -> dict[str, Array | None]:
    """A driver scales a value and its bounds alike, and leaves each bound on the side it was.

    So under a negative scaler `lower` is the most that the value may be, and under a scaler of
    zero no bound holds it.
    """
    sides = ("lower", "upper") if meta["equals"] is None else ("equals", "equals")
    lower, upper = (declared_bound(meta, side) for side in sides)
    is_turned = meta["scaler"] < 0
    is_empty = is_turned & np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
    if is_empty.any() and meta.get("type") == "con":  # a design variable has no other reading
        warnings.warn(
            f"'{_label(meta)}' has a negative scaler, which turns both of its bounds round, so "
            "that OpenMDAO's own drivers find no value within them. omrel keeps it between the "
            "two. Make the scaler positive, or exchange lower and upper.",
            stacklevel=2,
        )
    is_turned &= ~is_empty
    least, most = np.where(is_turned, [upper, lower], [lower, upper])
    is_held = meta["scaler"] != 0
    return {
        "lower": np.where(is_held & np.isfinite(least), least, -np.inf),
        "upper": np.where(is_held & np.isfinite(most), most, np.inf),
        "equals": None,
    }


@cache
def _stores_scaled_bounds() -> bool:
    """OpenMDAO did before it had an autoscaler."""
    group = om.Group()
    group.add_design_var("x", lower=1.0, scaler=2.0)
    return bool(np.all(group._static_design_vars["x"]["lower"] == 2.0))


def declared_elements(meta: Mapping[str, Any]) -> Indices | None:
    """Return the flat positions in its source that a design variable or response has declared."""
    elements: Indices | None = meta["indices"]
    return elements


def all_elements(meta: Mapping[str, Any]) -> Indices:
    """Do likewise, and list them also where it has declared the whole source."""
    chosen = declared_elements(meta)
    return np.arange(meta["size"]) if chosen is None else chosen


def design_port(evaluator: ProblemEvaluator, name: str, meta: Mapping[str, Any]) -> Port:
    port = replace(evaluator.input(meta["source"], meta["units"], all_elements(meta)), name=name)
    shape = evaluator.shape_of(meta["source"])
    return replace(port, shape=shape) if declared_elements(meta) is None else port


def declared_bound(meta: Mapping[str, Any], side: str) -> Array:
    open_end = -np.inf if side == "lower" else np.inf
    values = _by_element(meta, side, open_end)
    return np.where(np.abs(values) >= NO_BOUND, open_end, values)


def whole_variables(driver: Any, model: Any) -> list[str]:
    """List the design variables of which this driver keeps some element a whole number."""
    variables = model.get_design_vars()
    sizes = [int(meta["global_size"]) for meta in variables.values()]
    is_whole = np.zeros(sum(sizes), dtype=bool)
    if isinstance(driver, om.ScipyOptimizeDriver):
        is_whole |= np.resize(driver.opt_settings.get("integrality", False), is_whole.size) == 1
    parts = np.split(is_whole, np.cumsum(sizes))
    whole = {name for name, part in zip(variables, parts, strict=False) if part.any()}
    if isinstance(driver, om.SimpleGADriver):  # it steps by one wherever it is given no bits
        whole |= variables.keys() - driver.options["bits"].keys()
    # OpenMDAO gives a discrete variable no size.
    return [name for name, size in zip(variables, sizes, strict=True) if name in whole or not size]
