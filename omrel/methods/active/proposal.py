"""A density for importance sampling on the surrogate, which covers all that may fail."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import Array, Indices, dot, norm, ratio, spaced, unit
from omrel.methods.active.event import Event

_DOUBT = 2.5  # standard deviations of the surrogate, within which a point may fail
_CHAINS, _CHAIN_LENGTH, _MOST_LEVELS = 100, 8, 14
_SAME_SIDE = 0.93  # the cosine between normals that share a kernel
_SAME_POINT = 0.5  # in u
_MOST_KERNELS = 40
_WIDE_SHARE, _DESIGN_POINT_SHARE = 0.15, 0.35
_EVEN_AXES = 8  # of a draw, that come from a Sobol sequence
_BITS = 30
CHUNK = 4096


class Proposal(NamedTuple):
    """A mixture of round normal kernels."""

    centres: Array
    spreads: Array
    shares: Array

    def draw(self, generator: np.random.Generator) -> tuple[Array, Array]:
        """`CHUNK` points and their weights. Draws are independent of each other.

        Within one, points are spread evenly over the kernels and along each one's direction.
        """
        size = self.centres.shape[1]
        net = _sobol(min(size, _EVEN_AXES) + 1)
        even = ((net ^ generator.integers(2**_BITS, size=net.shape[1])) + 0.5) / 2**_BITS
        kernels = np.searchsorted(np.cumsum(self.shares)[:-1], even[:, 0])
        rest = generator.standard_normal((CHUNK, size + 1 - net.shape[1]))
        normals = np.hstack([special.ndtri(even[:, 1:]), rest])
        mirrors = unit(unit(self.centres) - np.eye(1, size))[kernels]
        normals -= 2 * dot(normals, mirrors)[:, None] * mirrors
        points = self.centres[kernels] + self.spreads[kernels, None] * normals
        return points, self._weights(points) / CHUNK

    def _weights(self, points: Array) -> Array:
        squares, precision = dot(points, points)[:, None], self.spreads**-2
        logs = points @ (self.centres.T * precision) + squares * (1 - precision) / 2
        logs += np.log(self.shares) - points.shape[1] * np.log(self.spreads)
        logs -= dot(self.centres, self.centres) * precision / 2
        return np.asarray(1 / np.exp(logs.clip(-300, 300)).sum(axis=1))


@cache
def _sobol(size: int) -> Indices:
    from scipy.stats import qmc  # slow to import, and only needed here

    return np.asarray(qmc.Sobol(size, scramble=False).random(CHUNK) * 2**_BITS, dtype=np.int64)


def proposal_for(event: Event, generator: np.random.Generator) -> Proposal:
    """Kernels where subset simulation ends, others at the modes' design points, and a wide one.

    Each finds regions that the others miss: corners, the lesser of many modes, and those that no
    slope leads to.
    """
    points, columns = _particles(event, generator)
    wide = np.sqrt(max((points**2).mean(), 1.0) + 2 / event.dimension)
    sampled = _kernels_about(points, unit(event.gradient(points, event.governing(columns))))
    parts = [
        sampled,
        _design_points(event, sampled.centres),
        Proposal(np.zeros((1, event.dimension)), np.array([wide]), np.array([_WIDE_SHARE])),
    ]
    centres, spreads, shares = map(np.concatenate, zip(*parts, strict=True))
    return Proposal(centres, spreads, shares / shares.sum())


def _particles(event: Event, generator: np.random.Generator) -> tuple[Array, Array]:
    """Points that may fail, and the lower bounds of their columns."""

    def bounds(points: Array) -> Array:
        mean, std = event.belief(points)
        return mean - _DOUBT * std

    points = generator.standard_normal((_CHAINS * _CHAIN_LENGTH, event.dimension))
    columns, step = bounds(points), 0.6
    for _ in range(_MOST_LEVELS):
        margins = event.margin(columns)
        level = max(float(np.sort(margins)[_CHAINS]), 0.0)
        seeds = generator.permutation(np.flatnonzero(margins <= level))[:_CHAINS]
        chains = [(points[seeds], columns[seeds])]
        for _ in range(_CHAIN_LENGTH):
            here, values = chains[-1]
            moved = np.sqrt(1 - step**2) * here + step * generator.standard_normal(here.shape)
            found = bounds(moved)
            is_taken = (event.margin(found) <= level)[:, None]
            chains.append((np.where(is_taken, moved, here), np.where(is_taken, found, values)))
            step = min(step * np.exp(is_taken.mean() - 0.4), 1.0)
        points, columns = map(np.concatenate, zip(*chains[1:], strict=True))
        if level == 0:
            break
    return points, columns


def _kernels_about(points: Array, normals: Array) -> Proposal:
    """One for each side that the boundary faces.

    The mean of a few points is noisy in many dimensions and their normal is not, so what lies
    across the normal is shrunk by as much as chance would explain.
    """
    normals = np.where(normals.any(axis=1, keepdims=True), normals, -unit(points))
    leaders, nearest = [0], normals @ normals[0]
    while nearest.min() < _SAME_SIDE and len(leaders) < _MOST_KERNELS:
        leaders.append(int(nearest.argmin()))
        nearest = np.maximum(nearest, normals @ normals[leaders[-1]])
    belongs = np.eye(len(leaders))[(normals @ normals[leaders].T).argmax(axis=1)].T
    belongs = belongs[belongs.any(axis=1)]
    counts, size = belongs.sum(axis=1), points.shape[1]
    means, axes = belongs @ points / counts[:, None], unit(belongs @ normals)
    across = means - dot(means, axes)[:, None] * axes
    chance = max(size - 3, 0) / np.maximum(counts / _CHAIN_LENGTH, 1)
    centres = means - across * np.minimum(ratio(chance, dot(across, across)), 1)[:, None]
    spread = np.sqrt(((points - belongs.T @ centres) ** 2).mean() + 1 / size)
    shares = counts + 0.2 * counts.mean()
    shares *= (1 - _WIDE_SHARE - _DESIGN_POINT_SHARE) / shares.sum()
    return Proposal(centres, np.full(len(counts), np.clip(spread, 0.8, 1.2)), shares)


def _design_points(event: Event, hints: Array) -> Proposal:
    """A few steps of Hasofer and Lind's iteration, from the origin for each mode and from each of
    the `hints`. Those that end on the event's boundary count."""
    points = np.vstack([np.zeros((event.columns.size - 1, event.dimension)), hints])
    columns = np.append(event.columns[:-1], event.governing(event.mean(hints)))
    for _ in range(4):
        values = event.mean(points)[np.arange(columns.size), columns]
        slopes = event.gradient(points, columns)
        index = ratio(values - dot(slopes, points), norm(slopes))
        points = -unit(slopes) * np.nan_to_num(index).clip(0, 8)[:, None]
    shares = special.ndtr(-norm(points)) * (event.margin(event.mean(points)) < 0.3)
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > 1e-4 * shares.max())]
    kept = order[spaced(points[order], _SAME_POINT)]
    shares = _DESIGN_POINT_SHARE * shares[kept] / max(shares[kept].sum(), 1e-300)
    return Proposal(points[kept], np.ones(shares.size), shares)
