"""In the surrogate of a whole model, a mode is as many branches as it has design points.

Each branch is a mode to the subproblems. It follows one smooth piece of its output, so that the
branches of a minimum or a KS function are all kept safe at once.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from omrel.arrays import Array, Indices, Mask, equal_pairs, norm
from omrel.models.design_model import DesignModel, LimitStatesAt
from omrel.models.limit_state import Modes
from omrel.models.memory import Memory
from omrel.models.space import InputSpace, Placement
from omrel.surrogates.blend import Blend, Blends
from omrel.surrogates.frame import Scales

_FEW_INPUTS = 200  # To hold fewer inputs fixed in the fits would cost more than it saves.
_BESIDE = 0.5  # Within so many standard deviations, one run stands for another.
CARRIES = 0.6  # A differenced gradient serves a step over so many standard deviations.
_SURPRISE = 0.004  # A value's error of this much, by slope and distance, shows its slope to be off.


@dataclass(eq=False)
class Surrogate(DesignModel):
    """Its channels are the branches, and then the objective and the deterministic constraints."""

    memory: Memory
    scales: Scales
    fits: Blends
    owners: Indices  # Each fit has this channel in the true model.
    pieces: Indices  # Each branch has this fit.
    is_exact = False

    def __post_init__(self) -> None:
        self.space: InputSpace = self.memory.space
        self.mode_of = self.owners[self.pieces]
        extra = np.flatnonzero(self.owners >= len(self.memory.modes.names))
        self._fit_of = np.append(self.pieces, extra)
        self.true_channels = self.owners[self._fit_of]
        self._place: Placement | None = None
        self._section: Blends | None = None
        self._last: tuple[tuple[bytes, bytes], tuple[Array, Array]] | None = None

    def branched(self, branches: Indices) -> "Surrogate":
        """Keep these of its branches, which may repeat."""
        result = replace(self, pieces=self.pieces[branches])
        result._place, result._section = self._place, self._section
        return result

    @cached_property
    def modes(self) -> Modes:
        """An edge has no random bound, so a blend has only its pieces' share of that."""
        table, blends = self.memory.modes.take(self.mode_of), self.blends
        shares, constants = np.array([(each.share, each.constant) for each in blends]).T
        table.by_variable = shares * table.by_variable
        table.constant = shares * table.constant - constants * table.by_output
        return table

    @property
    def blends(self) -> list[Blend]:
        return [self.fits.each[at] for at in self.pieces.tolist()]

    @property
    def is_followed(self) -> Mask:
        """Mark the branches of rough modes, which true runs follow in place of a posterior."""
        return np.asarray(self.fits.is_followed[self.pieces])

    @property
    def runs(self) -> int:
        return self.memory.runs

    def at(self, design: Array) -> LimitStatesAt:
        """Each component of a subproblem asks for the same design."""
        if self._place is None or not np.array_equal(design, self._place.design):
            self._place, slots = Placement(self.space, design.copy()), self.space.random_wires.slots
            if self.space.base.size > 2 * slots.size + _FEW_INPUTS:
                self._section = self.fits.section(self._place.nominal, slots)
        return SurrogateAt(self, self._place, self._section)

    def outputs(self, inputs: Array, keep: bool = True) -> Array:
        each = np.ones(len(inputs), dtype=int)
        return np.column_stack([self.fits.predict(inputs, at * each)[0] for at in self._fit_of])

    def channel_values(self, inputs: Array, channels: Indices, place: Placement) -> Array:
        return self.predict(inputs, channels)[0]

    def channel_gradients(
        self, inputs: Array, channels: Indices, place: Placement, by_design: bool
    ) -> Array:
        return self.predict(inputs, channels)[1]

    def predict(self, inputs: Array, channels: Indices) -> tuple[Array, Array]:
        """Return the value and the gradient of `channels[i]` at `inputs[i]`."""
        key = (inputs.tobytes(), channels.tobytes())
        if self._last is None or self._last[0] != key:
            self._last = (key, self.fits.predict(inputs, self._fit_of[channels]))
        return self._last[1]

    def std(self, inputs: Array, channels: Indices) -> Array:
        return self.fits.std(inputs, self._fit_of[channels])

    def downside(self, inputs: Array, branches: Indices, deviations: Array) -> Array:
        """Return how much less each branch's g would be, were its fit off by so many deviations."""
        by_output = self.modes.by_output[branches]
        worst = self.fits.bound(inputs, self._fit_of[branches], -np.sign(by_output) * deviations)
        return np.asarray((self.predict(inputs, branches)[0] - worst) * by_output)

    def nearest_runs(self, inputs: Array, channels: Indices) -> Array:
        """Return the inputs of the nearest run whose gradient the fit has."""
        runs = (self.fits.anchors(fit) for fit in self._fit_of[channels].tolist())
        pairs, spread = zip(inputs, runs, strict=True), self.scales.spread
        nearest = [own[norm((own - x) / spread).argmin()] for x, own in pairs]
        return np.array(nearest).reshape(inputs.shape)

    def has_overlooked(self, inputs: Array, modes: Indices) -> Mask:
        """Tell whether a gradient of `modes[i]` lies far nearer to `inputs[i]` than its fits'
        own."""
        result, spread = np.zeros(len(modes), dtype=bool), self.scales.spread
        for mode in set(modes.tolist()) - self.memory.rough:
            samples, own = self.memory.samples(mode), inputs[modes == mode, None]
            fitted = np.vstack(
                [*map(self.fits.anchors, np.flatnonzero(self.owners == mode).tolist())]
            )
            known, used = (
                norm((own - runs) / spread).min(axis=1)
                for runs in (samples.points[samples.has_gradient], fitted)
            )
            result[modes == mode] = used > 2 * known + _BESIDE
        return result

    def governing(self, inputs: Array, modes: Indices) -> Indices:
        """Return the branch by which `modes[i]` is least safe at `inputs[i]`."""
        rows, branches = equal_pairs(modes, self.mode_of)
        if rows.size == modes.size:
            return np.asarray(branches)
        margins = self.predict(inputs[rows], branches)[0] * self.modes.by_output[branches]
        order = np.lexsort((margins, rows))
        return np.asarray(branches[order][np.searchsorted(rows[order], np.arange(modes.size))])

    def is_exposed(self, inputs: Array, branches: Indices) -> Mask:
        """Tell whether a run at these points would show these branches, and not worse ones."""
        governing = self.governing(inputs, self.mode_of[branches])
        return np.asarray(
            (self.pieces[governing] == self.pieces[branches]) | self.is_followed[branches]
        )


