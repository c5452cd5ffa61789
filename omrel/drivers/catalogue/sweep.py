"""Where the cheaper choices are few, all of them, in whichever valley of the design they lie."""

from collections.abc import Iterator
from functools import reduce
from math import prod

import numpy as np

from omrel.arrays import Array
from omrel.drivers.catalogue.stock import Stock
from omrel.drivers.catalogue.tables import Responses, Tables, rooms
from omrel.drivers.requirements import Requirements
from omrel.drivers.subproblems.estimate import Estimate

_MOST_CHOICES, _MOST_CHEAPER = 300_000, 2_000
# A choice deserves a trial unless it misses by more: in β, as a relative change of the design, and
# as a share of the change from the centre.
_NEAR_BETA, _NEAR_CONSTRAINT, _NEAR_SHARE = 0.3, 0.02, 0.15


def cheaper_choices(tables: Tables, stock: Stock, ceiling: float) -> Array | None:
    """The designs that may cost less, cheapest first. None if too many, or some are continuous."""
    counts = np.bincount(tables.variables).tolist()
    if counts != [values.size for values in stock.values()] or prod(counts) > _MOST_CHOICES:
        return None
    firsts = np.cumsum([0, *counts[:-1]])
    terms = np.split(tables.changes[0] - tables.doubts[0], firsts[1:])
    costs = tables.at_centre[0] + reduce(np.add.outer, terms).ravel()
    cheaper = np.argsort(costs, kind="stable")[: (costs < ceiling).sum()]
    if cheaper.size > _MOST_CHEAPER:
        return None
    return np.asarray(tables.values[firsts + np.transpose(np.unravel_index(cheaper, counts))])


def plausible(centre: Estimate, needs: Requirements, designs: Array) -> Iterator[Array]:
    """Those that the surrogate does not rule out at a glance."""
    respond, room = Responses(centre), rooms(centre, needs)
    origin = respond(centre.design)[1:]
    near = np.where(np.arange(room.size) < len(centre.beta), _NEAR_BETA, _NEAR_CONSTRAINT)
    for design in designs:
        change = respond(design)[1:] - origin
        if (room + change + near + _NEAR_SHARE * np.abs(change) >= 0).all():
            yield design
