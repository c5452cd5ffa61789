"""Moves a first-order optimum to the best design whose real probabilities meet their targets."""

from collections.abc import Callable, Sequence

import numpy as np

from omrel.arrays import Array, ratio, unit
from omrel.drivers.calibration.course import Course, step_units
from omrel.drivers.calibration.goals import SYSTEM, Goal, Sampled
from omrel.drivers.calibration.index import RealIndex, whole_gradient
from omrel.drivers.calibration.learning import RealRisk
from omrel.drivers.calibration.redesign import Redesign, Step
from omrel.drivers.objectives.failure_cost import LEAST_TARGET
from omrel.drivers.sensitivities.lagrangian import RealIndices
from omrel.drivers.verification.verdict import describe
from omrel.methods.active.survey import LEAST_PF, Survey
from omrel.probability.normal import beta_of, density, pf_of

_NEAR = 0.1  # in `step_units`: over this, a check by true runs still holds
_AT_REST = 0.6 * _NEAR  # which leaves room for the step that the check's correction takes
_LARGEST_STEP = 0.3  # relative to a variable's size
_GAIN = 2e-4  # the relative gain that is not worth another round
_SAFETY, _LEAST_SAFETY = 0.5, 1e-3  # of an aim below its target: in standard errors, and in pf
_BINDING = 0.01  # in β
_NOTABLE = 0.02  # of the system's pf: its sample tells little of a mode that fails less often
_MOST_ROUNDS, _MOST_IDLE, _MOST_MENDS = 40, 3, 3


