"""What the loop's last state, or the want of one, puts into the result."""

from itertools import compress
from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.drivers.collapse.failed_runs import FailedRuns
from omrel.drivers.last_sample import LastSample
from omrel.drivers.loop.state import State
from omrel.drivers.neighbourhood import survey
from omrel.drivers.objectives.kinds import Objective
from omrel.drivers.statement import Statement
from omrel.drivers.status import Status
from omrel.drivers.verification.verdict import describe
from omrel.names import listed

ONLY_LOCAL = "No design that it could reach misses them by less, but one further off may."


def objective_of(end: State) -> float:
    """Give the objective as true runs have checked it, in the sign that the user reads."""
    assert end.verdict is not None
    added = sum(measure.added_cost(end) for measure in end.measures)
    return end.verdict.objective + end.approximation.nominal.objective_sign * added


def confirmation(evidence: list[str], last: LastSample | None) -> str:
    """Say what stands behind a success."""
    sampled = last.evidence if last else "no last sample, which verify= would add"
    listing = "; ".join(filter(None, [*evidence, sampled]))
    return f"The design meets its targets on the true model. Evidence: {listing}."


def explanation(end: State) -> str:
    if end.is_confirmed:
        last = next((each for each in end.measures if isinstance(each, LastSample)), None)
        return confirmation([each.evidence for each in end.measures if each is not last], last)
    faults = [fault for measure in end.measures for fault in measure.faults(end)]
    real = "real " * (end.estimate.surplus.size > end.estimate.margins.deterministic.stop)
    reason = end.reason or f"No design was found that meets the {real}targets"
    text = f"{reason}: {describe(faults)}." if faults else f"{reason}."
    return f"{text} {ONLY_LOCAL}" if end.status is Status.INFEASIBLE else text


def findings(end: State, failed: FailedRuns) -> dict[str, Any]:
    assert end.verdict is not None
    verdict, last = failed.folded(end.verdict), end.estimate
    found, is_drawn = verdict.found, last.design.size == 2
    return {
        "objective": objective_of(end),
        "nominal_objective": verdict.objective,
        "beta": found.beta,
        "converged": verdict.is_exact,
        "beta_system": verdict.beta_system,
        "alpha": found.alpha,
        "importance": verdict.states.joint.importance(found.alpha, found.beta),
        "system_importance": verdict.pf_shares,
        "_neighbourhood": survey(last.surrogate, last.design, last.margins.size)
        if is_drawn
        else None,
    } | {name: value for each in end.measures for name, value in each.findings(end).items()}


def no_findings(statement: Statement, objective: Objective, design: Array) -> dict[str, Any]:
    at_means, true = statement.last_objective(design), statement.model
    unknown = np.full((len(true.modes.names), len(true.space.random.names)), np.nan)
    return {
        "objective": at_means if type(objective) is Objective else np.nan,
        "nominal_objective": at_means,
        "beta": unknown[:, 0],
        "converged": np.zeros(len(unknown), dtype=bool),
        "beta_system": np.nan,
        "alpha": unknown,
        "importance": unknown,
        "system_importance": unknown[0],
    }


def remarks(end: State | None, failed: FailedRuns) -> list[str]:
    if end is None or end.verdict is None:
        return []
    verdict, governing = failed.folded(end.verdict), failed.governing(end.verdict.found.beta)
    is_bound = ~verdict.is_exact
    kinds = {
        "The model stops running before {} would fail.": (governing == governing.size) & ~is_bound,
        "No values of the random variables were found that fail {}.": verdict.found.beta == np.inf,
        "For {}, β is only a lower bound: it was shown safe, with no design point.": is_bound,
    }
    modes = verdict.states.modes
    return [
        text.format(listed(compress(modes, mask))) for text, mask in kinds.items() if mask.any()
    ]
