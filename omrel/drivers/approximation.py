"""Decides where the true model runs, and keeps the surrogate that the cycles optimize.

A rough surrogate takes one run a cycle, at the nominal point. A precise one also takes a run at
the predicted design point of each mode that matters. With many modes, it is then carried along
by nominal runs for as long as the design gains.
"""

import numpy as np

from omrel.arrays import Array, Indices, Mask, generic_directions, norm, ratio, tangent, unit
from omrel.constraints.searches import IndexSearch
from omrel.drivers.statement import Statement, check_nominal
from omrel.drivers.subproblems.estimate import Outlook
from omrel.drivers.tolerances import MANY_MODES, Tolerances
from omrel.methods.first_order.search import Searches
from omrel.models.carried_model import CarriedModel
from omrel.models.design_model import LimitStatesAt
from omrel.models.local_model import Evidence, LocalModel
from omrel.models.space import Placement
from omrel.runs.evaluator import NO_ROWS

_ASSUMED_CURVATURE = 0.03  # a fit's error in β, over its distance in standard deviations squared
_MOST_DOUBT = 1.5  # a mode that is safer by more waits for the confirmation
_CLOSE, _NUDGE = 0.6, 0.1  # standard deviations
_MOST_APPROACHES = 4
_MOST_CARRIES = 10
_HARMLESS, _TOLERABLE = 1e-3, 0.03  # as shares of the system's pf


class Approximation:
    def __init__(self, statement: Statement, tolerances: Tolerances) -> None:
        self._true, self._nominal = statement.model, statement.nominal
        self._evidence = Evidence(self._true, tolerances.spacing)
        self._count = len(self._true.modes.names)
        self._channels = np.arange(self._true.rows.size)
        self._visits = np.zeros(self._count, dtype=int)  # runs at each mode's design point
        self._base: tuple[LocalModel, Placement] | None = None  # of the last precise cycle
        self.carries = 0  # cycles since then
        self._last_run: dict[int, Array] = {}  # by mode, in standard normal space at this design

    def begin(self, design: Array) -> LocalModel:
        states = self._true.at(design)
        nominal = self._nominal_points(states)
        check_nominal(states, self._evidence.gather(nominal, self._channels, states.place))
        self._evidence.adopt_linearized_runs()
        return self._evidence.model(nominal, states.place)

    def refit(self, outlook: Outlook) -> LocalModel:
        """The surrogate of `outlook` at its old anchors, with what has been learned since."""
        return self._evidence.model(_surrogate(outlook).fits.frame.anchor, outlook.states.place)

    def run_nominal(self, predicted: Outlook, is_precise: bool) -> float:
        """Run the predicted design, and return the error of the prediction."""
        states, old = self._true.at(predicted.design), predicted.margins.model
        nominal, extra = self._nominal_points(states), self._nominal.channels
        values = self._true.channel_values(nominal, self._channels, states.place)
        check_nominal(states, values)
        expected = old.channel_values(nominal, self._channels, states.place)
        # Differences cost runs, and an objective that the fit predicts exactly needs none.
        is_known = np.allclose(values[extra], expected[extra], rtol=1e-9, atol=0)
        if (
            not (is_precise and is_known and self._has_costly_gradients)
            or self._count >= MANY_MODES
        ):
            check_nominal(states, self._evidence.gather(nominal, self._channels, states.place))
        judged = np.flatnonzero(np.append(~self._is_followed, np.ones(extra.size, dtype=bool)))
        return _error(predicted, nominal[judged], judged, values[judged])

    def run_design_points(self, predicted: Outlook, is_precise: bool) -> tuple[LocalModel, float]:
        """The new surrogate, and the error of the old one at the modes that were run."""
        states, old = self._true.at(predicted.design), _surrogate(predicted)
        points, self._last_run = anchor_points(predicted), {}
        modes = self._modes_to_run(predicted) if is_precise else NO_ROWS
        points = self._nudged(states, points, np.arange(self._count))
        inputs, values = states.inputs(points), np.full(self._count, np.nan)
        # Close to its anchor, a fit knows the gradient well enough to spare the differences.
        is_close = (
            (self._visits > 1) & (old.distances(inputs) < _CLOSE) & self._has_costly_gradients
        )
        close, modes = modes[is_close[modes]], modes[~is_close[modes]]
        values[close] = self._true.outputs(inputs[close])[np.arange(close.size), close]
        for _ in range(4):  # where a run fails, a point nearer the origin still tells something
            if not modes.size:
                break
            inputs[modes] = states.inputs(points[modes])
            values[modes] = self._gather(states, points[modes], modes)
            modes = modes[np.isnan(values[modes])]
            points[modes] *= 0.75
        wanted, known = self._nominal_points(states), np.flatnonzero(np.isfinite(values))
        wanted[: self._count][self._is_followed] = inputs[self._is_followed]
        model = self._evidence.model(wanted, states.place)
        error = _error(predicted, inputs[known], known, values[known])
        model = model.through(inputs[known], known, values[known])
        self._base, self.carries = (model, states.place) if known.size >= MANY_MODES else None, 0
        return model, error

    def carry(self, predicted: Outlook) -> LocalModel | None:
        """A surrogate for the new design from its nominal run alone, where that saves many runs."""
        if self._base is None or self.carries >= _MOST_CARRIES:
            return None
        self._last_run, self.carries = {}, self.carries + 1
        return CarriedModel(self._true, *self._base, predicted.states.place)

    def _nudged(self, states: LimitStatesAt, points: Array, modes: Indices) -> Array:
        """A mode's first run is a little aside, so that symmetry cannot hold it on a saddle."""
        aside = tangent(
            generic_directions(5, states.dimension)[-1] * states.joint.varies, unit(points)
        )
        is_first = ~self._is_followed[modes] & (norm(points) > 0)
        return np.asarray(
            points + _NUDGE * is_first[:, None] * aside / max(1.0, states.dimension**0.5 / 3)
        )

    def _gather(self, states: LimitStatesAt, points: Array, modes: Indices) -> Array:
        values = self._evidence.gather(states.inputs(points), modes, states.place)
        has_run = np.isfinite(values)
        self._visits[modes[has_run]] += 1
        self._last_run.update(zip(modes[has_run].tolist(), points[has_run], strict=True))
        return values

    @property
    def _is_followed(self) -> Mask:
        return self._visits > 0

    @property
    def _has_costly_gradients(self) -> bool:
        return self._true.derivatives.method == "fd"

    def approach(self, outlook: Outlook, tolerance: Array) -> Array:
        """Points near every mode's true design point, for the confirmation to start from.

        Refitting after each run gets there in fewer runs than a search on the true model.
        """
        states, model = self._true.at(outlook.design), _surrogate(outlook)
        points, wanted = anchor_points(outlook), model.fits.frame.anchor.copy()
        modes, fresh = np.arange(self._count), np.flatnonzero(~self._is_followed)
        if fresh.size and self._has_costly_gradients:  # their nominal gradients may be stale
            wanted[fresh] = states.place.nominal
            self._evidence.gather(wanted[fresh], fresh, states.place)
            model, points[fresh] = self._evidence.model(wanted, states.place), 0.0
        for _ in range(_MOST_APPROACHES):
            found = IndexSearch(model, modes, 1e-3, points[modes]).solve(model.at(outlook.design))
            last = np.array([self._last_run.get(m, np.nan * points[0]) for m in modes.tolist()])
            is_there = norm(found.points - last) < 0.8 * tolerance[modes]
            points[modes[is_there]] = last[is_there]
            found = found.take(found.converged & ~is_there)
            found.points = self._nudged(states, found.points, found.modes)
            if found.modes.size:
                found = found.take(np.isfinite(self._gather(states, found.points, found.modes)))
            modes = found.modes
            if not modes.size:
                break
            points[modes], wanted[modes] = found.points, states.inputs(found.points)
            model = self._evidence.model(wanted, states.place)
        return points

    def adopt(self, states: LimitStatesAt, found: Searches) -> LocalModel:
        """Anchor the modes where searches on the true model have ended."""
        wanted, self._base = self._nominal_points(states), None
        wanted[found.modes] = states.inputs(found.points)
        self._gather(states, found.points, found.modes)
        return self._evidence.model(wanted, states.place)

    def from_runs_in_hand(self, states: LimitStatesAt, found: Searches) -> LocalModel | None:
        """A surrogate anchored near these design points, if it can be had without a run."""
        self._evidence.adopt_linearized_runs()
        wanted = self._nominal_points(states)
        wanted[found.modes] = states.inputs(found.points)
        is_covered = self._evidence.covers(self._channels)
        return self._evidence.model(wanted, states.place) if is_covered else None

    def _modes_to_run(self, predicted: Outlook) -> Indices:
        """Those that a plausible error of their fits would bring to matter."""
        margins = predicted.margins
        inputs = predicted.states.inputs(margins.start.found.points)
        doubt = _ASSUMED_CURVATURE * _surrogate(predicted).distances(inputs) ** 2
        return np.flatnonzero(predicted.room(_HARMLESS) < 0.02 + doubt.clip(max=_MOST_DOUBT))

    def _nominal_points(self, states: LimitStatesAt) -> Array:
        return np.tile(states.place.nominal, (self._channels.size, 1))


