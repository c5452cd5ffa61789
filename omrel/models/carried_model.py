"""Carries a local model along with the design, at one run for all modes.

A fit's error at a design point changes with the design much as its error at the nominal point
does, and the nominal run shows that for every mode at once.
"""

import numpy as np

from omrel.arrays import Array, Indices, dot
from omrel.models.local_model import LocalModel
from omrel.models.space import Placement
from omrel.models.true_model import TrueModel


class CarriedModel(LocalModel):
    """`base` was made at the design of `start`. Both nominal points have been run already."""

    def __init__(self, true: TrueModel, base: LocalModel, start: Placement, end: Placement) -> None:
        super().__init__(true, base.fits)
        before, after = (self._nominal_errors(place) for place in (start, end))
        self._origin = end.nominal
        self._shift, self._tilt = after[0] - before[0], after[1] - before[1]

    def _nominal_errors(self, place: Placement) -> tuple[Array, Array]:
        channels = np.arange(len(self.fits.value))
        points = np.tile(place.nominal, (channels.size, 1))
        values, gradients = self.fits.evaluate(points, channels)
        return (
            self._true.channel_values(points, channels, place) - values,
            self._true.channel_gradients(points, channels, place, by_design=True) - gradients,
        )

    def predict(self, inputs: Array, channels: Indices) -> tuple[Array, Array]:
        values, gradients = super().predict(inputs, channels)
        tilt = self._tilt[channels]
        return values + self._shift[channels] + dot(tilt, inputs - self._origin), gradients + tilt
