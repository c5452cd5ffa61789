"""One call of `run_driver`: the loop, any calibration, and what is left behind."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices
from omrel.drivers.calibration.appraisal import appraise
from omrel.drivers.calibration.calibration import Calibration, Request
from omrel.drivers.calibration.targets import Outcome
from omrel.drivers.catalogue.search import CatalogueSearch
from omrel.drivers.catalogue.stock import Stock
from omrel.drivers.collapse.failed_runs import FailedRuns, failed_runs
from omrel.drivers.description import describe
from omrel.drivers.findings import findings, no_findings, remarks
from omrel.drivers.loop.cycle import Loop
from omrel.drivers.loop.learning import Learner
from omrel.drivers.loop.sizes import Sizes
from omrel.drivers.loop.state import State
from omrel.drivers.objectives.objective import Objective
from omrel.drivers.requirements import Requirements
from omrel.drivers.result import Reliability
from omrel.drivers.sensitivities.optimum import Optimum, OptimumSensitivities
from omrel.drivers.settings import Settings
from omrel.drivers.statement import Statement
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.subproblems.sequence import Method
from omrel.drivers.verification.bands import Bands
from omrel.drivers.verification.equalities import hidden_effects
from omrel.drivers.verification.verdict import Verdict
from omrel.errors import ConvergenceError, ModelError
from omrel.probability.normal import LARGEST_BETA
from omrel.runs.budget import Budget, OutOfRuns


class Study:
    def __init__(
        self,
        statement: Statement,
        needs: Requirements,
        method: Method,
        *,
        on_error: str,
        objective: Objective,
        stock: Stock,
        is_exact: bool,
        most_cycles: int,
        sampling: Request,
        record: Callable[[], None] | None,
        announce: Callable[[dict[str, Any]], None],
        previous: "Study | None" = None,
        leaves_design: bool = True,
    ) -> None:
        """`record` is called with the problem solved at each cycle's design. A study goes on from
        the runs and the optimum of a `previous` one, which had other targets."""
        self._statement, self._true, self._needs = statement, statement.model, needs
        self._system, self._record, self._announce = sampling.system, record, announce
        space = self._true.space
        self._start = np.clip(space.design_vector(), space.lower, space.upper)
        if previous is None:
            self._failed: FailedRuns = failed_runs(self._true, on_error)
            sizes = Sizes(space, self._start, statement.refs)
            learner = Learner(self._failed.memory, objective, sizes, method.allocation)
            bands = Bands()
        else:
            self._failed, learner = previous._failed, previous._loop.learner
            bands = previous._loop.bands
        self._objective, self._stock, self._leaves_design = learner.objective, stock, leaves_design
        self._before = self._true.runs, self._true.store.gradients
        self._launches_before, self._most_runs = self._true.launches, sampling.most_runs
        self._loop: Loop = Loop(
            learner, method, is_exact, most_cycles, self._on_cycle, self._on_check, bands
        )
        self._calibration = (
            Calibration(self._loop, self._failed, needs, sampling) if sampling.cov else None
        )
        self._state: State | None = None
        self._optimum: State | None = previous._optimum if previous else None  # with no catalogue
        self._search: CatalogueSearch | None = None
        self._continuous: dict[str, Any] = {}
        self._history: list[dict[str, Any]] = []
        self._notes: list[str] = []
        self.result: Reliability | None = None

    def run(self, settings: Settings, most_runs: int | None) -> None:
        """Sets `result`, also when a failing model makes it raise."""
        store = self._true.store
        if most_runs is not None:  # one is kept back, to leave the problem's outputs fresh
            store.evaluator = Budget(store, most_runs - 1)
        try:
            verdict, trouble = self._optimize(self._begin(settings))
            trouble = self._check_equalities(verdict) or trouble
            if self._calibration and not trouble:
                verdict, trouble = self._calibrate(self._calibration, verdict)
            if self._stock and not trouble:
                verdict, trouble = self._choose(verdict)
        except OutOfRuns:
            self._leave_best(f"The budget of max_runs={most_runs} is spent.")
        except (ModelError, ConvergenceError) as error:
            self._leave_best(str(error))
            if isinstance(error, ModelError):
                raise
        except BaseException:  # as on Ctrl-C, when nobody wants to wait for one more run
            visits = self._state.visits if self._state else ()
            self._place(min(visits, key=lambda v: v.rank).design if visits else self._start)
            raise
        else:
            design = verdict.states.place.design
            failure = self._settle(design)
            self.result = self._result(design, verdict, trouble or failure)

    def _begin(self, settings: Settings) -> State:
        if self._optimum is None:
            start = self._failed.start(self._start)
            return self._loop.start(start, self._aims(self._needs), settings)
        state = replace(self._optimum, settings=settings)
        state = self._loop.resume(state, self._aims(self._needs))
        self._on_cycle(state.estimate)
        return state

    def _finish(self, loop: Loop, state: State) -> State:
        self._state = state
        while state.trouble is None:
            self._state = state = loop.step(state)
        if not state.trouble and self._failed.finds_more(state.estimate):
            return self._finish(loop, loop.resume(state, state.needs))
        return state

    def _optimize(self, state: State) -> Outcome:
        state = self._finish(self._loop, state)
        self._optimum = self._optimum if state.trouble else state
        return self._outcome(state)

    def _outcome(self, state: State) -> Outcome:
        assert state.verdict is not None
        verdict = self._failed.folded(state.verdict)
        return Outcome(verdict, state.trouble or self._objective.trouble(verdict))

    def _resume(self, needs: Requirements) -> Outcome:
        assert self._optimum is not None
        return self._optimize(self._loop.resume(self._optimum, self._aims(needs)))

    def _aims(self, needs: Requirements) -> Requirements:
        return self._objective.first_needs(self._failed.extended(needs))

    def _choose(self, continuous: Verdict) -> Outcome:
        """From the catalogue, once the optimum without it is known."""
        self._note_continuous(continuous)
        outcome = self._search_catalogue(self._calibration.corrected if self._calibration else None)
        if self._calibration and not outcome.trouble:
            return self._calibration.correct_targets(self._search_catalogue, outcome.verdict)
        return outcome

    def _search_catalogue(self, needs: Requirements | None = None) -> Outcome:
        if needs is not None and (outcome := self._resume(needs)).trouble:
            return outcome
        assert self._optimum is not None
        self._search = CatalogueSearch(self._loop, self._stock, self._optimum)
        chosen = self._search.run(self._finish)
        if self._search.has_found_better_valley:
            verdict, trouble = self._optimize(self._loop.resume(chosen, chosen.needs))
            self._note_continuous(self._outcome(chosen).verdict if trouble else verdict)
            chosen = self._search.run(self._finish, self._optimum)
        self._state = chosen
        return self._outcome(chosen)

    def _note_continuous(self, verdict: Verdict) -> None:
        self._continuous = {
            "continuous_objective": self._objective.confirmed(verdict),
            "continuous_design": self._named(verdict.states.place.design),
        }

    def _calibrate(self, calibration: Calibration, verdict: Verdict) -> Outcome:
        assert self._state is not None
        state = calibration.optimum(self._state)
        if state is None:
            return calibration.correct_targets(self._resume, verdict)
        self._state = state
        return self._outcome(state)

    def _leave_best(self, reason: str) -> None:
        if self._search and (state := self._search.leader or self._optimum):
            design = state.estimate.design
        elif self._calibration and self._calibration.design is not None:
            design = self._calibration.design
        else:
            design = self._loop.learner.best(self._state).design if self._state else self._start
        self._settle(design)
        self.result = self._result(
            design, None, f"{reason} The best design so far is in the problem."
        )

    def _check_equalities(self, verdict: Verdict) -> str:
        text, is_fatal = hidden_effects(self._statement.nominal, verdict)
        if text and not is_fatal:
            self._notes.append(text)
            warnings.warn(text, stacklevel=2)
        return text if is_fatal else ""

    def _place(self, design: Array) -> None:
        if self._leaves_design:
            self._statement.evaluator.place(self._true.at(design).place.nominal)

    def _settle(self, design: Array) -> str:
        if not self._leaves_design:
            return ""
        runs, error = self._statement.evaluator.settle(self._true.at(design).place.nominal)
        self._true.store.runs += runs
        return f"The last run, to leave the outputs fresh, failed: {error}." if error else ""

    def _on_cycle(self, estimate: Estimate) -> None:
        if self._record and not self._settle(estimate.design):
            self._record()
        beta = estimate.least_by_mode(estimate.beta)
        entry = {
            "cycle": len(self._history) + 1,
            "objective": self._statement.nominal.objective_sign
            * self._objective.estimated(estimate),
            "beta_system": estimate.beta_system,
            "beta": beta[self._failed.governing(beta)],
            "targets": estimate.least_by_mode(estimate.margins.targets)[self._failed.own],
            "violation": estimate.worst_violation,
            "design": self._true.space.split_design(estimate.design),
            "runs": self._runs,
        }
        self._history.append(entry)
        self._announce(entry)

    def _on_check(self, text: str) -> None:
        self._announce(self._history[-1] | {"confirming": text, "runs": self._runs})

    @property
    def _runs(self) -> int:
        sampled = self._calibration.meter.runs if self._calibration else 0
        return self._true.runs - self._before[0] - sampled

    def _named(self, design: Array) -> dict[str, Array]:
        return self._true.space.split_design(design.copy()) | self._statement.solved(design)

    def _result(self, design: Array, verdict: Verdict | None, trouble: str) -> Reliability:
        true, needs = self._true, self._needs
        remark, real = self._real_pf(design, None if trouble else verdict)
        notes = [
            remark,
            true.derivatives.notice,
            true.launches.since(self._launches_before).notice(self._most_runs),
            *self._notes,
            *remarks(verdict, self._governing(verdict)),
        ]
        if verdict and self._state:
            found = findings(verdict, self._objective, self._state.estimate)
        else:
            found = no_findings(self._statement, self._objective, design)
        headline = trouble or "The design meets its targets on the true model."
        return Reliability(
            success=not trouble,
            message=" ".join(filter(None, [headline, *notes])),
            design=self._named(design),
            modes=true.modes.names,
            beta_target=needs.floors,
            beta_system_target=needs.beta_system,
            variables=true.space.random.names,
            runs=self._runs,
            gradients=true.store.gradients
            - self._before[1]
            - (self._calibration.meter.gradients if self._calibration else 0),
            history=tuple(self._history),
            _sensitivities=self._sensitivities(design, verdict, not trouble),
            _objective_name=self._objective.name,
            _is_first_rank=self._statement.evaluator.ranks.rank == 0,
            _description=describe(self._statement, design),
            **self._continuous,
            **found,
            **real,
        )

    def _real_pf(self, design: Array, success: Verdict | None) -> tuple[str, dict[str, Any]]:
        """A remark, and the result's fields."""
        if self._calibration:
            return self._calibration.notice, self._calibration.findings(design)
        if success is None or self._state is None:
            return "", {}
        needs = self._needs
        if self._objective.failure_cost:  # so the system's pf matters, whatever its target
            needs = replace(needs, beta_system=min(success.beta_system, LARGEST_BETA))
        return appraise(self._state.estimate, success, needs, self._system)

    def _governing(self, verdict: Verdict | None) -> Indices:
        last = verdict and self._state and self._state.verdict
        return self._failed.governing(last.found.beta) if last else self._failed.own

    def _sensitivities(
        self, design: Array, verdict: Verdict | None, is_optimum: bool
    ) -> OptimumSensitivities:
        if verdict is None or self._state is None:
            return OptimumSensitivities.unknown(self._true.at(design))
        modes, optimum = self._governing(verdict), None
        if is_optimum and self._optimum:
            optimum = self._calibration.reached if self._calibration else Optimum(self._optimum)
        return OptimumSensitivities.at(self._state, modes, optimum, self._objective)
