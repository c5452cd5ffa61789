"""One call of `run_driver`: the cycles, any calibration, and what is left behind."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.drivers.calibration.calibration import Calibration
from omrel.drivers.cycles import Cycles
from omrel.drivers.neighbourhood import Neighbourhood, survey
from omrel.drivers.result import Reliability
from omrel.drivers.statement import Statement
from omrel.drivers.subproblems.estimate import Outlook
from omrel.drivers.subproblems.sequence import Sequence
from omrel.drivers.verification.confirmation import Verdict, pf_shares
from omrel.drivers.verification.equalities import hidden_effects
from omrel.errors import ConvergenceError, ModelError
from omrel.runs.problem.openmdao_internals import state_vectors


class Study:
    def __init__(
        self,
        statement: Statement,
        sequence: Sequence,
        *,
        surrogate: str | None,
        most_cycles: int,
        calibration: Calibration | None,
        record: Callable[[], None] | None,
        announce: Callable[[dict[str, Any]], None],
    ) -> None:
        """`record` is called with the problem solved at each cycle's design."""
        self._statement, self._true, self._needs = statement, statement.model, sequence.needs
        self._calibration, self._record, self._announce = calibration, record, announce
        self._cycles = Cycles(
            statement, sequence, surrogate, most_cycles, self._on_nominal, self._on_cycle
        )
        self._history: list[dict[str, Any]] = []
        self.result: Reliability | None = None

    def run(self) -> None:
        """Sets `result`, also when a failing model makes it raise."""
        try:
            verdict, trouble = self._cycles.start()
            trouble = self._check_equalities(verdict) or trouble
            if self._calibration and not trouble:
                verdict, trouble = self._calibration.run(self._cycles, verdict)
        except (ModelError, ConvergenceError) as error:
            self._settle(self._cycles.best)
            self.result = self._result(None, f"{error} The best design so far is in the problem.")
            if isinstance(error, ModelError):
                raise
        except BaseException:  # as on Ctrl-C, when nobody wants to wait for one more run
            self._place(self._cycles.best)
            raise
        else:
            failure = self._settle(verdict.states.place.design)
            self.result = self._result(verdict, trouble or failure)

    def _check_equalities(self, verdict: Verdict) -> str:
        text, is_fatal = hidden_effects(self._statement.nominal, verdict)
        if text and not is_fatal:
            self._cycles.notes.append(text)
            warnings.warn(text, stacklevel=2)
        return text if is_fatal else ""

    def _place(self, design: Array) -> None:
        evaluator = self._statement.evaluator
        outputs = state_vectors(evaluator.problem.model)[0]
        outputs[evaluator.input_places] = self._true.at(design).place.nominal

    def _settle(self, design: Array) -> str:
        runs, error = self._statement.evaluator.settle(self._true.at(design).place.nominal)
        self._true.store.runs += runs
        return f"The last run, to leave the outputs fresh, failed: {error}." if error else ""

    def _on_nominal(self, design: Array) -> None:
        if self._record and not self._settle(design):
            self._record()

    def _on_cycle(self, outlook: Outlook, offset: float) -> None:
        entry = {
            "cycle": len(self._history) + 1,
            "objective": self._statement.nominal.objective_sign * outlook.objective,
            "beta_system": outlook.beta_system + offset,
            "beta": outlook.beta,
            "targets": outlook.margins.targets,
            "design": self._true.space.split_design(outlook.design),
            "runs": self._runs,
        }
        self._history.append(entry)
        self._announce(entry)

    @property
    def _runs(self) -> int:
        return self._true.runs - (self._calibration.runs if self._calibration else 0)

    def _result(self, verdict: Verdict | None, trouble: str) -> Reliability:
        true, needs = self._true, self._needs
        design = self._cycles.best if verdict is None else verdict.states.place.design
        notes = [true.derivatives.notice, *self._cycles.notes, *_remarks(verdict)]
        headline = trouble or "The design meets its targets on the true model."
        return Reliability(
            success=not trouble,
            message=" ".join(filter(None, [headline, *notes])),
            design=true.space.split_design(design.copy()),
            modes=true.modes.names,
            beta_target=needs.floors,
            beta_system_target=needs.beta_system,
            variables=true.space.random.names,
            runs=self._runs,
            gradients=true.store.gradients
            - (self._calibration.gradients if self._calibration else 0),
            history=tuple(self._history),
            _objective_name=self._statement.nominal.names[0],
            **(self._findings(verdict) if verdict else self._no_findings()),
            **(self._calibration.findings(design) if self._calibration else {}),
        )

    def _findings(self, verdict: Verdict) -> dict[str, Any]:
        found = verdict.found
        by_beta = self._needs.system.index(found.beta, found.alpha).by_beta
        return {
            "objective": verdict.objective,
            "beta": found.beta,
            "converged": verdict.is_exact,
            "beta_system": verdict.beta_system,
            "alpha": found.alpha,
            "importance": verdict.states.joint.importance(found.alpha),
            "system_importance": pf_shares(verdict, by_beta),
            "_neighbourhood": self._neighbourhood(verdict),
        }

    def _neighbourhood(self, verdict: Verdict) -> Neighbourhood | None:
        design = verdict.states.place.design
        if design.size != 2:
            return None
        surrogate = self._cycles.approximation.from_runs_in_hand(verdict.states, verdict.found)
        return survey(surrogate, design, self._cycles.now.margins.size) if surrogate else None

    def _no_findings(self) -> dict[str, Any]:
        unknown = np.full((len(self._true.modes.names), len(self._true.space.random.names)), np.nan)
        return {
            "objective": np.nan,
            "beta": unknown[:, 0],
            "converged": np.zeros(len(unknown), dtype=bool),
            "beta_system": np.nan,
            "alpha": unknown,
            "importance": unknown,
            "system_importance": unknown[0],
        }


def _remarks(verdict: Verdict | None) -> list[str]:
    if verdict is None:
        return []
    kinds = {
        "No values of the random variables were found that fail {}.": verdict.found.beta == np.inf,
        "For {}, β is only a lower bound: no design point could be reached.": ~verdict.is_exact,
    }
    remarks = []
    for text, mask in kinds.items():
        names = [f"'{verdict.states.modes[mode]}'" for mode in np.flatnonzero(mask).tolist()]
        if names:
            remarks.append(text.format(", ".join(names[:5]) + (", ..." if names[5:] else "")))
    return remarks
