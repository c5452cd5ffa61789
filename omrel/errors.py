"""The three errors that omrel raises, and the checks that many inputs share."""

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.console import legible

_LIKENESS = 0.5  # From this likeness of two names on, one is proposed for the other.


class InputError(ValueError):
    """The input cannot be right. It is a `ValueError`, raised before any costly run.

    Examples
    --------
    >>> import omrel
    >>> omrel.Normal(10, -1)
    Traceback (most recent call last):
    omrel.errors.InputError: The std of Normal is negative: -1.0.
    """

    def __str__(self) -> str:
        return legible(super().__str__())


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
        return legible(mode + super().__str__() + (f" Inputs: {values}." if values else ""))


class ConvergenceError(_ErrorAtPoint):
    """A search did not converge. The driver reports this by `success=False` instead.

    It is a `RuntimeError`, and keeps `mode` and `point` as attributes. The constraint components
    turn it into OpenMDAO's `AnalysisError`.

    Parameters
    ----------
    message : str
        What went wrong.
    mode : str or None
        The mode that was searched for.
    point : dict or None
        The physical inputs by name, where the search stopped.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda x, y: {"g": 9 - x**3 - y}, random=dict.fromkeys("xy", omrel.Normal(1, 0.3))
    ... )
    >>> try:
    ...     omrel.form(model, max_iterations=1)
    ... except omrel.ConvergenceError as error:
    ...     print(error.mode, list(error.point))
    g ['x', 'y']
    """


class ModelError(_ErrorAtPoint):
    """The model failed where it had to run.

    It is a `RuntimeError`, and keeps `mode` and `point` as attributes. The constraint components
    turn it into OpenMDAO's `AnalysisError`.

    Parameters
    ----------
    message : str
        What went wrong.
    mode : str or None
        The mode that needed the run, or None for a run that several modes share.
    point : dict or None
        The physical inputs of that run, by name.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda x: {"g": float("nan")}, random={"x": omrel.Normal(2, 1)}
    ... )
    >>> try:
    ...     omrel.form(model)
    ... except omrel.ModelError as error:
    ...     print(error.point)
    {'x': 2.0}
    """


def _brief(value: Any) -> str:
    formatter: Any = {"float_kind": "{:.6g}".format}
    return np.array2string(np.asarray(value), threshold=24, separator=", ", formatter=formatter)


def unknown_name(name: object, kind: str, known: Iterable[str]) -> InputError:
    """Make an error for a name that is not among `known`, and suggest the nearest."""
    names = list(known)
    nearest = [f"'{each}'" for each in _nearest(str(name), names)]
    listing = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    hint = f"Did you mean {nearest[0]}?" if nearest else f"Known: {listing or 'none'}."
    others = f" Or {' or '.join(nearest[1:])}?" if nearest[1:] else ""
    return InputError(f"Unknown {kind} {name!r}. {hint}{others}")


def _nearest(name: str, known: list[str]) -> list[str]:
    """Return up to three, best first. The case may differ, and a name's path may be missing."""
    matcher, scores = difflib.SequenceMatcher(b=name.casefold()), dict[str, float]()
    for each in known:
        tail = ".".join(each.split(".")[-1 - name.count(".") :])
        for spelling, weight in {tail: 0.95, each: 1.0}.items():
            matcher.set_seq1(spelling.casefold())
            if matcher.real_quick_ratio() >= _LIKENESS and matcher.quick_ratio() >= _LIKENESS:
                scores[each] = max(scores.get(each, 0.0), weight * matcher.ratio())
    least = max(_LIKENESS, 0.8 * max(scores.values(), default=0.0))
    return sorted((n for n in scores if scores[n] >= least), key=lambda n: -scores[n])[:3]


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
    """Return `value` as a new array of floats, or raise an error that names `what`."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or an array of them, not {value!r}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, not {value!r}.")
    return array


def flat_like(what: str, array: Array, shape: tuple[int, ...]) -> Array:
    """Spread `array` over `shape` and flatten it, or raise an error that names `what`."""
    size = math.prod(shape)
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


class WrongDerivatives(Exception):
    """The gradients so far have proved wrong. Whoever catches it begins again, on better ones."""
