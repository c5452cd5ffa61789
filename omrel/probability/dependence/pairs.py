"""Reads the user's `correlation`, and sorts its pairs into matrices and trees."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from omrel.arrays import LAST_DIGITS, Array
from omrel.errors import InputError, finite_array, unknown_name
from omrel.probability.dependence.copula import Copula

Pair = tuple[int, int]
Pairs = dict[Pair, float | Copula]


def checked_matrix(correlation: Any, names: Sequence[str]) -> Array:
    matrix = finite_array("correlation", correlation)
    if matrix.shape != (len(names),) * 2:
        raise InputError(
            f"The correlation matrix has shape {matrix.shape}, but there are {len(names)} random "
            "variables, counting each element of an array and no RandomField."
        )
    is_wrong = ~np.isclose(matrix, matrix.T, atol=LAST_DIGITS)
    np.fill_diagonal(is_wrong, ~np.isclose(matrix.diagonal(), 1))
    for i, j in np.argwhere(is_wrong).tolist():
        raise InputError(
            "The correlation matrix must be symmetric, with ones on its diagonal. "
            f"It is not at '{names[i]}' and '{names[j]}'."
        )
    return snapped(matrix)


def snapped(rho: Array) -> Array:
    """A computed ±1 may be off in its last digits."""
    return np.where(np.abs(np.abs(rho) - 1) < LAST_DIGITS, np.sign(rho), rho)


def read_pairs(given: Mapping[Any, Any], position: Mapping[str, int]) -> Pairs:
    """Key them by positions, the lower first, and without the coefficients of zero."""
    pairs: Pairs = {}
    for key, value in given.items():
        is_pair = isinstance(key, tuple) and len(key) == 2
        ends = sorted({_position(name, position) for name in key}) if is_pair else []
        if len(ends) != 2:
            raise InputError(f"A key of correlation must be two different names, not {key!r}.")
        if not isinstance(value, Copula):
            rho = snapped(finite_array(f"The correlation of {key}", value))
            value = rho.item() if rho.size == 1 else np.nan
        if pairs.setdefault((ends[0], ends[1]), value) != value:
            raise InputError(f"The correlation of {key} must be one number, given once.")
    return {pair: value for pair, value in pairs.items() if value != 0}


def _position(name: object, position: Mapping[str, int]) -> int:
    spellings = (str(name), str(name).replace(", ", ","), str(name).removesuffix("[0]"))
    for spelling in spellings:
        if spelling in position:
            return position[spelling]
    raise unknown_name(name, "random variable in correlation", position)


def trees_of(pairs: Pairs, names: Sequence[str]) -> list[Pair]:
    """List the pairs linked to a Copula, as (parent, child), each after its parent's own."""
    neighbours = defaultdict(list)
    for first, second in pairs:
        neighbours[first].append(second)
        neighbours[second].append(first)
    links, seen = [], set[int]()
    for start in sorted(pair[0] for pair, value in pairs.items() if isinstance(value, Copula)):
        if start in seen:
            continue
        parents = _spanning_tree(start, neighbours)
        seen |= parents.keys()
        own = {pair: value for pair, value in pairs.items() if pair[0] in parents}
        loops = [(i, j) for i, j in own if parents[i] != j and parents[j] != i]
        is_gaussian = all(getattr(v, "family", "gaussian") == "gaussian" for v in own.values())
        if not loops:
            links += [(parent, child) for child, parent in parents.items() if child != start]
        elif not (is_gaussian and 2 * len(own) == len(parents) * (len(parents) - 1)):
            listing = ", ".join(f"'{names[at]}'" for at in _loop(loops[0], parents))
            raise InputError(
                f"The pairs of {listing} form a loop, but pairs that are linked to a Copula must "
                "form a tree. Leave out the weakest, or give Pearson coefficients for them all."
            )
    return links


def _spanning_tree(root: int, neighbours: Mapping[int, list[int]]) -> dict[int, int]:
    """Find the parent of each variable that the root reaches, nearest first."""
    parents, queue = {root: -1}, [root]
    for parent in queue:
        for child in sorted(neighbours[parent]):
            if child not in parents:
                parents[child] = parent
                queue.append(child)
    return parents


def _loop(closing: Pair, parents: Mapping[int, int]) -> list[int]:
    first, second = paths = [closing[0]], [closing[1]]
    for path in paths:
        while parents[path[-1]] >= 0:
            path.append(parents[path[-1]])
    fork = next(at for at in first if at in second)
    return first[: first.index(fork) + 1] + second[: second.index(fork)][::-1]
