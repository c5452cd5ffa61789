"""The cheapest choice by the tables, as a mixed-integer linear program.

Its unknowns are a weight for each entry, whole for a value from the catalogue. With a system, each
term of its probability adds two: an index, and a probability held above the tangents of Φ(−β).
"""

import os
import sys
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from omrel.arrays import Array, ratio
from omrel.drivers.catalogue import constants as const
from omrel.drivers.catalogue.stock import Stock
from omrel.drivers.catalogue.tables import Tables
from omrel.drivers.first_order.estimate import Estimate
from omrel.probability.normal import LARGEST_BETA, density, pf_of

Choice = tuple[float, ...]  # These are the values of the variables in the stock.


class _Rows(NamedTuple):
    """Some constraints over the leading unknowns."""

    matrix: Array
    least: Array | float
    most: Array | float = np.inf

    def over(self, count: int) -> optimize.LinearConstraint:
        matrix = sparse.csr_array(self.matrix)
        matrix.resize((len(self.matrix), count))
        return optimize.LinearConstraint(matrix, self.least, self.most)


class Program:
    """Each term errs to the good by `optimism` times its error, or if negative to the bad."""

    def __init__(self, centre: Estimate, tables: Tables, stock: Stock, optimism: float) -> None:
        self._centre, self._tables, self._stock = centre, tables, stock
        most, margins = const.MOST_ERROR * np.abs(tables.changes), centre.margins
        benefit = np.clip(optimism * tables.errors, -most, most)
        self._highest, lowest = tables.changes + benefit, tables.changes - benefit
        self._cost, self._constant = lowest[0], margins.start.objective
        is_own = np.arange(centre.design.size)[:, None] == tables.variables
        is_equality = margins.is_equality
        has_floor = centre.surplus < LARGEST_BETA
        leeway = margins.leeway + const.TIE
        self._rows = [
            _Rows(1.0 * is_own, 1, 1),
            _Rows(self._highest[1:][has_floor], (-centre.surplus - leeway)[has_floor]),
            _Rows(-lowest[1:][is_equality], (centre.surplus - leeway)[is_equality]),
        ]
        if centre.needs.beta_system is not None:
            self._add_system(centre.needs.beta_system)

    def solve(self, tried: Collection[Choice], ceiling: float) -> Array | None:
        """Find the cheapest design that is not yet `tried`, if it may cost less than `ceiling`."""
        tables, count, size = self._tables, self._tables.values.size, self._cost.size
        cost = self._cost / (scale := self._centre.objective_scale)
        cheaper = _Rows(cost[None], -np.inf, (ceiling - self._constant) / scale)
        rows = [*self._rows, cheaper, self._exclusions(tried)]
        is_whole = np.isin(tables.variables, list(self._stock))
        # The gap is relative, so a weight that each design takes once makes the optimum about one.
        unit = np.pad(tables.variables == 0, (0, size - count))
        is_index = (np.arange(size) >= count) & (np.arange(size) < (size + count) // 2)
        found = _milp(
            cost + unit,
            integrality=np.pad(is_whole, (0, size - count)),
            bounds=optimize.Bounds(np.where(is_index, -np.inf, 0), np.inf),
            constraints=[each.over(size) for each in rows if len(each.matrix)],
            options=dict(const.SOLVER_OPTIONS),
        )
        if found.x is None:
            return None
        weights = np.where(is_whole, found.x[:count].round(), found.x[:count])
        return np.bincount(tables.variables, weights * tables.values)

    def _exclusions(self, tried: Collection[Choice]) -> _Rows:
        count, choices = len(self._stock), np.full((len(tried), self._centre.design.size), np.nan)
        choices[:, list(self._stock)] = np.reshape(list(tried), (-1, count))
        is_taken = choices[:, self._tables.variables] == self._tables.values
        return _Rows(1.0 * is_taken[is_taken.sum(axis=1) == count], -np.inf, count - 1)

    def _add_system(self, target: float) -> None:
        """Probabilities are in units of the one that the optimum is expected to have."""
        centre, (beta, changes, weights) = self._centre, self._terms()
        expected = centre.needs.watched.beta_system or target
        unit, each = pf_of(expected), np.eye(beta.size)
        self._rows.append(_Rows(np.hstack([-changes, each]), beta, beta))
        knots = expected + np.linspace(-1, const.HIGHEST_TANGENT, const.TANGENTS)
        for knot in np.unique(np.maximum(knots, 0)):  # Φ(−β) is convex above zero.
            slope = density(knot) / unit
            tangents = np.hstack([0 * changes, slope * each, each])
            self._rows.append(_Rows(tangents, pf_of(knot) / unit + slope * knot))
        shares = np.pad(weights, (changes.shape[1] + beta.size, 0))
        rest = float(pf_of(centre.beta_system) - weights @ pf_of(beta)) / unit
        self._rows.append(_Rows(shares[None], -np.inf, pf_of(target) / unit - rest + const.TIE))
        risk = centre.needs.failure_cost * unit
        self._cost = np.pad(self._cost, (0, 2 * beta.size)) + risk * shares
        self._constant += float(risk * rest)

    def _terms(self) -> tuple[Array, Array, Array]:
        """Give their indices, those by each entry, and their weights in the system's probability.

        In series each branch adds what it does not share with others. Other systems are one term.
        """
        centre, tables, system = self._centre, self._tables, self._centre.needs.system
        index, by_beta = centre.system_index(centre.beta)
        changes = self._highest[1 : 1 + by_beta.size]
        if system.is_series:
            weights = ratio(by_beta * density(index), density(centre.beta), 1.0).clip(0, 1)
            is_term = system.members & (centre.scatter > 0.5) & (np.abs(centre.beta) < LARGEST_BETA)
            return centre.beta[is_term], changes[is_term], weights[is_term]
        steps = tables.values - centre.design[tables.variables]
        changes = by_beta @ changes + centre.correction.slope[tables.variables] * steps
        return np.array([centre.beta_system]), changes[None], np.ones(1)


def _milp(cost: Array, **arguments: Any) -> Any:
    """HiGHS prints a line of its own debugging now and then, past `sys.stdout` and any option."""
    if sys.__stdout__ is None or sys.__stdout__.closed:
        return optimize.milp(cost, **arguments)
    sys.__stdout__.flush()
    kept, void = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(void, 1)
        return optimize.milp(cost, **arguments)
    finally:
        os.dup2(kept, 1)
        os.close(kept)
        os.close(void)
