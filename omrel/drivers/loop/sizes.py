"""The size of each design variable, by which steps and tolerances are measured."""

import numpy as np

from omrel.arrays import Array, ratio
from omrel.drivers.statement import Nominal
from omrel.drivers.subproblems.trust_region import Box
from omrel.models.memory import Memory
from omrel.models.space import InputSpace

_OVERSIZED, _UNDERSIZED = 3.0, 30.0  # how far from its natural size a hint may be
_ROUNDING, _VANISHED = 1e-10, 1e-4


class Sizes:
    """A variable's size is its value, but no less than a least size.

    That is hinted at by its `ref`, its bounds and its start, and held near its natural size: the
    step that would change some response by as much as all its terms.
    """

    def __init__(self, space: InputSpace, start: Array, refs: Array) -> None:
        """`refs` are NaN where the user has not scaled a variable."""
        self._space, width = space, space.upper - space.lower
        self._width = np.where(width > 0, width, np.inf)
        is_telling = np.isfinite(self._width) & ((start == 0) | (width < 1e3 * np.abs(start)))
        hint = np.where(is_telling, 0.1 * width, np.where(start == 0, 1.0, 0.3 * np.abs(start)))
        is_signed = (space.lower > 0) | (space.upper < 0)
        self._hint = np.where(is_signed, 0.0, np.fmax(hint, 0.3 * refs))
        self._most = np.maximum(np.where(np.isfinite(width), 0.1 * width, 1.0), np.nan_to_num(refs))
        space.least_size = np.maximum(space.least_size, 0.03 * self._hint)

    def bounds(self, design: Array, memory: Memory, nominal: Nominal) -> Box:
        space, wires, modes = self._space, self._space.design_wires, memory.modes
        points, values, gradients = map(
            np.array, zip(*map(memory.latest, memory.channels.tolist()), strict=True)
        )
        factor = np.append(modes.by_output, nominal.by_output)
        offset = np.append(modes.constant, nominal.constant) / factor
        terms = (np.abs(values + offset) + np.abs(gradients * points).sum(axis=1))[:, None]
        # An objective whose least value is zero loses all its terms on the way there.
        objective = nominal.channels[0]
        terms[objective] += _VANISHED * np.abs(memory.samples(objective).values[0])

        def natural(slopes: Array) -> Array:
            steps = ratio(terms, np.abs(slopes[:, wires.slots] / wires.scale), default=np.inf)
            # A response whose terms are all zero, or rounding, tells nothing.
            return np.asarray(steps.min(0, where=steps > _ROUNDING * self._hint, initial=np.inf))

        # At a free minimum a slope vanishes, so only the steepest yet can show a size too small.
        least = np.nan_to_num(natural(memory.steepest), posinf=0.0) / _UNDERSIZED
        least = np.maximum(np.minimum(least, self._most), self._hint)
        least = np.minimum(least, _OVERSIZED * natural(gradients))
        size = np.minimum(np.maximum(np.abs(design), least), self._width)
        space.least_size = np.maximum(0.1 * size, least)  # for the steps of finite differences
        return Box(space.lower, space.upper, size)
