"""A survey gives an event's probability on the surrogate, its cov, and where to run next."""

from functools import cached_property

import numpy as np
from scipy import linalg, special

from omrel.arrays import TINY, Array, Indices
from omrel.methods.active.event import SurrogateEvent
from omrel.methods.active.proposal import proposal_for
from omrel.methods.sampling.mixture import Mixture
from omrel.probability.normal import beta_of, log_density, pf_of
from omrel.surrogates.acquisition import Stakes, most_variance_reducing

LEAST_PF = 1e-11  # Below it, nothing is told apart from zero.
_UNCERTAIN = _PATHS = 200  # So many points and sample paths give a rough cov in milliseconds.
# A Gaussian process is surer than it should be of a model with kinks, so its error is given the
# heavier tails of Student's t.
_FREEDOM = 5
_PATH_SCALES = np.sqrt(_FREEDOM / special.chdtri(_FREEDOM, (np.arange(_PATHS) + 0.5) / _PATHS))
_USES = 4  # So many surveys share a density.
_CERTAIN = 10.0  # A sign is certain if the mean lies so many standard deviations from zero.
_BAND = 0.15  # This share of the probability lies near enough to the boundary to stand for it.
_TEMPER = 0.8  # This power of the chance of a wrong sign picks some surer points as well.
_RANK_TOLERANCE = 1e-3  # A sample path leaves out a smaller share of the variance.


