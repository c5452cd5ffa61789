"""The three errors that omrel raises, and the checks that many inputs share."""

import difflib
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from omrel.arrays import Array


class InputError(ValueError):
    """The input cannot be right. Raised before any costly run."""


class _ErrorAtPoint(RuntimeError):
    def __init__(
        self, message: str, mode: str | None = None, point: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(message)
        self.mode = mode
        self.point = dict(point or {})

    def __str__(self) -> str:
        values = ", ".join(f"{name}={_brief(value)}" for name, value in self.point.items())
        mode = f"Mode '{self.mode}': " if self.mode is not None else ""
        return mode + super().__str__() + (f" Inputs: {values}." if values else "")


class ConvergenceError(_ErrorAtPoint):
    """A search did not converge. `mode` names it; `point` maps inputs to their last values."""


class ModelError(_ErrorAtPoint):
    """The model failed where it had to run. `point` maps inputs to their values there."""


def _brief(value: Any) -> str:
    formatter: Any = {"float_kind": "{:.6g}".format}
    return np.array2string(np.asarray(value), threshold=24, separator=", ", formatter=formatter)


def unknown_name(name: object, kind: str, known: Iterable[str]) -> InputError:
    """An error for a name that is not among `known`, which suggests the nearest."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name), names, n=1, cutoff=0.5)
    nearest = nearest or [each for each in names if each.endswith(f".{name}")]
    listing = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    hint = f"Did you mean '{nearest[0]}'?" if nearest else f"Known: {listing or 'none'}."
    return InputError(f"Unknown {kind} {name!r}. {hint}")


def check_choice(option: str, value: object, choices: Iterable[object]) -> None:
    allowed = list(choices)
    if value not in allowed:
        listing = ", ".join(map(repr, allowed))
        raise InputError(f"{option}={value!r} is not known. Choose from {listing}.")


def check_count(option: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{option} must be a whole number of at least 1, not {value!r}.")


def check_positive(option: str, value: object) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{option} must be a positive number, not {value!r}.")


def finite_array(what: str, value: object) -> Array:
    """`value` as a new array of floats, or an error that names `what`."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or an array of them, not {value!r}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, not {value!r}.")
    return array


def flat_like(what: str, array: Array, shape: tuple[int, ...]) -> Array:
    """`array` spread over `shape` and flattened, or an error that names `what`."""
    size = int(np.prod(shape))
    if array.size == size and (array.ndim <= 1 or array.squeeze().shape == _squeezed(shape)):
        return array.ravel()
    try:
        return np.broadcast_to(array, shape).ravel()
    except ValueError:
        raise InputError(
            f"{what} has shape {array.shape}, but the variable has shape {shape}. "
            "Give one number, or an array of that shape."
        ) from None


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
