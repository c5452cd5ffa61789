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
from omrel.drivers.catalogue.stock import Stock
from omrel.drivers.catalogue.tables import Tables, rooms, scatters
from omrel.drivers.objectives.objective import Objective
from omrel.drivers.subproblems.estimate import Estimate
from omrel.probability.normal import density, pf_of

Choice = tuple[float, ...]  # the values of the variables in the stock

_KNOTS = np.array([-1, -0.5, -0.2, 0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.7])  # in β
# No limit on time, so that studies repeat. A loose gap costs nothing: the next ceiling is lower.
_OPTIONS = {"mip_rel_gap": 2e-3, "node_limit": 300}
_MOST_DOUBT = 0.6  # as a share of a term, which thus keeps its sign
_ROUNDING = 1e-6


class _Rows(NamedTuple):
    """Over the leading unknowns."""

    matrix: Array
    least: Array | float
    most: Array | float = np.inf

    def over(self, count: int) -> optimize.LinearConstraint:
        matrix = sparse.csr_array(self.matrix)
        matrix.resize((len(self.matrix), count))
        return optimize.LinearConstraint(matrix, self.least, self.most)


class Program:
    """Each term errs to the good by `optimism` times its doubt, or if negative to the bad."""

    def __init__(
        self, centre: Estimate, objective: Objective, tables: Tables, stock: Stock, optimism: float
    ) -> None:
        self._centre, self._tables, self._stock = centre, tables, stock
        self._needs = objective.least_needs(centre.needs)
        most = _MOST_DOUBT * np.abs(tables.changes)
        benefit = np.clip(optimism * tables.doubts, -most, most)
        self._highest, self._lowest = tables.changes + benefit, tables.changes - benefit
        self._rows = [self._one_each(), self._floors()]
        self._cost = self._lowest[0].copy()
        self._constant = float(tables.at_centre[0])
        if self._needs.beta_system is not None:
            self._add_system(self._needs.beta_system, objective)

    def solve(self, tried: Collection[Choice], ceiling: float) -> Array | None:
        """The cheapest design that is not yet `tried`, if it may cost less than `ceiling`."""
        tables, count, size = self._tables, self._tables.values.size, self._cost.size
        cost = self._cost / (scale := self._centre.margins.objective_reach or 1.0)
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
            options=dict(_OPTIONS),
        )
        if found.x is None:
            return None
        weights = np.where(is_whole, found.x[:count].round(), found.x[:count])
        return np.bincount(tables.variables, weights * tables.values)

    def _one_each(self) -> _Rows:
        is_own = np.arange(self._centre.design.size)[:, None] == self._tables.variables
        return _Rows(1.0 * is_own, 1, 1)

    def _floors(self) -> _Rows:
        """Of the branches, and of the deterministic constraints."""
        margins, room = self._centre.margins, rooms(self._centre, self._needs)
        matrix = np.vstack([self._highest[1:], -self._lowest[1:][margins.is_equality]])
        least = np.append(-room - margins.allowed, (room - margins.allowed)[margins.is_equality])
        return _Rows(matrix, least - _ROUNDING)

    def _exclusions(self, tried: Collection[Choice]) -> _Rows:
        count, choices = len(self._stock), np.full((len(tried), self._centre.design.size), np.nan)
        choices[:, list(self._stock)] = np.reshape(list(tried), (-1, count))
        is_taken = choices[:, self._tables.variables] == self._tables.values
        return _Rows(1.0 * is_taken[is_taken.sum(axis=1) == count], -np.inf, count - 1)

    def _add_system(self, target: float, objective: Objective) -> None:
        """Probabilities are in units of the one that the optimum is expected to have."""
        centre, (beta, changes, weights) = self._centre, self._terms()
        expected = centre.needs.beta_system or target
        unit, each = pf_of(expected), np.eye(beta.size)
        self._rows.append(_Rows(np.hstack([-changes, each]), beta, beta))
        for knot in np.unique(np.maximum(expected + _KNOTS, 0)):  # Φ(−β) is convex above zero
            slope = density(knot) / unit
            tangents = np.hstack([0 * changes, slope * each, each])
            self._rows.append(_Rows(tangents, pf_of(knot) / unit + slope * knot))
        shares = np.pad(weights, (changes.shape[1] + beta.size, 0))
        rest = float(pf_of(centre.beta_system) - weights @ pf_of(beta)) / unit
        self._rows.append(_Rows(shares[None], -np.inf, pf_of(target) / unit - rest + _ROUNDING))
        risk = objective.total(0.0, expected)
        self._cost = np.pad(self._cost, (0, 2 * beta.size)) + risk * shares
        self._constant += float(risk * rest)

    def _terms(self) -> tuple[Array, Array, Array]:
        """Their indices, those by each entry, and their weights in the system's probability.

        In series each branch adds what it does not share with others. Other systems are one term.
        """
        centre, tables, system = self._centre, self._tables, self._needs.system
        index, by_beta = centre.system_index(centre.beta)
        changes = self._highest[1 : 1 + by_beta.size]
        if system.is_series:
            weights = ratio(by_beta * density(index), density(centre.beta), 1.0).clip(0, 1)
            is_term = system.members & scatters(centre)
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
