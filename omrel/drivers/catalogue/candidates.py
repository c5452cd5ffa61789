"""The choices that may beat the leader, by the surrogate about one design."""

from collections.abc import Collection, Iterator
from itertools import product
from math import prod

import numpy as np

from omrel.arrays import Array
from omrel.drivers.catalogue import constants as const
from omrel.drivers.catalogue.program import Choice, Program
from omrel.drivers.catalogue.stock import Stock
from omrel.drivers.catalogue.tables import responses, tabulate
from omrel.drivers.first_order.estimate import Estimate


def candidates(
    centre: Estimate, stock: Stock, tried: Collection[Choice], ceiling: float
) -> Iterator[tuple[Array, bool]]:
    """Yield designs that the caller adds to `tried`, and say of each whether it is a guess.

    Where all choices can be costed, those below the ceiling are listed, in whichever valley they
    lie. Otherwise an integer program guesses, and grows more optimistic as it runs dry. Last come
    the neighbours, for which continuous variables may move farther than the tables reach.
    """
    tables = tabulate(centre, stock)
    counts = np.bincount(tables.variables).tolist()
    is_whole = counts == [values.size for values in stock.values()]
    if is_whole and ceiling < np.inf and prod(counts) <= const.MOST_CHOICES:
        entries = np.cumsum([0, *counts[:-1]]) + np.indices(counts).reshape(len(counts), -1).T
        origin, least = responses(centre, centre.design), (tables.changes - tables.errors)[0]
        costs = origin[0] + least[entries].sum(axis=1)
        # The dearest of them are the likeliest to hold.
        cheaper = np.argsort(costs, kind="stable")[: (costs < ceiling).sum()][-const.MOST_CHEAPER :]
        for design in tables.values[entries[cheaper]]:
            if tuple(design.tolist()) not in tried:
                change = (responses(centre, design) - origin)[1:]
                if (centre.surplus + change + const.GLANCE * (1 + np.abs(change)) >= 0).all():
                    yield design, False
        return
    for level in const.OPTIMISM:
        while True:
            # Until some choice holds, each loss makes the program more cautious, while it can be.
            is_wary = ceiling == np.inf and tried and not level
            levels = [-const.OPTIMISM[1] * len(tried), level] if is_wary else [level]
            programs = (Program(centre, tables, stock, each) for each in levels)
            guesses = (program.solve(tried, ceiling) for program in programs)
            if (guess := next((each for each in guesses if each is not None), None)) is None:
                break
            yield guess, True
    for choice in product(*(_beside(values, centre.design[at]) for at, values in stock.items())):
        if choice not in tried:
            design = centre.design.copy()
            design[list(stock)] = choice
            yield design, True


def _beside(values: Array, value: float) -> list[float]:
    """List `value` if it can be bought, and the next that can to either side."""
    return [*values[values == value], *values[values < value][-1:], *values[values > value][:1]]
