"""Limit states as users write them, and the modes that they come to."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from omrel.arrays import Array, Indices
from omrel.errors import InputError, flat_like, unknown_name
from omrel.names import element_names
from omrel.runs.evaluator import NO_BOUND, Port

MAX_MODES = 20_000


@dataclass(frozen=True, eq=False)
class LimitState:
    """An output that fails outside its bounds, or below zero if it has none.

    Each element and each side is one mode, named as `stress`, `stress[3]` or, where there are two
    sides, `stress[3]:upper`. For a stress of either sign, two sides are safer than a limit on its
    absolute value, of which a search sees one side only.

    Parameters
    ----------
    output : str
        The output's promoted or dotted name. For the driver, also a constraint's name or alias:
        given nothing else, it keeps that constraint's bounds. An alias stands for its elements.
    lower, upper : float, array_like or str, optional
        The output fails below `lower` and above `upper`. An array has a bound for each element,
        or for each chosen one; an infinite bound leaves that side open. A string names an entry
        of `random`, which the model need not contain, and which then costs no runs. Its units
        are converted, so the output must have units too.
    indices : optional
        The elements that can fail, as NumPy would index the output. By default, all.
    units : str, optional
        Those of the bounds, and of the margins in results. By default, the output's own.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda load: {"stress": [load, -2 * load]},
    ...     random={"load": omrel.Normal(50, 10), "strength": omrel.Normal(120, 10)},
    ...     limit_states=[
    ...         omrel.LimitState("stress", upper="strength", indices=[0]),
    ...         omrel.LimitState("stress", lower=-160, indices=[1]),
    ...     ],
    ... )
    >>> result = omrel.form(model)
    >>> print(result.modes, result.beta.round(2))
    ('stress[0]', 'stress[1]') [4.95 3.  ]
    """

    output: str
    _: KW_ONLY
    lower: ArrayLike | str | None = None
    upper: ArrayLike | str | None = None
    indices: Any = None
    units: str | None = None


def as_limit_states(given: Any) -> list[LimitState]:
    items = [given] if isinstance(given, str | LimitState) else given
    if isinstance(items, Mapping) or not isinstance(items, Iterable):
        raise InputError(f"limit_states must be a list of names or LimitStates, not {given!r}.")
    states = [item if isinstance(item, LimitState) else LimitState(item) for item in items]
    if not states:
        raise InputError("limit_states is empty. Name at least one output that can fail.")
    for state in states:
        if not isinstance(state.output, str):
            raise InputError(f"A limit state needs an output's name, not {state.output!r}.")
    return states


def bound_names(states: Iterable[LimitState]) -> set[str]:
    return {end for state in states for end in (state.lower, state.upper) if isinstance(end, str)}


class _Mode(NamedTuple):
    element: str
    side: str
    row: int
    by_output: float
    constant: float
    variable: int
    by_variable: float


class Modes:
    """g = by_output · output[row] + by_variable · random[variable] + constant, for each mode."""

    def __init__(
        self,
        states: Sequence[LimitState],
        locate: Callable[[LimitState], Port],
        random: Mapping[str, Port],
    ) -> None:
        """The slots of the ports in `random` are positions among the random variables."""
        modes = [mode for state in states for mode in _modes_of(state, locate(state), random)]
        if not modes:
            raise InputError("The limit states have no finite bound, so nothing can fail.")
        self.names = _distinct_names(modes)
        columns = [np.array(column) for column in list(zip(*modes, strict=True))[2:]]
        self.rows, self.by_output, self.constant, self.variable, self.by_variable = columns
        check_mode_count(len(modes))

    def take(self, modes: Indices) -> "Modes":
        table = copy.copy(self)
        table.names = tuple(self.names[mode] for mode in modes.tolist())
        for column in ("rows", "by_output", "constant", "variable", "by_variable"):
            setattr(table, column, getattr(self, column)[modes])
        return table

    def margins(self, outputs: Array, bounds: Array, modes: Indices | slice = slice(None)) -> Array:
        """Compute g, from each mode's own output and its own random variable."""
        margins: Array = self.by_output[modes] * outputs + self.constant[modes]
        return np.asarray(margins + self.by_variable[modes] * bounds)


def check_mode_count(count: int) -> None:
    if count > MAX_MODES:
        raise InputError(
            f"There are {count:,} modes or more, and omrel takes at most {MAX_MODES:,}. "
            "Pick the elements that can govern with LimitState(indices=...)."
        )


def _modes_of(state: LimitState, port: Port, random: Mapping[str, Port]) -> Iterator[_Mode]:
    elements = chosen_elements(state, port.shape)
    check_mode_count(elements.size)
    lower = 0.0 if state.lower is None and state.upper is None else state.lower
    sides = {
        side: _bound(f"The {side} bound of '{state.output}'", bound, port, elements, random)
        for side, bound in (("lower", lower), ("upper", state.upper))
        if bound is not None
    }
    is_fixed = len(sides) == 2 and not bound_names([state])
    if is_fixed and (sides["lower"][0] >= sides["upper"][0]).any():
        raise InputError(f"The lower bound of '{state.output}' is not below its upper bound.")
    names = element_names(port.name, port.shape, elements.ravel())
    for at, (name, row) in enumerate(zip(names, port.slots[elements.ravel()], strict=True)):
        for side, (constant, variable, scale) in sides.items():
            sign = 1.0 if side == "lower" else -1.0
            if sign * constant[at] > -NO_BOUND:
                offset = sign * (port.offset - constant[at])
                yield _Mode(name, side, row, sign * port.scale, offset, variable[at], -sign * scale)


def chosen_elements(state: LimitState, shape: tuple[int, ...]) -> Indices:
    """Return the flat positions that can fail, in an output of this shape."""
    elements = np.arange(math.prod(shape)).reshape(shape or (1,))
    try:
        return elements if state.indices is None else np.atleast_1d(elements[state.indices])
    except (IndexError, TypeError) as error:
        raise InputError(
            f"indices={state.indices!r} do not fit '{state.output}', of shape {shape}: {error}"
        ) from None


def _bound(
    what: str, bound: Any, port: Port, elements: Indices, random: Mapping[str, Port]
) -> tuple[Array, Indices, float]:
    """Express the bound of each element as a constant, plus a scale times a random variable."""

    def spread(values: Array) -> Array:
        if values.size == port.slots.size != elements.size:  # They were given for the whole output.
            return np.asarray(flat_like(what, values, port.shape)[elements.ravel()])
        return flat_like(what, values, elements.shape)

    if not isinstance(bound, str):
        try:
            values = np.asarray(bound, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if np.isnan(values).any():
            raise InputError(f"{what} must be numbers or a name in random, not {bound!r}.")
        return spread(values), np.zeros(elements.size, dtype=int), 0.0
    if bound not in random:
        raise unknown_name(bound, "random variable for a bound", random)
    variable, scale, offset = random[bound], 1.0, 0.0
    if variable.units and port.units:
        from omrel.runs.problem.variables import convert_units  # only OpenMDAO has units

        scale, offset = convert_units(bound, variable.units, port.units)
    return np.full(elements.size, offset), spread(variable.slots.reshape(variable.shape)), scale


def _distinct_names(modes: Sequence[_Mode]) -> tuple[str, ...]:
    elements, seen = Counter(mode.element for mode in modes), Counter[str]()
    names = []
    for mode in modes:
        name = mode.element if elements[mode.element] == 1 else f"{mode.element}:{mode.side}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return tuple(names)
