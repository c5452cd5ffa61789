"""A surrogate made of one local fit a channel, and the gradients that it is learned from."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from omrel.arrays import Array, Indices, dot, norm, ratio
from omrel.models.design_model import DesignModel
from omrel.models.limit_state import Modes
from omrel.models.local_fit import Frame, LocalFits, Samples, fit
from omrel.models.space import Placement
from omrel.models.true_model import TrueModel

_UNIT = 20.0  # standard deviations, over which an output is expected to bend
_NEIGHBOURS = 8
_LEAST_EFFECT = 0.01
_REMEMBERED = 40  # points a channel, so that memory does not grow with the cycles


class LocalModel(DesignModel):
    is_exact = False

    def __init__(self, true: TrueModel, fits: LocalFits) -> None:
        self.space, self._true, self.fits = true.space, true, fits
        self._last: tuple[tuple[bytes, bytes], tuple[Array, Array]] | None = None

    @property
    def modes(self) -> Modes:
        return self._true.modes

    @property
    def runs(self) -> int:
        return self._true.runs

    def distances(self, inputs: Array) -> Array:
        """From the first anchors, in about standard deviations of the inputs that have effect."""
        anchor, unit, _ = (part[: len(inputs)] for part in self.fits.frame)
        return _UNIT * norm((inputs - anchor) / unit)

    def through(self, inputs: Array, channels: Indices, values: Array) -> "LocalModel":
        """Shifted so as to give these values."""
        shifted = self.fits.value.copy()
        shifted[channels] += values - self.fits.evaluate(inputs, channels)[0]
        return LocalModel(self._true, replace(self.fits, value=shifted))

    def predict(self, inputs: Array, channels: Indices) -> tuple[Array, Array]:
        """The value and gradient of `channels[i]` at `inputs[i]`."""
        return self.fits.evaluate(inputs, channels)

    def outputs(self, inputs: Array, keep: bool = True) -> Array:
        every = np.arange(len(self.fits.value))
        return np.array([self.predict(np.tile(x, (every.size, 1)), every)[0] for x in inputs])

    def channel_values(self, inputs: Array, channels: Indices, place: Placement) -> Array:
        return self._evaluate(inputs, channels)[0]

    def channel_gradients(
        self, inputs: Array, channels: Indices, place: Placement, by_design: bool
    ) -> Array:
        return self._evaluate(inputs, channels)[1]

    def _evaluate(self, inputs: Array, channels: Indices) -> tuple[Array, Array]:
        key = (inputs.tobytes(), channels.tobytes())
        if self._last is None or self._last[0] != key:
            self._last = (key, self.predict(inputs, channels))
        return self._last[1]


class Evidence:
    """The points where the true model has given an output's value and gradient."""

    def __init__(self, true: TrueModel, least_spacing: float) -> None:
        """Points closer than `least_spacing` standard deviations show noise, not curvature."""
        self._true, self._least_spacing = true, least_spacing
        self._known: dict[int, dict[bytes, Samples]] = defaultdict(dict)

    def gather(self, inputs: Array, channels: Indices, place: Placement) -> Array:
        """Run the true model for `channels[i]` at `inputs[i]`. Gives NaN where it failed."""
        values = self._true.channel_values(inputs, channels, place)
        gradients = self._true.channel_gradients(inputs, channels, place, by_design=True)
        values = np.where(np.isfinite(gradients).all(axis=1), values, np.nan)
        rows = self._true.rows[channels].tolist()
        for row, point, value, gradient in zip(rows, inputs, values, gradients, strict=True):
            if np.isfinite(value):
                self._keep(row, Samples(point.copy(), value, gradient.copy()))
        return values

    def adopt_linearized_runs(self) -> None:
        """Learn from the runs that others asked for, such as the check of the derivatives."""
        if self._true.derivatives.method == "model":
            for run in self._true.store.kept():
                for row, gradient in run.gradients.items():
                    if run.values is not None and np.isfinite(gradient).all():
                        self._keep(row, Samples(run.point, run.values[row], gradient))

    def covers(self, channels: Indices) -> bool:
        return all(self._known[row] for row in self._true.rows[channels].tolist())

    def _keep(self, row: int, sample: Samples) -> None:
        known, key = self._known[row], sample.points.tobytes()
        known.pop(key, None)
        known[key] = sample
        if len(known) > _REMEMBERED:
            del known[next(iter(known))]

    def model(self, wanted: Array, place: Placement) -> LocalModel:
        """The surrogate whose fit of channel i is anchored nearest to the point `wanted[i]`."""
        spreads = np.abs(place.spreads)
        chosen = [self._choose(channel, point, place) for channel, point in enumerate(wanted)]
        stacked = Samples(*(np.array([each[0][part] for each in chosen]) for part in range(3)))
        anchors = Samples(*(part[:, 0] for part in stacked))
        others = Samples(*(part[:, 1:] for part in stacked))
        used = np.array([each[1] for each in chosen], dtype=float)
        size = np.abs(anchors.points)
        unit = np.where(
            spreads > 0, np.minimum(_UNIT * spreads, np.maximum(size, 5 * spreads)), 1.0
        )
        # An input that hardly moves an output is unlikely to bend it, so its unit is longer.
        effect = np.abs(stacked.gradients).max(axis=1) * unit
        unit = unit / np.sqrt(ratio(effect, effect.max(axis=1, keepdims=True)) + _LEAST_EFFECT)
        sign = _fixed_signs(place)
        reciprocal = ratio(sign, np.maximum(sign * anchors.points, 2 * spreads))
        frame = Frame(anchors.points, unit, reciprocal)
        return LocalModel(self._true, fit(frame, anchors, others, used))

    def _choose(self, channel: int, wanted: Array, place: Placement) -> tuple[Samples, Array]:
        """The anchor and then its neighbours, padded with itself, and which of those are real."""
        known = self._known[int(self._true.rows[channel])].values()
        samples = Samples(*map(np.array, zip(*known, strict=True)))
        scale = ratio(1.0, np.abs(place.spreads))
        anchor = int(norm((samples.points - wanted) * scale).argmin())
        distance = norm((samples.points - samples.points[anchor]) * scale)
        is_usable = distance > self._least_spacing
        if channel < len(self._true.modes.names):
            # A gradient that has turned round lies across a kink, as of an absolute value.
            scattered = samples.gradients * place.random_spreads
            sizes = norm(scattered)
            is_usable &= dot(scattered, scattered[anchor]) >= 0.2 * sizes * sizes[anchor]
        order = np.flatnonzero(is_usable)[np.argsort(distance[is_usable])][:_NEIGHBOURS]
        picks = np.full(_NEIGHBOURS + 1, anchor)
        picks[1 : order.size + 1] = order
        return Samples(*(part[picks] for part in samples)), np.arange(_NEIGHBOURS) < order.size


def _fixed_signs(place: Placement) -> Array:
    """The sign of each input that keeps to one side of zero, where powers of it make sense."""
    space, nominal, spreads = place.space, place.nominal, place.random_spreads
    signs = np.where((np.abs(nominal) > 2 * spreads) & (spreads > 0), np.sign(nominal), 0.0)
    wires = space.design_wires
    is_positive, is_negative = wires.raw(space.lower) >= 0, wires.raw(space.upper) <= 0
    signs[wires.slots[is_positive]], signs[wires.slots[is_negative]] = 1.0, -1.0
    return signs
