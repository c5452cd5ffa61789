"""Limit states as functions of the design and of u, for the true model and surrogates alike."""

from abc import ABC, abstractmethod
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices, Mask
from omrel.models.limit_state import Modes
from omrel.models.oracle import ModeOracle
from omrel.models.space import InputSpace, Placement
from omrel.runs.launches import Launches
from omrel.surrogates.runs import Runs

# No more are held at once, since a few modes of a random field can stand for very many inputs.
_MOST_NUMBERS = 2**22


class DesignModel(ABC):
    """It gives outputs at input vectors. Each mode's output is a channel.

    Further channels follow those: the driver's objective and deterministic constraints.
    """

    space: InputSpace
    is_exact: bool  # It is False for a surrogate, whose answers the true model will confirm.
    workers = 1

    @property
    @abstractmethod
    def modes(self) -> Modes: ...

    @property
    @abstractmethod
    def runs(self) -> int: ...

    @property
    def launches(self) -> Launches:
        return Launches(0, Counter())

    @abstractmethod
    def outputs(self, inputs: Array, keep: bool = True) -> Array:
        """Evaluate every channel at each point, with a row of NaN for a failed run."""

    @abstractmethod
    def channel_values(self, inputs: Array, channels: Indices, place: Placement) -> Array:
        """Evaluate `channels[i]` at `inputs[i]`, where its gradient is likely to be wanted next."""

    @abstractmethod
    def channel_gradients(
        self, inputs: Array, channels: Indices, place: Placement, by_design: bool
    ) -> Array:
        """Return gradients by the inputs; unless `by_design`, those that scatter are enough."""

    def kept_gradients(self, inputs: Array, channels: Indices) -> Array:
        """Return gradients by every input where they are known with no run, and else NaN."""
        return np.full(inputs.shape, np.nan)

    def channel_noise(self, channels: Indices) -> Array:
        """Give the root mean square error in their values, as far as it is known."""
        return np.zeros(len(channels))

    @property
    def has_gradients(self) -> bool:
        return True

    def own_gradients(self, inputs: Array, channels: Indices, place: Placement) -> Array:
        """Do as `channel_gradients` by the design too, but give NaN where it takes differences."""
        return self.channel_gradients(inputs, channels, place, True)

    def refresh(self) -> object:
        """Take up what the user has set on the problem. The answer changes if anything did."""
        return None

    def expects_audit(self, point: Array) -> bool:
        """Say whether a run beside the one at this point will test its own derivatives."""
        return False

    def has_lost_trust(self, place: Placement) -> bool:
        return False

    def agreed(self, number: int) -> int:
        return number

    def mode_names(self, place: Placement) -> tuple[str, ...]:
        return self.modes.names

    def failure(self, inputs: Array) -> str:
        """Say why the run at this point, or near it, failed."""
        return "a value is not finite"

    def at(self, design: Array) -> "LimitStatesAt":
        return LimitStatesAt(self, Placement(self.space, design))


