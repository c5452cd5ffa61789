"""A Gaussian process on values and gradients, whose first run lies at the origin.

With an isotropic kernel, gradients across the span of the runs are independent of all that is
seen within it. So N runs of n inputs cost (N · min(n + 1, N))³, and only N²n for large n.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from omrel.arrays import Array, Mask, dot
from omrel.surrogates.runs import Runs

_LENGTHS = 20.0 * 2.2 ** np.arange(-4, 4)  # in the units of the points
_USUAL = 4
_LENGTH_SCATTER = 1.5  # of the logarithm, before any run is seen
_NUGGET, _GRADIENT_NUGGET = 1e-13, 1e-10  # rounding, and the error of finite differences


def _solve_lower(factor: Array, right: Array, trans: int = 0) -> Array:
    """SciPy's own wrapper takes longer than these small solves do."""
    if not right.size:
        return right
    return np.asarray(linalg.lapack.dtrtrs(factor, right, lower=True, trans=trans)[0])


def kernel(squared: Array) -> tuple[Array, Array, Array]:
    """The inverse multiquadric φ of a squared distance, with −2φ′ and 4φ″.

    It mixes Gaussian kernels of many lengths, and so forgives a length that is not quite right.
    """
    base = 1 / (1 + squared)
    value = np.sqrt(base)
    return value, value * base, 3 * value * base**2


class _Conditioned(NamedTuple):
    """The Cholesky factors within the span and across it, and the data as whitened by them."""

    length: float
    factors: tuple[Array, Array]
    whitened: tuple[Array, Array]
    variance: float
    cost: float  # the negative log of its posterior


@dataclass(frozen=True)
class GaussianProcess:
    """Points are in units of `length`. The mean is Σ aφ − 2φ′ b·(x − centre)."""

    length: float
    centres: Array
    by_value: Array  # a
    by_gradient: Array  # b
    scale: float
    _basis: Array
    _has_gradient: Mask
    _factors: tuple[Array, Array]

    def at_origin(self) -> tuple[float, Array]:
        """The mean and its gradient."""
        value, slope, bend = kernel(dot(self.centres, self.centres))
        along = -dot(self.centres, self.by_gradient)
        gradient = (self.by_value * slope + along * bend) @ self.centres + slope @ self.by_gradient
        return float(self.by_value @ value + along @ slope), gradient

    def std(self, points: Array) -> Array:
        inside, has = points @ self._basis, self._has_gradient
        across = (dot(points, points) - dot(inside, inside)).clip(0)
        steps = inside[:, None] - self.centres @ self._basis
        value, slope, _ = kernel(dot(steps, steps) + across[:, None])
        links = np.concatenate([value[..., None], slope[..., None] * steps], axis=2)
        within = _solve_lower(self._factors[0], links[:, _observed(has, inside.shape[1])].T)
        beside = _solve_lower(self._factors[1], slope[:, has].T)
        left = 1 - (within**2).sum(axis=0) - across * (beside**2).sum(axis=0)
        return np.asarray(self.scale * np.sqrt(left.clip(0)))


def fit_process(
    runs: Runs, least_bend: float, noise: float = 0.0, is_tuned: bool = True
) -> GaussianProcess:
    """`runs` are what is left of an output beside the first one's tangent.

    The process is taken to curve by at least `least_bend`. `noise` is the error of a value.
    """
    data = _Data(runs, noise)
    tried = {_USUAL: data.conditioned(_LENGTHS[_USUAL])}
    best = _USUAL
    for way in (-1, 1) if is_tuned and data.count and runs.gradients[data.has].any() else ():
        while 0 <= best + way < _LENGTHS.size and best + way not in tried:
            tried[best + way] = data.conditioned(_LENGTHS[best + way])
            best += way * (tried[best + way].cost < tried[best].cost)
    return data.process(tried[best], least_bend)


def _observed(has_gradient: Mask, rank: int) -> Mask:
    return np.asarray(has_gradient[:, None] | (np.arange(rank + 1) == 0))


