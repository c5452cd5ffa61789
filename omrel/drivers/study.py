"""One call of `run_driver`: the loop with each choice of its parts in turn, and where it ends."""

import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.drivers.calibration.calibration import Calibration
from omrel.drivers.calibration.constants import GAIN_FACTOR
from omrel.drivers.calibration.index import step_units
from omrel.drivers.calibration.learning import GoalLearner, TooRough, patience
from omrel.drivers.calibration.real_probability import RealProbability
from omrel.drivers.calibration.shifted_targets import ShiftedTargets
from omrel.drivers.catalogue.step import CatalogueStep
from omrel.drivers.constants import BINDING, NEAR
from omrel.drivers.equalities.hidden import HiddenEffect, check_equalities
from omrel.drivers.equalities.start import solvable_start
from omrel.drivers.findings import (
    ONLY_LOCAL,
    confirmation,
    explanation,
)
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.first_order.measure import FirstOrder
from omrel.drivers.floor.scatter import SampledScatter
from omrel.drivers.floor.search import Floor, Infeasible
from omrel.drivers.last_sample import LastSample, unexplained
from omrel.drivers.ledger import Ledger
from omrel.drivers.limits import MAX_DENSE
from omrel.drivers.loop.minimize import LOST, STALLED, minimize
from omrel.drivers.loop.state import State
from omrel.drivers.objectives.kinds import Statistic
from omrel.drivers.objectives.statistic import StatisticMeasure
from omrel.drivers.requirements import LEAST_PRICED, Requirements
from omrel.drivers.result import Reliability
from omrel.drivers.retreat import Retreat
from omrel.drivers.setup import Setup
from omrel.drivers.status import Status
from omrel.drivers.verification.confirmation import WHOLE, Scope
from omrel.errors import ConvergenceError, ModelError
from omrel.runs.budget import Budget, OutOfRuns


