"""Learns the real probabilities of several goals from one set of runs, and checks them."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from omrel.arrays import Array, Mask, ratio
from omrel.drivers.calibration.experiment import DesignExperiment
from omrel.drivers.calibration.goals import Goal
from omrel.methods.active.learner import FEWEST_CHECKS, POSTERIOR_SHARE, Ending, Learner
from omrel.methods.active.runner import Runner
from omrel.methods.active.scouts import reach_for
from omrel.methods.active.survey import Survey
from omrel.methods.sampling.tally import Estimate
from omrel.probability.normal import LARGEST_BETA
from omrel.surrogates.runs import Runs

# Runs, after which a model counts as too rough to learn: for any, by feature, and by goal.
_PATIENCE, _PER_FEATURE, _PER_GOAL = 200, 8, 25
_UNLIMITED = 10**9  # the study keeps the budget
_SCREEN = 1024
_MOST_APART, _MOST_CHECKS = 60, 24
_CAUTION = 1.1  # the factor by which a check may raise a probability
_CLEAR = 2.5  # times below its target, a probability needs no runs of its own
_SURE = 4.0  # standard errors, by which one that is nearer must clear its target


class TooRough(Exception):
    """The runs have not taught the surrogate enough."""


def cov_needed(goal: Goal, pf: float, cov: float) -> float:
    """A probability with room to spare need not be known as well as one that binds."""
    if goal.price:
        return cov
    return np.inf if _CLEAR * pf < goal.pf else max(cov, float(np.log(goal.pf / pf)) / _SURE)


class RealRisk:
    """Its `experiment` is at the present design, and its surrogate serves every design."""

    def __init__(
        self,
        experiment: DesignExperiment,
        goals: Sequence[Goal],
        cov: float,
        on_error: str,
        generator: np.random.Generator,
        show: Callable[[str], None],
    ) -> None:
        """`goals` are those that first-order indices suggest, by which the first runs are laid."""
        self.experiment, self._cov, self._generator = experiment, cov, generator
        self._runner = Runner(experiment, _UNLIMITED, on_error)
        reach = reach_for(min((goal.pf for goal in goals), default=1e-3))
        near = int(np.count_nonzero(np.any([goal.heeded for goal in goals], axis=0)))
        in_hand, apart = experiment.in_hand(reach + 2), min(near + 4, _MOST_APART)
        in_hand = in_hand.take(~in_hand.has_failed | self._runner.counts_failures)
        self._learner = Learner(self._runner, generator, show, in_hand, reach, apart)
        runs = self._learner.surrogate.runs
        first = runs.take(slice(len(runs.values) - len(in_hand.values)))
        self._scouted = first.values[~first.has_failed]
        self._most = _PATIENCE + _PER_FEATURE * runs.points.shape[1] + _PER_GOAL * len(goals)
        self._checks, self._unlearnt = FEWEST_CHECKS, list[Runs]()

    def move(self, design: Array) -> None:
        self._runner.experiment = self.experiment = self.experiment.at(design)

    def learn_at(self, points: Array) -> None:
        self._learner.surrogate.learn(self._runner.run(points))

    def rough_indices(self, first_order: Array, must_hold: Mask) -> Array:
        """By mode, the least of three hints: `first_order`, the mean over the scatter on the
        surrogate, and whether a scout has failed.

        A mode that does not scatter and `must_hold` is a deterministic constraint, never sampled.
        """
        points = self._generator.standard_normal((_SCREEN, self.experiment.dimension))
        values = self._learner.surrogate.mean(self.experiment.features(points))[:, :-1]
        beta = np.minimum(first_order, ratio(values.mean(axis=0), values.std(axis=0), np.inf))
        beta[(self._scouted < 0).any(axis=0)] = -np.inf
        is_flat = (self._scouted == self._scouted[:1]).all(axis=0)
        is_flat &= np.abs(first_order) >= LARGEST_BETA
        return np.where(is_flat, np.where(must_hold, np.inf, first_order), beta)

    def surveys(self, goals: Sequence[Goal]) -> list[Survey]:
        """Once the surrogate is as sure of each goal as its distance from the target calls for."""
        learner, wanted = self._learner, list(goals)
        if self._unlearnt:
            learner.surrogate.learn(reduce(Runs.joined, self._unlearnt))
            self._unlearnt.clear()
        while True:
            if self._runner.points >= self._most:
                raise TooRough
            surveys = [learner.survey(goal.tree, goal.heeded) for goal in wanted]
            unsure = [at for at, each in enumerate(surveys) if self._is_unsure(wanted[at], each)]
            if unsure:
                learner.learn_from([surveys[at] for at in unsure], _UNLIMITED)
                wanted = [wanted[at] for at in unsure]
            elif len(wanted) < len(goals):  # the surrogate has changed since the others passed
                wanted = list(goals)
            elif not any(
                learner.scout(survey, goal.pf) for survey, goal in zip(surveys, goals, strict=True)
            ):
                return surveys

    def sharpen(self, goals: Sequence[Goal], surveys: Sequence[Survey], expected: Array) -> bool:
        """Learns where the surrogate's own doubt leaves a check no room. Says if it has.

        A survey that is sure enough to steer the design by may still be too vague for that.
        """
        pairs = zip(surveys, self._covs(goals, expected), strict=True)
        vague = [survey for survey, cov in pairs if survey.cov > POSTERIOR_SHARE * cov]
        if vague:
            self._learner.learn_from(vague, _UNLIMITED)
        return bool(vague)

    def checked(
        self, goals: Sequence[Goal], surveys: Sequence[Survey], expected: Array
    ) -> list[Estimate] | None:
        """Each goal's pf, tested by true runs on its boundary if `expected` is near its target.

        None if a test has failed. The surrogate learns these runs only at the next survey.
        """
        estimates = []
        for goal, survey, cov in zip(goals, surveys, self._covs(goals, expected), strict=True):
            if cov == np.inf:
                low, high = survey.pf + np.quantile(survey.changes, [0.025, 0.975])
                estimates.append(Estimate(survey.pf, np.inf, (max(low, 0.0), min(high, 1.0))))
                continue
            found = self._learner.check(survey, cov, self._checks, goal.pf)
            self._unlearnt.append(found.checks)
            if found.ending is not Ending.CONVERGED:
                self._checks = min(self._checks + 2, _MOST_CHECKS)
                return None
            estimates.append(found.estimate)
        return estimates

    def is_known(self, goal: Goal, estimate: Estimate, pf: float) -> bool:
        """Whether the check behind `estimate` is sharp enough for a probability of `pf`."""
        return estimate.cov <= cov_needed(goal, pf, self._cov)

    def measure(self, goals: Sequence[Goal]) -> list[Estimate]:
        """At the present design."""
        while True:
            surveys = self.surveys(goals)
            expected = np.array([each.pf for each in surveys])
            if self.sharpen(goals, surveys, expected):
                continue
            found = self.checked(goals, surveys, expected)
            if found is not None and all(map(self.is_known, goals, found, (e.pf for e in found))):
                return found

    def _covs(self, goals: Sequence[Goal], expected: Array) -> list[float]:
        """That the checks must reach."""
        pairs = zip(goals, expected.tolist(), strict=True)
        return [cov_needed(goal, _CAUTION * pf, self._cov) for goal, pf in pairs]

    def _is_unsure(self, goal: Goal, survey: Survey) -> bool:
        error = float(np.sqrt(np.mean(survey.changes**2)))
        if goal.price:
            return survey.cov > POSTERIOR_SHARE * self._cov
        return error > max(POSTERIOR_SHARE * self._cov * goal.pf, abs(survey.pf - goal.pf) / 6)
