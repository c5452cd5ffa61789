"""Tells whether two models are the same one, and if not, how they differ."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices
from omrel.names import element_names
from omrel.runs.evaluator import Finished, ModelEvaluator

_ZERO = 1e-14  # Two runs may give this much for nothing.
_DEEPEST = 8  # A list may contain itself.

Variables = Sequence[Mapping[str, Any]]


def first_difference(expected: Variables, found: Variables) -> str:
    """Say how `found` departs from `expected`, or nothing if it does not."""
    if list(expected) == list(found):
        return ""
    wanted, given = ({each["name"]: each for each in side} for side in (expected, found))
    for name in wanted | given:
        if name not in given or name not in wanted:
            return f"it {'has' if name in given else 'lacks'} '{name}'"
        for key in {**wanted[name], **given[name]}:
            if wanted[name].get(key) != given[name].get(key):
                return f"its '{name}' has {key} {given[name].get(key)}, not {wanted[name].get(key)}"
    return "it has the variables in another order"


def disagreement(
    model: ModelEvaluator, expected: Finished, found: Finished, sizes: Array | float = 0.0
) -> str:
    """Say how a second run of one point departs from a good first one, if it does.

    The text is empty if it does not. `sizes` are what each output reaches elsewhere, since a limit
    state may be near zero here.
    """
    assert expected.values is not None
    if found.values is None:
        return f"the run fails with {found.error}"
    first, second = expected.values[0], found.values[0]
    limits = _limits(np.maximum(np.abs(first), sizes), model.output_groups(), model.repeatability)
    for slot in np.flatnonzero(~(np.abs(second - first) <= limits)):
        return f"'{_slot_names(model)[slot]}' is {second[slot]:.10g}, not {first[slot]:.10g}"
    if expected.gradient is not None and found.gradient is not None:
        # Partials by differences magnify what noise the values have.
        limit = np.sqrt(model.repeatability) * np.nanmax(np.abs(expected.gradient), initial=0.0)
        if (np.abs(found.gradient - expected.gradient) > limit + _ZERO).any():
            return "the derivatives differ"
    return ""


def _limits(sizes: Array, groups: Indices, tolerance: float) -> Array:
    """An element that is next to nothing carries the noise of the largest in its array."""
    largest = np.zeros(groups.max() + 1)
    np.maximum.at(largest, groups, sizes)
    return np.asarray(tolerance * np.maximum(sizes, 1e-3 * largest[groups]) + _ZERO)


def _slot_names(model: ModelEvaluator) -> list[str]:
    names: list[str] = []
    for each in model.describe()["outputs"]:
        elements = np.array(each["elements"]) if "elements" in each else None
        names += element_names(each["name"], tuple(each["shape"]), elements)
    return names


def digest(value: Any) -> str:
    """Digest plain data and arrays. Any other object counts by the name of its class alone.

    Journals hold these, so the result for a given value may never change.
    """
    return hashlib.sha256(json.dumps(_plain(value, 0)).encode()).hexdigest()[:32]


def _plain(value: Any, depth: int) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return [list(value.shape), hashlib.sha256(to_bytes(value)).hexdigest()]
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple) and depth < _DEEPEST:
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, dict) and depth < _DEEPEST:
        return sorted((_plain(pair, depth + 1) for pair in value.items()), key=json.dumps)
    return type(value).__name__


def to_bytes(array: Array) -> bytes:
    """Write little-endian doubles, row by row."""
    return np.asarray(array, dtype="<f8").tobytes()


def from_bytes(data: bytes) -> Array:
    """Read what `to_bytes` wrote, as a flat array that can be written to."""
    return np.frombuffer(data, dtype="<f8").astype(float)
