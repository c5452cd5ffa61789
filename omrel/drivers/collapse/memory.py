"""A memory whose last mode is collapse, and whose other modes go on beyond its edge.

There they follow their tangents from just short of it. That changes nothing of where the
structure fails, and lets every search go on as on a model that always runs.
"""

import copy

import numpy as np

from omrel.arrays import Array, Indices, Mask, dot, norm, ratio, spaced, unit
from omrel.drivers.collapse.constants import DEPTHS, LAYER, PRECISION, SAME_WAY, SPACING
from omrel.drivers.collapse.edges import Edges
from omrel.models.limit_state import Modes
from omrel.models.memory import Memory
from omrel.models.space import Placement
from omrel.models.true_model import TrueModel
from omrel.surrogates.runs import Runs

_NO_EDGE = 1.0  # This is the height while no run has failed.


class CollapseMemory(Memory):
    """The height over the edge is measured only where it is asked for by name."""

    revises_runs = True

    def __init__(self, true: TrueModel) -> None:
        self.true, self.space = true, true.space
        self.own, self.edges = Memory(true), Edges(true)
        self._edge, self._modes = len(true.modes.names), _with_collapse(true.modes)
        self.channels = np.arange(true.rows.size + 1)
        self._place: Placement | None = None  # The latest serves calls that name none.
        self._update()

    @property
    def modes(self) -> Modes:
        return self._modes

    def forget(self) -> None:
        self.own.forget()
        self._update()

    def outputs(self, inputs: Array, keep: bool = True) -> Array:
        assert self._place is not None
        return self._completed(inputs, self.own.outputs(inputs, keep), self._place)

    def learn(self, inputs: Array, place: Placement, channels: Indices | None = None) -> Array:
        return self._completed(inputs, self.own.learn(inputs, place), place)

    def channel_values(self, inputs: Array, channels: Indices, place: Placement) -> Array:
        result, is_own = np.zeros(len(inputs)), channels != self._edge
        if is_own.any():
            own = self._own_channels(channels[is_own])
            result[is_own] = self.own.channel_values(inputs[is_own], own, place)
        self._account_for(inputs[np.isnan(result)], place)
        for at in np.flatnonzero(~is_own | np.isnan(result)).tolist():
            result[at] = self._tangent(inputs[at], channels[at], place)[0]
        self._update()
        return result

    def channel_gradients(
        self, inputs: Array, channels: Indices, place: Placement, by_design: bool
    ) -> Array:
        result, is_own = np.zeros(inputs.shape), channels != self._edge
        if is_own.any():
            own = self._own_channels(channels[is_own])
            result[is_own] = self.own.channel_gradients(inputs[is_own], own, place, by_design)
        is_lost = np.isnan(result).any(axis=1)
        self._account_for(inputs[is_lost], place)
        for at in np.flatnonzero(~is_own | is_lost).tolist():
            result[at] = self._tangent(inputs[at], channels[at], place)[1]
        self._update()
        return result

    def channel_noise(self, channels: Indices) -> Array:
        noise = self.own.channel_noise(self._own_channels(channels))
        return np.where(channels == self._edge, PRECISION * bool(self.edges.planes), noise)

    def average(self, point: Array, channel: int, place: Placement) -> bool:
        is_due = channel != self._edge and self.own.average(point, channel, place)
        self._update()
        return is_due

    def has_gradient(self, inputs: Array, channels: Indices, place: Placement) -> Mask:
        own = self.own.has_gradient(inputs, self._own_channels(channels), place)
        return np.asarray(own | (channels == self._edge))  # It is measured with its value.

    def samples(self, channel: int) -> Runs:
        if channel != self._edge:
            own = self.own.samples(int(self._own_channels(np.array(channel))))
            is_mode = 0 <= channel < self._edge
            return own.take(self._matter(own, channel)) if is_mode and self.edges.planes else own
        if not self.edges.planes:
            point = self.own.points[:1]
            return Runs(point, np.full(1, _NO_EDGE), 0 * point)
        points, gradients, _ = map(np.array, zip(*self.edges.planes, strict=True))
        return Runs(points, np.zeros(len(points)), gradients)

    def take_lessons(self) -> list[tuple[Array, Indices]]:
        return []

    def latest(self, channel: int) -> Runs:
        if channel != self._edge:
            return self.own.latest(int(self._own_channels(np.array(channel))))
        return Runs(*(part[-1] for part in self.samples(channel)))

    def adopt_linearized_runs(self) -> None:
        self.own.adopt_linearized_runs()
        self._update()

    def finds_edges(self, probes: Array, radius: float, place: Placement) -> bool:
        """Say whether `probes` show an edge that was not known, or one fails within `radius`.

        All is in standard normal space. A plane that was measured far from its nearest point can
        pass for a bend in another, so that point is run too.
        """
        states, edges, known = self.true.at(place.design), self.edges, len(self.edges.planes)
        inside = np.array([edges.short_of(x, place) for x in states.inputs(probes)])
        self._account_for(inside, place)
        if edges.planes and radius > 0:
            slopes = place.physical_gradient(np.array([plane.gradient for plane in edges.planes]))
            ways = -unit(place.joint.standard_gradient(np.zeros(probes.shape[1]), slopes))
            nearest = states.inputs(radius * ways[spaced(ways, SAME_WAY)])
            for point in nearest[edges.fails(nearest)][:1]:
                edges.plane_between(place.nominal, point, place)
        self._update()
        return len(edges.planes) > known

    def _matter(self, samples: Runs, mode: int) -> Mask:
        """A slope can grow without bound towards the edge, which no surrogate follows. So runs
        close to it count only if their mode is likely to fail before it."""
        assert self._place is not None
        place, table, joint = self._place, self._modes, self._place.joint
        bound, side = table.variable[mode], np.sign(table.by_variable[mode])
        least = joint.nominal[bound] - 3 * side * joint.element_std[bound]
        margins = table.margins(samples.values, least, np.array([mode]))
        slopes = norm(np.nan_to_num(samples.gradients) * place.spreads) * abs(table.by_output[mode])
        heights = self.edges.least_heights(samples.points, place)
        matter = (heights > LAYER) | (margins < 3 * slopes * heights.clip(min=0))
        if not (matter & samples.has_gradient).any():
            matter[np.where(samples.has_gradient, slopes, np.inf).argmin()] = True
        return np.asarray(matter)

    def _own_channels(self, channels: Indices) -> Indices:
        return np.asarray(channels - (channels >= self._edge))

    def _update(self) -> None:
        planes, own = self.edges.planes, self.own
        self.rough = own.rough
        self.points = np.vstack([own.points, *(plane.point for plane in planes)])
        slopes = np.abs([np.zeros(own.points.shape[1]), *(plane.gradient for plane in planes)])
        self.steepest = np.insert(own.steepest, self._edge, slopes.max(axis=0), axis=0)

    def _account_for(self, suspects: Array, place: Placement) -> None:
        """Find the edge that each failed run lies beyond, unless one is known."""
        self._place, good = place, self.own.samples(-1).points
        failed = suspects[self.edges.fails(suspects)] if len(suspects) else suspects
        for point in failed[np.argsort(norm(ratio(failed - place.nominal, place.spreads)))]:
            if len(good) and not self.edges.explains(point, place):
                nearest = good[norm(ratio(good - point, place.spreads)).argmin()]
                for start in (place.nominal, nearest):
                    if self.edges.plane_between(start, point, place):
                        break

    def _completed(self, inputs: Array, own: Array, place: Placement) -> Array:
        """Add the height as the planes give it, but of the sign that the run has shown."""
        has_failed = np.isnan(own[:, 0])
        self._account_for(inputs[has_failed], place)
        result = np.insert(own, self._edge, np.where(has_failed, -_NO_EDGE, _NO_EDGE), axis=1)
        for at, point in enumerate(inputs if self.edges.planes else ()):
            height = self.edges.governing(point, place).height(point)
            result[at, self._edge] = min(height, -PRECISION) if has_failed[at] else max(height, 0)
            for mode in range(self._edge if has_failed[at] else 0):
                result[at, mode] = self._tangent(point, mode, place)[0]
        self._update()
        return result

    def _tangent(self, point: Array, channel: int, place: Placement) -> tuple[float, Array]:
        """Give the value and gradient of the height, or of a mode where the model does not run."""
        edges, unknown = self.edges, (np.nan, np.nan * point)
        if channel == self._edge:
            if not edges.planes:
                self._account_for(point[None], place)
            if not edges.planes:
                return _NO_EDGE, 0 * point
            plane = edges.plane_at(point, place)
            return (float(plane.height(point)), plane.gradient) if plane else unknown
        if not (0 <= channel < self._edge and edges.planes):
            return unknown
        plane, channels = edges.governing(point, place), np.array([channel])
        way = edges.way_in(plane, place)
        for depth in SPACING * 3.0 ** np.arange(DEPTHS):
            short = point - way * (depth + max(plane.height(point) / dot(plane.gradient, way), 0))
            gradient = self.own.channel_gradients(short[None], channels, place, True)[0]
            if np.isfinite(gradient).all():
                value = self.own.channel_values(short[None], channels, place)[0]
                return float(value + gradient @ (point - short)), gradient
        return unknown


def _with_collapse(modes: Modes) -> Modes:
    table = copy.copy(modes)
    table.names = (*modes.names, "collapse")
    row = {"rows": -1, "by_output": 1.0, "constant": 0.0, "variable": 0, "by_variable": 0.0}
    for column, entry in row.items():
        setattr(table, column, np.append(getattr(modes, column), entry))
    return table
