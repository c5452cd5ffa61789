"""Guesses which design variables some equalities determine, for a message to propose."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from omrel.arrays import Array, Indices, Mask, ratio
from omrel.drivers.constants import ROUNDING
from omrel.models.space import Placement

_CLUE = 3.0  # Each clue weighs as much as a twentyfold effect on the equality.
_IMPOSSIBLE = -1e6  # This is the score of a pair with no effect.
_EXACTLY = 1e-6  # A solver leaves this much of a unit slope, or of the way to a bound.


def likely_unknowns(
    place: Placement, names: Sequence[str], jacobian: Array, objective: Array, moved: Mask
) -> list[str]:
    """Name the variables to solve from the `moved` equalities, and from those coupled to them.

    `jacobian` and `objective` are derivatives by the design.
    """
    owners = place.space.design_wires.names
    rows, columns = _match(_scores(place, names, jacobian, objective), owners)
    chosen = np.zeros(owners.size, dtype=bool)
    while (more := np.isin(owners, owners[columns[moved[rows]]]) & ~chosen).any():
        chosen |= more
        moved = moved | jacobian[:, more].any(axis=1)
    return list(dict.fromkeys(owners[chosen].tolist()))


def _match(scores: Array, owners: Array) -> tuple[Indices, Indices]:
    """Pair each equality with an element, among variables that are mostly paired."""
    while True:
        rows, columns = linear_sum_assignment(scores, maximize=True)
        is_possible = scores[rows, columns] > _IMPOSSIBLE
        rows, columns = rows[is_possible], columns[is_possible]
        is_paired = np.isin(np.arange(owners.size), columns)
        shares = {name: is_paired[owners == name].mean() for name in owners[columns]}
        if min(shares.values(), default=1.0) > 0.5:
            return rows, columns
        scores = np.where(owners == min(shares, key=shares.__getitem__), _IMPOSSIBLE, scores)


def _scores(place: Placement, names: Sequence[str], jacobian: Array, objective: Array) -> Array:
    """Give the logarithm of how well each equality suits each element of the design."""
    space, design = place.space, place.design
    owners = space.design_wires.names
    largest = {name: np.abs(design[owners == name]).max() for name in set(owners)}
    sizes = np.maximum([largest[name] for name in owners], space.least_size)
    effects = np.abs(jacobian) * sizes
    effects[:, space.scattered] = 0.0  # A random variable cannot be solved for.
    effects = ratio(effects, effects.max(axis=1, keepdims=True))
    words = {name: set(re.findall(r"[^\W_]+", name.split("[")[0])) for name in (*names, *owners)}
    clues = np.array([[len(words[row] & words[name]) for name in owners] for row in names])
    clues += np.isclose(np.abs(jacobian), 1.0, rtol=_EXACTLY)  # It reads `copy - computed = 0`.
    clues += objective == 0
    clues -= 2 * (np.minimum(design - space.lower, space.upper - design) <= _EXACTLY * sizes)
    return np.where(effects > ROUNDING, np.log(effects.clip(ROUNDING)) + _CLUE * clues, _IMPOSSIBLE)
