"""Learns the real probabilities of several goals from one set of runs, and checks them."""

import sys
from collections.abc import Sequence
from functools import reduce
from itertools import zip_longest

import numpy as np

from omrel.arrays import Array, ratio
from omrel.drivers.calibration import constants as const
from omrel.drivers.calibration.calibration import Calibration
from omrel.drivers.calibration.experiment import DesignExperiment
from omrel.drivers.calibration.goals import Goal
from omrel.drivers.calibration.index import has_moved, step_units
from omrel.drivers.calibration.jumps import has_jump
from omrel.drivers.constants import FARTHEST, NEGLIGIBLE
from omrel.drivers.first_order.estimate import Estimate
from omrel.log import purpose
from omrel.methods.active.learner import FEWEST_CHECKS, POSTERIOR_SHARE, Ending, Learner
from omrel.methods.active.runner import Runner
from omrel.methods.active.scouts import reach_for
from omrel.methods.active.survey import Survey
from omrel.methods.progress import ProgressLine
from omrel.methods.sampling.tally import PfEstimate
from omrel.models.memory import Memory
from omrel.probability.normal import LARGEST_BETA
from omrel.surrogates.runs import Runs

_UNLIMITED = sys.maxsize  # The study keeps the budget.


class TooRough(Exception):
    """The surrogate cannot learn the model. It is none of the errors that a step backs off from."""


def patience(memory: Memory, features: int) -> int:
    """Give the points after which a stage has lost its way. A smooth model takes a fraction."""
    modes = len(memory.modes.names)
    return const.PATIENCE + const.PER_FEATURE * features + const.PER_GOAL * modes


def cov_needed(goal: Goal, pf: float, cov: float) -> float:
    """A probability with room to spare need not be known as well as one that binds."""
    if goal.cost:
        return cov
    return (
        np.inf if const.CLEAR * pf < goal.pf else max(cov, float(np.log(goal.pf / pf)) / const.SURE)
    )