def _surrogate(outlook: Outlook) -> LocalModel:
    assert isinstance(outlook.margins.model, LocalModel)
    return outlook.margins.model


def anchor_points(outlook: Outlook) -> Array:
    """A mode's design point if it is near its target, and else its point at the target."""
    is_near = np.abs(outlook.beta - outlook.margins.targets) < 0.5
    return np.where(is_near[:, None], outlook.points, outlook.margins.start.found.points)


def _error(predicted: Outlook, inputs: Array, channels: Indices, values: Array) -> float:
    """The largest miss, relative to the change that was predicted plus the room to spare."""
    margins, old = predicted.margins, _surrogate(predicted)
    if not channels.size:
        return 0.0
    count, anchors = len(margins.targets), old.fits.frame.anchor[channels]
    expected, gradients = old.predict(inputs, channels)
    terms = np.maximum(np.abs(gradients), np.abs(old.predict(anchors, channels)[1]))
    change = norm(terms * (inputs - anchors))
    spare = np.append(
        predicted.room(_TOLERABLE).clip(0) + 0.2, predicted.surplus[count:].clip(0) + 1e-3
    )
    room = np.insert(spare * margins.scale, count, 0.0)
    room[count] = 1e-4 * margins.objective_reach
    by_output = np.abs(np.concatenate([old.modes.by_output, margins.nominal.by_output]))
    return float(ratio(np.abs(values - expected), change + (room / by_output)[channels]).max())
