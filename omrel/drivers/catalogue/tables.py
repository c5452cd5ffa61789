"""The surrogate as sums of one term for each design variable, which an integer program can hold.

Each variable in turn takes each of its values, while the others stay at the centre.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, ratio
from omrel.drivers.catalogue import constants as const
from omrel.drivers.catalogue.stock import Stock
from omrel.drivers.first_order.estimate import Estimate
from omrel.errors import InputError
from omrel.probability.normal import LARGEST_BETA


class Tables(NamedTuple):
    """An entry is one value of one variable. The responses are the objective and the margins."""

    variables: Indices
    values: Array
    changes: Array  # They run over responses and entries.
    errors: Array  # A sum may miss about this much, where several variables move at once.


def tabulate(centre: Estimate, stock: Stock) -> Tables:
    design, size, space = centre.design, centre.margins.size, centre.surrogate.space
    most = max(const.ENTRIES // design.size, const.STEPS)
    origin, entries = responses(centre, design), []
    ladder = const.LONGEST_STEP / 3.0 ** np.arange(const.STEPS)
    for place in range(design.size):
        if (values := stock.get(place)) is not None:
            first = min(np.searchsorted(values, design[place]) - most // 2, values.size - most)
            values = values[max(first, 0) :][:most]
        else:
            values = design[place] + size[place] * np.hstack([-ladder, 0.0, ladder])
            values = np.unique(values.clip(space.lower[place], space.upper[place]))
        for value in values.tolist():
            with suppress(InputError):  # A distribution cannot have this mean.
                moved = np.where(np.arange(design.size) == place, value, design)
                entries.append((place, value, responses(centre, moved) - origin))
    variables, values, changes = map(np.array, zip(*entries, strict=True))
    steps = np.abs(values - design[variables]) / np.maximum(size[variables], np.abs(values))
    errors, interaction = np.abs(changes) * steps[:, None], np.zeros(origin.size)
    draws, firsts = np.random.default_rng(0), np.unique(variables, return_index=True)[1]
    for reach in np.geomspace(const.SHORTEST_TRIAL, 1, const.TRIALS):
        # Each variable draws an entry, with a liking for short steps.
        chosen = np.lexsort((steps / reach - draws.gumbel(size=steps.size), variables))[firsts]
        missed = np.abs(responses(centre, values[chosen]) - origin - changes[chosen].sum(axis=0))
        interaction = np.maximum(interaction, ratio(missed, errors[chosen].sum(axis=0)))
    return Tables(variables, values, changes.T, (errors * interaction.clip(max=2)).T)


def responses(centre: Estimate, design: Array) -> Array:
    """A branch that scatters is measured in its own slope at each design, and so in β."""
    at, scale = centre.margins.at(design), centre.margins.scale.copy()
    slopes = np.maximum(at.found.slope, scale[: centre.count] / LARGEST_BETA)
    scale[: centre.count] = np.where(centre.scatter > 0.5, slopes, scale[: centre.count])
    return np.append(at.objective, at.constraints / scale)
