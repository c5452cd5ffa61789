"""Points that fail, from the sign of g alone.

Failure is common once all scatter is magnified. Markov chains then follow the failures while the
scale comes down to one, so no plateau or jump in g can mislead them.
"""

from collections.abc import Callable

import numpy as np

from omrel.arrays import Array
from omrel.drivers.constants import SLIGHT
from omrel.drivers.floor.constants import LEVEL
from omrel.methods.sampling.levels import Level, next_level
from omrel.probability.normal import beta_of


def scales_for(pf: float) -> Array:
    """List the falling scales at which a flat boundary of this `pf` fails ever more rarely."""
    levels = max(int(np.ceil(np.log(pf) / np.log(LEVEL))), 2)
    scales = beta_of(pf) / beta_of(pf ** (np.arange(1, levels + 1) / levels))
    return np.asarray(np.abs(scales).clip(1, max(float(beta_of(pf)), 1.0)))


def failures(
    margins_at: Callable[[Array], Array],
    points: Array,
    margins: Array,
    scales: Array,
    pf: float,
    generator: np.random.Generator,
) -> Array:
    """Give points that fail at the true scale, or none if failure is far rarer than `pf`.

    `margins` are those of the standard normal `points` at the first scale.
    """
    level = Level(points, margins, np.arange(len(points)), 1.0)
    for wide, narrow in zip(scales, [*scales[1:], None], strict=True):
        if level.chance * np.mean(level.margins < 0) < SLIGHT * pf:
            return points[:0]
        level = next_level(lambda u, s=wide: margins_at(s * u), generator, level, 0.0)  # type: ignore[misc]
        if narrow is not None:
            level = level._replace(margins=margins_at(narrow * level.points))
    return level.points
