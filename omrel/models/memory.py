"""The true model gets a memory of what each run has shown of each output."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from omrel.arrays import LAST_DIGITS, Array, Indices, Mask, point_key, ratio
from omrel.models.averages import Averages
from omrel.models.derivatives.steps import Steps
from omrel.models.design_model import DesignModel
from omrel.models.limit_state import Modes
from omrel.models.space import Placement
from omrel.models.true_model import TrueModel
from omrel.surrogates.runs import Runs

# With more outputs and more inputs than this, a whole Jacobian costs that many linear solves.
_CHEAP_JACOBIAN = 32
# So many runs are kept an output, so that a cycle's time does not grow without end.
_REMEMBERED = 300
# With very many inputs they hold no more numbers than the first, unless they would be fewer than
# the second and two for each mode.
_MOST_NUMBERS, _LEAST_REMEMBERED = 2**18, 16
_SAME_POINT = 1e-8  # This distance is in standard deviations.


@dataclass
class _Visit:
    point: Array
    values: Array  # They are by channel, and NaN if the run failed.
    gradients: dict[int, Array] = field(default_factory=dict)  # The keys are output rows.


class Memory(DesignModel):
    """Whatever is asked of it is run and kept, but for the steps of finite differences."""

    is_exact = True
    revises_runs = False  # What it says of an old run can change, and not by noise alone.

    def __init__(self, true: TrueModel) -> None:
        self.true, self.space = true, true.space
        self.channels = np.arange(true.rows.size)
        self.forget()

    def forget(self) -> None:
        self._visits: dict[bytes, _Visit] = {}
        self._averages, self._spreads = Averages(), np.ones(self.space.base.size)
        self.rough = set[int]()  # These modes have shown a crease or a jump.
        self._seen: dict[int, dict[bytes, _Visit]] = defaultdict(dict)  # The keys are output rows.
        self._samples: dict[int, Runs] = {}  # The keys are output rows too.
        self._lessons: list[tuple[Array, Indices]] = []
        # These are all the runs, the failed ones too.
        self.points = np.zeros((0, self.space.base.size))
        self.steepest = np.zeros((self.channels.size, self.space.base.size))
        self._largest = np.zeros(self.channels.size)

    @property
    def modes(self) -> Modes:
        return self.true.modes

    @property
    def runs(self) -> int:
        return self.true.runs

    @property
    def answers(self) -> int:
        """Count runs and replays. Decisions go by these, so that a restart repeats exactly."""
        return self.true.store.answers

    @property
    def has_costly_gradients(self) -> bool:
        return self.true.derivatives.method == "fd"

    @property
    def shares_runs(self) -> bool:
        """Tell whether a run for one output gives the gradients of all."""
        size = min(self.channels.size, self.space.base.size)
        return self.has_costly_gradients or size <= _CHEAP_JACOBIAN

    def failure(self, inputs: Array) -> str:
        return self.true.failure(inputs)

    def expects_audit(self, point: Array) -> bool:
        return self.true.expects_audit(point)

    def has_lost_trust(self, place: Placement) -> bool:
        return self.true.has_lost_trust(place)

    def channel_noise(self, channels: Indices) -> Array:
        """Creases and jumps can pass for noise, so a rough mode is given none."""
        return np.where(np.isin(channels, list(self.rough)), 0.0, self.true.channel_noise(channels))

    def outputs(self, inputs: Array, keep: bool = True) -> Array:
        values = self.true.outputs(inputs, keep)
        for point, row in zip(inputs, values, strict=True) if keep else ():
            self._note(point, row, self.channels)
        return values

    def channel_values(self, inputs: Array, channels: Indices, place: Placement) -> Array:
        inputs = self._as_known(inputs, place)
        self._run(*self._widened(inputs, channels), place)
        values = np.array([self._at(x).values[c] for x, c in zip(inputs, channels, strict=True)])
        for channel in np.unique(channels[self.channel_noise(channels) > 0]).tolist():
            points, pooled, _ = self.samples(channel)
            wanted, known = np.nonzero((inputs[:, None] == points).all(axis=2))
            is_own = channels[wanted] == channel
            values[wanted[is_own]] = pooled[known[is_own]]
        return values

    def channel_gradients(
        self, inputs: Array, channels: Indices, place: Placement, by_design: bool
    ) -> Array:
        inputs = self._as_known(inputs, place)
        is_whole = np.array_equal(place.spreads, place.random_spreads) or by_design
        if self.has_costly_gradients and not is_whole:  # a part of a gradient teaches nothing
            return self.true.channel_gradients(inputs, channels, place, by_design)
        self._differentiate(*self._widened(inputs, channels), place)
        failed, rows = np.full(inputs.shape[1], np.nan), self.true.rows[channels].tolist()
        found = [self._at(x).gradients.get(r, failed) for x, r in zip(inputs, rows, strict=True)]
        return self._without_rounding(np.array(found).reshape(inputs.shape), channels)

    def learn(self, inputs: Array, place: Placement, channels: Indices | None = None) -> Array:
        """Run these points for every output and its gradient. Return the outputs.

        Where each gradient costs a solve of its own, only those of any `channels` are taken.
        """
        if channels is None or self.shares_runs:
            self._differentiate(*self._with_each(inputs, self.channels), place)
        else:
            self._differentiate(*self._with_each(inputs, channels), place)
            self.outputs(inputs)
        return np.array([self._at(point).values for point in inputs])

    def average(self, point: Array, channel: int, place: Placement) -> bool:
        """Make runs about one to even out its noise, unless that is done. Say if any were made."""
        if self._averages.covers(point):
            return False
        points, channels = self._as_known(point[None], place), np.array([channel])
        (gradient,) = self.channel_gradients(points, channels, place, True)
        if is_due := bool(np.isfinite(gradient).all()):
            steps = Steps(self.true.store, self.true.store.fetch(points)[0], place, place.spreads)
            self._averages.dither(steps, gradient, self.channel_noise(channels).item())
        return is_due

    def has_gradient(self, inputs: Array, channels: Indices, place: Placement) -> Mask:
        visits = (self._visits.get(point_key(point)) for point in self._as_known(inputs, place))
        pairs = zip(visits, self.true.rows[channels].tolist(), strict=True)
        return np.array(
            [visit is not None and row in visit.gradients for visit, row in pairs], bool
        )

    def recalled(self, inputs: Array, channels: Indices) -> tuple[Array, Array]:
        """Return these channels' values and gradients at runs in hand, with NaN where unknown."""
        visits, missing = [self._at(x) for x in inputs], np.full(inputs.shape[1], np.nan)
        rows = self.true.rows[channels].tolist()
        values = np.array([visit.values[channels] for visit in visits])
        gradients = np.array([[v.gradients.get(row, missing) for row in rows] for v in visits])
        return values.reshape(-1, len(rows)), gradients.reshape(-1, len(rows), missing.size)

    def samples(self, channel: int) -> Runs:
        """Return a channel's runs in order. Noisy values are averaged with their neighbours."""
        row = int(self.true.rows[channel])
        if row not in self._samples:
            visits, size = list(self._seen[row].values()), self.space.base.size
            least, missing = _LEAST_REMEMBERED + 2 * len(self.modes.names), np.full(size, np.nan)
            del visits[1 : -min(max(_MOST_NUMBERS // size, least), _REMEMBERED)]
            gradients = np.array([visit.gradients.get(row, missing) for visit in visits])
            self._samples[row] = Runs(
                np.array([visit.point for visit in visits]),
                np.array([visit.values[channel] for visit in visits]),
                self._without_rounding(gradients, np.array([channel])) if visits else gradients,
            )
        own = self._samples[row]
        if own.values.size and (noise := self.channel_noise(np.array([channel])).item()):
            return own._replace(values=self._averages.pooled(own, row, noise, self._spreads))
        return own

    def take_lessons(self) -> list[tuple[Array, Indices]]:
        """List each point with the channels that it has told of, since the last call."""
        told: dict[int, tuple[Array, Indices]] = {}
        for point, channels in self._lessons:
            told[id(point)] = point, np.union1d(channels, told.get(id(point), (0, channels))[1])
        self._lessons = []
        return list(told.values())

    def latest(self, channel: int) -> Runs:
        """Return the last run that has the gradient of this channel."""
        row = int(self.true.rows[channel])
        visit = next(each for each in reversed(self._seen[row].values()) if row in each.gradients)
        return Runs(visit.point, visit.values[channel], visit.gradients[row])

    def adopt_linearized_runs(self) -> None:
        """Learn from the runs that the check of the derivatives has made."""
        for run in self.true.store.kept() if not self.has_costly_gradients else ():
            if run.values is not None and run.gradients:
                channels = np.flatnonzero(np.isin(self.true.rows, list(run.gradients)))
                self._note(run.point, run.values[self.true.rows], channels)
                gradients = [run.gradients[row] for row in self.true.rows[channels].tolist()]
                self._keep(run.point, channels, np.array(gradients))

    def _without_rounding(self, gradients: Array, channels: Indices) -> Array:
        """Drop the slopes that have never been more, as a state's by a later control.

        Such a slope comes and goes, which would pass for a switch in the model.
        """
        effects = np.fmax(self.steepest[channels], np.abs(gradients)) * self._spreads
        is_felt = effects >= LAST_DIGITS * (effects.max(axis=1) + self._largest[channels])[:, None]
        return np.asarray(gradients * (is_felt | (self._spreads == 0)))

    def _at(self, point: Array) -> _Visit:
        return self._visits[point_key(point)]

    def _as_known(self, inputs: Array, place: Placement) -> Array:
        """The way to standard normal space and back loses a run's last bits, and so its name."""
        scale, result = ratio(1.0, np.abs(place.spreads), 1.0), inputs.copy()
        sums = self.points @ scale
        for at, point in enumerate(inputs):
            if point_key(point) not in self._visits:
                near = self.points[np.abs(sums - point @ scale) < _SAME_POINT * point.size]
                for known in near[(np.abs(near - point) * scale < _SAME_POINT).all(axis=1)][:1]:
                    result[at] = known
        return result

    def _widened(self, inputs: Array, channels: Indices) -> tuple[Array, Indices]:
        return self._with_each(inputs, self.channels) if self.shares_runs else (inputs, channels)

    def _with_each(self, inputs: Array, channels: Indices) -> tuple[Array, Indices]:
        distinct = list({point_key(point): point for point in inputs}.values())
        points = np.array(distinct).reshape(-1, inputs.shape[1])
        return np.repeat(points, channels.size, axis=0), np.tile(channels, len(points))

    def _run(self, inputs: Array, channels: Indices, place: Placement) -> None:
        self._spreads = np.abs(place.spreads)
        self.true.channel_values(inputs, channels, place)
        asked = _by_point(inputs)
        points = inputs[[each[0] for each in asked]]
        for each, values in zip(asked, self.true.outputs(points), strict=True):
            self._note(inputs[each[0]], values, channels[each])

    def _differentiate(self, inputs: Array, channels: Indices, place: Placement) -> None:
        visits, rows = [self._visits.get(point_key(x)) for x in inputs], self.true.rows[channels]
        is_new = [v is None or r not in v.gradients for v, r in zip(visits, rows, strict=True)]
        if any(is_new):
            inputs, channels = inputs[is_new], channels[is_new]
            self._run(inputs, channels, place)
            gradients = self.true.channel_gradients(inputs, channels, place, by_design=True)
            for each in _by_point(inputs):
                self._keep(inputs[each[0]], channels[each], gradients[each])

    def _note(self, point: Array, values: Array, channels: Indices) -> None:
        key = point_key(point)
        if key not in self._visits:
            self._visits[key] = _Visit(point.copy(), values)
            self.points = np.vstack([self.points, point])
        visit, rows = self._visits[key], self.true.rows[channels[np.isfinite(values[channels])]]
        if new := [row for row in rows.tolist() if key not in self._seen[row]]:
            for row in new:
                self._seen[row][key] = visit
            self._taught(visit, new)

    def _taught(self, visit: _Visit, rows: list[int]) -> None:
        for row in rows:
            self._samples.pop(row, None)
        self._lessons.append((visit.point, np.flatnonzero(np.isin(self.true.rows, rows))))

    def _keep(self, point: Array, channels: Indices, gradients: Array) -> None:
        visit = self._at(point)
        is_good = np.isfinite(gradients).all(axis=1) & np.isfinite(visit.values[channels])
        channels, gradients = channels[is_good], gradients[is_good]
        rows = self.true.rows[channels].tolist()
        visit.gradients.update(zip(rows, gradients, strict=True))
        self.steepest[channels] = np.maximum(self.steepest[channels], np.abs(gradients))
        self._largest[channels] = np.maximum(self._largest[channels], abs(visit.values[channels]))
        if rows:
            self._taught(visit, rows)


def _by_point(inputs: Array) -> list[list[int]]:
    """Group the positions of the rows that are the same."""
    groups: dict[bytes, list[int]] = defaultdict(list)
    for at, point in enumerate(inputs):
        groups[point_key(point)].append(at)
    return list(groups.values())
