"""One mode's output as a function of the input vector, for the searches that assume no smoothness.

See `methods.protocol.Oracle`.
"""

from typing import TYPE_CHECKING

import numpy as np

from omrel.arrays import Array, generic_directions, unit
from omrel.errors import WrongDerivatives
from omrel.log import purpose
from omrel.models.space import Placement
from omrel.surrogates.frame import Scales
from omrel.surrogates.runs import Runs

if TYPE_CHECKING:
    from omrel.models.design_model import LimitStatesAt

# It is a share of a design variable's size, and outputs bend over many of these.
_RELATIVE_SPREAD = 0.05
# A design moves over many spreads, so its slopes are measured over so many times the usual step.
_DESIGN_STEP = 3.0
# An edge is found to so many standard deviations, which count as at least the second in spreads.
_PRECISION, _LEAST_SCATTER = 2e-3, 0.25
_AUDIT_STEP = 0.04  # Two runs so many spreads apart test the derivatives.


def input_scales(place: Placement, size: Array) -> Scales:
    """`size` is that of the design variables."""
    space, nominal, scatter = place.space, place.nominal, place.random_spreads
    wires, spread = space.design_wires, scatter.copy()
    spread[wires.slots] = np.maximum(
        scatter[wires.slots], _RELATIVE_SPREAD * size / np.abs(wires.scale)
    )
    sign = np.where((np.abs(nominal) > 2 * scatter) & (scatter > 0), np.sign(nominal), 0.0)
    sign[wires.slots[wires.raw(space.lower) >= 0]] = 1.0
    sign[wires.slots[wires.raw(space.upper) <= 0]] = -1.0
    return Scales(np.where(spread > 0, spread, 1.0), sign)


class ModeOracle:
    def __init__(
        self, states: "LimitStatesAt", mode: int, side: float = 1.0, size: Array | None = None
    ) -> None:
        place, table = states.place, states.model.modes
        self._states, self._place, self.mode = states, place, mode
        if size is None:
            size = np.maximum(np.abs(place.design), place.space.least_size)
        self.scales = input_scales(place, size)
        self.frame = self.scales.about(place.nominal)
        self.varies, self.is_random = states.joint.varies, place.random_spreads > 0
        self.is_designed = np.isin(np.arange(place.nominal.size), place.space.design_wires.slots)
        # A design variable may scatter by much less than the spread that distances are taken in.
        scatter = (place.random_spreads / self.scales.spread).min(where=self.is_random, initial=1.0)
        self.precision = _PRECISION * max(float(scatter), _LEAST_SCATTER)
        self.side = side * np.sign(table.by_output[mode])
        self.unit = side * abs(float(table.by_output[mode]))
        self._constant, self._bound = table.constant[mode] / self.unit, table.variable[mode]
        self._by_bound = table.by_variable[mode] / self.unit
        self.least_slope = float(abs(self._by_bound) * states.joint.element_std[self._bound])
        self.noise = float(states.model.channel_noise(np.array([mode])).item())

    def inputs(self, points: Array) -> Array:
        return self._states.inputs(points)

    def points(self, inputs: Array) -> Array:
        # A run for another design may lie outside the support of this one.
        return np.nan_to_num(
            self._states.joint.to_standard(self._place.physical(inputs)), posinf=0, neginf=0
        )

    def inward(self, point: Array) -> Array:
        towards_mean = np.where(point > self._place.nominal, -1.0, 1.0)
        ways, space = towards_mean * self.is_random, self._place.space
        wires = space.design_wires
        ends = np.sort(wires.raw(np.array([space.lower, space.upper])), axis=0)
        down, up = (ends - point[wires.slots]) / self.scales.spread[wires.slots]
        ways[wires.slots] = np.clip(np.where(up > -down, up, down), -_DESIGN_STEP, _DESIGN_STEP)
        return np.where(ways == 0, towards_mean * self.is_random, ways)

    def values(self, inputs: Array) -> Array:
        return np.asarray(self.side * self._states.model.outputs(inputs, keep=False)[:, self.mode])

    def run(self, inputs: Array) -> Runs:
        model, modes = self._states.model, np.full(len(inputs), self.mode)
        values = model.channel_values(inputs, modes, self._place)
        gradients = model.channel_gradients(inputs, modes, self._place, True)
        return Runs(inputs, self.side * values, self.side * gradients)

    def audit(self, point: Array) -> None:
        """Make a run beside the one there, for the differentiator to hold against each other."""
        model, place = self._states.model, self._place
        if model.expects_audit(point):
            generic = generic_directions(1, point.size)[0]
            inward = np.where(place.signs == 0, generic, place.signs * np.abs(generic))
            step = _AUDIT_STEP * unit(inward * (place.spreads != 0)) * np.abs(place.spreads)
            with purpose("a test of the derivatives"):
                self.run(np.array([point, point + step]))
        if model.has_lost_trust(place):
            raise WrongDerivatives

    def limit(self, point: Array) -> float:
        joint = self._states.joint
        bound = (
            joint.elements(joint.to_physical(point[None]))[0, self._bound]
            if self._by_bound
            else 0.0
        )
        return float(-self._constant - self._by_bound * bound)

    def standard_gradients(self, point: Array, by_input: Array, shares: Array) -> Array:
        points = np.tile(point, (len(by_input), 1))
        return self._states.joint.standard_gradient(points, self._by_element(by_input, shares))

    def pin(self, point: Array, by_input: Array, share: float) -> None:
        by_element = self._by_element(by_input[None], np.array([share]))[0]
        self._states.pin(point, self.mode, self.unit * by_input, self.unit * by_element)

    def _by_element(self, by_input: Array, shares: Array) -> Array:
        by_element = self._place.physical_gradient(by_input)
        by_element[:, self._bound] += self._by_bound * shares
        return by_element
