"""The real index of an event on the surrogate, as a smooth function of the design."""

import copy
from collections.abc import Sequence

import numpy as np
from scipy import special

from omrel.arrays import Array, ratio
from omrel.drivers.calibration.constants import (
    BLUR,
    CHECK_REACH,
    CHECK_SHARE,
    FINE_BLUR,
    FINE_DRAWS,
    HALVINGS,
    LARGEST_UNIT,
    SURE,
    WITHIN_REACH,
)
from omrel.drivers.calibration.experiment import DesignExperiment
from omrel.drivers.calibration.goals import Goal
from omrel.drivers.constants import NEGLIGIBLE
from omrel.drivers.first_order.estimate import Estimate
from omrel.methods.active.survey import LEAST_PF, Survey
from omrel.methods.sampling.tally import PfEstimate
from omrel.models.design_model import LimitStatesAt
from omrel.probability.normal import beta_of, density, pf_of


def steps_for(shift: float, slopes: Array, longest: Array) -> Array:
    """Give each design variable the step that shifts some index so far, by their `slopes`."""
    return np.minimum(ratio(shift, np.abs(slopes).max(axis=0, initial=0.0), np.inf), longest)


def step_units(estimate: Estimate) -> Array:
    """Give each design variable the step that shifts a limit state by a standard deviation."""
    is_near = estimate.beta < estimate.margins.targets + 1
    return steps_for(1.0, estimate.by_design[is_near], LARGEST_UNIT * estimate.margins.size)


def has_moved(estimate: Estimate, since: Array) -> bool:
    """Say whether any design variable lies over its unit from that earlier design."""
    return bool((np.abs(estimate.design - since) > step_units(estimate)).any())


def aims_of(goals: Sequence[Goal], checks: Sequence[PfEstimate] | None = None) -> Array:
    """Give the goals' real indices. After `checks`, the pf is aimed half their error lower."""
    cov = np.nan_to_num([check.cov for check in checks], posinf=0.0) if checks else 0.0
    return beta_of(np.array([goal.most for goal in goals]) * np.exp(-cov / 2))


class RealIndices:
    """The term of some goals near one design: their cost of failure, and each β less its aim."""

    def __init__(
        self,
        goals: Sequence[Goal],
        surveys: Sequence[Survey],
        experiment: DesignExperiment,
        size: Array,
    ) -> None:
        self.goals, self.surveys, self.experiment = goals, surveys, experiment
        self.centre = experiment.design
        self.checks: Sequence[PfEstimate] | None = None
        self.costs = np.array([goal.cost for goal in goals])
        self._aims = aims_of(goals)
        self._indices = [_BlurredIndex(survey, experiment) for survey in surveys]
        self._blurred = np.array([index.beta(self.centre) for index in self._indices])
        self._is_sampled = np.array([each.pf >= each.least for each in surveys], dtype=bool)
        self._offsets = self._offsets_to([survey.pf for survey in surveys])
        slopes = np.reshape(
            [index.gradient(self.centre) for index in self._indices], (-1, size.size)
        )
        self.reach = steps_for(
            CHECK_REACH, slopes[self._blurred < self._aims + 1], CHECK_SHARE * size
        )

    def checked(self, checks: Sequence[PfEstimate]) -> "RealIndices":
        """Take the probabilities that true runs have corrected."""
        term = copy.copy(self)
        term.checks, term._aims = checks, aims_of(self.goals, checks)
        term._offsets = self._offsets_to([check.pf for check in checks])
        return term

    def _offsets_to(self, pf: Sequence[float]) -> Array:
        return np.where(self._is_sampled, index_of(pf) - self._blurred, 0.0)

    def holds_at(self, design: Array) -> bool:
        reach = self.reach / 2 if self.checks is None else self.reach * (1 + NEGLIGIBLE)
        return bool((np.abs(design - self.centre) <= reach).all())

    def beta(self, design: Array) -> Array:
        return np.asarray([index.beta(design) for index in self._indices] + self._offsets)

    def values(self, states: LimitStatesAt) -> Array:
        beta = self.beta(states.place.design)
        return np.append(self.costs @ pf_of(beta), beta - self._aims)

    def gradients(self, states: LimitStatesAt) -> Array:
        design = states.place.design
        slopes = np.reshape([index.gradient(design) for index in self._indices], (-1, design.size))
        return np.vstack([-self.costs * density(self.beta(design)) @ slopes, slopes])


