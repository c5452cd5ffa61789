"""The measure of a statistic of the objective, and its check on the true model.

To first order, the statistic's error is the fit's error at each point of the cubature times that
point's influence. Runs at a few points, drawn by their influence, estimate this sum and its
scatter. They are compared with a fit that has not seen them, and then join the next one.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import Array, Indices, covering_array, ratio
from omrel.drivers.constants import CONFIDENCE, NEAR, ROUNDING
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.first_order.measure import explained
from omrel.drivers.loop.state import Measure, State
from omrel.drivers.objectives import constants as const
from omrel.drivers.objectives.cubature import cubature
from omrel.drivers.objectives.kinds import Statistic
from omrel.drivers.objectives.scatter import Outcomes, ScatterCost
from omrel.drivers.trust_region import RESTING_RADIUS
from omrel.drivers.verification.audit import audit
from omrel.errors import ConvergenceError, ModelError
from omrel.log import purpose
from omrel.methods.explorer.plans import BEYOND
from omrel.methods.sampling.tally import TAIL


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
    probed: Array | None = None  # The tails were probed at this design.
    audited: int = 0  # The derivatives were tested beyond so many seams.
    searches: int = 0  # So many batches have looked for seams.
    failures: int = 0  # So many checks have failed in a row.
    evidence = "fresh runs across the distribution of the objective"

    def acquire(self, state: State, step: Array) -> State:
        runs = len(state.approximation.memory.points)
        is_fresh = self.term and self.term.runs <= runs < const.GROWTH * self.term.runs
        return state if is_fresh else self._renewed(state)

    def verify(self, state: State, is_feasible: bool) -> State | None:
        estimate, term = state.estimate, self.term
        design, memory, check = estimate.design, estimate.surrogate.memory, self._check_of(state)
        if not is_feasible or term is None:
            return None
        if check and not check.term.surprises(memory).values.size:  # Later runs test it too.
            return None
        if (
            self.probed is None
            or state.region.bounds.distance(self.probed, design) > RESTING_RADIUS
        ):
            return self._probing(state)
        if len(term.pieces.joins) > self.audited:  # A derivative can be wrong on one piece alone.
            anew = explained(state, lambda: _audited(state, term))
            measure = replace(self, audited=len(term.pieces.joins))
            return (measure if anew is state else replace(measure, probed=None))._renewed(anew)
        outcomes = term.at(estimate.states.place)
        # A value near zero must not tighten the check.
        most = const.MOST_DEVIATIONS * outcomes.std + estimate.objective_scale
        size = np.clip(abs(estimate.objective), outcomes.std, most)
        allowed = const.TOLERANCE * size + ROUNDING * abs(outcomes.at_means)
        if not self._has_seams_found(estimate, term, allowed):
            if self.searches >= const.LARGEST_BATCH // 2:
                raise self._unconfirmed("its creases or steps were not found closely enough")
            return replace(self, searches=self.searches + 1)._renewed(state)
        count = const.BATCH * 2 ** max(self.failures + 1 - const.BATCH, 0)
        correction, error = self._compare(estimate, term, count * len(term.pieces.fits))
        if error <= allowed and not term.surprises(memory).values.size:
            passed = (*self.passed, _Check(design, term, correction))
            return replace(self, passed=passed, failures=0)._renewed(state)
        if count >= const.LARGEST_BATCH:
            raise self._unconfirmed(f"it may be off by {error:.3g}")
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

    def _probing(self, state: State) -> State:
        """Run in the tails. Where the confirmation's probes reach as far, these are the same."""
        states, target = state.estimate.states, state.needs.watched.every_target.max()
        radius = max(target, self.kind._width + NEAR, CONFIDENCE)
        probes = BEYOND * radius * covering_array(states.joint.varies)
        self._run(state.estimate, states.inputs(probes), sloped=0)
        return replace(self, probed=state.estimate.design)._renewed(state)

    def _unconfirmed(self, why: str) -> ConvergenceError:
        return ConvergenceError(
            f"The true model did not confirm the {self.name}: {why}, since the surrogate cannot "
            "follow the objective over its whole distribution."
        )

    def _has_seams_found(self, estimate: Estimate, term: ScatterCost, allowed: float) -> bool:
        """Run on both sides of each crease, and of each step while its place leaves an error."""
        place, strays = estimate.states.place, term.surprises(estimate.surrogate.memory)
        if not strays.has_gradient.all():  # A new piece begins with a gradient.
            self._run(estimate, strays.points[~strays.has_gradient][:1], sloped=1)
            return False
        if not term.pieces.joins:
            return True
        outcomes, draws = term.at(place), np.random.default_rng([self.searches, self.failures])
        # A seam may move with the design, which only runs at other designs can show.
        aside = np.outer(draws.random(len(outcomes.weights)), place.spreads)
        inputs = outcomes.inputs + aside * (place.random_spreads == 0)
        ends = [term.predict(inputs, shift=side)[0] for side in (-1, 1)]
        error = np.ptp([term.kind._influence(each, outcomes.weights) @ each for each in ends])
        is_found = bool(error <= allowed)
        for seam in term.pieces.predict(inputs).seams:
            is_crease = not seam.std.any()
            width = (seam.std + const.SPACING * is_crease) / 2
            odds = outcomes.weights * np.exp(-(ratio(seam.height, width, np.inf) ** 2) / 2)
            if odds.any() and (is_crease or error > allowed):
                beside = inputs[_stratified(odds, seam.height, const.BATCH, draws)]
                is_found &= term.meets(beside, self._run(estimate, beside, sloped=0))
        return is_found

    def _compare(self, estimate: Estimate, term: ScatterCost, count: int) -> tuple[float, float]:
        """Give the correction that new runs make to the term, and the error that it may leave."""
        outcomes = term.at(place := estimate.states.place)
        rows, odds = self._draw(term, outcomes, count)
        # The slope at the centre of influence is that of the statistic, if the output is bilinear.
        centre = place.inputs(place.joint.to_physical(outcomes.influence[None] @ outcomes.points))
        inputs = np.vstack([centre, outcomes.inputs[rows], place.nominal])
        misses = self._run(estimate, inputs, sloped=2) - term.predict(inputs)[0]
        for point in inputs[~np.isfinite(misses)]:
            raise ModelError(
                f"The {self.name} is not defined, since the model fails in a likely outcome: "
                f"{estimate.surrogate.memory.failure(point)}.",
                None,
                place.space.named_inputs(point),
            )
        misses, weights = misses[1:-1] - misses[-1], outcomes.influence[rows] / odds
        terms = weights * misses
        error = special.stdtrit(count - 1, 1 - TAIL) * terms.std(ddof=1) / np.sqrt(count)
        # To second order, what the fit leaves out widens the distribution. That counts as much as
        # the statistic of a standard normal variable does.
        normal = cubature(self.kind._width, const.SEARCH_POINTS, np.ones(1, bool), np.eye(1))
        score = self.kind._influence(normal.points[:, 0], normal.weights) @ normal.points[:, 0]
        widening = np.hypot(outcomes.std, misses.std(ddof=1)) - outcomes.std
        # A fit that needs a large correction has a wrong optimum too.
        bias = abs(terms.mean()) * const.BATCH / count
        return float(terms.mean()), float(error + abs(score) * widening + bias)

    def _draw(self, term: ScatterCost, outcomes: Outcomes, count: int) -> tuple[Indices, Array]:
        """Draw points by their influence and posterior, from each piece, with their odds."""
        influence, std = np.abs(outcomes.influence), term.pieces.std(outcomes.inputs)
        odds = influence * (1 + ratio(std * influence.sum(), influence @ std))
        piece = term.pieces.predict(outcomes.inputs).piece
        odds = ratio(odds, np.sqrt(np.bincount(piece, odds))[piece])
        # The seed follows from the state, so that a journal replays.
        draws = np.random.default_rng([len(self.passed), self.failures])
        rows = _stratified(odds, outcomes.values, count, draws)
        return rows, odds[rows] / odds.sum()

    @purpose("the check of the objective")
    def _run(self, estimate: Estimate, inputs: Array, sloped: int) -> Array:
        """Where gradients take differences, only the first `sloped` runs get one."""
        memory, place = estimate.surrogate.memory, estimate.states.place
        nominal = estimate.margins.nominal
        channels = np.full(len(inputs), memory.channels[nominal.channels[0]])
        values = memory.channel_values(inputs, channels, place)
        rows = np.flatnonzero(np.isfinite(values))[
            : sloped if memory.has_costly_gradients else None
        ]
        memory.channel_gradients(inputs[rows], channels[rows], place, True)
        return np.asarray(nominal.by_output[0] * values)


def _stratified(odds: Array, by: Array, count: int, draws: np.random.Generator) -> Indices:
    order, levels = np.argsort(by, kind="stable"), (np.arange(count) + draws.random(count)) / count
    return np.asarray(order[np.searchsorted(np.cumsum(odds[order])[:-1], levels * odds.sum())])


def _audited(state: State, term: ScatterCost) -> State:
    estimate = state.estimate
    for later in term.pieces.fits[1:]:
        audit(estimate, later.anchors)
    return state