class Study:
    """It follows the loop from state to state, so that it has the last one if the loop raises."""

    def __init__(self, setup: Setup, needs: Requirements, has_system_target: bool, cov: float):
        self._setup, self._needs, self._cov = setup, needs, cov
        self._true, self._failed = setup.statement.model, setup.failed
        self._system_target = needs.beta_system if has_system_target else None
        self._ledger = Ledger(setup, needs, self._system_target, cov)
        self._start = setup.start
        self._state: State | None = None
        self._continuous: State | None = None  # It is the optimum without the catalogue.
        self._floor: Floor | None = None
        self._retreat = Retreat(needs, setup.failed)
        self._is_too_rough = False
        self.first_order: State | None = None  # Another study may start from this optimum.
        self.result: Reliability | None = None

    def run(self, previous: State | None = None, scope: Scope = WHOLE) -> None:
        """Set `result`, also when a failing model makes it raise."""
        most_runs, store = self._setup.most_runs, self._true.store
        for survey in self._setup.statement.surveys:
            store.take_count_from(survey)
        if most_runs is not None:  # One is kept back, to leave the problem's outputs fresh.
            store.evaluator = Budget(store, most_runs - 1)
        try:
            try:
                self._conclude(self._verified(self._solved(self._first_state(previous, scope))))
            except (ConvergenceError, TooRough) as error:
                if not self._cov:
                    raise
                self._sample_to_the_end(str(error))
        except OutOfRuns:
            self._leave_best(Status.OUT_OF_RUNS, f"The budget of max_runs={most_runs} is spent.")
        except ConvergenceError as error:
            self._leave_best(Status.NOT_SETTLED, str(error))
        except HiddenEffect as error:
            design = self._state.estimate.design if self._state else self._start
            self._leave(design, Status.NOT_SETTLED, str(error))
        except Infeasible as error:
            self._leave_best(Status.INFEASIBLE, str(error))
        except ModelError as error:
            self._leave_best(Status.MODEL_FAILED, str(error))
            raise
        except BaseException:  # On Ctrl-C, nobody wants to wait for one more run.
            visits = self._state.visits if self._state else ()
            design = min(visits, key=lambda v: v.rank).design if visits else self._start
            if self._setup.leaves_design:
                self._setup.statement.evaluator.place(self._true.at(design).place.nominal)
            raise

    def _first_state(self, previous: State | None, scope: Scope) -> State:
        setup, ledger, needs = self._setup, self._ledger, self._failed.extended(self._needs)
        if previous:
            first_order = replace(previous.part(FirstOrder), announce=ledger.on_check, scope=scope)
            state = previous.having(first_order).afresh(needs=needs, tolerances=setup.tolerances)
        else:
            measures = (FirstOrder(ledger.on_check), *self._failed.measures)
            if isinstance(setup.objective, Statistic):
                measures = (
                    StatisticMeasure(setup.objective, ledger.objective_name),
                    *measures,
                )
            parts = setup.approximation, measures, setup.step, needs, setup.tolerances
            self._start = solvable_start(setup)
            state = State.begin(self._failed.start(self._start), *parts)
            check_equalities(setup, state.estimate.design)
        return replace(state, may_restart=True)

    def _solved(self, state: State) -> State:
        """Find the first-order optimum, then the real one, and then the best from the catalogue."""
        first = state = self._first_stage(state)
        self._check_equalities(state)
        if self._cov:
            state = self._really_solved(state)
        self.first_order = first if state.is_confirmed else None
        if not (self._setup.stock and state.is_confirmed):
            return state
        chosen, least = self._chosen(state), state.estimate.objective - state.estimate.least_gain
        if chosen.is_confirmed and chosen.estimate.objective < least:
            # A choice has beaten the continuous optimum, which was then only a local one.
            lower = self._minimized(chosen.afresh(step=self._setup.step))
            again = self._chosen(lower) if lower.is_confirmed else lower
            if again.is_confirmed and again.estimate.objective <= chosen.estimate.objective:
                return again
            self._continuous = lower if lower.is_confirmed else chosen
        if chosen.is_confirmed:
            return chosen
        reason = (
            "No design from the catalogue was found that meets the targets, so the continuous "
            "optimum is in the problem"
        )
        return replace(state, status=chosen.status, reason=reason, visits=())

    def _verified(self, state: State) -> State:
        if not (state.is_confirmed and (sample := self._last_sample())):
            return state
        end = self._minimized(replace(state, status=None, measures=(*state.measures, sample)))
        if self._cov and not end.is_confirmed:  # The floor needs no surrogate to follow it.
            raise ConvergenceError(explanation(end))
        if self._continuous and end.is_confirmed and end.part(LastSample).taken > 1:
            # What the sample has found moves the optimum without the catalogue too.
            start = end.afresh(step=self._setup.step, measures=end.measures[:-1])
            free = self._minimized(start)
            self._continuous = free if free.is_confirmed else None
        return end

    def _last_sample(self) -> LastSample | None:
        (count, seed), given = self._setup.verify, (self._cov, self._failed, self._ledger.meter)
        return LastSample(count, seed, self._needs, self._setup.system, *given) if count else None

    def _chosen(self, continuous: State) -> State:
        self._continuous, measures = continuous, continuous.measures
        real = next((each for each in measures if isinstance(each, RealProbability)), None)
        needs = real.as_first_order(continuous.estimate) if real else None
        step = CatalogueStep(self._setup.stock, self._setup.sequence, needs)
        return self._minimized(continuous.afresh(step=step, may_restart=False))

    def _first_stage(self, start: State) -> State:
        """With real targets it only gives a start. So it may fail, and it needs no confirmation
        unless that looks for the edge of failed runs."""
        if not self._cov:
            return self._minimized(start)
        with suppress(ConvergenceError):
            for state in self._followed(start, is_patient=False):
                is_near = state.is_precise and state.cycles and state.estimate.violation < NEAR
                if is_near and not self._failed.measures:
                    break
        assert self._state is not None
        return self._state if self._state.estimate.violation < NEAR else self._state.at_best()

    def _really_solved(self, start: State) -> State:
        """Raise unless the surrogate confirms a design, or has good grounds to find none."""
        if self._true.space.is_large and not self._setup.stock:
            shifted = ShiftedTargets(self._calibration())
            return self._minimized(
                shifted.heed(replace(start, measures=(*start.measures, shifted)))
            )
        given = self._calibration()
        real = RealProbability(given, GoalLearner.about(start.estimate, given))
        wider = replace(start.tolerances, gain=GAIN_FACTOR * start.tolerances.gain)
        radius = step_units(start.estimate) / start.region.bounds.size
        changes = {"measures": (real, *start.measures), "tolerances": wider, "may_restart": False}
        state = self._minimized(start.afresh(radius, **changes), is_patient=False)
        is_rough = real.learner.is_rough or state.approximation.rough.has_jumps
        if state.reason == STALLED and not (state.region.is_exhausted or is_rough):
            return state  # The fits are not at fault, so no sample would help.
        if state.status is Status.NOT_SETTLED:
            raise ConvergenceError(f"{state.reason}.")
        if not state.is_confirmed and (is_rough or self._retreat.doubts_dead_end(state)):
            raise ConvergenceError(f"{LOST}.")
        return state

    def _calibration(self) -> Calibration:
        setup, asked, meter = self._setup, self._needs, self._ledger.meter
        if asked.failure_cost and self._state:
            asked = asked.expecting(self._state.needs.watched.beta_system or 0.0)
        generator = np.random.default_rng(setup.seed)
        return Calibration(asked, setup.system, self._cov, self._failed, meter, generator)

    def _minimized(self, start: State, is_patient: bool = True) -> State:
        return deque(self._followed(start, is_patient), maxlen=1)[0]

    def _followed(self, start: State, is_patient: bool) -> Iterator[State]:
        """A stage that another can take over from is cut short once it takes too many runs."""
        self._state = start
        memory, is_patient = start.approximation.memory, is_patient or self._setup.sequence.is_exact
        allowed = np.inf if is_patient else patience(memory, memory.space.base.size)
        most = len(memory.points) + allowed
        for state in minimize(start, self._setup.most_cycles):
            if state.visits and all(state.visits[-1] is not v for v in self._state.visits):
                self._retreat.note(state.estimate)
                self._ledger.on_cycle(state.estimate)
            self._state = state
            if state.status is None and len(memory.points) > most:
                raise ConvergenceError("More runs have stopped helping.")
            yield state

    def _sample_to_the_end(self, cause: str) -> None:
        """Say what the floor will cost, and then let it go on from the last design."""
        self._is_too_rough = True
        if self._setup.start.size > MAX_DENSE:
            limit = f"Plain sampling takes at most {MAX_DENSE:,} design variables."
            self._leave_best(Status.NOT_SETTLED, f"The real pf was not learnt. {cause} {limit}")
            return
        setup, last = self._setup, self._state and self._state.estimate
        if last and last.violation > NEAR:  # It may be on a plateau, which has no slope to follow.
            last = self._retreat.dearer_than(last.margins.start.objective) or last
        scatter = SampledScatter(setup.objective, setup.statement, self._ledger.meter)
        parts = setup.statement, setup.approximation, scatter, self._ledger.on_sample
        floor = Floor(self._calibration(), last.design if last else self._start, *parts)
        runs, most = floor.usual_runs(self._failed.indices(last) if last else None), setup.most_runs
        spent = self._ledger.runs + self._ledger.meter.runs
        text = (
            f"The model is too rough to learn its real pf in {spent:,} "
            f"runs. {cause} Plain sampling takes some {runs:,} runs"
        )
        if most is not None and self._true.runs + runs / 2 > most:
            self._leave_best(Status.OUT_OF_RUNS, f"{text}, which max_runs={most} does not allow.")
            return
        text += ". A larger cov in calibrate= takes fewer; max_runs limits them."
        self._ledger.notes.append(text)
        warnings.warn(text, stacklevel=2)
        self._floor, last_sample = floor, self._last_sample()
        evidence = "importance sampling of the true model, by the sign of g alone"
        for _ in range(2):  # A last sample may show it a region once.
            found = self._sampled_optimum(floor)
            if last_sample:
                last_sample, refuted = last_sample.after_floor(floor.best.design, floor.failures())
                found["verification"] = last_sample.result
            if not (last_sample and refuted):
                text = confirmation([evidence], last_sample)
                self._leave(floor.best.design, Status.CONFIRMED, text, sampled=found)
                return
        floor.best = floor.best._replace(violation=np.inf)
        raise ConvergenceError(f"{unexplained(refuted)}.")

    def _sampled_optimum(self, floor: Floor) -> dict[str, Any]:
        setup, found = self._setup, floor.solve(self._setup.most_cycles)
        if not setup.stock:
            return found
        whole = {
            "continuous_objective": found["objective"],
            "continuous_design": setup.statement.named(floor.best.design),
        }
        return floor.solve(setup.most_cycles, setup.stock) | whole

    def _check_equalities(self, state: State) -> None:
        """A slope that was zero at the start may have shown since."""
        text, is_warning = check_equalities(self._setup, state.estimate.design)
        self._ledger.notes.append(text)
        if is_warning:
            warnings.warn(text, stacklevel=2)

    def _conclude(self, state: State) -> None:
        """Leave the design with its verdict. After a failure that is the best, not the last."""
        if state.visits and not state.is_confirmed:
            state = self._state = state.at_best()
        if state.verdict is None:
            state = state.part(FirstOrder).judged(state, is_patient=False)
        is_free = self._needs.failure_cost and self._system_target is None
        if is_free and state.is_confirmed and state.estimate.beta_system < LEAST_PRICED + BINDING:
            reason = (
                f"At a failure_cost of {self._needs.failure_cost:g} no reliability pays: the "
                "expected cost still falls where the design fails every other time. Check that it "
                f"is in the units of '{self._setup.statement.nominal.names[0]}', or give a target"
            )
            state = replace(state, status=Status.NOT_SETTLED, reason=reason)
        is_refuted = any(each.is_refuted for each in state.measures if isinstance(each, LastSample))
        is_dead_end = state.status is Status.INFEASIBLE and not self._continuous
        if is_dead_end and self._retreat.doubts_dead_end(state):
            state, is_refuted = replace(state, status=Status.NOT_SETTLED, reason=LOST), True
        assert state.status is not None
        safer = None if state.is_confirmed else self._retreat.safer_than(state, is_refuted)
        if safer is None:
            self._leave(state.estimate.design, state.status, explanation(state), state)
            return
        self._leave_unconfirmed(safer, Status.NOT_SETTLED, explanation(state), "safest")

    def _leave_best(self, status: Status, reason: str) -> None:
        best = self._floor and self._floor.best
        if best and status is Status.INFEASIBLE and self._retreat.dearer_than(best.objective):
            status, reason = Status.NOT_SETTLED, f"{LOST}. {reason}"
        if best and status is Status.INFEASIBLE:
            self._leave(best.design, status, f"{reason} {ONLY_LOCAL}")
        elif best and best.violation < NEAR:
            text = f"{reason} The best design so far is in the problem. It is not confirmed, but"
            self._leave(best.design, status, f"{text} a small sample puts it near its targets.")
        elif self._state and self._ledger.history:
            is_refuted = status is Status.NOT_SETTLED or self._is_too_rough
            left, kind = self._retreat.after_error(self._state, is_refuted)
            self._leave_unconfirmed(left, status, reason, kind)
        else:
            self._leave(self._start, status, f"{reason} The start is left, unchecked.")

    def _leave_unconfirmed(self, left: Estimate, status: Status, reason: str, kind: str) -> None:
        text = f"{reason} The {kind} design so far is in the problem. {self._retreat.outlook(left)}"
        self._leave(left.design, status, text)

    def _leave(
        self,
        design: Array,
        status: Status,
        text: str,
        end: State | None = None,
        sampled: dict[str, Any] | None = None,
    ) -> None:
        continuous = None if self._floor else self._continuous  # The floor has found its own.
        self.result = self._ledger.leave(design, status, text, end, sampled, continuous)
