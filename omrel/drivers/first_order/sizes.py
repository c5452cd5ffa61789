"""The size of each design variable, by which steps and tolerances are measured."""

import numpy as np

from omrel.arrays import FEW, Array, ratio
from omrel.drivers.constants import BINDING, ROUNDING
from omrel.drivers.first_order import constants as const
from omrel.drivers.statement import Nominal
from omrel.models.memory import Memory
from omrel.models.space import InputSpace


class Sizes:
    """A variable's size is its value, but no less than a least size.

    That is hinted at by its `ref`, its bounds and its start, and held near its natural size: the
    step that would change some response by as much as all its terms.
    """

    def __init__(self, space: InputSpace, start: Array, refs: Array) -> None:
        """`refs` are NaN where the user has not scaled a variable."""
        self._space, width = space, space.upper - space.lower
        self._width = np.where(width > 0, width, np.inf)
        is_narrow = width < const.WIDE_BOUNDS * np.abs(start)
        is_telling = np.isfinite(self._width) & ((start == 0) | is_narrow)
        of_range, of_start = const.SHARE_OF_RANGE * width, const.SHARE_OF_START * np.abs(start)
        hint = np.where(is_telling, of_range, np.where(start == 0, 1.0, of_start))
        is_signed = (space.lower > 0) | (space.upper < 0)
        self._hint = np.where(is_signed, 0.0, np.fmax(hint, const.SHARE_OF_START * refs))
        self._most = np.maximum(np.where(np.isfinite(width), of_range, 1.0), np.nan_to_num(refs))
        space.least_size = np.maximum(space.least_size, self._hint / const.UNDERSIZED)

    def at(self, design: Array, memory: Memory, nominal: Nominal) -> Array:
        space, wires, modes = self._space, self._space.design_wires, memory.modes
        points, values, gradients = map(
            np.array, zip(*map(memory.latest, memory.channels.tolist()), strict=True)
        )
        factor = np.append(modes.by_output, nominal.by_output)
        offset = np.append(modes.constant, nominal.constant) / factor
        terms = (np.abs(values + offset) + np.abs(gradients * points).sum(axis=1))[:, None]
        # An objective whose least value is zero loses all its terms on the way there.
        objective = nominal.channels[0]
        terms[objective] += const.VANISHED * np.abs(memory.samples(objective).values[0])

        def natural(slopes: Array) -> Array:
            steps = ratio(terms, np.abs(slopes[:, wires.slots] / wires.scale), default=np.inf)
            # A response whose terms are all zero, or rounding, tells nothing.
            return np.asarray(steps.min(0, where=steps > ROUNDING * self._hint, initial=np.inf))

        # At a free minimum a slope vanishes, so only the steepest yet can show a size too small.
        least = np.nan_to_num(natural(memory.steepest), posinf=0.0) / const.UNDERSIZED
        least /= max(design.size - FEW, 1)  # Many variables share the terms, and move together.
        least = np.maximum(np.minimum(least, self._most), self._hint)
        # An element that a constraint holds at zero loses its natural size, but its array has one.
        arrays = space.split_design(np.abs(design)).values()
        largest = np.concatenate([np.full(each.size, each.max()) for each in arrays])
        kept = BINDING * np.minimum(self._hint, largest)
        least = np.minimum(least, np.maximum(3 * natural(gradients), kept))
        size = np.minimum(np.maximum(np.abs(design), least), self._width)
        # The steps of finite differences go by this too.
        space.least_size = np.maximum(const.SHARE_OF_RANGE * size, least)
        return np.asarray(size)
