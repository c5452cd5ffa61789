"""The real index of an event on the surrogate, as a smooth function of the design."""

import numpy as np
from scipy import special

from omrel.arrays import Array
from omrel.drivers.calibration.experiment import DesignExperiment
from omrel.methods.active.survey import Survey
from omrel.probability.normal import beta_of, density

_BLUR = 0.12  # of the boundary, in standard deviations
_WITHIN_REACH = 2.5  # of the boundary: a step changes the side of no point beyond
_RIVALRY = 1.8  # in standard deviations
_FINE_BLUR, _FINE_DRAWS = 0.05, 16  # for slopes that are reported, and not only steered by
_LEAST, _MOST = 1e-200, 1 - 1e-12


class RealIndex:
    """One sample serves all designs, and its points fail by degrees, so the index has a slope.

    That slope averages over the whole boundary, and so is right where the failure region is
    lopsided. The blur's bias is taken off at the survey's design, where the probability is `pf`.
    """

    def __init__(self, survey: Survey, experiment: DesignExperiment, pf: float) -> None:
        self._event, self._experiment = survey.event, experiment
        is_open = np.abs(survey.margins) < _WITHIN_REACH
        self._points, self._weights = survey.points[is_open], survey.weights[is_open]
        self._settled = float(survey.weights @ (survey.margins <= -_WITHIN_REACH))
        self._columns = survey.columns[is_open]
        # Each column is followed only at the points where it may come to govern.
        may_govern = np.abs(self._columns - survey.margins[is_open, None]) < _RIVALRY
        self._followed = [
            (group.columns, np.flatnonzero(may_govern[:, group.columns].any(axis=1)))
            for group in self._event.surrogate.groups_of(self._event.columns)
        ]
        self._last: tuple[bytes, DesignExperiment, Array, Array] | None = None
        self._slope: tuple[bytes, Array] | None = None
        self._offset = 0.0
        self._offset = float(beta_of(np.clip(pf, _LEAST, _MOST))) - self.beta(experiment.design)

    def beta(self, design: Array) -> float:
        return self._blurred(self._at(design)[2]) + self._offset

    def gradient(self, design: Array) -> Array:
        if self._slope is None or self._slope[0] != design.tobytes():
            self._slope = design.tobytes(), self._gradient(design)
        return self._slope[1]

    def _gradient(self, design: Array) -> Array:
        experiment, columns, margins = self._at(design)
        pull = self._weights * density(margins / _BLUR) / _BLUR
        rows = np.flatnonzero(pull > 1e-3 * pull.max(initial=0.0))
        if not rows.size:
            return np.zeros(design.size)
        points, governing = self._points[rows], self._event.governing(columns[rows])
        by_feature = self._event.surrogate.gradient(experiment.features(points), governing)
        by_design = pull[rows] @ experiment.design_gradient(points, by_feature)
        return np.asarray(by_design / density(self._blurred(margins)))

    def _blurred(self, margins: Array) -> float:
        pf = self._settled + self._weights @ special.ndtr(-margins / _BLUR)
        return float(beta_of(np.clip(pf, _LEAST, _MOST)))

    def _at(self, design: Array) -> tuple[DesignExperiment, Array, Array]:
        if self._last is None or self._last[0] != design.tobytes():
            experiment, event = self._experiment.at(design.copy()), self._event
            features, columns = experiment.features(self._points), self._columns.copy()
            for own, rows in self._followed:
                wanted = np.intersect1d(own, event.columns)
                mean = event.surrogate.mean(features[rows], wanted)
                columns[np.ix_(rows, wanted)] = mean[:, wanted]
            self._last = design.tobytes(), experiment, columns, event.margin(columns)
        return self._last[1:]


def whole_gradient(survey: Survey, experiment: DesignExperiment) -> Array:
    """The real index's: by the design, then by each variable's mean, and then by each one's std.

    A std acts through the few points far out, so this takes a larger sample than the survey's.
    """
    event, generator, joint = survey.event, np.random.default_rng(0), experiment.states.joint
    pf, total = 0.0, np.zeros(experiment.design.size + 2 * experiment.dimension)
    for _ in range(_FINE_DRAWS):
        points, weights = survey.proposal.draw_stratified(generator)
        columns = event.surrogate.mean(experiment.features(points), event.columns)
        scores = event.margin(columns) / _FINE_BLUR
        pf += float(weights @ special.ndtr(-scores))
        if (is_near := np.abs(scores) < 4).any():
            points, pull = points[is_near], (weights * density(scores))[is_near] / _FINE_BLUR
            by_feature = event.surrogate.gradient(
                experiment.features(points), event.governing(columns[is_near])
            )
            by_moments = joint.moment_gradients(points, by_feature[:, : experiment.dimension])
            total += pull @ np.hstack([experiment.design_gradient(points, by_feature), *by_moments])
    return np.asarray(
        total / _FINE_DRAWS / density(beta_of(np.clip(pf / _FINE_DRAWS, _LEAST, _MOST)))
    )
