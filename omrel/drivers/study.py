"""One call of `run_driver`: the loop with each choice of its parts in turn, and what it leaves."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.drivers.calibration.appraisal import appraise
from omrel.drivers.calibration.calibration import Calibration
from omrel.drivers.calibration.constants import GAIN_FACTOR
from omrel.drivers.calibration.experiment import Meter
from omrel.drivers.calibration.learning import TooRough, patience
from omrel.drivers.calibration.real_probability import RealProbability, step_units
from omrel.drivers.catalogue.step import CatalogueStep
from omrel.drivers.catalogue.stock import Stock
from omrel.drivers.collapse.failed_runs import FailedRuns
from omrel.drivers.constants import BINDING, NEAR
from omrel.drivers.description import describe
from omrel.drivers.findings import (
    ONLY_LOCAL,
    confirmation,
    explanation,
    findings,
    no_findings,
    objective_of,
    remarks,
)
from omrel.drivers.first_order.approximation import Approximation
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.first_order.measure import FirstOrder
from omrel.drivers.floor.scatter import SampledScatter
from omrel.drivers.floor.search import Floor, Infeasible
from omrel.drivers.floor.subproblem import Candidate
from omrel.drivers.last_sample import LastSample, unexplained
from omrel.drivers.loop.minimize import LOST, STALLED, minimize
from omrel.drivers.loop.state import State
from omrel.drivers.objectives.kinds import Objective, Statistic
from omrel.drivers.objectives.statistic import StatisticMeasure
from omrel.drivers.requirements import LEAST_PRICED, Requirements
from omrel.drivers.result import Reliability
from omrel.drivers.retreat import Retreat
from omrel.drivers.sensitivities.optimum import OptimumSensitivities
from omrel.drivers.statement import Statement
from omrel.drivers.status import Status
from omrel.drivers.subproblems.sequence import Sequence
from omrel.drivers.tolerances import Tolerances
from omrel.drivers.verification.confirmation import WHOLE, Scope
from omrel.drivers.verification.equalities import hidden_effects
from omrel.errors import ConvergenceError, ModelError
from omrel.log import log_batch, purpose
from omrel.runs.budget import Budget, OutOfRuns


@dataclass(frozen=True)
class Setup:
    """What the studies of one problem share: the model with its runs, and the user's options."""

    statement: Statement
    failed: FailedRuns
    approximation: Approximation
    start: Array
    sequence: Sequence
    objective: Objective
    stock: Stock
    tolerances: Tolerances
    system: Any
    most_cycles: int
    most_runs: int | None
    seed: int
    verify: tuple[int, int]  # These are the runs of a last sample, if any, and its seed.
    announce: Callable[[dict[str, Any]], None]
    record: Callable[[], None] | None = None  # It is called with each cycle's design solved.
    leaves_design: bool = True


