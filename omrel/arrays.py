"""Array types, and the row-wise vector algebra that searches over many modes share."""

from collections.abc import Mapping
from functools import partial
from hashlib import sha256
from itertools import combinations, count
from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Indices = NDArray[Any]
Mask = NDArray[Any]

TINY = 1e-150  # It keeps a divisor from zero, and even its square does not underflow.
SMALLEST = float(np.finfo(float).tiny)  # It keeps the argument of a logarithm from zero.
LAST_DIGITS = 1e-12  # A few operations leave a number of order one off by less than this.
FEW = 16  # More variables than this are taken for a finer mesh of as many.
UNIFORM_WIDTH = 12**0.5  # A uniform error, such as rounding's, spans so many standard deviations.

_vecdot = getattr(np, "vecdot", partial(np.einsum, "...i,...i->..."))  # NumPy 1 has no vecdot.


def dot(first: Array, second: Array) -> Array:
    """Take the dot products along the last axis."""
    return np.asarray(_vecdot(first, second))


def norm(vectors: Array) -> Array:
    return np.asarray(np.sqrt(_vecdot(vectors, vectors)))


def combined(terms: Array) -> Array:
    """Say how much each row's terms may come to: their norm if few, and if many a share of the sum.

    A norm alone would shrink as one variable is split into many.
    """
    return np.asarray(np.maximum(norm(terms), np.abs(terms).sum(axis=-1) / FEW**0.5))


def longest(step: Array) -> float:
    """Measure a step by its longest part if it has few, and by a share of its length if many."""
    return float(max(np.abs(step).max(), norm(step) / FEW**0.5))


def ratio(top: Array | float, bottom: Array, default: float = 0.0) -> Array:
    """Return `top / bottom`, with `default` where `bottom` is zero."""
    # This is the usual case, in every step of a search.
    if np.minimum.reduce(np.abs(bottom), axis=None, initial=1.0) > 1e-100:
        return np.asarray(top / bottom)
    zero = bottom == 0
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(zero, default, top / np.where(zero, 1.0, bottom))


def unit(vectors: Array) -> Array:
    """Scale rows to length one; a zero row stays zero."""
    return ratio(vectors, norm(vectors)[..., None])


def tangent(vectors: Array, normals: Array) -> Array:
    """Return the part of each row at right angles to its unit normal."""
    return np.asarray(vectors - dot(vectors, normals)[..., None] * normals)


def generic_directions(count: int, dimension: int) -> Array:
    """Return fixed rows with entries of size near one, which no symmetry of a model will share."""
    generator = np.random.default_rng(dimension)
    signs = generator.choice([-1.0, 1.0], size=(count, dimension))
    return np.asarray(signs * generator.uniform(0.7, 1.0, size=(count, dimension)))


def covering_array(varies: Mask) -> Array:
    """Return the fewest points near a cube's corners that give any two variables all 4 sign pairs.

    That takes 4 points for three variables, 6 for ten, and 10 for 126. Each variable leaves its
    first sign in over half of the other points, and no two in the same.
    """
    size = int(varies.sum())
    others = next(n for n in count(1) if comb(n, n // 2 + 1) >= size)
    changes = np.array(list(combinations(range(1, others + 1), others // 2 + 1)))
    changes = np.random.default_rng(0).permutation(changes)[:size]
    generic = generic_directions(others + 1, varies.size)
    points = np.abs(generic) * varies * np.sign(generic[0])
    points[changes, np.flatnonzero(varies)[:, None]] *= -1
    return np.asarray(points)


def spaced(points: Array, spacing: Array | float, most: float = np.inf) -> Indices:
    """Pick the rows of `points`, less those within their `spacing` of an earlier one picked."""
    is_open, kept = np.ones(len(points), dtype=bool), list[int]()
    while is_open.any() and len(kept) < most:
        kept.append(int(is_open.argmax()))
        is_open &= norm(points - points[kept[-1]]) > spacing
    return np.array(kept, dtype=int)


def equal_pairs(first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """Give what `np.nonzero(first[:, None] == second)` does, without that matrix."""
    order = np.argsort(second, kind="stable")
    starts, ends = (np.searchsorted(second[order], first, side) for side in ("left", "right"))
    rows = np.arange(first.size).repeat(ends - starts)
    return rows, order[starts[rows] + np.arange(rows.size) - np.searchsorted(rows, rows)]


def greedy_cover(covers: Mask, least: float) -> list[int]:
    """Pick rows in turn that cover the most columns still open, while that is at least `least`."""
    chosen: list[int] = []
    while (yields := covers.sum(axis=1)).max(initial=0) >= least:
        chosen.append(int(yields.argmax()))
        covers = covers[:, ~covers[chosen[-1]]]
    return chosen


def flattened(named: Mapping[str, Array]) -> Array:
    return np.concatenate([np.ravel(value) for value in named.values()])


def point_key(point: Array) -> bytes:
    """Name a point by a digest, since it may be long. Adding zero makes −0 and 0 one point."""
    return sha256((point + 0.0).tobytes()).digest()


def missed_by(surplus: Array, is_equality: Mask) -> Array:
    """Return how far each constraint is off, which is negative for an inequality with slack."""
    return np.where(is_equality, np.abs(surplus), -surplus)
