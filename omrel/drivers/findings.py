"""What a verdict, or the want of one, puts into the result."""

from itertools import compress
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices
from omrel.drivers.neighbourhood import survey
from omrel.drivers.objectives.objective import Objective
from omrel.drivers.statement import Statement
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.verification.verdict import Verdict
from omrel.names import listed


def findings(verdict: Verdict, objective: Objective, last: Estimate) -> dict[str, Any]:
    found, design = verdict.found, verdict.states.place.design
    is_drawn = design.size == 2
    return {
        "objective": objective.confirmed(verdict),
        "nominal_objective": objective.at_means(verdict),
        "beta": found.beta,
        "converged": verdict.is_exact,
        "beta_system": verdict.beta_system,
        "alpha": found.alpha,
        "importance": verdict.states.joint.importance(found.alpha, found.beta),
        "system_importance": verdict.pf_shares,
        "_neighbourhood": survey(last.surrogate, design, last.margins.size) if is_drawn else None,
    }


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


def remarks(verdict: Verdict | None, governing: Indices) -> list[str]:
    if verdict is None:
        return []
    is_bound = ~verdict.is_exact
    kinds = {
        "The model stops running before {} would fail.": (governing == governing.size) & ~is_bound,
        "No values of the random variables were found that fail {}.": verdict.found.beta == np.inf,
        "For {}, β is only a lower bound: it was shown safe, with no design point.": is_bound,
    }
    modes = verdict.states.modes
    return [
        text.format(listed(compress(modes, mask), 5)) for text, mask in kinds.items() if mask.any()
    ]
