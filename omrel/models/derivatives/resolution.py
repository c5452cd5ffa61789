"""A coarse model's resolution is the noise in each output, and the steps that outlast it."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import UNIFORM_WIDTH, Array, Mask, ratio
from omrel.models.derivatives.coarseness import ABOVE_ROUNDING, Coarseness, far_changes
from omrel.models.derivatives.steps import LONG, MATTERS, Steps, round_number

_LADDER = LONG * 3.0 ** np.arange(5)
_SILENT = 3e-3  # This share of a change over a step some thirty times as long counts as no answer.
_LONGEST = 2.0
# The places on the line are unevenly spaced.
_LINE = np.array([-1.5, -1.23, -0.81, -0.52, -0.19, 0.31, 0.58, 0.93, 1.17, 1.5])


class Resolution(NamedTuple):
    """All that is by output runs along the first axis."""

    noise: Array  # It is a root mean square.
    sizes: Array  # Each output had this scatter where its noise was measured.
    lengths: Array  # Central steps are so many spreads long, or zero where a short step will do.
    least: Array  # This step, in an input's own units, is sure to pass its rounding.
    matters: Mask  # It marks where a slope of zero would be news.

    def step_sizes(self, steps: Steps, rows: Array) -> Array:
        """Choose them for those outputs.

        Round numbers make the differences of a rounded input exact.
        """
        lengths = np.maximum(self.lengths[rows].max(axis=0), LONG * self.lengths.any(axis=0))
        sizes = np.maximum(1.5 * lengths * steps.scales, self.least[rows].max(axis=0))
        return round_number(sizes * steps.active)


def measure(steps: Steps, found: Coarseness, rounding: Array, known: Mask) -> Resolution | None:
    """Return None if all that seemed coarse is one jump. `known` inputs were found so before."""
    is_rough = (known | found.is_rough) & steps.active
    chosen = is_rough | found.stepped.any(axis=0)
    if not chosen.any():
        return None
    far = np.abs(np.nan_to_num(far_changes(steps, chosen)[1]))
    smooth_sizes = steps.sizes(found.slopes * ~chosen)
    matters = far > MATTERS * np.maximum(smooth_sizes, far.max(axis=1) / 4)[:, None]
    matters &= far > ABOVE_ROUNDING * rounding[:, None]
    reach, slopes, jumps = _climb(steps, chosen, matters, far)
    is_coarse = is_rough | (found.stepped & (reach > 0))
    if not is_coarse.any():
        return None
    chosen, matters = is_coarse.any(axis=0), matters & (reach > 0)
    noise = np.maximum(_scatter_about_a_curve(steps, chosen), jumps.max(axis=1) / UNIFORM_WIDTH)
    noise = np.where((noise > ABOVE_ROUNDING * rounding) & is_coarse.any(axis=1), noise, 0.0)
    sizes = steps.sizes(np.where(chosen, slopes, found.slopes))
    # Noise spoils a central difference as 1/h, and curvature as h².
    lengths = (2 * np.cbrt(ratio(UNIFORM_WIDTH * noise, sizes))).clip(LONG, _LONGEST)
    least = 2 * reach * steps.scales * (jumps > 0)
    return Resolution(noise, sizes, lengths[:, None] * is_coarse, least, matters & chosen)


def _climb(steps: Steps, chosen: Mask, matters: Mask, far: Array) -> tuple[Array, ...]:
    """Lengthen each input's steps until the outputs that it matters to answer on both sides.

    Return, as outputs × inputs, that length or zero, the slope over it, and the jump passed.
    """
    reach, slopes, jumps = np.zeros((3, *matters.shape))
    waiting = np.broadcast_to(chosen, matters.shape).copy()
    for length in _LADDER:
        offsets = steps.both_ways(length * steps.scales)
        up, down = (steps.one_at_a_time(side, waiting.max(axis=0)) for side in offsets)
        nearer = np.fmin(np.abs(up), np.abs(down))
        done = waiting & ((nearer > _SILENT * far) | ~matters)
        span = offsets[0] * np.isfinite(up) - offsets[1] * np.isfinite(down)
        slopes[done] = ratio(np.nan_to_num(up) - np.nan_to_num(down), span)[done]
        reach[done], waiting = length, waiting & ~done
        # If that is all of the far change, it is one jump, unless stairs lead the other way.
        are_stairs = (up * down < 0) & (length > _LADDER[0])
        reach[done & matters & (np.abs(nearer - far) < _SILENT * far) & ~are_stairs] = 0.0
        if length > _LADDER[0]:
            side = np.where(np.isfinite(up).any(axis=0), *offsets)
            is_jump = done & _is_level(steps, side, done.any(axis=0))
            jumps[is_jump] = nearer[is_jump]
    return reach, slopes, jumps


def _is_level(steps: Steps, offsets: Array, chosen: Mask) -> Mask:
    """Beyond a jump an output is level again, which it is not beyond a gap that has closed."""
    there, *beside = (steps.one_at_a_time(f * offsets, chosen) for f in (1.0, 0.97, 0.94))
    change = np.fmin(np.abs(beside[0] - there), np.abs(beside[1] - beside[0]))
    return np.asarray(change <= _SILENT * np.abs(there))


def _scatter_about_a_curve(steps: Steps, chosen: Mask) -> Array:
    """Take the noise on a short line as what a quadratic leaves (Moré and Wild)."""
    direction = LONG * steps.generic * chosen
    is_inside = (_LINE[-1] * np.abs(direction) <= steps.room.min(axis=0)).all()
    places = _LINE if is_inside else _LINE + 1.6
    direction = direction if is_inside else np.copysign(direction, steps.room[0] - steps.room[1])
    changes = steps.changes(places[:, None] * direction)
    has_run = np.isfinite(changes[:, 0])
    if has_run.sum() < _LINE.size / 2:
        return np.zeros(changes.shape[1])
    basis = np.vander(places[has_run], 3)
    left = changes[has_run] - basis @ np.linalg.lstsq(basis, changes[has_run], rcond=None)[0]
    return np.asarray(np.sqrt((left**2).sum(axis=0) / (has_run.sum() - 3)))