class GoalLearner:
    """Holds the runs for the real probability and their fits, which serve every design."""

    def __init__(self, experiment: DesignExperiment, goals: Sequence[Goal], given: Calibration):
        """`goals` are those that first-order indices suggest, by which the first runs are laid."""
        self._experiment, self._cov, self._generator = experiment, given.cov, given.generator
        self._runner = Runner(experiment, _UNLIMITED, given.failed.on_error)
        self._given, self._line = given, ProgressLine()
        reach = reach_for(min((goal.pf for goal in goals), default=NEGLIGIBLE))
        near = int(np.count_nonzero(np.any([goal.heeded for goal in goals], axis=0)))
        self._reach, apart = reach + 2, min(near + 3, const.MOST_IN_HAND)
        in_hand = self._in_hand().take(slice(const.MOST_IN_HAND))
        self._learner = Learner(self._runner, self._generator, self._show, in_hand, reach, apart)
        runs = self._learner.surrogate.runs
        first = runs.take(slice(len(runs.values) - len(in_hand.values)))
        self._scouted = first.values[~first.has_failed]
        features = (
            experiment.dimension if experiment.is_fixed else given.failed.true.space.base.size
        )
        self._most, self._looked = patience(given.failed.own_memory, features), self._runner.points
        self._memory, self._is_hard = given.failed.own_memory, False
        self._trusts_gradients = not self._memory.has_costly_gradients
        self._checks, self._unlearnt = FEWEST_CHECKS, list[Runs]()
        self._scouted_at = experiment.design

    @classmethod
    @purpose("the first runs for the real pf")
    def about(cls, estimate: Estimate, given: Calibration, is_fixed: bool = False) -> "GoalLearner":
        """One that `is_fixed` serves this design alone."""
        failed, units = given.failed, const.FEATURE_UNIT * step_units(estimate)
        experiment = DesignExperiment(
            failed.own_memory, estimate.design, given.meter, units, is_fixed
        )
        learner = cls(experiment, given.goals(failed.indices(estimate)), given)
        # The loop has found where runs begin to fail, by runs that it has not kept.
        is_edge = (estimate.surrogate.mode_of == failed.own.size) & (estimate.beta < FARTHEST)
        if is_edge.any():
            sides = 1 - const.ACROSS_EDGE, 1 + const.ACROSS_EDGE
            learner.learn_at(np.vstack([side * estimate.points[is_edge] for side in sides]))
        return learner

    @property
    def is_rough(self) -> bool:
        """A smooth model may get a rough fit too, but it is quickly learnt."""
        return self._is_hard and self._learner.surrogate.is_rough_in(None)

    def moved(self, design: Array) -> DesignExperiment:
        """If the model's derivatives have proved wrong meanwhile, it forgets them."""
        if self._trusts_gradients and self._memory.has_costly_gradients:
            self._trusts_gradients, self._unlearnt = False, []
            self._learner.surrogate.forget_gradients()
        self._runner.experiment = self._experiment = self._experiment.at(design)
        return self._experiment

    def has_left_scouts(self, estimate: Estimate) -> bool:
        """Scouts vouch only for designs near their own, so from any other they go out again."""
        if not has_moved(estimate, self._scouted_at):
            return False
        self._scouted_at = estimate.design
        self._learner.forget_scouts()
        return True

    def learn_at(self, points: Array) -> None:
        self._learner.surrogate.learn(self._runner.run(points))

    def learns_surprises(self, surveys: Sequence[Survey]) -> bool:
        """Test the surrogate by all of the study's runs, and learn those that it cannot explain."""
        surrogate, runs = self._learner.surrogate, self._in_hand()
        columns = np.unique([at for survey in surveys for at in survey.event.columns]).astype(int)
        is_known = (runs.points[:, None] == surrogate.runs.points).all(axis=2).any(axis=1)
        runs = runs.take(~is_known)
        if not (len(runs.points) and (is_new := surrogate.is_unexplained(runs, columns)).any()):
            return False
        surrogate.learn(runs.take(np.flatnonzero(is_new)[:FEWEST_CHECKS]))
        return True

    def _in_hand(self) -> Runs:
        runs = self._experiment.in_hand(self._reach)
        return runs.take(~runs.has_failed | self._runner.counts_failures)

    def goals(self, estimate: Estimate) -> list[Goal]:
        """Judge each mode by the least of three hints: its first-order index, its mean over its
        scatter on the surrogate, and whether a far run has failed.

        A mode that does not scatter and must hold is a deterministic constraint, never sampled.
        """
        given = self._given
        first_order, must_hold = given.failed.indices(estimate), given.asked.least_targets > 0
        points = self._generator.standard_normal((const.SCREEN, self._experiment.dimension))
        values = self._learner.surrogate.mean(self._experiment.features(points))[:, :-1]
        beta = np.minimum(first_order, ratio(values.mean(axis=0), values.std(axis=0), np.inf))
        beta[(self._scouted < 0).any(axis=0)] = -np.inf
        is_flat = (self._scouted == self._scouted[:1]).all(axis=0)
        is_flat &= np.abs(first_order) >= LARGEST_BETA
        return given.goals(np.where(is_flat, np.where(must_hold, np.inf, first_order), beta))

    def surveys(self, goals: Sequence[Goal]) -> list[Survey]:
        """Learn until the surrogate is as sure of each goal as its room to spare calls for."""
        learner, wanted, earlier = self._learner, list(goals), list[Survey]()
        if self._unlearnt:
            learner.surrogate.learn(reduce(Runs.joined, self._unlearnt))
            self._unlearnt.clear()
        while True:
            pairs = zip_longest(wanted, earlier)
            surveys = [learner.survey(g.tree, g.heeded, g.least, last) for g, last in pairs]
            unsure = [at for at, each in enumerate(surveys) if self._is_unsure(wanted[at], each)]
            self._check_headway([surveys[at] for at in unsure])
            if unsure:
                wanted, earlier = [wanted[at] for at in unsure], [surveys[at] for at in unsure]
                self._learn_from(earlier)
            elif earlier:  # The surrogate has changed since the others passed.
                wanted, earlier = list(goals), []
            elif not any(
                learner.scout(survey, goal.pf) for survey, goal in zip(surveys, goals, strict=True)
            ):
                self._line.clear()
                return surveys

    def checked(
        self, goals: Sequence[Goal], surveys: Sequence[Survey], expected: Array
    ) -> list[PfEstimate] | None:
        """Test each goal's pf by true runs on its boundary, if `expected` is near its target.

        Return None if a test has failed, or would. The surrogate learns these runs only at the
        next survey.
        """
        pairs, estimates = zip(goals, expected.tolist(), strict=True), []
        covs = [cov_needed(goal, const.CAUTION * pf, self._cov) for goal, pf in pairs]
        # A survey that is sure enough to steer by may still leave a check no room.
        if vague := [
            s for s, cov in zip(surveys, covs, strict=True) if s.cov > POSTERIOR_SHARE * cov
        ]:
            self._learn_from(vague)
            return None
        for goal, survey, cov in zip(goals, surveys, covs, strict=True):
            if cov == np.inf:
                low, high = survey.pf + np.quantile(survey.changes, [0.025, 0.975])
                estimates.append(PfEstimate(survey.pf, np.inf, (max(low, 0.0), min(high, 1.0))))
                continue
            found = self._learner.check(survey, cov, self._checks, goal.pf)
            self._unlearnt.append(found.checks)
            if found.ending is not Ending.CONVERGED:
                self._checks = min(self._checks + 2, const.MOST_CHECKS)
                return None
            estimates.append(found.estimate)
        return estimates

    def is_known(self, goal: Goal, estimate: PfEstimate, pf: float) -> bool:
        """Say whether the check behind `estimate` is sharp enough for a probability of `pf`."""
        return estimate.cov <= cov_needed(goal, pf, self._cov)

    def _learn_from(self, surveys: Sequence[Survey]) -> None:
        """Values alone do not tell pieces apart, so a model that is hard to learn pays for more."""
        self._experiment.takes_differences = self.is_rough
        try:
            self._learner.learn_from(surveys, _UNLIMITED)
        finally:
            self._experiment.takes_differences = False

    def _check_headway(self, unsure: Sequence[Survey]) -> None:
        runner, reason = self._runner, ""
        if runner.points >= self._most:
            reason = "More runs have stopped helping."
        elif unsure and runner.points >= self._looked + const.BETWEEN_LOOKS:
            vaguest = max(unsure, key=lambda survey: survey.cov)
            reason = "A limit state jumps where it fails." * has_jump(vaguest, runner)
            self._looked, self._is_hard = runner.points, True
        if reason:
            self._line.clear()
            raise TooRough(reason)

    def _show(self, text: str) -> None:
        self._line.show(f"Calibrating: {text}")

    def _is_unsure(self, goal: Goal, survey: Survey) -> bool:
        error = float(np.sqrt(np.mean(survey.changes**2)))
        if goal.cost:
            return survey.cov > POSTERIOR_SHARE * self._cov
        room = abs(survey.pf - goal.pf) / (const.SURE + 2)
        return error > max(POSTERIOR_SHARE * self._cov * goal.pf, room)
