"""Decides where the true model runs: where the surrogate's doubt could change the next step."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, generic_directions, norm, ratio, spaced, tangent, unit
from omrel.drivers.statement import check_nominal
from omrel.drivers.subproblems.estimate import Estimate
from omrel.models.surrogate import CARRIES, TrueBranches

_HARMLESS, _TOLERABLE = 1e-3, 0.03  # as shares of the system's pf
_CONFIDENCE = 3.0  # standard deviations of the surrogate that a constraint's room must cover
# In standard deviations of the inputs: points that one run serves, and the move that is worth a
# run however sure the surrogate is.
_SHARED, _SHORT = 0.7, 0.3
_ALARM, _GUESS = 0.02, 5.0  # a miss in β, and the surrogate's deviations within which it is a guess
_MANY = 8  # binding branches, all of which the nominal run serves better than one of theirs


class Doubts(NamedTuple):
    """By channel of the surrogate: where it counts, and what the surrogate says there."""

    points: Array  # of the branches alone, in standard normal space
    inputs: Array
    std: Array  # this and the next in the units of the margins
    room: Array
    scale: Array  # of the margins, in the units of the outputs


def doubts(estimate: Estimate, objective_scale: float, share: float = _HARMLESS) -> Doubts:
    margins, surrogate, count = estimate.margins, estimate.surrogate, len(estimate.beta)
    is_near = np.abs(estimate.beta - margins.targets) < 0.5
    points = np.where(is_near[:, None], estimate.points, margins.start.found.points)
    nominal = np.tile(estimate.states.place.nominal, (len(margins.nominal.channels), 1))
    inputs = np.concatenate([estimate.states.inputs(points), nominal])
    scale = np.insert(margins.scale, count, objective_scale)
    scale = scale / np.abs(np.append(surrogate.modes.by_output, margins.nominal.by_output))
    spare = np.where(margins.nominal.is_equality, 0.0, estimate.surplus[count:])
    room = np.concatenate([estimate.room(share), [0.0], spare])
    std = surrogate.std(inputs, np.arange(len(inputs))) / scale
    std[:count] *= surrogate.is_exposed(inputs[:count], np.arange(count))
    return Doubts(points, inputs, std, room, scale)


class Infill:
    """The runs that follow one step of the design."""

    def __init__(self, proposed: Estimate, step: Array, objective_scale: float) -> None:
        self._proposed, self._step, self._objective_scale = proposed, step, objective_scale
        self._surrogate = proposed.surrogate
        self._answers = proposed.surrogate.memory.answers
        space = self._surrogate.space
        self._stride = float(
            np.abs(
                step
                / space.design_wires.scale
                / self._surrogate.scales.spread[space.design_wires.slots]
            ).max()
        )

    def run_first(self, may_fail: bool) -> None:
        """One run that tells all outputs of the new design, and whether it can be run."""
        estimate, memory = self._proposed, self._surrogate.memory
        known, count = doubts(estimate, self._objective_scale), len(estimate.beta)
        urgency = self._urgency(estimate, known)
        if self._stride < _SHORT and urgency.max() < 1 and not may_fail:
            return
        if may_fail or (known.room[:count] < 0.5).sum() > _MANY or not memory.shares_runs:
            check_nominal(
                memory.at(estimate.design), memory.learn(known.inputs[-1:], estimate.states.place)
            )
        else:
            self._run(estimate, known, np.array([urgency.argmax()]))

    def run_rest(self, estimate: Estimate) -> bool:
        """Those that `estimate`, which knows the first run, still needs. Returns whether any."""
        known, count = doubts(estimate, self._objective_scale), len(estimate.beta)
        urgency, before = self._urgency(estimate, known), self._surrogate.memory.answers
        # Fits about two designs that disagree with no new run could send it to and fro for ever.
        has_turned = estimate.violation > self._proposed.violation + 2 * estimate.margin
        if has_turned and before == self._answers:
            urgency[known.room[:count].argmin()] = np.inf
        wanted = np.argsort(-urgency, kind="stable")[: (urgency > 1).sum()]
        branches, extra = wanted[wanted < count], wanted[wanted >= count]
        if self._surrogate.memory.shares_runs:
            branches = branches[spaced(known.points[branches], _SHARED)]
        self._run(estimate, known, np.append(branches, extra))
        return self._surrogate.memory.answers > before

    def run_alarms(self) -> bool:
        """At the branches that miss their targets by a guess of their fit. Returns whether any."""
        estimate, memory = self._proposed, self._surrogate.memory
        known, count = doubts(estimate, self._objective_scale), len(estimate.beta)
        missed = -estimate.surplus[:count]
        alarms = np.flatnonzero((missed > _ALARM) & (_GUESS * known.std[:count] > missed))
        alarms = alarms[np.argsort(-missed[alarms], kind="stable")]
        self._run(estimate, known, alarms[spaced(known.points[alarms], _SHARED)])
        return memory.answers > self._answers

    def error(self, found: Estimate) -> float:
        """The proposal's largest miss, relative to the change predicted and the room to spare."""
        old, new = self._surrogate, found.surrogate
        known = doubts(self._proposed, self._objective_scale, _TOLERABLE)
        channels, count = np.arange(len(known.inputs)), len(known.points)
        gradients = old.predict(known.inputs, channels)[1]
        before = old.predict(
            known.inputs,
            np.append(old.governing(known.inputs[:count], old.mode_of), channels[count:]),
        )[0]
        now = new.governing(known.inputs[:count], old.mode_of)
        miss = (
            new.predict(known.inputs, np.append(now, channels[count:] - channels.size))[0] - before
        )
        runs = old.nearest_runs(known.inputs, channels)
        change = norm(gradients * (known.inputs - runs))
        # At a free minimum the slope at the step's end is zero.
        change[count] = max(change[count], abs(old.predict(runs, channels)[0] - before)[count])
        least = np.where(channels < count, 0.2, np.where(channels == count, 1e-4, 1e-3))
        return float(ratio(np.abs(miss), change + (known.room.clip(0) + least) * known.scale).max())

    def _urgency(self, estimate: Estimate, known: Doubts) -> Array:
        """By channel, the surrogate's doubt over what can be borne."""
        margins, settings, count = estimate.margins, estimate.margins.settings, len(estimate.beta)
        start = margins.start
        jacobian = np.insert(
            start.jacobian / margins.scale[:, None],
            count,
            start.objective_gradient / self._objective_scale,
            axis=0,
        )
        change = norm(jacobian * self._step)
        # While one branch still changes much, so may the others.
        change[:count] = change[:count][known.room[:count] < 0.5].max(initial=0.0)
        least = np.full(change.size, settings.feasibility)
        least[:count], least[count] = settings.margin / 2 + settings.noise, settings.gain / 5
        share = np.where(np.arange(change.size) < count, settings.doubt, settings.doubt**2)
        borne = (
            share * change + least + np.abs(known.room) / np.where(known.room > 0, _CONFIDENCE, 10)
        )
        return np.asarray(known.std / borne)

    def _run(self, estimate: Estimate, known: Doubts, channels: Indices) -> None:
        true = TrueBranches(estimate.surrogate, CARRIES).at(estimate.design)
        count, nominal = len(known.points), estimate.margins.nominal
        branches = channels[channels < count]
        points = self._nudged(known.points[branches], true.joint.varies)
        for attempt in range(4):  # where a run fails, a point nearer the origin tells something
            if not branches.size:
                break
            if attempt == 1:
                nominal.values(true)  # unless the design itself cannot be run
            values = true.mode_values(points, branches)
            has_failed = ~np.isfinite(values + true.design_gradients(points, branches).sum(axis=1))
            branches, points = branches[has_failed], 0.75 * points[has_failed]
        if (channels >= count).any():
            nominal.run(true)

    def _nudged(self, points: Array, varies: Array) -> Array:
        """A little aside while the design strides, so that symmetry cannot hold one on a saddle."""
        aside = unit(tangent(generic_directions(5, varies.size)[-1] * varies, unit(points)))
        length = 0.1 * (self._stride > 1) * (norm(points) > 0) * (varies.sum() > 1)
        return np.asarray(points + length[:, None] * aside)
