"""A Gaussian process of which only signs were seen tells where a model can run."""

import numpy as np
from scipy import linalg, special

from omrel.arrays import Array, Indices, Mask
from omrel.surrogates import covariance
from omrel.surrogates.frame import Frame
from omrel.surrogates.posterior import Posterior

_LENGTH = 3.0  # An edge is taken to bend over so many standard deviations.
_BENDS = (0.03, 0.3, 1.0, 3.0)  # The part that is no plane has such a size, beside a slope of one.
_OFFSET = 4.0  # An edge that matters lies within about so many standard deviations.
_BLUR = 0.003  # The edge is this wide, so that close runs on either side do not contradict.
_SURE = 3.0  # A sign is sure if the mean lies so many standard deviations from zero.
_SWEEPS, _DAMPING = 40, 0.5  # All sites are updated at once, which converges only if it is damped.
_LEAST_VARIANCE, _LEAST_PRECISION = 1e-12, 1e-9  # Rounding could make either of them negative.


class Classifier(Posterior):
    """It is positive where the label is true, by expectation propagation (Minka, 2001)."""

    def __init__(self, points: Array, labels: Mask, frame: Frame, bend: float) -> None:
        self._frame, self._bend = frame, bend
        self._places = self._placed(points)
        prior, signs = self._prior(self._places, self._places), np.where(labels, 1.0, -1.0)
        # Each sign is stood in for by a noisy value: its precision, and that times the value.
        precision, pull = np.zeros((2, len(points)))
        for _ in range(_SWEEPS):
            self._condition(prior, precision, pull)
            known = self._known(prior)
            variance = np.maximum(prior.diagonal() - (known**2).sum(axis=0), _LEAST_VARIANCE)
            rest = 1 / np.maximum(
                1 / variance - precision, _LEAST_PRECISION
            )  # This is the cavity's.
            centre = rest * (prior @ self._weights / variance - pull)
            spread = np.sqrt(rest + _BLUR**2)
            score = signs * centre / spread
            hazard = np.exp(-(score**2) / 2 - special.log_ndtr(score)) / np.sqrt(2 * np.pi)
            shrink = np.clip(hazard * (score + hazard), 0, 1) / spread**2
            sharper = shrink / (1 - rest * shrink)
            mean = centre + signs * rest * hazard / spread
            pull += _DAMPING * (mean * (sharper + 1 / rest) - centre / rest - pull)
            precision += _DAMPING * (sharper - precision)
        self._condition(prior, precision, pull)
        self.cost = -float(special.log_ndtr(score).sum())  # It leaves each run out in turn.

    def _placed(self, points: Array) -> Array:
        return np.asarray((points - self._frame.anchor) / self._frame.unit)

    def _bent(self, first: Array, second: Array) -> Array:
        squared = covariance.squared_distances(first, second) / _LENGTH**2
        return self._bend**2 * covariance.gaussian(squared)[0]

    def _prior(self, first: Array, second: Array) -> Array:
        plane = _OFFSET**2 + first @ second.T / first.shape[1]
        return np.asarray(plane + self._bent(first, second))

    def _condition(self, prior: Array, precision: Array, pull: Array) -> None:
        self._roots = np.sqrt(precision)
        self._factor = covariance.cholesky(np.outer(self._roots, self._roots) * prior, 1.0)
        solved = linalg.cho_solve((self._factor, True), self._roots * (prior @ pull))
        self._weights = pull - self._roots * solved

    def _known(self, links: Array) -> Array:
        return covariance.solve_lower(self._factor, (links * self._roots).T)

    def mean(self, points: Array) -> Array:
        return np.asarray(self._prior(self._placed(points), self._places) @ self._weights)[:, None]

    def std(self, points: Array) -> Array:
        """Signs leave the process's scale open. Far from the edge that is most of its variance,
        but can turn no sign, so it is taken out there."""
        places = self._placed(points)
        prior = _OFFSET**2 + (places**2).mean(axis=1) + self._bend**2
        links = self._prior(places, self._places)
        std = np.sqrt(np.maximum(prior - (self._known(links) ** 2).sum(axis=0), _LEAST_VARIANCE))
        score = np.minimum(np.abs(links @ self._weights) / std, 10 * _SURE)
        return np.asarray(std / (1 + (score / _SURE) ** 4))[:, None]

    def correlation(self, points: Array) -> Array:
        places = self._placed(points)
        known = self._known(self._prior(places, self._places))
        return covariance.correlation_of(self._prior(places, places) - known.T @ known)

    def gradient(self, points: Array, outputs: Indices) -> Array:
        places = self._placed(points)
        pull = self._bent(places, self._places) * self._weights / _LENGTH**2
        slope = self._weights @ self._places / places.shape[1] + pull @ self._places
        return np.asarray((slope - pull.sum(axis=1)[:, None] * places) / self._frame.unit)


def classify(points: Array, labels: Mask, frame: Frame) -> Classifier:
    fits = (Classifier(points, labels, frame, bend) for bend in _BENDS)
    return min(fits, key=lambda fit: fit.cost)
