"""How design variables and random variables make up the model's input vector."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices, Mask
from omrel.errors import InputError, finite_array, flat_like, unknown_name
from omrel.probability.distributions.distribution import Distribution, as_distribution
from omrel.probability.variables import RandomVariables
from omrel.runs.evaluator import NO_ROWS, ModelEvaluator, Port

MANY_VARIABLES = 100  # With more, whatever is dense in them takes longer than all the rest.
_ASSUMED_COV = 0.05  # It gives a deterministic design variable a scale for steps.
_SAME_RUN = 1e-3  # This distance is in standard deviations.


def as_distributions(random: Any) -> dict[str, Distribution]:
    if not isinstance(random, Mapping) or not random:
        raise InputError("random must map at least one variable's name to its distribution.")
    return {name: as_distribution(name, given) for name, given in random.items()}


class _Wires:
    """It shows several ports as one flat vector of their values."""

    def __init__(self, ports: Sequence[Port], role: str) -> None:
        sizes = [port.slots.size for port in ports]
        self.slots = np.concatenate([NO_ROWS, *(port.slots for port in ports)])
        self.scale = np.repeat([port.scale for port in ports], sizes)
        self.offset = np.repeat([port.offset for port in ports], sizes)
        self.names = np.repeat([port.name for port in ports], sizes)
        shared = np.bincount(self.slots)[self.slots] > 1
        if shared.any():
            names = " and ".join(f"'{name}'" for name in dict.fromkeys(self.names[shared]))
            raise InputError(f"The {role} variables {names} repeat one input. Name it once.")
        self.is_plain = bool((self.scale == 1).all() and not self.offset.any())

    def read(self, inputs: Array) -> Array:
        return np.asarray(self.scale * inputs[..., self.slots] + self.offset)

    def raw(self, values: Array) -> Array:
        return values if self.is_plain else (values - self.offset) / self.scale


class InputSpace:
    """It holds the variables of one model. A design is the flat vector of all design variables."""

    def __init__(
        self,
        evaluator: ModelEvaluator,
        design: Sequence[Port],
        distributions: Mapping[str, Distribution],
        correlation: Any,
        bound_names: Collection[str],
    ) -> None:
        self.design = tuple(design)
        ports = {
            name: _random_port(evaluator, name, each)
            for name, each in distributions.items()
            if evaluator.has_input(name) or name not in bound_names
        }
        for name, each in distributions.items():
            if name not in ports and each._follows_input:
                raise each._error(f"'{name}' is not an input of the model, so it needs a mean.")
        shapes = {n: ports[n].shape if n in ports else d._shape for n, d in distributions.items()}
        self.random = RandomVariables(distributions, shapes, correlation)
        positions = np.arange(self.random.element_count)
        self.random_ports = {
            name: Port(name, shapes[name], positions[block], _units(name, ports, distributions))
            for name, block in self.random.places.items()
        }
        # Random variables that only enter a bound are not in the input vector at all.
        self.in_model = np.concatenate([NO_ROWS, *(self.random_ports[n].slots for n in ports)])
        self.design_wires = _Wires(design, "design")
        self.random_wires = _Wires(list(ports.values()), "random")
        _, self.scattered, among_random = np.intersect1d(
            self.design_wires.slots, self.random_wires.slots, return_indices=True
        )
        self.scattering = self.in_model[among_random]  # Each of those has this random variable.
        self.mean_by_design = self.random_wires.scale[among_random]
        for position in among_random[~self.random.follows_input[self.scattering]]:
            name = str(self.random_wires.names[position])
            raise distributions[name]._error(
                f"'{name}' is a design variable, so the design sets its mean. Give it a spread "
                "alone, such as omrel.Normal(cov=0.05), or in a table leave its mean empty."
            )
        self.base = evaluator.current()
        start = self.design_wires.read(self.base)
        self.lower, self.upper = np.full(start.size, -np.inf), np.full(start.size, np.inf)
        self.least_size = np.where(start == 0, 1.0, 0.01 * np.abs(start))

    @property
    def is_large(self) -> bool:
        """Say whether many design variables are no random variables, as those of a mesh are not."""
        return (
            self.lower.size - int((self.scattering < len(self.random.names)).sum()) > MANY_VARIABLES
        )

    def design_vector(self, at: Mapping[str, Any] | None = None) -> Array:
        """Return the current design, with the values in `at` put in."""
        if at is not None and not isinstance(at, Mapping):
            raise InputError(f"at must map design variables to values, not be {at!r}.")
        values = self.split_design(self.design_wires.read(self.base))
        for name, value in (at or {}).items():
            if name not in values:
                raise unknown_name(name, "design variable", values)
            what = f"at['{name}']"
            values[name] = flat_like(what, finite_array(what, value), values[name].shape)
        return np.concatenate([np.zeros(0), *(value.ravel() for value in values.values())])

    def split_design(self, design: Array) -> dict[str, Array]:
        parts = np.split(design, np.cumsum([port.slots.size for port in self.design]))
        return {p.name: part.reshape(p.shape) for p, part in zip(self.design, parts, strict=False)}

    def require_continuous(self) -> None:
        Placement(self, self.design_vector()).joint.require_continuous(self.random.names)

    def current_spreads(self) -> Array:
        return Placement(self, self.design_vector()).random_spreads

    def named_inputs(self, point: Array) -> dict[str, Any]:
        named = {}
        for wires in (self.design_wires, self.random_wires):
            for name in dict.fromkeys(wires.names.tolist()):
                named[name] = wires.read(point)[wires.names == name].squeeze()
        return named


def _random_port(evaluator: ModelEvaluator, name: str, distribution: Distribution) -> Port:
    try:
        return evaluator.input(name, distribution.units)
    except InputError as error:
        raise distribution._error(str(error)) from None


def _units(name: str, ports: Mapping[str, Port], given: Mapping[str, Distribution]) -> str | None:
    return ports[name].units if name in ports else given[name].units


class Placement:
    """It is the input space at one design, and maps physical random values to inputs and back."""

    def __init__(self, space: InputSpace, design: Array) -> None:
        self.space, self.design = space, design
        self._fixed = space.base.copy()
        self._fixed[space.design_wires.slots] = space.design_wires.raw(design)
        current = np.zeros(space.random.element_count)
        current[space.in_model] = space.random_wires.read(self._fixed)
        self.joint = space.random.joint(current)

    def inputs(self, physical: Array) -> Array:
        return self._inputs_of(self.joint.elements(physical))

    def _inputs_of(self, elements: Array) -> Array:
        wires = self.space.random_wires
        if wires.is_plain and self._is_direct:
            return elements
        inputs = np.empty((len(elements), self._fixed.size))
        inputs[:] = self._fixed
        inputs[:, wires.slots] = wires.raw(elements[:, self.space.in_model])
        return inputs

    def physical(self, inputs: Array, u: Array | None = None) -> Array:
        """Invert `inputs`, as near as a field's modes come.

        Variables that are no inputs have their values at `u`, or else their medians.
        """
        joint, wires = self.joint, self.space.random_wires
        u = np.zeros((len(inputs), joint.mean.size)) if u is None else u
        elements = joint.elements(joint.to_physical(u))
        elements[:, self.space.in_model] = wires.read(inputs)
        for field in joint.fields:
            elements[:, field.modes] = field.nearest_modes(elements[:, field.points])
        return elements[:, : joint.mean.size]

    def leads_to(self, u: Array, inputs: Array) -> Mask:
        """Say whether these points are those runs.

        No point is a run that lies beyond a bound, off a field's modes, or against a correlation
        of one, as a run for another design or for a difference may.
        """
        miss = np.abs(self.inputs(self.joint.to_physical(u)) - inputs)
        allowed = _SAME_RUN * self.random_spreads + 1e-12 * np.abs(inputs)
        return np.asarray((miss <= allowed).all(axis=1))

    @cached_property
    def _is_direct(self) -> bool:
        """Say whether the random variables are the input vector, which spares sampling a copy."""
        order = np.arange(self.space.random.element_count)
        is_all = self._fixed.size == order.size
        return is_all and np.array_equal(self.space.random_wires.slots, order)

    @cached_property
    def nominal(self) -> Array:
        return np.asarray(self._inputs_of(self.joint.nominal[None])[0])

    @cached_property
    def random_spreads(self) -> Array:
        """Return each input's standard deviation."""
        wires, spreads = self.space.random_wires, np.zeros(self._fixed.size)
        spreads[wires.slots] = self.joint.element_std[self.space.in_model] / np.abs(wires.scale)
        return spreads

    @cached_property
    def _assumed_spreads(self) -> Array:
        space = self.space
        size = np.minimum(np.maximum(np.abs(self.design), space.least_size), self._range)
        return np.asarray(_ASSUMED_COV * size)

    @property
    def _range(self) -> Array:
        width = self.space.upper - self.space.lower
        return np.where(width > 0, width, np.inf)

    @cached_property
    def signs(self) -> Array:
        """Give the side that a step must take to keep a deterministic variable in its bounds."""
        space, signs = self.space, np.zeros(self._fixed.size)
        at_upper = self.design + self._assumed_spreads > space.upper
        at_lower = self.design - self._assumed_spreads < space.lower
        signs[space.design_wires.slots] = np.where(at_upper, -1.0, 1.0 * at_lower)
        return np.where(self.random_spreads > 0, 0.0, signs)

    @cached_property
    def spreads(self) -> Array:
        """Return `random_spreads`, with a signed stand-in for deterministic design variables."""
        wires, assumed = self.space.design_wires, np.zeros(self._fixed.size)
        assumed[wires.slots] = self._assumed_spreads / np.abs(wires.scale)
        assumed[self.signs < 0] *= -1
        return np.where(self.random_spreads > 0, self.random_spreads, assumed)

    def physical_gradient(self, by_input: Array) -> Array:
        """Give the gradient by the elements: the random variables, unless there is a field."""
        space = self.space
        result = np.zeros((len(by_input), space.random.element_count))
        result[:, space.in_model] = by_input[:, space.random_wires.slots] / space.random_wires.scale
        return result

    def nominal_design_gradient(self, by_input: Array) -> Array:
        wires = self.space.design_wires
        return np.asarray(by_input[:, wires.slots] / wires.scale)

    def design_gradient(self, u: Array, by_input: Array, by_physical: Array) -> Array:
        """At fixed u, a design variable that is random acts through its mean and spread."""
        space, result = self.space, self.nominal_design_gradient(by_input)
        scattered: Indices = space.scattered
        if scattered.size:
            by_mean = space.random.mean_gradient(self.joint, u, by_physical, space.scattering)
            result[:, scattered] = (
                by_mean * space.mean_by_design / space.design_wires.scale[scattered]
            )
        return result

    def named(self, physical: Array) -> dict[str, Any]:
        """Give one point for a person to read. A random design variable shows its drawn value."""
        drawn = self.space.random.split(self.joint.elements(physical))
        values = self.space.split_design(self.design) | drawn
        return {name: v.item() if v.size == 1 else v.copy() for name, v in values.items()}
