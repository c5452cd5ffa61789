"""Keeps the runs, the history and the notes of one study, and makes its result of them."""

from typing import Any

from omrel.arrays import Array
from omrel.drivers.calibration.appraisal import appraise
from omrel.drivers.calibration.experiment import Meter
from omrel.drivers.description import describe
from omrel.drivers.findings import (
    findings,
    no_findings,
    objective_of,
    remarks,
)
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.floor.subproblem import Candidate
from omrel.drivers.limits import MAX_DENSE
from omrel.drivers.loop.state import State
from omrel.drivers.requirements import Requirements
from omrel.drivers.result import Reliability
from omrel.drivers.sensitivities.optimum import OptimumSensitivities
from omrel.drivers.setup import Setup
from omrel.drivers.status import Status
from omrel.log import log_batch, purpose


class Ledger:
    def __init__(self, setup: Setup, needs: Requirements, system_target: float | None, cov: float):
        self._setup, self._needs, self._system_target, self._cov = setup, needs, system_target, cov
        self._true, self._failed = setup.statement.model, setup.failed
        self.objective_name = setup.objective._name(setup.statement.nominal)
        self._before = self._true.runs, self._true.store.gradients, self._true.launches
        self.meter, self.history = Meter(self._true.store), list[dict[str, Any]]()
        self.notes = list[str]()

    def _settle(self, design: Array) -> str:
        """Solve the problem at this design, and give any error."""
        if not self._setup.leaves_design:
            return ""
        runs, error = self._setup.statement.evaluator.settle(self._true.at(design).place.nominal)
        self._true.store.runs += runs
        with purpose("fresh outputs in the problem"):
            log_batch(runs, 0)
        return error

    def on_cycle(self, estimate: Estimate) -> None:
        indices = {
            "beta_system": estimate.beta_system,
            "beta": self._failed.indices(estimate),
            "targets": estimate.least_by_mode(estimate.margins.targets)[self._failed.own],
        }
        self.on_sample(
            Candidate(estimate.missed.max(), estimate.objective, estimate.design), indices
        )

    def on_sample(self, visit: Candidate, indices: dict[str, Any]) -> None:
        setup = self._setup
        if setup.record and not self._settle(visit.design):
            setup.record()
        entry = {
            "cycle": len(self.history) + 1,
            "objective": setup.statement.nominal.objective_sign * visit.objective,
            **indices,
            "violation": float(visit.violation),
            "design": self._true.space.split_design(visit.design),
            "runs": self.runs,
        }
        if self.history:  # Every cycle's copy of a long array would fill the memory.
            earlier = self.history[-1]["design"].items()
            self.history[-1]["design"] = {n: v.copy() for n, v in earlier if v.size <= MAX_DENSE}
        self.history.append(entry)
        setup.announce(entry)

    def on_check(self, text: str) -> None:
        self._setup.announce(self.history[-1] | {"confirming": text, "runs": self.runs})

    @property
    def runs(self) -> int:
        return self._true.runs - self._before[0] - self.meter.runs

    def leave(
        self,
        design: Array,
        status: Status,
        text: str,
        end: State | None = None,
        sampled: dict[str, Any] | None = None,
        continuous: State | None = None,
    ) -> Reliability:
        """Give the result. Only a state at the `end` of the loop has a verdict on the design.

        `continuous` is the optimum without the catalogue.
        """
        if (error := self._settle(design)) and status is Status.CONFIRMED:
            status = Status.MODEL_FAILED
            text = f"The last run, to leave the outputs fresh, failed: {error}."
        setup, true, statement, remark = self._setup, self._true, self._setup.statement, ""
        optimum = (continuous or end) if end and status is Status.CONFIRMED else None
        found = no_findings(statement, setup.objective, design)
        found |= findings(end, self._failed) if end else sampled or {}
        if end and optimum and not self._cov:
            remark, real = appraise(end, self._failed, self._needs, setup.system)
            found |= real
        if continuous:
            found["continuous_objective"] = objective_of(continuous)
            found["continuous_design"] = statement.named(continuous.estimate.design)
        launches = true.launches.since(self._before[2]).notice(setup.most_runs)
        declared = statement.declared
        notes = [text, remark, true.derivatives.notice, launches, declared.notice(), *self.notes]
        return Reliability(
            status=status,
            success=status is Status.CONFIRMED,
            message=" ".join(filter(None, [*notes, *remarks(end, self._failed)])),
            design=statement.named(design),
            solve_for=declared.spelled({}),
            modes=true.modes.names,
            beta_target=self._needs.floors,
            beta_system_target=self._system_target,
            variables=true.space.random.names,
            runs=self.runs,
            sampling_runs=self.meter.runs,
            gradients=true.store.gradients - self._before[1] - self.meter.gradients,
            history=tuple(self.history),
            _sensitivities=OptimumSensitivities(true.at(design), end, optimum, self._failed),
            _objective_name=self.objective_name,
            _is_first_rank=statement.evaluator.ranks.rank == 0,
            _description=describe(statement, design),
            **found,
        )