class LimitStatesAt:
    """It is one design's limit states in standard normal space.

    See `methods.protocol.LimitStates`.
    """

    def __init__(self, model: DesignModel, place: Placement) -> None:
        self.model, self.place = model, place
        self.joint, self.is_exact = place.joint, model.is_exact
        self.variables = model.space.random.names
        self.dimension = len(self.variables)
        self._launches_before = model.launches
        # These are the inputs that the true model has been asked for.
        self._asked = [np.zeros((0, model.space.base.size))]
        self._pinned: dict[tuple[int, bytes], tuple[Array, Array]] = {}

    @cached_property
    def modes(self) -> tuple[str, ...]:
        return self.model.mode_names(self.place)

    @property
    def runs(self) -> int:
        return self.model.runs

    def launch_notice(self, most_runs: int | None = None) -> str:
        return self.model.launches.since(self._launches_before).notice(most_runs)

    @property
    def workers(self) -> int:
        return self.model.workers

    @property
    def has_gradients(self) -> bool:
        return self.model.has_gradients

    def own_gradients(self, points: Array, modes: Indices) -> Array:
        inputs, each = self.inputs(points).repeat(modes.size, axis=0), np.tile(modes, len(points))
        by_physical = self.of_margins(self.model.own_gradients(inputs, each, self.place), each)[1]
        by_variable = self.joint.variable_gradient(points.repeat(modes.size, axis=0), by_physical)
        return by_variable.reshape(len(points), modes.size, self.dimension)

    def values(self, points: Array) -> Array:
        return self.physical_values(self.joint.to_physical(points))

    def sample(self, points: Array) -> Array:
        physical = self.joint.to_physical(points)
        if not self.joint.fields:
            return self.physical_values(physical, keep=False)
        count = min(1 + len(points) * self.joint.nominal.size // _MOST_NUMBERS, len(points))
        parts = np.array_split(physical, max(count, 1))
        return np.concatenate([self.physical_values(part, keep=False) for part in parts])

    def physical_values(self, physical: Array, keep: bool = True) -> Array:
        outputs = self.model.outputs(inputs := self.place.inputs(physical), keep)
        self._asked += [inputs] * (keep and self.is_exact)
        modes = self.model.modes
        bounds = self.joint.elements(physical)[:, modes.variable]
        return modes.margins(outputs[:, : len(modes.names)], bounds)

    def nominal_values(self) -> Array:
        """Return each mode's g at the run that gives the objective."""
        outputs, modes = self.model.outputs(self.place.nominal[None]), self.model.modes
        bounds = self.joint.nominal[None, modes.variable]
        return np.asarray(modes.margins(outputs[:, : len(modes.names)], bounds)[0])

    def mode_values(self, points: Array, modes: Indices) -> Array:
        physical = self.joint.to_physical(points)
        self._asked += [inputs := self.place.inputs(physical)] * self.is_exact
        outputs = self.model.channel_values(inputs, modes, self.place)
        bounds = self.joint.elements(physical)[
            np.arange(len(modes)), self.model.modes.variable[modes]
        ]
        return self.model.modes.margins(outputs, bounds, modes)

    def gradients(self, points: Array, modes: Indices) -> Array:
        return self.joint.standard_gradient(points, self._gradients(points, modes, False)[1])

    def design_gradients(self, points: Array, modes: Indices) -> Array:
        return self.place.design_gradient(points, *self._gradients(points, modes, True))

    def _gradients(self, points: Array, modes: Indices, by_design: bool) -> tuple[Array, Array]:
        """Differentiate g by the inputs, and by the physical random variables."""
        by_input = self.model.channel_gradients(self.inputs(points), modes, self.place, by_design)
        return self._with_pinned(points, modes, *self.of_margins(by_input, modes))

    def kept_slopes(self, points: Array, modes: Indices) -> Array:
        kept = self.of_margins(self.model.kept_gradients(self.inputs(points), modes), modes)
        return self._with_pinned(points, modes, *kept)[1]

    def runs_within(self, reach: float) -> Runs:
        place = self.place
        inputs = np.unique(np.concatenate(self._asked), axis=0)
        ends = place.inputs(
            self.joint.from_correlated(np.outer([-reach, reach], self.joint.varies))
        )
        slack = np.where(bool(self.joint.fields) & (place.random_spreads > 0), np.inf, 0.0)
        is_near = (inputs >= ends.min(axis=0) - slack) & (inputs <= ends.max(axis=0) + slack)
        inputs = inputs[is_near.all(axis=1)]
        return Runs(inputs, self.model.outputs(inputs), np.nan * inputs)

    def oracle(self, mode: int, side: float = 1.0) -> ModeOracle:
        return ModeOracle(self, mode, side)

    def is_on_crease(self, points: Array, modes: Indices) -> Mask:
        keys = zip(modes.tolist(), (point.tobytes() for point in points), strict=True)
        return np.array([key in self._pinned for key in keys], dtype=bool)

    def pin(self, point: Array, mode: int, by_input: Array, by_physical: Array) -> None:
        """At a design point on a crease or an edge, these stand for g's own one-sided slopes."""
        self._pinned[mode, point.tobytes()] = by_input, by_physical

    def _with_pinned(
        self, points: Array, modes: Indices, by_input: Array, by_physical: Array
    ) -> tuple[Array, Array]:
        for row, mode in enumerate(modes.tolist() if self._pinned else ()):
            if pinned := self._pinned.get((mode, points[row].tobytes())):
                by_input[row], by_physical[row] = pinned
        return by_input, by_physical

    def of_margins(self, by_input: Array, modes: Indices) -> tuple[Array, Array]:
        """Turn the outputs' gradients into g's, by inputs and by physical random variables."""
        table = self.model.modes
        by_input = by_input * table.by_output[modes, None]
        by_physical = self.place.physical_gradient(by_input)
        by_physical[np.arange(len(modes)), table.variable[modes]] += table.by_variable[modes]
        return by_input, by_physical

    def noise(self, modes: Indices) -> Array:
        return np.asarray(self.model.channel_noise(modes) * abs(self.model.modes.by_output[modes]))

    def inputs(self, points: Array) -> Array:
        return self.place.inputs(self.joint.to_physical(points))

    def has_lost_trust(self) -> bool:
        return self.model.has_lost_trust(self.place)

    def agreed(self, number: int) -> int:
        return self.model.agreed(number)

    def named(self, point: Array) -> dict[str, Any]:
        return self.place.named(self.joint.to_physical(point))

    def failure(self, point: Array) -> str:
        return self.model.failure(self.inputs(point[None])[0])
