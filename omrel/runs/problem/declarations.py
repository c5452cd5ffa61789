"""Reads what `add_design_var` and `add_constraint` have declared."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import openmdao.api as om

from omrel.arrays import Array, Indices, Mask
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
        lower, upper = declared_bound(meta, "lower"), declared_bound(meta, "upper")
        is_equal = (lower == upper) & (meta["equals"] is None)
        if is_equal.all():
            constraints[name] = meta | {"lower": None, "upper": None, "equals": lower}
        elif is_equal.any():
            constraints[name] = _part(meta, ~is_equal, lower=lower, upper=upper)
            constraints[f"{name}:equals"] = _part(meta, is_equal, equals=lower)
    return constraints


def _part(meta: dict[str, Any], chosen: Mask, **bounds: Array) -> dict[str, Any]:
    declared = declared_elements(meta)
    elements = (np.arange(chosen.size) if declared is None else declared)[chosen]
    sides = dict.fromkeys(_SIDES) | {side: bound[chosen] for side, bound in bounds.items()}
    return meta | sides | {"indices": elements, "size": elements.size}


def _plain(meta: Mapping[str, Any]) -> dict[str, Any]:
    """With its size over all ranks, flat indices, and the bounds that the user wrote."""
    indices = None if meta["indices"] is None else np.ravel(meta["indices"].shaped_array())
    plain = {**meta, "size": meta["global_size"], "indices": indices}
    for side in _SIDES if _stores_scaled_bounds() else ():
        if (bound := meta.get(side)) is not None:
            scaler = 1.0 if meta["scaler"] is None else meta["scaler"]
            adder = 0.0 if meta["adder"] is None else meta["adder"]
            is_open = np.abs(bound) == 1e30  # OpenMDAO's default, which it has not scaled
            plain[side] = np.where(is_open, bound, bound / scaler - adder)
    return plain


@cache
def _stores_scaled_bounds() -> bool:
    """OpenMDAO did before it had an autoscaler."""
    group = om.Group()
    group.add_design_var("x", lower=1.0, scaler=2.0)
    return bool(np.all(group._static_design_vars["x"]["lower"] == 2.0))


def declared_elements(meta: Mapping[str, Any]) -> Indices | None:
    """The flat positions in its source that a design variable or a response was declared with."""
    elements: Indices | None = meta["indices"]
    return elements


def design_port(evaluator: ProblemEvaluator, name: str, meta: Mapping[str, Any]) -> Port:
    chosen = declared_elements(meta)
    elements = np.arange(meta["size"]) if chosen is None else chosen
    port = replace(evaluator.input(meta["source"], meta["units"], elements), name=name)
    shape = evaluator.shape_of(meta["source"])
    return replace(port, shape=shape) if chosen is None else port


def declared_bound(meta: Mapping[str, Any], side: str) -> Array:
    open_end = -np.inf if side == "lower" else np.inf
    given = np.ravel(open_end if meta[side] is None else meta[side]).astype(float)
    values = flat_like(f"The {side} bound of '{meta['name']}'", given, (int(meta["size"]),))
    return np.where(np.abs(values) >= NO_BOUND, open_end, values)
