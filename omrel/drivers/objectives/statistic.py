"""The measure of a statistic of the objective, and its check on the true model.

To first order, the statistic's error is the fit's error at each point of the cubature times that
point's influence. Runs at a few points, drawn by their influence, estimate this sum and its
scatter. They are compared with a fit that has not seen them, and then join the next one.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import Array, Indices, ratio
from omrel.drivers.constants import ROUNDING
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.state import Measure, State
from omrel.drivers.objectives import constants as const
from omrel.drivers.objectives.cubature import cubature
from omrel.drivers.objectives.kinds import Statistic
from omrel.drivers.objectives.scatter import Outcomes, ScatterCost
from omrel.errors import ConvergenceError, ModelError
from omrel.log import purpose


class _Check(NamedTuple):
    design: Array
    term: ScatterCost  # This is the fit that was checked.
    correction: float


@dataclass(frozen=True)
class StatisticMeasure(Measure):
    kind: Statistic
    name: str
    term: ScatterCost | None = None
    passed: tuple[_Check, ...] = ()
    failures: int = 0  # So many checks have failed in a row.
    evidence = "fresh runs across the distribution of the objective"

    def acquire(self, state: State, step: Array) -> State:
        runs = len(state.approximation.memory.points)
        is_fresh = self.term and self.term.runs <= runs < const.GROWTH * self.term.runs
        return state if is_fresh else self._renewed(state)

    def verify(self, state: State, is_feasible: bool) -> State | None:
        estimate, term = state.estimate, self.term
        if not is_feasible or self._check_of(state) or term is None:
            return None
        count = const.BATCH * 2 ** max(self.failures + 1 - const.BATCH, 0)
        outcomes = term.at(estimate.states.place)
        correction, error = self._compare(estimate, term, count)
        # A value near zero must not tighten the check.
        most = const.MOST_DEVIATIONS * outcomes.std + estimate.objective_scale
        size = np.clip(abs(estimate.objective), outcomes.std, most)
        if error <= const.TOLERANCE * size + ROUNDING * abs(outcomes.at_means):
            passed = (*self.passed, _Check(estimate.design, term, correction))
            return replace(self, passed=passed, failures=0)._renewed(state)
        if count >= const.LARGEST_BATCH:
            raise ConvergenceError(
                f"The true model did not confirm the {self.name}: it may be off by {error:.3g}, "
                "since the surrogate cannot follow the objective over its whole distribution."
            )
        return replace(self, failures=self.failures + 1)._renewed(state)

    def added_cost(self, state: State) -> float:
        if (check := self._check_of(state)) is None:
            return np.nan
        return check.term.precise(state.estimate.states.place).statistic + check.correction

    def _renewed(self, state: State) -> State:
        term = ScatterCost(self.kind, state.estimate)
        return state.having(replace(self, term=term)).refitted()

    def _check_of(self, state: State) -> _Check | None:
        distance, design = state.region.bounds.distance, state.estimate.design
        near = [each for each in self.passed if distance(each.design, design) <= const.CARRIES]
        return near[-1] if near else None

    def _compare(self, estimate: Estimate, term: ScatterCost, count: int) -> tuple[float, float]:
        """Give the correction that new runs make to the term, and the error that it may leave."""
        outcomes = term.at(place := estimate.states.place)
        rows, odds = self._draw(term, outcomes, count)
        # The slope at the centre of influence is that of the statistic, if the output is bilinear.
        centre = place.inputs(place.joint.to_physical(outcomes.influence[None] @ outcomes.points))
        inputs = np.vstack([centre, outcomes.inputs[rows], place.nominal])
        misses = self._run(estimate, inputs) - term.predict(inputs)[0]
        misses, weights = misses[1:-1] - misses[-1], outcomes.influence[rows] / odds
        terms = weights * misses
        error = special.stdtrit(count - 1, const.LEVEL) * terms.std(ddof=1) / np.sqrt(count)
        # To second order, what the fit leaves out widens the distribution. That counts as much as
        # the statistic of a standard normal variable does.
        normal = cubature(self.kind._width, const.SEARCH_POINTS, np.ones(1, bool), np.ones(1))
        score = self.kind._influence(normal.points[:, 0], normal.weights) @ normal.points[:, 0]
        widening = np.hypot(outcomes.std, misses.std(ddof=1)) - outcomes.std
        # A fit that needs a large correction has a wrong optimum too.
        bias = abs(terms.mean()) * const.BATCH / count
        return float(terms.mean()), float(error + abs(score) * widening + bias)

    def _draw(self, term: ScatterCost, outcomes: Outcomes, count: int) -> tuple[Indices, Array]:
        """Draw points by their influence and posterior, stratified by value, with their odds."""
        order, influence = np.argsort(outcomes.values, kind="stable"), np.abs(outcomes.influence)
        std = term.std(outcomes.inputs)
        odds = influence * (1 + ratio(std * influence.sum(), influence @ std))
        odds /= odds.sum()
        # The seed follows from the state, so that a journal replays.
        draws = np.random.default_rng([len(self.passed), self.failures])
        levels = (np.arange(count) + draws.random(count)) / count
        rows = order[np.searchsorted(np.cumsum(odds[order])[:-1], levels)]
        return rows, odds[rows]

    @purpose("the check of the objective")
    def _run(self, estimate: Estimate, inputs: Array) -> Array:
        memory = estimate.surrogate.memory
        place = estimate.states.place
        nominal = estimate.margins.nominal
        channels = np.full(len(inputs), memory.channels[nominal.channels[0]])
        values = memory.channel_values(inputs, channels, place)
        for point in inputs[~np.isfinite(values)]:
            raise ModelError(
                f"The {self.name} is not defined, since the model fails in a likely outcome: "
                f"{memory.failure(point)}.",
                None,
                place.space.named_inputs(point),
            )
        sloped = 2 if memory.has_costly_gradients else len(inputs)
        memory.channel_gradients(inputs[:sloped], channels[:sloped], place, True)
        return np.asarray(nominal.by_output[0] * values)
