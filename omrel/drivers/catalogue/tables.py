"""The surrogate as sums of one term for each design variable, which an integer program can hold.

Each variable in turn takes each of its values, while the others stay at the centre.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, dot, norm, ratio, unit
from omrel.drivers.catalogue.stock import Stock
from omrel.drivers.requirements import Requirements
from omrel.drivers.subproblems.estimate import Estimate
from omrel.errors import InputError
from omrel.probability.normal import LARGEST_BETA

_ENTRIES, _LEAST_A_VARIABLE = 80, 4
# Where a continuous variable is tabulated, relative to its size. Between these it is interpolated.
_STEPS = np.array([0.0, 0.02, 0.06, 0.15, 0.3, 0.6])
_SEARCH_STEPS, _FARTHEST = 3, 8.0
_TRIALS = 24  # designs at which the sums are compared with the surrogate
_MOST_INTERACTION = 2.0  # the share of a term that may be wrong, by relative step of its variable


class Tables(NamedTuple):
    """An entry is one value of one variable. The responses are the objective, the index of each
    branch, and the surplus of each deterministic constraint."""

    variables: Indices  # by entry
    values: Array
    at_centre: Array  # by response
    changes: Array  # by response and entry
    doubts: Array  # the same: about what the sum may miss, where several variables move at once


def tabulate(centre: Estimate, stock: Stock, lower: Array, upper: Array) -> Tables:
    design, size, respond = centre.design, centre.margins.size, Responses(centre)
    most = max(_ENTRIES // design.size, _LEAST_A_VARIABLE)
    origin, entries = respond(design), []
    for place in range(design.size):
        if place in stock:
            values = _nearest(stock[place], design[place], most)
        else:
            steps = size[place] * np.append(-_STEPS, _STEPS)
            values = np.unique(np.clip(design[place] + steps, lower[place], upper[place]))
        for value in values.tolist():
            try:
                responses = respond(np.where(np.arange(design.size) == place, value, design))
            except InputError:  # a mean that this distribution cannot have
                continue
            entries.append((place, value, responses - origin))
    variables, values, changes = map(np.array, zip(*entries, strict=True))
    steps = np.abs(values - design[variables]) / np.maximum(size[variables], np.abs(values))
    doubts, interaction = np.abs(changes) * steps[:, None], np.zeros(origin.size)
    for chosen in _combinations(variables, steps):
        missed = np.abs(respond(values[chosen]) - origin - changes[chosen].sum(axis=0))
        interaction = np.maximum(interaction, ratio(missed, doubts[chosen].sum(axis=0)))
    doubts *= interaction.clip(max=_MOST_INTERACTION)
    at_centre = np.concatenate(
        [[centre.objective], centre.beta, centre.surplus[len(centre.beta) :]]
    )
    return Tables(variables, values, at_centre, changes.T, doubts.T)


def _combinations(variables: Indices, steps: Array) -> Iterator[Indices]:
    """An entry for each variable, drawn with a liking for short steps."""
    draws, firsts = np.random.default_rng(0), np.unique(variables, return_index=True)[1]
    for reach in np.geomspace(0.1, 1, _TRIALS):
        yield np.lexsort((steps / reach - draws.gumbel(size=steps.size), variables))[firsts]


def _nearest(values: Array, value: float, most: int) -> Array:
    """As many to either side as there are."""
    first = np.clip(np.searchsorted(values, value) - most // 2, 0, max(values.size - most, 0))
    return values[first : first + most]


class Responses:
    """Indices come from a few steps of Hasofer and Lind, from the centre's design points."""

    def __init__(self, centre: Estimate) -> None:
        self._margins, self._points = centre.margins, centre.points
        self._branches = np.arange(len(centre.beta))
        self._scale = centre.margins.scale[: self._branches.size]
        self._scatters = scatters(centre)

    def __call__(self, design: Array) -> Array:
        margins, points, count = self._margins, self._points, self._branches.size
        states = margins.model.at(design)
        values = states.mode_values(points, self._branches)
        by_margin = values / self._scale
        for step in range(_SEARCH_STEPS):
            values = states.mode_values(points, self._branches) if step else values
            slopes = states.gradients(points, self._branches)
            beta = (values - dot(slopes, points)) / np.maximum(norm(slopes), 1e-3 * self._scale)
            points = -beta.clip(-_FARTHEST, _FARTHEST)[:, None] * unit(slopes)
        beta = np.where(self._scatters, beta, by_margin)
        nominal = margins.nominal.values(states)
        beta = beta.clip(-2 * LARGEST_BETA, 2 * LARGEST_BETA)
        return np.concatenate([nominal[:1], beta, nominal[1:] / margins.scale[count:]])


def scatters(estimate: Estimate) -> Array:
    """The branches that have an index to follow. The others are followed by their margin."""
    margins = estimate.margins
    has_slope = margins.start.found.slope > 0.5 * margins.scale[: len(estimate.beta)]
    return np.asarray(has_slope & (np.abs(estimate.beta) < LARGEST_BETA))


def rooms(estimate: Estimate, needs: Requirements) -> Array:
    """How far each branch and deterministic constraint lies above the least that `needs` allow."""
    room, count = estimate.surplus + estimate.margins.aim, len(estimate.beta)
    room[:count] = np.where(scatters(estimate), estimate.beta - needs.least_targets, room[:count])
    return np.asarray(room)
