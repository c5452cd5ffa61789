"""Lets every run test the modes, after each step and before a verdict."""

import numpy as np

from omrel.arrays import Array, norm, ratio
from omrel.drivers.constants import NEAR, NEGLIGIBLE
from omrel.drivers.first_order.approximation import Approximation
from omrel.drivers.first_order.constants import USUAL_MISS
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.first_order.rough import RoughModes
from omrel.drivers.verification.constants import FALSE_ALARMS
from omrel.log import purpose
from omrel.methods.nonsmooth.constants import CONFIRMS
from omrel.methods.nonsmooth.surprises import follow_up, rough_beside, sunken
from omrel.surrogates.runs import Runs


@purpose("runs that are not explained")
def notice_roughness(
    proposed: Estimate, found: Estimate, rough: RoughModes, surprises: int
) -> None:
    """Test the latest run of each mode near its target that a step has misjudged.

    A model that is only curved would have it tested for ever. So each run on a false alarm,
    past the first few, must be earned by one of the loop's `surprises`.
    """
    room = np.minimum(room_by_mode(found), room_by_mode(proposed))
    miss = np.abs(found.least_by_mode(found.beta) - proposed.least_by_mode(proposed.beta))
    misjudged = np.flatnonzero((room < 1) & (miss[: room.size] > CONFIRMS))
    memory = found.surrogate.memory
    for mode in misjudged.tolist():
        rough.misses[mode] += min(miss[mode] / USUAL_MISS, 1.0)
    for mode in np.setdiff1d(misjudged, rough.modes).tolist():
        if rough.false_alarms >= FALSE_ALARMS + surprises and not rough.is_shown:
            return
        bundle, before = rough.bundle(found, mode), len(memory.points)
        for run in rough_beside(bundle.jumps, bundle.pieces.runs.take(-1), rough.tested[mode]):
            rough.adopt(found, bundle, run)
        if rough.is_shown and rough.misses[mode] > FALSE_ALARMS:  # Its neighbours are rough too.
            rough.adopt(found, bundle)
        rough.false_alarms += (len(memory.points) - before) * (mode not in rough.modes)


@purpose("runs that are not explained")
def explain_runs(estimate: Estimate, approximation: Approximation, farthest: float) -> bool:
    """Test the runs whose inputs lie within `farthest`, and say if a cut set has come of it."""
    room, states, has_news = room_by_mode(estimate), estimate.states, False
    targets = -estimate.least_by_mode(-estimate.margins.targets)
    ends = states.inputs(np.outer([-farthest, farthest], np.ones(states.dimension)))
    surrogate, inputs = estimate.surrogate, estimate.posterior.inputs[: estimate.count]
    memory, spare = surrogate.memory, _bearable_drops(estimate)
    rough, is_random = approximation.rough, states.place.random_spreads > 0
    slack = np.where(is_random, 1.0, farthest) * surrogate.scales.own_spread
    box = ends.min(axis=0) - slack, ends.max(axis=0) + slack
    is_open = (room < np.inf) & ~approximation.fitting.has_foreseen()[: room.size]
    modes = np.union1d(np.flatnonzero(is_open), rough.modes[rough.modes < room.size])
    for mode in np.setdiff1d(modes, list(rough.valleys)).tolist():
        bundle, seen = rough.bundle(estimate, mode), memory.samples(mode)
        pieces, oracle = bundle.pieces, bundle.pieces.oracle
        own = surrogate.mode_of == mode
        seen = _within(seen.take(~seen.has_gradient), *box)
        follow_up(pieces, seen._replace(values=oracle.side * seen.values), spare[own].min())
        runs, foci = _within(pieces.runs, *box), inputs[own]
        limit = oracle.limit(np.zeros(states.dimension))
        # If it has never failed about this design, only runs farther off can show how it does.
        runs = runs if (runs.values < limit).any() else pieces.runs
        # The room is by a fit, which may have smoothed over the very drop that has failed a run.
        bearable = 0.0 if (runs.values < limit).any() else spare[own].min()
        news = sunken(bundle.jumps, runs, foci, bearable, rough.tested[mode])
        # A mode that loses a slope has several pieces, and its one fit may have blurred them.
        is_held = mode not in rough.modes and estimate.margins.is_held[own].any()
        if is_held and loses_slope(estimate, mode):
            checked = foci if room[mode] < 2 * NEAR else foci[:0]
            reach = max(targets[mode], 0.0) + NEAR * (not checked.size)
            news += bundle.suggesting(runs, reach, checked)
        for run in news:
            rough.adopt(estimate, bundle, run)
        has_news |= bool(news)
        if mode in rough.modes:
            has_news |= bundle.heed(runs, max(targets[mode], 0.0) + NEAR)
    if has_news:
        rough.follow(estimate, NEAR)
    return has_news


def _bearable_drops(estimate: Estimate) -> Array:
    """Say how far each branch's output may drop unheeded, in units of its scatter."""
    surrogate, inputs = estimate.surrogate, estimate.posterior.inputs[: estimate.count]
    # Bounded inputs can leave much room in β, and little in the output.
    by_input = surrogate.predict(inputs, np.arange(estimate.count))[1]
    spreads = estimate.states.place.random_spreads
    scatter = norm(by_input * spreads) * np.abs(surrogate.modes.by_output)
    spare = ratio(estimate.margins.start.found.values, scatter, np.inf)
    # A drop may be a share of the output, and so be larger at the design point than at the run.
    return np.asarray(np.minimum(spare, estimate.room(NEGLIGIBLE)) / 2)


def loses_slope(estimate: Estimate, mode: int) -> bool:
    """Say whether a mode has no slope by some input in one run, and has in another.

    A smooth one can lose it by rounding, or where some input is at its mean.
    """
    memory, place = estimate.surrogate.memory, estimate.states.place
    runs = (samples := memory.samples(mode)).take(samples.has_gradient)
    is_aside = ((runs.points != place.nominal) | (place.random_spreads == 0)).all(axis=1)
    is_lost = (runs.gradients[is_aside | ~is_aside.any()] == 0) & runs.gradients.any(axis=0)
    return bool(is_lost.any() and not memory.channel_noise(np.array([mode])).any())


def _within(runs: Runs, lower: Array, upper: Array) -> Runs:
    return runs.take(np.asarray(((runs.points >= lower) & (runs.points <= upper)).all(axis=1)))


def room_by_mode(estimate: Estimate) -> Array:
    """Say how far the β of each of the user's modes may fall."""
    count = len(estimate.surrogate.memory.true.modes.names)
    return estimate.least_by_mode(estimate.room(NEGLIGIBLE))[:count]
