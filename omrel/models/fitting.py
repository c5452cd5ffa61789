"""Keeps the fits of all outputs up to date, and makes one anew only when that could matter.

Each new run tests the fit in hand. While its misses and its standard deviation there stay within
what the output can bear, the run has nothing to teach it.
"""

from collections.abc import Mapping

import numpy as np

from omrel.arrays import FEW, Array, Indices, Mask, norm
from omrel.models.memory import Memory
from omrel.models.oracle import input_scales
from omrel.models.space import Placement
from omrel.models.surrogate import Surrogate
from omrel.surrogates.blend import Blend, Blends
from omrel.surrogates.frame import Scales
from omrel.surrogates.pieces import Limits, fit_pieces

_LARGEST_FIT, _LARGEST_OF_MANY = 160, 64  # These limit the order of a fit's matrix.
_MOST_ENTRIES = 2**23  # The matrices of all fits together have no more.
_MOST_SAMPLES, _MOST_PIECES = 24, 24
# The runs of one fit hold no more numbers, unless they are as few as can show a curvature.
_MOST_NUMBERS, _FEWEST_SAMPLES = 2**15, 4


class Fitting:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self.forget()

    def forget(self) -> None:
        self._pieces: dict[int, list[Blend]] = {}
        # By channel, this is the worst that a fit has done at the runs which it has not learnt.
        self._errors = np.full(self._memory.channels.size, np.inf)
        self._last: Surrogate | None = None
        self._bearable = np.zeros(self._errors.size)
        # These are its miss at the latest run, and its worst at any.
        self._latest, self._worst = np.zeros((2, self._errors.size))
        self._sides = np.zeros(self._errors.size)
        self._answers, self._design = 0, np.zeros(0)

    def doubt(self, channels: Indices) -> None:
        """Have these fitted anew."""
        self._errors[channels] = np.inf

    def surrogate(
        self,
        place: Placement,
        size: Array,
        foci: tuple[Indices, Array],
        spacing: float,
        rough: Mapping[int, list[Blend]],
        bearable: Array,
    ) -> Surrogate:
        """Give each piece a branch.

        `foci` are modes, with the inputs where they must be accurate. `size` is that of the design
        variables, and `bearable` each channel's error that does not count. The `rough` modes need
        no fit.
        """
        memory, scales, count = self._memory, _scales(place, size), len(self._memory.modes.names)
        noise, sides = memory.channel_noise(memory.channels), _sides(memory, scales)
        self._bearable = bearable
        self._test()
        # Noisy values are pooled, and an edge of failed runs decides which runs count.
        is_revised = ((noise > 0) | memory.revises_runs) & (memory.answers != self._answers)
        # At another design other runs are nearest, which counts unless the fit is as good as exact.
        is_local = (self._latest > bearable) | (noise > 0) | memory.revises_runs
        is_revised |= is_local & (not np.array_equal(place.design, self._design))
        stale = np.flatnonzero((self._errors > bearable) | is_revised | (sides != self._sides))
        self._answers, self._design, self._sides = memory.answers, place.design, sides
        most = _most_samples(memory)
        for channel in set(stale.tolist()) - rough.keys():
            near = foci[1][foci[0] == channel] if channel < count else place.nominal[None]
            limits = Limits(most, _MOST_PIECES, noise[channel], spacing, memory.shares_runs)
            pieces = fit_pieces(memory.samples(channel), near, scales, sides[channel], limits)
            self._pieces[channel] = [*map(Blend.of, pieces)]
        self._errors[stale] = 0.0
        self._pieces |= rough
        own = [self._pieces[channel] for channel in memory.channels.tolist()]
        owners = memory.channels.repeat([len(each) for each in own])
        is_kept = self._last is not None and not (stale.size or rough)
        fits = self._last.fits if self._last and is_kept else Blends([b for o in own for b in o])
        fits = fits.bearing(bearable[owners])
        self._last = Surrogate(memory, scales, fits, owners, np.flatnonzero(owners < count))
        return self._last

    def has_foreseen(self) -> Mask:
        """Mark the channels whose fits have foreseen every run."""
        self._test()
        return np.asarray((self._worst < self._bearable) & (not self._memory.revises_runs))

    def _test(self) -> None:
        """Hold the last fits against the runs that have been made since."""
        lessons, last = self._memory.take_lessons(), self._last
        if last is None:
            return
        for point, channels in lessons:
            (values,), (gradients,) = self._memory.recalled(point[None], channels)
            points, fits = np.tile(point, (channels.size, 1)), last.owners.searchsorted(channels)
            said, slopes = last.fits.predict(points, fits)
            turns = np.nan_to_num(norm((gradients - slopes) * last.scales.spread))
            # An output of several pieces needs a new fit to tell on which the run lies.
            is_whole = np.bincount(last.owners)[channels] == 1
            errors = np.where(is_whole, np.abs(values - said) + turns, np.inf)
            self._worst[channels] = np.maximum(self._worst[channels], errors)
            self._latest[channels] = errors
            is_open = errors < self._bearable[channels]
            errors[is_open] += last.fits.std(points[is_open], fits[is_open])
            errors[~is_open] = np.inf
            self._errors[channels] = np.maximum(self._errors[channels], errors)


def _scales(place: Placement, size: Array) -> Scales:
    """The design variables that do not scatter are one crowd, and each field is another."""
    (spread, sign, _), space = input_scales(place, size), place.space
    is_held = np.ones(spread.size, dtype=bool)
    is_held[space.random_wires.slots] = False
    counts = np.where(is_held, is_held.sum() / FEW, 1.0)
    for field in place.joint.fields:
        is_own = (space.in_model >= field.points.start) & (space.in_model < field.points.stop)
        counts[space.random_wires.slots[is_own]] = is_own.sum() / max(field.shapes.shape[1], FEW)
    crowding = np.sqrt(counts.clip(min=1))
    return Scales(spread * crowding, sign, crowding)


def _most_samples(memory: Memory) -> int:
    size = memory.space.base.size
    most = int(np.clip(_MOST_NUMBERS // size, _FEWEST_SAMPLES, _MOST_SAMPLES))
    largest = _LARGEST_FIT if memory.shares_runs else _LARGEST_OF_MANY
    while most * min(most, size + 1) > min(largest, np.sqrt(_MOST_ENTRIES / memory.channels.size)):
        most -= 1
    return most


def _sides(memory: Memory, scales: Scales) -> Array:
    """Give each channel the side on which its output is safe, or zero if it must be one piece.

    Bounds that are closer than the output's change over one spread hold it as an equality does.
    The least of some pieces and the largest of others would then leave no design between them.
    """
    modes, sides = memory.modes, np.sign(memory.modes.by_output)
    limits = np.where(modes.by_variable == 0, modes.constant / np.abs(modes.by_output), np.inf)
    opposite = dict(zip(zip(modes.rows.tolist(), -sides, strict=True), limits, strict=True))
    for mode, (row, side) in enumerate(zip(modes.rows.tolist(), sides.tolist(), strict=True)):
        width = limits[mode] + opposite.get((row, side), np.inf)
        if width < np.inf and width < norm(memory.latest(mode).gradients * scales.spread):
            sides[mode] = 0.0
    return np.append(sides, np.zeros(memory.channels.size - sides.size))
