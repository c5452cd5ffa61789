"""The inputs may be moved only so far from a run, by the runs that are made here."""

from functools import cached_property

import numpy as np

from omrel.arrays import Array, Indices, Mask, generic_directions, norm
from omrel.models.space import Placement
from omrel.runs.store import Run, RunStore

# Lengths are in spreads: standard deviations, or their stand-ins for a design variable.
SHORT = 1e-4
LONG = 0.1
_FAR_RANDOM, _FAR_DESIGN = 4.0, 8.0
TAIL = 6.0  # no long step goes further into a variable's tail, or out of its support
MATTERS = 0.02  # An input matters if a far step changes an output by this share of its scatter.


class Steps:
    """It takes steps from one good run, in the inputs whose `spreads` are not zero."""

    def __init__(self, store: RunStore, centre: Run, place: Placement, spreads: Array) -> None:
        assert centre.values is not None
        self.store, self.centre, self.place, self.values = store, centre, place, centre.values
        self.point, self.spreads = centre.point, spreads
        self.scales, self.active = np.abs(spreads), spreads != 0
        self.signs, self.is_random = place.signs, place.random_spreads > 0

    @cached_property
    def short(self) -> Array:
        size = np.maximum(SHORT * self.scales, 1e-9 * np.abs(self.point))
        return np.asarray(np.copysign(size, self.spreads) * self.active)

    @cached_property
    def generic(self) -> Array:
        """Step about a spread in every input, on the side that a bound may force."""
        signs, mixed = self.signs, generic_directions(1, self.scales.size)[0]
        return np.asarray(self.scales * np.where(signs == 0, mixed, signs * np.abs(mixed)))

    @cached_property
    def room(self) -> Array:
        """Return how far each input may go up, and down."""
        lower, upper = self._limits()
        room = np.array([upper - self.point, self.point - lower]).clip(min=0)
        is_held = room.max(axis=0) < LONG * self.scales  # Equal bounds do that, for example.
        return np.where(is_held, LONG * self.scales * [self.spreads > 0, self.spreads < 0], room)

    def _limits(self) -> Array:
        place, space = self.place, self.place.space
        marginals = place.joint.element_marginals
        tails = np.hstack([m.to_physical([[-TAIL], [TAIL]] + 0 * m.std) for m in marginals])
        ends, bounds = np.zeros((2, 2, place.nominal.size))
        ends[:, space.random_wires.slots] = space.random_wires.raw(tails[:, space.in_model])
        limits = np.array([space.lower, space.upper])
        bounds[:, space.design_wires.slots] = space.design_wires.raw(limits)
        return np.sort(np.where(place.random_spreads > 0, ends, bounds), axis=0)

    @cached_property
    def far(self) -> Array:
        """Step far enough to pass the rounding of any input whose scatter the model can see."""
        lengths = np.where(self.is_random, _FAR_RANDOM, _FAR_DESIGN)
        up, down = np.minimum(lengths * np.abs(self.generic), self.room)
        is_up = (up > down) | ((up == down) & (self.generic > 0))
        return np.asarray(np.where(is_up, up, -down))

    def both_ways(self, sizes: Array) -> tuple[Array, Array]:
        """Return offsets up and down. One that has no room is zero, unless neither has."""
        fits = self.room >= sizes
        up, down = np.where(fits.any(axis=0), sizes * fits, self.room)
        return up, -down

    def changes(self, offsets: Array) -> Array:
        """Return the change of every output under each row of `offsets`; NaN where the run
        fails."""
        result = np.full((len(offsets), self.values.size), np.nan)
        for position, run in enumerate(self.store.fetch(self.point + offsets)):
            if run.values is not None:
                result[position] = run.values - self.values
        return result

    def one_at_a_time(self, offsets: Array, chosen: Mask) -> Array:
        """Return outputs × inputs: the change as each chosen input moves alone, and else NaN."""
        columns = np.flatnonzero(chosen & (offsets != 0))
        result = np.full((self.values.size, offsets.size), np.nan)
        result[:, columns] = self.changes(along_axes(offsets, columns)).T
        return result

    def sizes(self, jacobian: Array) -> Array:
        """Return how much each output scatters; for one that does not, how much the design moves
        it."""
        scaled = np.nan_to_num(jacobian) * self.scales
        scatter = norm(scaled * self.is_random)
        return np.where(scatter > 0, scatter, norm(scaled))

    def by_inputs(self, jacobian: Array) -> Array:
        """Turn rows of slopes along these steps' axes into gradients by the model's inputs."""
        return jacobian

    def inputs_among(self, axes: Mask) -> Mask:
        """Return the model's inputs that some of these axes move."""
        return axes


def along_axes(offsets: Array, columns: Indices) -> Array:
    """Return a row for each of `columns`, which holds its offset alone."""
    rows = np.zeros((columns.size, offsets.size))
    rows[np.arange(columns.size), columns] = offsets[columns]
    return rows


def jacobians(plans: list[tuple[Steps, Array, Mask]]) -> list[Array]:
    """Take differences in the inputs that each plan's mask holds, with all their runs in one batch.

    A plan's sizes are those of central steps, or zero for a short forward one.
    """
    ahead, behind = [], []
    for steps, sizes, chosen in plans:
        up, down = steps.both_ways(sizes) if sizes.any() else (sizes, sizes)
        columns = np.flatnonzero(chosen)
        ahead.append(steps.point + along_axes(np.where(sizes > 0, up, steps.short), columns))
        behind.append(steps.point + along_axes(down, columns))
    centres = [steps.centre for steps, _, chosen in plans for _ in range(chosen.sum())]
    pairs = _pairs(plans[0][0].store, centres, np.concatenate(ahead + behind))
    results = []
    for steps, _, chosen in plans:
        results.append(np.zeros((steps.values.size, chosen.size)))
        for column in np.flatnonzero(chosen).tolist():
            results[-1][:, column] = _quotient(*pairs.pop(), column)
    return results


def _pairs(store: RunStore, centres: list[Run], ends: Array) -> list[tuple[Run, Run]]:
    """Return the two runs of each difference, last first.

    A step that fails is taken the other way.
    """
    runs, pairs, lost = store.fetch(ends), [], {}
    for at, centre in enumerate(centres):
        both = runs[at], runs[len(centres) + at]
        good = [run for run in both if not run.error and run is not centre]
        pairs.append((good[0], good[1] if good[1:] else centre) if good else both)
        if not good:
            lost[at] = 3 * centre.point - both[0].point - both[1].point
    for at, run in zip(lost, store.fetch(np.array(list(lost.values()))), strict=True):
        pairs[at] = run, centres[at]
    return pairs[::-1]


def _quotient(ahead: Run, behind: Run, axis: int) -> Array | float:
    length = ahead.point[axis] - behind.point[axis]
    if ahead.values is None or behind.values is None or not length:
        return np.nan
    return np.asarray((ahead.values - behind.values) / length)


def round_number(sizes: Array) -> Array:
    """Return the next of 1, 2, 5, 10, ... below: a multiple of any decimal place that is
    shorter."""
    decade = 10.0 ** np.floor(np.log10(np.where(sizes > 0, sizes, 1.0)) + 1e-9)
    lead = sizes / decade + 1e-9
    return np.asarray(decade * np.select([lead >= 5, lead >= 2, sizes > 0], [5.0, 2.0, 1.0]))
