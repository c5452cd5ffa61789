"""Limit states as functions of the design and of u, for the true model and surrogates alike."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices
from omrel.models.limit_state import Modes
from omrel.models.space import InputSpace, Placement


class DesignModel(ABC):
    """Gives outputs at input vectors. Each mode's output is a channel.

    Further channels follow those: the driver's objective and deterministic constraints.
    """

    space: InputSpace
    is_exact: bool  # False for a surrogate, whose answers the true model will confirm

    @property
    @abstractmethod
    def modes(self) -> Modes: ...

    @property
    @abstractmethod
    def runs(self) -> int: ...

    @abstractmethod
    def outputs(self, inputs: Array, keep: bool = True) -> Array:
        """Every channel at each point, with a row of NaN for a failed run."""

    @abstractmethod
    def channel_values(self, inputs: Array, channels: Indices, place: Placement) -> Array:
        """`channels[i]` at `inputs[i]`, where its gradient is likely to be wanted next."""

    @abstractmethod
    def channel_gradients(
        self, inputs: Array, channels: Indices, place: Placement, by_design: bool
    ) -> Array:
        """Gradients by the inputs; unless `by_design`, those that scatter are enough."""

    def refresh(self) -> object:
        """Take up what the user has set on the problem. The answer changes if anything did."""
        return None

    def has_lost_trust(self, place: Placement) -> bool:
        return False

    def mode_names(self, place: Placement) -> tuple[str, ...]:
        return self.modes.names

    def failure(self, inputs: Array) -> str:
        """Why the run at this point, or near it, failed."""
        return "a value is not finite"

    def at(self, design: Array) -> "LimitStatesAt":
        return LimitStatesAt(self, Placement(self.space, design))


class LimitStatesAt:
    """One design's limit states in standard normal space; see `methods.protocol.LimitStates`."""

    def __init__(self, model: DesignModel, place: Placement) -> None:
        self.model, self.place = model, place
        self.joint = place.joint
        self.variables = model.space.random.names
        self.dimension = len(self.variables)

    @cached_property
    def modes(self) -> tuple[str, ...]:
        return self.model.mode_names(self.place)

    @property
    def runs(self) -> int:
        return self.model.runs

    def values(self, points: Array) -> Array:
        return self.physical_values(self.joint.to_physical(points))

    def sample(self, points: Array) -> Array:
        return self.physical_values(self.joint.to_physical(points), keep=False)

    def physical_values(self, physical: Array, keep: bool = True) -> Array:
        outputs = self.model.outputs(self.place.inputs(physical), keep)
        modes = self.model.modes
        return modes.margins(outputs[:, : len(modes.names)], physical[:, modes.variable])

    def mode_values(self, points: Array, modes: Indices) -> Array:
        physical = self.joint.to_physical(points)
        outputs = self.model.channel_values(self.place.inputs(physical), modes, self.place)
        bounds = physical[np.arange(len(modes)), self.model.modes.variable[modes]]
        return self.model.modes.margins(outputs, bounds, modes)

    def gradients(self, points: Array, modes: Indices) -> Array:
        return self.joint.standard_gradient(points, self._gradients(points, modes, False)[1])

    def design_gradients(self, points: Array, modes: Indices) -> Array:
        return self.place.design_gradient(points, *self._gradients(points, modes, True))

    def _gradients(self, points: Array, modes: Indices, by_design: bool) -> tuple[Array, Array]:
        """By the inputs, and by the physical random variables."""
        table, inputs = self.model.modes, self.inputs(points)
        by_input = self.model.channel_gradients(inputs, modes, self.place, by_design)
        by_input = by_input * table.by_output[modes, None]
        by_physical = self.place.physical_gradient(by_input)
        by_physical[np.arange(len(modes)), table.variable[modes]] += table.by_variable[modes]
        return by_input, by_physical

    def inputs(self, points: Array) -> Array:
        return self.place.inputs(self.joint.to_physical(points))

    def has_lost_trust(self) -> bool:
        return self.model.has_lost_trust(self.place)

    def named(self, point: Array) -> dict[str, Any]:
        return self.place.named(self.joint.to_physical(point))

    def failure(self, point: Array) -> str:
        return self.model.failure(self.inputs(point[None])[0])