class Search:
    """Each round learns at the present design, and then optimizes on what it has learnt."""

    def __init__(
        self,
        course: Course,
        risk: RealRisk,
        goals: Callable[[Array], list[Goal]],
        beta_system: float | None,
    ) -> None:
        """`goals` gives those that matter, from the first-order indices of the present design."""
        self._most_priced = float(pf_of(LEAST_TARGET if beta_system is None else beta_system))
        self._course, self._risk, self._find_goals = course, risk, goals
        self._goals: list[Goal] = []
        self.held: RealIndices | None = None  # at the optimum, once it is found
        self._radius, self._last_step = 1.0, np.zeros(course.design.size)

    def run(self) -> tuple[dict[int, Sampled], str]:
        """The real indices at the course's last design, and any trouble."""
        course, shortfalls = self._course, list[float]()
        while len(shortfalls) < _MOST_ROUNDS:
            estimate = course.state.estimate
            centre, units = estimate.design, step_units(estimate)
            self._goals = self._find_goals(course.first_order)
            surveys = self._risk.surveys(self._goals)
            indices = self._indices(surveys, np.array([survey.pf for survey in surveys]))
            redesign = self._redesign(indices, self._targets)
            limits = np.minimum(self._radius * units, _LARGEST_STEP * estimate.margins.size)
            step = redesign.within(centre, limits)
            if (rest := self._resting_place(redesign, step, _AT_REST * units)) is not None:
                if self._risk.sharpen(self._goals, surveys, pf_of(rest.beta)):
                    continue
                if (sampled := self._finish(surveys, rest, _NEAR * units)) is not None:
                    return sampled, ""
                step = rest
            shortfalls.append(step.shortfall)
            if _is_stuck(shortfalls):
                return {}, self._trouble("No design was found that meets the real targets")
            self._resize(ratio(step.design - centre, limits))
            course.move(step.design)
            self._risk.move(step.design)
        return {}, self._trouble(f"Calibration did not settle in {_MOST_ROUNDS} rounds")

    @property
    def _targets(self) -> Array:
        return np.array([self._most_priced if goal.price else goal.pf for goal in self._goals])

    def _indices(self, surveys: Sequence[Survey], pf: Array) -> list[RealIndex]:
        pairs = zip(surveys, np.maximum(pf, LEAST_PF).tolist(), strict=True)
        return [RealIndex(survey, self._risk.experiment, each) for survey, each in pairs]

    def _redesign(self, indices: Sequence[RealIndex], aims: Array) -> Redesign:
        is_sampled = self._course.is_sampled(self._goals)
        prices = np.array([goal.price for goal in self._goals])
        return Redesign(self._course.state, is_sampled, indices, beta_of(aims), prices)

    def _resting_place(self, redesign: Redesign, far: Step, limits: Array) -> Step | None:
        """A design within `limits` that is as good as `far`, if there is one."""
        state, centre = self._course.state, self._course.design
        if far.shortfall:
            return None
        if (np.abs(far.design - centre) <= limits).all():
            return far
        near, reference = redesign.within(centre, limits), state.reference(state.estimate)
        is_good = not near.shortfall and near.objective - far.objective <= _GAIN * reference
        return near if is_good else None

    def _finish(
        self, surveys: Sequence[Survey], rest: Step, limits: Array
    ) -> dict[int, Sampled] | None:
        """True runs correct the probabilities, and a last short step meets the corrected ones."""
        risk, goals, centre = self._risk, self._goals, self._course.design
        found = risk.checked(goals, surveys, pf_of(rest.beta))
        if found is None:
            return None
        pf, cov = np.array([each.pf for each in found]), np.array([each.cov for each in found])
        indices = self._indices(surveys, pf)
        aims = self._targets * np.exp(-_SAFETY * np.nan_to_num(cov, posinf=0.0) - _LEAST_SAFETY)
        for _ in range(_MOST_MENDS):  # the true model may correct a deterministic constraint
            step = self._redesign(indices, aims).within(centre, limits)
            reached = pf_of(step.beta)
            if step.shortfall or not all(map(risk.is_known, goals, found, reached)):
                return None
            if not self._course.confirm(step.design, goals, step.beta < beta_of(aims) + _BINDING):
                self.held = self._held(surveys, step, aims)
                ends = np.array([each.interval for each in found]).reshape(-1, 2)
                ends = np.minimum(ends * (reached / np.maximum(pf, LEAST_PF))[:, None], 1)
                own = zip(goals, map(Sampled.of, reached, ends), strict=True)
                return self._of_members(surveys, step.design) | {g.mode: s for g, s in own}
        return None

    def _held(self, surveys: Sequence[Survey], step: Step, aims: Array) -> RealIndices:
        course, experiment = self._course, self._risk.experiment.at(step.design)
        width, modes = step.design.size + 2 * experiment.dimension, course.state.needs.floors.size
        return RealIndices(
            np.reshape([whole_gradient(survey, experiment) for survey in surveys], (-1, width)),
            step.beta - beta_of(aims),
            np.array([goal.price for goal in self._goals]) * density(step.beta),
            np.array([course.is_sampled([goal]) for goal in self._goals], bool).reshape(-1, modes),
        )

    def _of_members(self, surveys: Sequence[Survey], design: Array) -> dict[int, Sampled]:
        """The modes of a series system, from its sample."""
        goals, is_series = self._goals, self._course.asked.system.is_series
        if not (goals and goals[0].mode == SYSTEM and is_series):
            return {}
        survey, features = surveys[0], self._risk.experiment.at(design).features
        columns = survey.event.surrogate.mean(features(survey.points), survey.event.columns)
        pf = survey.weights @ (np.minimum(columns[:, :-1], columns[:, -1:]) < 0)
        modes = np.flatnonzero(pf > _NOTABLE * survey.pf).tolist()
        return {mode: Sampled(float(beta_of(min(pf[mode], 1))), np.nan, np.nan) for mode in modes}

    def _resize(self, step: Array) -> None:
        """`step` is relative to its limits. They grow while it holds its course."""
        agreement = float(unit(step) @ unit(self._last_step))
        if agreement < -0.1:
            self._radius = max(self._radius * min(0.5, np.abs(step).max()), _NEAR)
        elif agreement > 0.7 and np.abs(step).max() > 0.99:
            self._radius *= 2
        self._last_step = step

    def _trouble(self, reason: str) -> str:
        course, goals, surveys = self._course, self._goals, self._risk.surveys(self._goals)
        faults = [
            f"{goal.name} has a real pf of about {survey.pf:.3g}, above {most:.3g}"
            for goal, survey, most in zip(goals, surveys, self._targets, strict=True)
            if survey.pf > most
        ]
        faults += course.confirm(course.design, goals, np.zeros(len(goals), dtype=bool))
        return f"{reason}{': ' * bool(faults)}{describe(faults)}."


def _is_stuck(shortfalls: list[float]) -> bool:
    """Whether the latest rounds have all missed the targets, the last by nearly the most."""
    latest = shortfalls[-_MOST_IDLE - 1 :]
    return len(latest) > _MOST_IDLE and min(latest) > 0 and latest[-1] >= 0.9 * max(latest)