def index_of(pf: Array | Sequence[float] | float) -> Array:
    return beta_of(np.clip(pf, LEAST_PF**2, 1 - LEAST_PF))


def _blur_of(survey: Survey) -> float:
    """Narrow the usual blur until it biases β little. Safe margins may level off near zero."""
    level, unit = survey.unit
    margins = survey.margins - level
    blurs = BLUR * unit / 2 ** np.arange(HALVINGS)
    sharp = index_of(survey.weights @ (margins < 0))
    biases = sharp - index_of(special.ndtr(-margins / blurs[:, None]) @ survey.weights)
    return float(blurs[np.argmax(biases <= max(BLUR / 2, biases.min()))])


class _BlurredIndex:
    """One sample serves all designs, and its points fail by degrees, so the index has a slope.

    That slope averages over the whole boundary, and so is right where the failure region is
    lopsided. Where failure is too rare to sample, the index goes on straight.
    """

    def __init__(self, survey: Survey, experiment: DesignExperiment) -> None:
        self._event, self._experiment = survey.event, experiment
        (self._level, self._unit), self._blur = survey.unit, _blur_of(survey)
        self._points, self._weights, self._columns = survey.points, survey.weights, survey.columns
        # Each column is followed only at the points where it may come to govern.
        gaps = np.abs(self._columns - survey.margins[:, None])
        may_govern = gaps < WITHIN_REACH * max(self._unit, 1.0)
        self._followed = [
            (group.columns, np.flatnonzero(may_govern[:, group.columns].any(axis=1)))
            for group in self._event.surrogate.groups_of(self._event.columns)
        ]
        self._last: tuple[bytes, DesignExperiment, Array, Array] | None = None

    def beta(self, design: Array) -> float:
        return self._blurred(self._at(design)[2]) + self._level / self._unit

    def gradient(self, design: Array) -> Array:
        experiment, columns, margins = self._at(design)
        pull = self._weights * density(margins) / self._blur
        rows = np.flatnonzero(pull > NEGLIGIBLE * pull.max(initial=0.0))
        if not rows.size:
            return np.zeros(design.size)
        points, governing = self._points[rows], self._event.governing(columns[rows])
        by_feature = self._event.surrogate.gradient(experiment.features(points), governing)
        by_design = pull[rows] @ experiment.design_gradient(points, by_feature)
        return np.asarray(by_design / density(self._blurred(margins)))

    def _blurred(self, margins: Array) -> float:
        pf = self._weights @ special.ndtr(-margins)
        return float(index_of(pf))

    def _at(self, design: Array) -> tuple[DesignExperiment, Array, Array]:
        if self._last is None or self._last[0] != design.tobytes():
            experiment, event = self._experiment.at(design.copy()), self._event
            features, columns = experiment.features(self._points), self._columns.copy()
            for own, rows in self._followed:
                wanted = np.intersect1d(own, event.columns)
                mean = event.surrogate.mean(features[rows], wanted)
                columns[np.ix_(rows, wanted)] = mean[:, wanted]
            margins = (event.margin(columns) - self._level) / self._blur
            self._last = design.tobytes(), experiment, columns, margins
        return self._last[1:]


def whole_gradient(survey: Survey, experiment: DesignExperiment) -> Array:
    """Differentiate the real index by the design, by each variable's mean, and by each one's std.

    A std acts through the few points far out, so this takes a larger sample than the survey's.
    """
    event, generator, joint = survey.event, np.random.default_rng(0), experiment.states.joint
    pf, total = 0.0, np.zeros(experiment.design.size + 2 * experiment.dimension)
    blur = _blur_of(survey) * FINE_BLUR / BLUR
    for _ in range(FINE_DRAWS):
        points, weights = survey.proposal.draw_stratified(generator)
        columns = event.surrogate.mean(experiment.features(points), event.columns)
        scores = event.margin(columns) / blur
        pf += float(weights @ special.ndtr(-scores))
        if (is_near := np.abs(scores) < SURE).any():
            points, pull = points[is_near], (weights * density(scores))[is_near] / blur
            by_feature = event.surrogate.gradient(
                experiment.features(points), event.governing(columns[is_near])
            )
            by_moments = joint.moment_gradients(points, by_feature[:, : experiment.dimension])
            total += pull @ np.hstack([experiment.design_gradient(points, by_feature), *by_moments])
    return np.asarray(total / FINE_DRAWS / density(index_of(pf / FINE_DRAWS)))
