"""Runs a plain function that takes the variables by name and returns a dict of outputs."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices
from omrel.errors import InputError, unknown_name
from omrel.runs.evaluator import NOT_FINITE, REPEATABILITY, Finished, Port, describe_failure
from omrel.runs.ranks import ALONE


class _BadReturn(TypeError):
    """It is not a ValueError like InputError, which would pass for a failed run."""


class FunctionEvaluator:
    has_derivatives = False
    repeatability = REPEATABILITY
    ranks = ALONE

    def __init__(
        self, function: Callable[..., Any], values: Mapping[str, Array], vectorized: bool
    ) -> None:
        self._function, self.vectorized = function, vectorized
        self._inputs = _lay_out({name: value.shape for name, value in values.items()})
        self._values = np.concatenate([value.ravel() for value in values.values()])
        self._outputs: dict[str, Port] | None = None

    def has_input(self, name: str) -> bool:
        return name in self._inputs

    def input(self, name: str, units: str | None = None) -> Port:
        port = self._inputs[name]
        self._inputs[name] = Port(name, port.shape, port.slots, units)
        return self._inputs[name]

    def output(self, name: str, units: str | None = None) -> Port:
        outputs = self._outputs or {}
        if name not in outputs:
            raise unknown_name(name, "output", outputs)
        if units is not None:
            raise InputError(f"A function's output '{name}' has no units to convert. Drop units=.")
        return outputs[name]

    def output_names(self) -> Sequence[str] | None:
        return None if self._outputs is None else list(self._outputs)

    def output_groups(self) -> Indices:
        sizes = [port.slots.size for port in (self._outputs or {}).values()]
        return np.repeat(np.arange(len(sizes)), sizes)

    def current(self) -> Array:
        return self._values.copy()

    def settings(self) -> None:
        return None

    def first_guesses(self) -> None:
        return None

    def named_settings(self) -> dict[str, tuple[str, ...]]:
        return {}

    def describe(self) -> dict[str, Any]:
        outputs = None if self._outputs is None else _described(self._outputs)
        return {"inputs": _described(self._inputs), "outputs": outputs}

    def lead_in(self) -> int:
        return 1 if self._outputs is None else 0

    def builder(self, factory: Any) -> Callable[[], "FunctionEvaluator"]:
        values = {name: np.zeros(port.shape) for name, port in self._inputs.items()}
        return partial(FunctionEvaluator, self._function, values, self.vectorized)

    def snapshot(self) -> Any:
        """Include the function once more, since what it closes over may have changed."""
        return self._function, self._outputs

    def load(self, snapshot: Any) -> None:
        self._function, self._outputs = snapshot

    def evaluate(self, points: Array, rows: Sequence[Indices] | None = None) -> Iterator[Finished]:
        if self.vectorized:
            yield from self._evaluate_together(points, 0)
        else:
            for position in range(len(points)):
                yield from self._evaluate_together(points[position : position + 1], position)

    def _evaluate_together(self, points: Array, start: int) -> Iterator[Finished]:
        try:
            values = self._call(points)
        except _BadReturn as problem:
            raise InputError(str(problem)) from None
        except Exception as exception:
            error = describe_failure(exception)
            if len(points) == 1:
                yield Finished(start, None, error)
                return
            half = len(points) // 2  # one bad point must not fail the others
            yield from self._evaluate_together(points[:half], start)
            yield from self._evaluate_together(points[half:], start + half)
        else:
            yield from split_at_failures(values, start)

    def _call(self, points: Array) -> Array:
        lead = (len(points),) if self.vectorized else ()
        arguments: dict[str, Any] = {}
        for name, port in self._inputs.items():
            block = points[:, port.slots[0] : port.slots[-1] + 1]
            shape = lead + port.shape
            arguments[name] = block.reshape(shape).copy() if shape else block.item()
        returned = self._function(**arguments)
        if not isinstance(returned, Mapping) or not returned:
            raise _BadReturn(f"The function must return {{limit state: value}}, not {returned!r}.")
        arrays = {name: _real_array(name, value, lead) for name, value in returned.items()}
        shapes = {name: array.shape[len(lead) :] for name, array in arrays.items()}
        if self._outputs is None:
            self._outputs = _lay_out(shapes)
        expected = {name: port.shape for name, port in self._outputs.items()}
        if shapes != expected:
            raise _BadReturn(f"The function returned the shapes {expected}, and now {shapes}.")
        return np.concatenate([arrays[name].reshape(len(points), -1) for name in expected], axis=1)


def split_at_failures(values: Array, start: int) -> Iterator[Finished]:
    """Split a block of runs into stretches of good ones and single failed ones."""
    finite, done = np.isfinite(values), 0
    for bad in [] if finite.all() else np.flatnonzero(~finite.all(axis=1)).tolist():
        if bad > done:
            yield Finished(start + done, values[done:bad], more=True)
        yield Finished(start + bad, None, NOT_FINITE, more=bad + 1 < len(values))
        done = bad + 1
    if done < len(values):
        yield Finished(start + done, values[done:])


def accepted_names(function: Callable[..., Any], names: Sequence[str]) -> list[str]:
    """Return those of `names` that the function takes. It may need no others."""
    if not callable(function):
        raise InputError(f"from_function needs a function, not {function!r}.")
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    for parameter in named:
        if parameter.default is parameter.empty and parameter.name not in names:
            hint = unknown_name(parameter.name, "variable", names)
            raise InputError(f"The function needs a variable not in random or design. {hint}")
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return list(names)
    return [name for name in names if name in {parameter.name for parameter in named}]


def _real_array(name: str, value: Any, lead: tuple[int, ...]) -> Array:
    array = np.asarray(value)
    if array.dtype.kind == "c":  # This is Python's answer to a negative number under a root.
        array = np.where(array.imag == 0, array.real, np.nan)
    if array.dtype.kind not in "fiu":
        raise _BadReturn(f"The function returned {value!r} for '{name}', which is not a number.")
    if lead and array.ndim == 0:
        array = np.broadcast_to(array, lead)
    if array.shape[: len(lead)] != lead:
        raise _BadReturn(
            f"A vectorized function must keep the {lead[0]} samples on the first axis, "
            f"but '{name}' has shape {array.shape}."
        )
    return array.astype(float, copy=False)


def _described(ports: Mapping[str, Port]) -> list[dict[str, Any]]:
    return [{"name": p.name, "shape": list(p.shape), "units": p.units} for p in ports.values()]


def _lay_out(shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Port]:
    ports, start = {}, 0
    for name, shape in shapes.items():
        size = int(np.prod(shape))
        ports[name] = Port(name, shape, np.arange(start, start + size))
        start += size
    return ports
