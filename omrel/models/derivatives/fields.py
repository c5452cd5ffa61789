"""Differences go along the modes of random fields, which are far fewer than their points.

The model is shown to the differences with one more input for each mode, which is zero at the
centre and shifts the whole field. The points stay still, unless the design needs their slopes.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from omrel.arrays import Array, Indices, Mask
from omrel.models.derivatives.steps import TAIL, Steps
from omrel.models.space import Placement
from omrel.probability.marginals.field import FieldMap
from omrel.runs.store import Run, RunStore


class _Field(NamedTuple):
    """This field is an input of the model."""

    map: FieldMap
    slots: Indices
    scale: Array
    offset: Array
    axes: slice  # Its modes take these axes, after the model's inputs.

    def values(self, inputs: Array) -> Array:
        return np.asarray(self.scale * inputs[..., self.slots] + self.offset)

    def shift(self, points: Array) -> Array:
        scores, to_physical = self.map.scores_of(self.values(points)), self.map.marginal.to_physical
        moved = to_physical(scores + points[:, self.axes] @ self.map.shapes.T)
        return np.asarray((moved - to_physical(scores)) / self.scale)


def steps_around(
    store: RunStore, runs: list[Run], place: Placement, by_design: bool
) -> list[Steps]:
    spreads, fields = place.spreads if by_design else place.random_spreads, _fields_of(place)
    if not fields:
        return [Steps(store, run, place, spreads) for run in runs]
    wider = _WithModes(store, fields)
    spreads = wider.padded(spreads)
    for field in fields:
        if not (by_design and np.isin(field.slots, place.space.design_wires.slots).any()):
            spreads[field.slots], spreads[field.axes] = 0.0, 1.0
    centres = wider.fetch(np.array([wider.padded(run.point) for run in runs]))
    return [_ModalSteps(wider, centre, place, spreads) for centre in centres]


def _fields_of(place: Placement) -> list[_Field]:
    space, fields, end = place.space, [], place.nominal.size
    for field in place.joint.fields:
        own = (space.in_model >= field.points.start) & (space.in_model < field.points.stop)
        if (count := field.shapes.shape[1]) < own.sum():
            wires, axes = space.random_wires, slice(end, end := end + count)
            fields.append(
                _Field(field, wires.slots[own], wires.scale[own], wires.offset[own], axes)
            )
    return fields


class _WithModes:
    """It is as much of a RunStore as the differences use."""

    def __init__(self, store: RunStore, fields: list[_Field]) -> None:
        self._store, self.fields, self._runs = store, fields, dict[bytes, Run]()
        self.inputs, self._size = fields[0].axes.start, fields[-1].axes.stop

    def padded(self, by_input: Array, value: float = 0.0) -> Array:
        return np.append(by_input, np.full(self._size - self.inputs, value))

    def fetch(self, points: Array) -> list[Run]:
        if not len(points):
            return []
        inputs = points[:, : self.inputs].copy()
        for field in self.fields:
            is_moved = points[:, field.axes].any(axis=1)
            inputs[np.ix_(is_moved, field.slots)] += field.shift(points[is_moved])
        # Adding zero removes any −0.
        pairs = zip(self._store.fetch(inputs), points + 0.0, strict=True)
        return [self._runs.setdefault(at.tobytes(), replace(run, point=at)) for run, at in pairs]

    def kept(self) -> list[Run]:
        return list(self._runs.values())


class _ModalSteps(Steps):
    def __init__(self, wider: _WithModes, centre: Run, place: Placement, spreads: Array) -> None:
        super().__init__(cast(RunStore, wider), centre, place, spreads)
        self._wider, self.signs = wider, wider.padded(self.signs)
        self.is_random = wider.padded(place.random_spreads, 1.0) > 0

    def _limits(self) -> Array:
        return np.array(list(map(self._wider.padded, super()._limits(), (-TAIL, TAIL))))

    def by_inputs(self, jacobian: Array) -> Array:
        """For a field it is right along the modes, and the field moves no other way."""
        result = jacobian[:, : self._wider.inputs].copy()
        for field in self._wider.fields:
            if self.active[field.axes].any():
                by_value = field.map.value_gradient(
                    field.values(self.point), jacobian[:, field.axes]
                )
                result[:, field.slots] = by_value * field.scale
        return result

    def inputs_among(self, axes: Mask) -> Mask:
        result = axes[: self._wider.inputs].copy()
        for field in self._wider.fields:
            result[field.slots] |= axes[field.axes].any()
        return result