class Survey:
    """It is one weighted sample, with the posterior at each point: `columns` are the means."""

    def __init__(
        self,
        event: SurrogateEvent,
        generator: np.random.Generator,
        least: float,
        last: "Survey | None" = None,
    ) -> None:
        """It need not tell a probability below `least` from zero.

        A density is slow to make, so that of the `last` survey serves to steer by for a while.
        """
        self.event, self._generator, self.least = event, generator, least
        self.age: int = (last.age + 1) % _USES if last else 0
        self.proposal: Mixture = (
            last.proposal if last and self.age else proposal_for(event, generator, least)
        )
        self.points, self.weights = self.proposal.draw_stratified(generator)
        self.columns, self._std = event.posterior(self.points)
        self.margins = event.margin(self.columns)
        self.pf = min(float(self.weights @ (self.margins < 0)), 1.0)
        self._scores = event.margin(self.columns / self._std)
        is_open = np.abs(self._scores) < _CERTAIN
        # This is the chance of a wrong sign.
        self._wrong = is_open * special.stdtr(_FREEDOM, -np.abs(self._scores))

    @cached_property
    def _uncertain(self) -> tuple[Indices, Array]:
        """Pick points that stand for all whose sign is uncertain, with their weights."""
        merit = self.weights * self._wrong**_TEMPER + TINY
        rows, counts = np.unique(
            spread_over(merit, _UNCERTAIN, self._generator), return_counts=True
        )
        weights = counts * self.weights[rows] * merit.sum() / (merit[rows] * _UNCERTAIN)
        # A run tells only its side of the edge where runs fail, so one may be needed beyond it.
        near_edge = self.weights * self._edge_reduction**4
        more = spread_over(near_edge, _UNCERTAIN // 4 * bool(near_edge.any()), self._generator)
        return np.append(rows, more), np.append(weights, np.zeros(more.size))

    @cached_property
    def _edge_reduction(self) -> Array:
        """Return the share of the last column's variance at each point that a run there would
        remove."""
        score = np.minimum(np.abs(self.columns[:, -1] / self._std[:, -1]), 40.0)
        sides = special.log_ndtr(score) + special.log_ndtr(-score)
        return np.asarray(np.exp(2 * log_density(score) - sides))

    @cached_property
    def _correlations(self) -> list[tuple[Indices, Array]]:
        """Correlate the uncertain points, for each group of columns that is uncertain at any."""
        rows = self._uncertain[0]
        features = self.event.experiment.features(self.points[rows])
        is_open = np.sum(np.abs(self.columns[rows]) < _CERTAIN * self._std[rows], axis=0) > 0
        groups = self.event.surrogate.groups_of(np.flatnonzero(is_open))
        return [(own[is_open[own]], fit.correlation(features)) for fit, own in groups]

    @cached_property
    def changes(self) -> Array:
        """Return by how much pf would differ, for each of many models that agree with the runs."""
        rows, weights = self._uncertain
        paths = np.tile(self.columns[rows], (_PATHS, 1, 1))
        for columns, correlation in self._correlations:
            root = _root(correlation)
            normals = self._generator.standard_normal((_PATHS, root.shape[1], columns.size))
            normals *= _PATH_SCALES[:, None, None]
            paths[..., columns] += self._std[rows][:, columns] * (root @ normals)
        fails = self.event.margin(paths.reshape(-1, paths.shape[2])).reshape(_PATHS, -1) < 0
        return np.asarray(fails @ weights - (self.margins[rows] < 0) @ weights)

    @property
    def cov(self) -> float:
        """Return the posterior cov of `pf`, which is the surrogate's own idea of its error."""
        return float(np.sqrt(np.mean(self.changes**2))) / max(self.pf, LEAST_PF)

    def acquire(self, count: int) -> Array:
        """Acquire the batch of points whose runs would most reduce the variance of pf."""
        rows, weights = self._uncertain
        stake = weights * self._wrong[rows]
        governing = self.event.governing(self.columns[rows] / self._std[rows])
        edge = self.columns.shape[1] - 1
        processes = [
            Stakes(
                stake * np.isin(governing, own), matrix, self._edge_reduction[rows] ** (edge in own)
            )
            for own, matrix in self._correlations
        ]
        return np.asarray(self.points[rows[most_variance_reducing(processes, stake, count)]])

    def on_boundary(self, count: int) -> Array:
        """Draw random points of the boundary, each as likely as a shift there would change pf."""
        order = np.argsort(np.abs(self.margins), kind="stable")
        held = np.searchsorted(np.cumsum(self.weights[order]), _BAND * min(self.pf, 1.1 - self.pf))
        rows = order[: max(int(held), 4 * count, 2)]
        rows = rows[np.lexsort((self._generator.random(rows.size), self._sides(rows)))]
        chosen = spread_over(self.weights[rows], count, self._generator)
        return np.asarray(self.points[rows[chosen]])

    def _sides(self, rows: Indices) -> Array:
        """Return a key by which points of one region sort together, so that each region gets its
        share."""
        points = self.points[rows]
        centred = points - points.mean(axis=0)
        along = centred @ linalg.svd(centred, full_matrices=False)[2][0]
        return np.asarray(self.event.governing(self.columns[rows]) + np.arctan(along) / 4)

    @cached_property
    def unit(self) -> tuple[float, float]:
        """Give the margin where the sample tells of failure, and by how much it falls for a unit
        of β there.

        That margin is zero, unless failure is rarer than `least`. Near the end of bounded inputs,
        the unit is far less than a standard deviation of the margin.
        """
        order, pf = np.argsort(self.margins), float(np.clip(self.pf, self.least, 1 / 2))
        beta = beta_of(pf) - np.array([0, 1, -1]) * _BAND
        level, high, low = np.interp(
            pf_of(beta), np.cumsum(self.weights[order]), self.margins[order]
        )
        return level * (self.pf < self.least), (high - low) / (2 * _BAND) or 1.0

    def shifted(self, shifts: Array) -> Array:
        """Return what pf would be with each of `shifts` added to the margin everywhere."""
        order = np.argsort(self.margins)
        below = np.interp(-shifts, self.margins[order], np.cumsum(self.weights[order]))
        return np.asarray(below.clip(0, 1))


def spread_over(weights: Array, count: int, generator: np.random.Generator) -> Indices:
    """Resample systematically: pick rows as likely as their weights, at even steps."""
    marks = (generator.random() + np.arange(count)) / max(count, 1) * weights.sum()
    return np.asarray(np.searchsorted(np.cumsum(weights)[:-1], marks))


def _root(correlation: Array) -> Array:
    """Factor by Cholesky with pivots, which stops where rounding has taken over."""
    factor, pivots, rank, _ = linalg.lapack.dpstrf(correlation, lower=True, tol=_RANK_TOLERANCE)
    return np.asarray(np.tril(factor)[np.argsort(pivots), :rank])
