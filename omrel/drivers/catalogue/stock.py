"""Reads `catalogue=`: the values that can be bought, for each variable that comes in steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.drivers.constants import ROUNDING
from omrel.errors import InputError, finite_array, unknown_name
from omrel.models.space import InputSpace
from omrel.names import element_names

Stock = dict[int, Array]  # Each place in the design vector has its values in rising order.


def as_catalogue(given: Any) -> dict[str, Array]:
    """Check what can be checked before the model is known."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"catalogue must map design variables to lists of values, not {given!r}.")
    catalogue = {}
    for name, listed in (given or {}).items():
        what = f"catalogue['{name}']"
        values = finite_array(what, list(listed) if isinstance(listed, set | frozenset) else listed)
        if values.ndim != 1 or not values.size:
            raise InputError(
                f"{what} must be one list of values, not {listed!r}. For an element that has its "
                f"own, name it, as in '{name}[0]'."
            )
        catalogue[name] = np.unique(values)
    return catalogue


def read_stock(catalogue: Mapping[str, Array], space: InputSpace) -> Stock:
    """An element's name outranks that of its variable. Values beyond the bounds are left out."""
    owners = space.design_wires.names.tolist()
    elements = [each for port in space.design for each in element_names(port.name, port.shape)]
    for name in catalogue:
        if name not in owners and name not in elements:
            raise unknown_name(name, "design variable", dict.fromkeys(owners + elements))
    stock = {}
    for place, (owner, element) in enumerate(zip(owners, elements, strict=True)):
        values = catalogue.get(element, catalogue.get(owner))
        if values is not None:
            stock[place] = _within(element, values, space.lower[place], space.upper[place])
    return stock


def _within(name: str, values: Array, lower: float, upper: float) -> Array:
    kept = values[np.abs(values - values.clip(lower, upper)) <= ROUNDING * np.abs(values)]
    if not kept.size:
        raise InputError(
            f"The catalogue of '{name}' runs from {values[0]:g} to {values[-1]:g}, with no value "
            f"within its bounds of {lower:g} and {upper:g}. Its units are those of add_design_var."
        )
    return np.unique(kept.clip(lower, upper))