class SurrogateAt(LimitStatesAt):
    """Searches at one design move the random inputs alone, however many others there are."""

    model: Surrogate

    def __init__(self, model: Surrogate, place: Placement, section: Blends | None) -> None:
        """A `section` of the fits takes the random inputs alone."""
        super().__init__(model, place)
        self._fits, self._point, self._slots = model, place.nominal, place.space.random_wires.slots
        if section:
            self._fits, count = replace(model, fits=section), self._slots.size
            self._point, self._slots = np.zeros(count + 1), np.arange(count)
        self._last: tuple[tuple[bytes, bytes], Array, Array, Array] | None = None

    def _evaluated(self, points: Array, modes: Indices) -> tuple[Array, Array, Array]:
        """Give g, the dependent normal variables, and the outputs' slopes by the random inputs."""
        key = points.tobytes(), modes.tobytes()
        if self._last is None or self._last[0] != key:
            slots, space, joint = self._slots, self.place.space, self.joint
            z, table = joint.transform.correlate(points), self.model.modes
            elements = joint.elements(joint.from_correlated(z))
            inputs = self._point[None].repeat(len(z), 0)
            inputs[:, slots] = space.random_wires.raw(elements[:, space.in_model])
            outputs, slopes = self._fits.predict(inputs, modes)
            bounds = elements[np.arange(len(modes)), table.variable[modes]]
            self._last = key, table.margins(outputs, bounds, modes), z, slopes[:, slots]
        return self._last[1:]

    def mode_values(self, points: Array, modes: Indices) -> Array:
        return self._evaluated(points, modes)[0].copy()

    def gradients(self, points: Array, modes: Indices) -> Array:
        _, z, slopes = self._evaluated(points, modes)
        space, table = self.place.space, self.model.modes
        by_element = np.zeros((len(z), space.random.element_count))
        by_element[:, space.in_model] = (
            slopes * table.by_output[modes, None] / space.random_wires.scale
        )
        by_element[np.arange(len(z)), table.variable[modes]] += table.by_variable[modes]
        return self.joint.transform.standard_gradient(
            points, z, self.joint.by_dependent(z, by_element)
        )

    def noise(self, modes: Indices) -> Array:
        return np.zeros(len(modes))


class TrueBranches(DesignModel):
    """It is the true model, with the channels of a surrogate.

    Where a gradient takes finite differences, the surrogate's serves instead if a true one lies
    within `reach`, by channel, and the run's value is what the surrogate expected.
    """

    is_exact = True

    def __init__(self, surrogate: Surrogate, reach: Array | float | None = None) -> None:
        self.surrogate, self.space, self._memory = surrogate, surrogate.space, surrogate.memory
        self._channels = surrogate.true_channels
        self._reach = None if reach is None else np.broadcast_to(reach, self._channels.size)

    @cached_property
    def modes(self) -> Modes:
        return self._memory.modes.take(self.surrogate.mode_of)

    @property
    def runs(self) -> int:
        return self._memory.runs

    def failure(self, inputs: Array) -> str:
        return self._memory.failure(inputs)

    def channel_noise(self, channels: Indices) -> Array:
        return self._memory.channel_noise(self._channels[channels])

    def outputs(self, inputs: Array, keep: bool = True) -> Array:
        return self._memory.outputs(inputs, keep)[:, self._channels]

    def channel_values(self, inputs: Array, channels: Indices, place: Placement) -> Array:
        return self._memory.channel_values(inputs, self._channels[channels], place)

    def channel_gradients(
        self, inputs: Array, channels: Indices, place: Placement, by_design: bool
    ) -> Array:
        memory, true = self._memory, self._channels[channels]
        if self._reach is None or not memory.has_costly_gradients:
            return memory.channel_gradients(inputs, true, place, by_design)
        expected, gradients = self.surrogate.predict(inputs, channels)
        spread = self.surrogate.scales.spread
        gaps = norm((inputs - self.surrogate.nearest_runs(inputs, channels)) / spread)
        error = np.abs(self.channel_values(inputs, channels, place) - expected)
        allowed = _SURPRISE * (gaps + 0.01) * norm(gradients * spread)
        allowed += 3 * self.channel_noise(channels)
        is_needed = ~((gaps <= self._reach[channels]) & (error <= allowed))
        memory.channel_gradients(inputs[is_needed], true[is_needed], place, True)
        is_true = is_needed | memory.has_gradient(inputs, true, place)
        result = gradients.copy()
        result[is_true] = memory.channel_gradients(inputs[is_true], true[is_true], place, True)
        return result
