"""Active learning scouts, learns where the sign is uncertain, and checks."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from omrel.arrays import TINY, Mask, generic_directions, unit
from omrel.methods.active.check import error_of, estimate_of, factors_of, integrate, scatter_of
from omrel.methods.active.event import SurrogateEvent
from omrel.methods.active.runner import Runner
from omrel.methods.active.scouts import FIRST_REACH, Scouts, reach_for
from omrel.methods.active.surrogate import GlobalSurrogate
from omrel.methods.active.survey import LEAST_PF, Survey
from omrel.methods.explorer.plans import wide_sample
from omrel.methods.protocol import failed_run
from omrel.methods.sampling.tally import PfEstimate
from omrel.probability.events import EventTree
from omrel.surrogates.runs import Runs

# These are shares of the target cov. Their squares leave about half of its square to the check.
POSTERIOR_SHARE, SAMPLING_SHARE = 0.7, 0.25
_LEAST_SHARE = 0.3  # Runs that were chosen for one cov cannot vouch for one far smaller.
FEWEST_CHECKS = 6  # With fewer runs, Student's t widens their scatter too much.
# A rough model gets so many more for each variable past the second, and as many blind runs. With
# the most, one is likely to hit any part of the boundary that has a tenth of pf.
_MORE_EACH, _MOST_MORE = 2, 12
_RUNS_PER_FIT = 35  # A batch grows by one with so many runs in hand, since fits then cost more.
_PATIENCE, _PATIENCE_PER_INPUT = 100, 6  # A lack of headway counts only after so many runs.
_HEADWAY, _SMOOTHED = 0.9, 5  # Headway cuts the median of so many errors to this share.
_OFF_THE_MEDIAN = 0.3  # At the median a symmetric model has a kink, and so no gradient.
UNKNOWN = np.inf, (0.0, 1.0)


class Ending(Enum):
    CONVERGED = auto()
    NO_FAILURE = auto()
    BUDGET = auto()
    ROUGH = auto()
    SAMPLING = auto()


class Finding(NamedTuple):
    estimate: PfEstimate
    ending: Ending | None  # It is None while more runs would help.
    checks: Runs  # The surrogate has not learnt these.


class Learner:
    """Its runs and its surrogate serve any number of events, one after another."""

    def __init__(
        self,
        runner: Runner,
        generator: np.random.Generator,
        show: Callable[[str], None],
        in_hand: Runs | None = None,
        reach: float = FIRST_REACH,
        apart: int = 0,
    ) -> None:
        """Fit the first surrogate to a run at the median, the scouts, and the runs `in_hand`."""
        self.runner, self._generator, self._show = runner, generator, show
        states = runner.experiment.states
        self._more = int(np.clip(_MORE_EACH * (states.joint.varies.sum() - 2), 0, _MOST_MORE))
        self._has_passed_blind = not self._more
        origin = unit(generic_directions(1, states.dimension))
        origin *= _OFF_THE_MEDIAN * states.has_gradients
        runs = runner.run(origin)
        self._scouts = Scouts(runner, has_corners=in_hand is None)  # a study has probed those
        runs = runs.joined(self._scouts.first(reach))
        runs = runs if in_hand is None else runs.joined(in_hand)
        if runs.has_failed.all():
            raise failed_run(states, origin[0])
        experiment = runner.experiment
        self.surrogate = GlobalSurrogate(runs, experiment.frame(), experiment.scatter(), apart)

    def survey(
        self,
        tree: EventTree,
        heeded: Mask | None = None,
        least: float = LEAST_PF / 100,
        last: Survey | None = None,
    ) -> Survey:
        event = SurrogateEvent(tree, self.runner.experiment, self.surrogate, heeded)
        survey = Survey(event, self._generator, least, last)
        self._show(f"{self.runner.points:,} runs, pf {survey.pf:.4g}, cov {survey.cov:.3g}")
        return survey

    def settle(self, tree: EventTree, cov: float) -> Finding:
        """Learn until the event's pf is known to `cov`, or cannot be."""
        checks, errors, runner = FEWEST_CHECKS, list[tuple[int, float]](), self.runner
        last = None
        while True:
            survey, last = self.survey(tree, last=last), None
            errors.append((runner.points, survey.cov))
            is_rough = self._is_stalled(errors)
            spare = 0 if is_rough else runner.left - FEWEST_CHECKS
            if spare > 0 and survey.cov > POSTERIOR_SHARE * cov:
                self.learn_from([last := survey], spare)
            elif survey.age:
                errors.pop()
            elif spare <= 0 or not self.scout(survey, survey.pf):
                found = self.check(survey, cov, checks, survey.pf)
                if found.ending is None and (is_rough or runner.left < FEWEST_CHECKS):
                    found = found._replace(ending=Ending.ROUGH if is_rough else Ending.BUDGET)
                if found.ending is not None:
                    return found
                self.surrogate.learn(found.checks)
                errors[-1] = errors[-1][0], found.estimate.cov
                needed = len(found.checks.values) * (found.estimate.cov / cov) ** 2
                checks = int(np.clip(needed / 4, checks, 1.5 * checks))

    def learn_from(self, surveys: Sequence[Survey], most: int) -> None:
        """Learn from one batch of runs, shared out among the surveys."""
        wanted = max(1 + len(self.surrogate.runs.values) // _RUNS_PER_FIT, len(surveys))
        shares = np.array_split(np.arange(min(self.runner.batch(wanted), most)), len(surveys))
        points = [survey.acquire(n.size) for survey, n in zip(surveys, shares, strict=True)]
        self.surrogate.learn(self.runner.run(np.vstack(points)))

    def scout(self, survey: Survey, pf: float) -> bool:
        """Send out the scouts that have not gone far enough for `pf`, and tell if there were
        any."""
        if self.surrogate.has_pieces:
            self._scouts.part()
        runs = self._scouts.further(survey.event, pf)
        if runs is None and self._is_blind_due and self.runner.left:
            runs = self._blind(survey, pf)
        if runs is not None:
            self.surrogate.learn(runs)
        return runs is not None

    def forget_scouts(self) -> None:
        self._scouts.forget()

    @property
    def _is_blind_due(self) -> bool:
        return self.surrogate.is_rough_in(None) and not self._has_passed_blind

    def _blind(self, survey: Survey, pf: float) -> Runs | None:
        """Test a rough model by a wide sample, which owes nothing to the surrogate's boundary.

        Return the runs that it cannot explain. After those it is tested again.
        """
        runner, size = self.runner, survey.event.dimension
        normals = self._generator.standard_normal((runner.batch(self._more), size))
        runs = runner.run(wide_sample(normals, reach_for(pf)), may_fail=True)
        runs = runs.take(~runs.has_failed | runner.counts_failures)
        is_new = self.surrogate.is_unexplained(runs, survey.event.columns)
        self._has_passed_blind = len(normals) >= self._more and not is_new.any()
        return runs.take(is_new) if is_new.any() else None

    def check(self, survey: Survey, cov: float, count: int, at_stake: float) -> Finding:
        """The surrogate stays as it is meanwhile, so the runs that test it are new to it.

        The scouts must have gone far enough for a probability as small as `at_stake`.
        """
        runner, is_rough = self.runner, self.surrogate.is_rough_in(survey.event.columns)
        fewest = FEWEST_CHECKS + self._more * is_rough
        count = max(count, fewest)
        runs = runner.run(survey.on_boundary(runner.batch(count)))
        factors = factors_of(survey, runs)
        room = max(cov**2 * (1 - SAMPLING_SHARE**2) - survey.cov**2, TINY)
        lacking = max(factors.size, 1) * (scatter_of(factors) ** 2 / room - 1)
        if 0 < lacking <= min(factors.size, runner.left):  # That is cheaper than a new check.
            runs = runs.joined(runner.run(survey.on_boundary(runner.batch(int(lacking) + 2))))
            factors = factors_of(survey, runs)
        aim = max(SAMPLING_SHARE * cov, min(error_of(factors), 1.0) / 4)
        pf, sampling = integrate(survey, aim, self._generator)
        estimate, ending = estimate_of(survey, pf, sampling, factors, _LEAST_SHARE * cov), None
        if self._is_blind_due or self._scouts.are_due(survey.event, at_stake):
            estimate = PfEstimate(estimate.pf, *UNKNOWN)
        elif estimate.pf == 0:
            is_safe = survey.event.margin(survey.event.observed(runs)) > 0
            is_sure = estimate.interval[1] < 1e3 * LEAST_PF and not runs.has_failed.any()
            ending = Ending.NO_FAILURE if is_sure and is_safe.all() else None
        elif estimate.cov <= cov and factors.size >= fewest:
            ending = Ending.CONVERGED
        elif sampling > max(0.8 * cov, aim, survey.cov):
            ending = Ending.SAMPLING
        return Finding(estimate, ending, runs)

    def _is_stalled(self, errors: list[tuple[int, float]]) -> bool:
        """Tell whether the later half of many runs has hardly cut the error."""
        first, last = errors[0][0], errors[-1][0]
        if last - first < _PATIENCE + _PATIENCE_PER_INPUT * self.runner.experiment.dimension:
            return False
        earlier = [error for runs, error in errors if runs <= (first + last) / 2]
        latest = np.median([error for _, error in errors[-_SMOOTHED:]])
        return bool(latest > _HEADWAY * np.median(earlier[-_SMOOTHED:]))