class _Data:
    """The runs, split into what lies within the span of their points and what lies across."""

    def __init__(self, runs: Runs, noise: float) -> None:
        points, self.has, self._noise = runs.points, runs.has_gradient, noise
        count, size = points.shape
        self._points = points
        self._basis = np.eye(size) if size < count else np.linalg.qr(points[1:].T)[0]
        gradients, rank = np.nan_to_num(runs.gradients), self._basis.shape[1]
        inside = points @ self._basis
        self._within = np.column_stack([runs.values, gradients @ self._basis])
        self._across = (gradients - self._within[:, 1:] @ self._basis.T)[self.has]
        self._observed, self._spare = _observed(self.has, rank), size - rank
        self._steps = inside[:, None] - inside
        self._squared = dot(self._steps, self._steps)
        self.count = int(count - 1 + (self.has.sum() - 1) * size)  # the anchor is no evidence

    def conditioned(self, length: float) -> _Conditioned:
        value, slope, bend = kernel(self._squared / length**2)
        stretch = np.append(1.0, np.full(self._basis.shape[1], length))
        within, across = (self._within * stretch)[self._observed], self._across * length
        size = max(np.abs(within).max(), np.abs(across).max(), self._noise, 1e-150)
        nugget = _NUGGET + (self._noise / size) ** 2
        blur = _GRADIENT_NUGGET + (3 * length * self._noise / size) ** 2
        nuggets = np.append(nugget, np.full(stretch.size - 1, blur)) * self._observed
        nuggets[0, 0] = _NUGGET  # the fit passes through its anchor, however noisy
        factors = (
            cholesky(self._covariance(value, slope, bend, length), nuggets[self._observed]),
            cholesky(slope[self.has][:, self.has], np.full(len(across), blur)),
        )
        whitened = _solve_lower(factors[0], within), _solve_lower(factors[1], across)
        variance = sum(float((part**2).sum()) for part in whitened) / max(self.count, 1)
        volume = np.log(factors[0].diagonal()[stretch.size :]).sum()
        volume += self._spare * np.log(factors[1].diagonal()[1:]).sum()
        volume -= (self.count - len(value) + 1) * np.log(length)
        prior = np.log(length / _LENGTHS[_USUAL]) / _LENGTH_SCATTER
        cost = self.count / 2 * np.log(variance + 1e-300) + volume + prior**2 / 2
        return _Conditioned(length, factors, whitened, variance, float(cost))

    def _covariance(self, value: Array, slope: Array, bend: Array, length: float) -> Array:
        steps = np.concatenate([np.zeros((*value.shape, 1)), self._steps / length], axis=2)
        count, _, width = steps.shape
        matrix = (-bend[..., None] * steps).transpose(0, 2, 1)[..., None] * steps[:, None]
        axes, links = np.arange(width), slope[..., None] * steps
        matrix[:, axes, :, axes] += slope
        matrix[:, 0], matrix[..., 0] = links, -links.transpose(0, 2, 1)
        matrix[:, 0, :, 0] = value
        matrix, kept = matrix.reshape(count * width, -1), self._observed.ravel()
        return np.asarray(matrix if kept.all() else matrix[kept][:, kept])

    def process(self, found: _Conditioned, least_bend: float) -> GaussianProcess:
        within, across = np.zeros(self._within.shape), np.zeros(self._points.shape)
        within[self._observed], across[self.has] = (
            _solve_lower(factor, part, trans=1)
            for factor, part in zip(found.factors, found.whitened, strict=True)
        )
        return GaussianProcess(
            length=found.length,
            centres=self._points / found.length,
            by_value=within[:, 0],
            by_gradient=within[:, 1:] @ self._basis.T + across * bool(self._spare),
            scale=max(found.variance**0.5, least_bend * found.length**2 / 3),
            _basis=self._basis,
            _has_gradient=self.has,
            _factors=found.factors,
        )


def cholesky(matrix: Array, nuggets: Array) -> Array:
    """Rounding can cost the matrix its definiteness, which a larger nugget gives back."""
    diagonal = matrix.diagonal().copy()
    for growth in 30.0 ** np.arange(12):
        np.fill_diagonal(matrix, diagonal + growth * nuggets)
        factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("The covariance of the runs is not finite.")