class Study:
    """It follows the loop from state to state, so that it has the last one if the loop raises."""

    def __init__(self, setup: Setup, needs: Requirements, has_system_target: bool, cov: float):
        self._setup, self._needs, self._cov = setup, needs, cov
        self._true, self._failed = setup.statement.model, setup.failed
        self._system_target = needs.beta_system if has_system_target else None
        self._name = setup.objective._name(setup.statement.nominal)
        self._before = self._true.runs, self._true.store.gradients, self._true.launches
        self._meter, self._history = Meter(self._true.store), list[dict[str, Any]]()
        self._state: State | None = None
        self._continuous: State | None = None  # It is the optimum without the catalogue.
        self._floor: Floor | None = None
        self._notes, self._retreat = list[str](), Retreat(needs, setup.failed)
        self._is_too_rough = False
        self.first_order: State | None = None  # Another study may start from this optimum.
        self.result: Reliability | None = None

    def run(self, previous: State | None = None, scope: Scope = WHOLE) -> None:
        """Set `result`, also when a failing model makes it raise."""
        most_runs, store = self._setup.most_runs, self._true.store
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
        except Infeasible as error:
            self._leave_best(Status.INFEASIBLE, str(error))
        except ModelError as error:
            self._leave_best(Status.MODEL_FAILED, str(error))
            raise
        except BaseException:  # On Ctrl-C, nobody wants to wait for one more run.
            visits = self._state.visits if self._state else ()
            design = min(visits, key=lambda v: v.rank).design if visits else self._setup.start
            if self._setup.leaves_design:
                self._setup.statement.evaluator.place(self._true.at(design).place.nominal)
            raise

    def _first_state(self, previous: State | None, scope: Scope) -> State:
        setup, needs = self._setup, self._failed.extended(self._needs)
        if previous:
            first_order = replace(previous.part(FirstOrder), announce=self._on_check, scope=scope)
            state = previous.having(first_order).afresh(needs=needs, tolerances=setup.tolerances)
        else:
            measures = (FirstOrder(self._on_check), *self._failed.measures)
            if isinstance(setup.objective, Statistic):
                measures = (StatisticMeasure(setup.objective, self._name), *measures)
            parts = setup.approximation, measures, setup.sequence, needs, setup.tolerances
            state = State.begin(self._failed.start(setup.start), *parts)
        return replace(state, may_restart=True)

    def _solved(self, state: State) -> State:
        """Find the first-order optimum, then the real one, and then the best from the catalogue."""
        first = state = self._first_stage(state)
        if (checked := self._with_equalities_checked(state)) is not state:
            return checked
        if self._cov:
            state = self._really_solved(state)
        self.first_order = first if state.is_confirmed else None
        if not (self._setup.stock and state.is_confirmed):
            return state
        chosen, least = self._chosen(state), state.estimate.objective - state.estimate.least_gain
        if chosen.is_confirmed and chosen.estimate.objective < least:
            # A choice has beaten the continuous optimum, which was then only a local one.
            lower = self._minimized(chosen.afresh(step=self._setup.sequence))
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
            start = end.afresh(step=self._setup.sequence, measures=end.measures[:-1])
            free = self._minimized(start)
            self._continuous = free if free.is_confirmed else None
        return end

    def _last_sample(self) -> LastSample | None:
        (count, seed), given = self._setup.verify, (self._cov, self._failed, self._meter)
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
        state = self._state if self._state.estimate.violation < NEAR else self._state.at_best()
        if state.verdict is None and state.approximation.nominal.is_equality.any():
            return state.part(FirstOrder).judged(state, is_patient=False)
        return state

    def _really_solved(self, start: State) -> State:
        """Raise unless the surrogate confirms a design, or has good grounds to find none."""
        real = RealProbability.after(self._calibration(), start.estimate)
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
        setup, asked = self._setup, self._needs
        if asked.failure_cost and self._state:
            asked = asked.expecting(self._state.needs.watched.beta_system or 0.0)
        generator = np.random.default_rng(setup.seed)
        return Calibration(asked, setup.system, self._cov, self._failed, self._meter, generator)

    def _minimized(self, start: State, is_patient: bool = True) -> State:
        return deque(self._followed(start, is_patient), maxlen=1)[0]

    def _followed(self, start: State, is_patient: bool) -> Iterator[State]:
        """A stage that another can take over from is cut short once it takes too many runs."""
        self._state = start
        memory, is_patient = start.approximation.memory, is_patient or self._setup.sequence.is_exact
        most = np.inf if is_patient else len(memory.points) + patience(memory)
        for state in minimize(start, self._setup.most_cycles):
            if state.visits and all(state.visits[-1] is not v for v in self._state.visits):
                self._on_cycle(state)
            self._state = state
            if state.status is None and len(memory.points) > most:
                raise ConvergenceError("More runs have stopped helping.")
            yield state

    def _sample_to_the_end(self, cause: str) -> None:
        """Say what the floor will cost, and then let it go on from the last design."""
        self._is_too_rough = True
        setup, last = self._setup, self._state and self._state.estimate
        if last and last.violation > NEAR:  # It may be on a plateau, which has no slope to follow.
            last = self._retreat.dearer_than(last.margins.start.objective) or last
        scatter = SampledScatter(setup.objective, setup.statement, self._meter)
        parts = setup.statement, setup.approximation, scatter, self._on_sample
        floor = Floor(self._calibration(), last.design if last else setup.start, *parts)
        runs, most = floor.usual_runs(self._failed.indices(last) if last else None), setup.most_runs
        text = (
            f"The model is too rough to learn its real pf in {self._runs + self._meter.runs:,} "
            f"runs. {cause} Plain sampling takes some {runs:,} runs"
        )
        if most is not None and self._true.runs + runs / 2 > most:
            self._leave_best(Status.OUT_OF_RUNS, f"{text}, which max_runs={most} does not allow.")
            return
        self._notes.append(f"{text}. A larger cov in calibrate= takes fewer; max_runs limits them.")
        warnings.warn(self._notes[-1], stacklevel=2)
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

    def _with_equalities_checked(self, state: State) -> State:
        if state.verdict is None:
            return state
        verdict = self._failed.folded(state.verdict)
        text, is_fatal = hidden_effects(self._setup.statement.nominal, verdict)
        if is_fatal:
            return replace(state, status=Status.NOT_SETTLED, reason=text.rstrip("."), visits=())
        if text:
            self._notes.append(text)
            warnings.warn(text, stacklevel=2)
        return state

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
        elif self._state and self._history:
            is_refuted = status is Status.NOT_SETTLED or self._is_too_rough
            left, kind = self._retreat.after_error(self._state, is_refuted)
            self._leave_unconfirmed(left, status, reason, kind)
        else:
            self._leave(self._setup.start, status, f"{reason} The start is left, unchecked.")

    def _leave_unconfirmed(self, left: Estimate, status: Status, reason: str, kind: str) -> None:
        text = f"{reason} The {kind} design so far is in the problem. {self._retreat.outlook(left)}"
        self._leave(left.design, status, text)

    def _settle(self, design: Array) -> str:
        """Solve the problem at this design, and give any error."""
        if not self._setup.leaves_design:
            return ""
        runs, error = self._setup.statement.evaluator.settle(self._true.at(design).place.nominal)
        self._true.store.runs += runs
        with purpose("fresh outputs in the problem"):
            log_batch(runs, 0)
        return error

    def _on_cycle(self, state: State) -> None:
        self._retreat.note(estimate := state.estimate)
        indices = {
            "beta_system": estimate.beta_system,
            "beta": self._failed.indices(estimate),
            "targets": estimate.least_by_mode(estimate.margins.targets)[self._failed.own],
        }
        self._on_sample(
            Candidate(estimate.missed.max(), estimate.objective, estimate.design), indices
        )

    def _on_sample(self, visit: Candidate, indices: dict[str, Any]) -> None:
        setup = self._setup
        if setup.record and not self._settle(visit.design):
            setup.record()
        entry = {
            "cycle": len(self._history) + 1,
            "objective": setup.statement.nominal.objective_sign * visit.objective,
            **indices,
            "violation": float(visit.violation),
            "design": self._true.space.split_design(visit.design),
            "runs": self._runs,
        }
        self._history.append(entry)
        setup.announce(entry)

    def _on_check(self, text: str) -> None:
        self._setup.announce(self._history[-1] | {"confirming": text, "runs": self._runs})

    @property
    def _runs(self) -> int:
        return self._true.runs - self._before[0] - self._meter.runs

    def _leave(
        self,
        design: Array,
        status: Status,
        text: str,
        end: State | None = None,
        sampled: dict[str, Any] | None = None,
    ) -> None:
        """Set the result. Only a state at the `end` of the loop has a verdict on the design."""
        if (error := self._settle(design)) and status is Status.CONFIRMED:
            status = Status.MODEL_FAILED
            text = f"The last run, to leave the outputs fresh, failed: {error}."
        setup, true, statement, remark = self._setup, self._true, self._setup.statement, ""
        optimum = (self._continuous or end) if end and status is Status.CONFIRMED else None
        found = no_findings(statement, setup.objective, design)
        found |= findings(end, self._failed) if end else sampled or {}
        if end and optimum and not self._cov:
            remark, real = appraise(end, self._failed, self._needs, setup.system)
            found |= real
        if self._continuous and not self._floor:
            found["continuous_objective"] = objective_of(self._continuous)
            found["continuous_design"] = statement.named(self._continuous.estimate.design)
        launches = true.launches.since(self._before[2]).notice(setup.most_runs)
        notes = [text, remark, true.derivatives.notice, launches, *self._notes]
        self.result = Reliability(
            status=status,
            success=status is Status.CONFIRMED,
            message=" ".join(filter(None, [*notes, *remarks(end, self._failed)])),
            design=statement.named(design),
            modes=true.modes.names,
            beta_target=self._needs.floors,
            beta_system_target=self._system_target,
            variables=true.space.random.names,
            runs=self._runs,
            sampling_runs=self._meter.runs,
            gradients=true.store.gradients - self._before[1] - self._meter.gradients,
            history=tuple(self._history),
            _sensitivities=OptimumSensitivities(true.at(design), end, optimum, self._failed),
            _objective_name=self._name,
            _is_first_rank=statement.evaluator.ranks.rank == 0,
            _description=describe(statement, design),
            **found,
        )
