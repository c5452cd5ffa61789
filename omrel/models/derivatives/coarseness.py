"""Find whether short differences can be believed at a run, and if not, in which inputs.

An input that is rounded, or an output that comes in steps, gives a slope of zero or a spike. So
a slope of zero counts only once a far step has left the output as it was.
"""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Mask, norm, ratio
from omrel.models.derivatives.steps import LONG, Steps, along_axes, jacobians

# So many spreads are long enough to outlast noise, and too short to show much curvature.
_CHECK = 0.013
_CHECK_TOLERANCE = 3e-3
ABOVE_ROUNDING = 10  # A change counts once it is so many times an output's rounding.
NEGLIGIBLE = 1e-5  # This is a share of an output's scatter.


class Coarseness(NamedTuple):
    slopes: Array  # They come from short differences.
    # It marks outputs × inputs that are flat here, flat far away, and yet not the same there.
    stepped: Mask
    is_rough: bool  # It says whether noise spoils the short differences of every input.
    idle: Mask  # These inputs move no output, near or far.


def own_rounding(steps: Steps, slopes: Array, rounding: Array) -> Array:
    """Return the share of `rounding` that holds for each output.

    The small elements of an array may be the round-off of its large ones, or have other units.
    Round-off cannot foretell a longer step. It costs one run, where there are such elements.
    """
    slopes, near = np.nan_to_num(slopes), _CHECK * steps.generic
    short = norm(slopes * steps.short)
    is_small = (short > 0) & (rounding > NEGLIGIBLE * short)
    if is_small.any():
        miss = np.abs(steps.changes(near[None])[0] - slopes @ near)
        is_small &= miss < _CHECK * norm(slopes * near)
    return np.where(is_small, ratio(NEGLIGIBLE * short, rounding), 1.0)


def examine(steps: Steps, slopes: Array, rounding: Array, wanted: Mask) -> Coarseness:
    """It costs a smooth model one run, and one for each further pattern of `wanted` zeros."""
    least = NEGLIGIBLE * steps.sizes(slopes)[:, None]
    unseen = least * np.abs(steps.short) / np.where(steps.active, steps.scales, 1.0)
    unseen = unseen + rounding[:, None]
    flat = (np.abs(slopes * steps.short) <= unseen) & steps.active
    idle, zeros = flat.all(axis=0), flat & (wanted | flat.all(axis=0))
    suspects = _fail_the_check(steps, np.nan_to_num(slopes), zeros, rounding)
    if not suspects.any():
        return Coarseness(slopes, np.zeros_like(flat), False, idle)
    doubted = zeros & suspects[:, None]
    offsets, far = far_changes(steps, doubted.any(axis=0))
    moved = flat & (np.abs(far) > least + ABOVE_ROUNDING * rounding[:, None])
    nearby = steps.one_at_a_time(offsets - np.copysign(steps.short, offsets), moved.any(axis=0))
    stepped = moved & (np.abs(nearby - far) <= unseen)
    is_rough = _is_rough(steps, slopes, steps.active & ~stepped.any(axis=0), rounding)
    return Coarseness(slopes, stepped, is_rough, idle & ~(moved | np.isnan(far)).any(axis=0))


def far_changes(steps: Steps, chosen: Mask) -> tuple[Array, Array]:
    """Return each chosen input's far step, or a lesser one that runs, and its changes."""
    offsets = steps.far
    changes = steps.one_at_a_time(offsets, chosen)
    for _ in range(2):
        failed = chosen & np.isnan(changes).all(axis=0)
        offsets = np.where(failed, (-offsets / 2).clip(-steps.room[1], steps.room[0]), offsets)
        changes = np.where(failed, steps.one_at_a_time(offsets, failed), changes)
    return offsets, changes


def _fail_the_check(steps: Steps, slopes: Array, zeros: Mask, rounding: Array) -> Mask:
    """Find the outputs that miss a step which goes far in the inputs they seem not to need."""
    patterns, which = np.unique(zeros, axis=0, return_inverse=True)
    near, columns = _CHECK * steps.generic, np.flatnonzero(zeros.any(axis=0))
    allowed = _CHECK_TOLERANCE * norm(slopes * near) + ABOVE_ROUNDING * rounding
    if len(patterns) > columns.size + 1:  # then a run for each input is cheaper
        offsets = np.vstack([near, along_axes(steps.far, columns)])
        is_judged = np.vstack([np.ones(len(zeros), dtype=bool), zeros[:, columns].T])
    else:
        offsets = np.where(patterns, steps.far, near) if columns.size else near[None]
        is_judged = np.arange(len(patterns))[:, None] == which.ravel()
    changes = steps.changes(offsets)
    fails = ~(np.abs(changes - offsets @ slopes.T) <= allowed) | _is_round(changes, steps, slopes)
    return np.asarray((is_judged & fails).any(axis=0))


def _is_round(changes: Array, steps: Steps, slopes: Array) -> Mask:
    """Say whether changes end at a decimal place that short differences would feel.

    Their errors can cancel along one step, but no smooth output changes by a round number.
    """
    felt = 1e-3 * norm(slopes * steps.short)
    places = changes / 10.0 ** np.ceil(np.log10(np.where(felt > 0, felt, np.nan)))
    return np.asarray((np.abs(places - places.round()) < 1e-6) & (np.abs(places) > 0.5))


def _is_rough(steps: Steps, slopes: Array, chosen: Mask, rounding: Array) -> bool:
    """Say whether the short slopes miss a longer step, in a way that long differences cure.

    A kink misses too, but nothing cures it.
    """
    near, slopes = _CHECK * steps.generic * chosen, np.nan_to_num(slopes)
    allowed = _CHECK_TOLERANCE * norm(slopes * near) + ABOVE_ROUNDING * rounding
    (ahead,) = steps.changes(near[None])
    miss = np.abs(ahead - slopes @ near)
    if _is_round(ahead, steps, slopes * chosen).any():
        return True
    if not (miss > allowed).any():
        return False
    # Half of the step shows how much of the miss is curvature.
    bend = 4 * (ahead / 2 - steps.changes(near[None] / 2)[0])
    suspects = (miss > allowed) & ~(np.abs(ahead - bend - slopes @ near) <= miss / 5)
    if not suspects.any():
        return False
    (long,) = jacobians([(steps, LONG * steps.scales, chosen)])
    return bool((suspects & (np.abs(ahead - np.nan_to_num(long) @ near) < miss / 3)).any())
