"""Inverse FORM: the margin that is left at a target reliability index."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from omrel.arrays import Array, Mask
from omrel.errors import check_choice, check_count, check_positive
from omrel.methods.first_order.mean_value import SEARCHES, find_performance
from omrel.methods.protocol import Model, limit_states, trusted
from omrel.methods.targets import check_targets, complete_targets
from omrel.results import Columns, Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InverseFormResult(Result):
    """Arrays over `modes`. `design_point` is physical, with a column for each of `variables`."""

    variables: tuple[str, ...]
    beta_target: Array
    performance: Array
    design_point: Array
    converged: Mask

    def _headline(self) -> str:
        return f"Inverse FORM: {self.runs} runs"

    def _tables(self) -> Sequence[Columns]:
        columns: Columns = {"mode": self.modes, "target": self.beta_target}
        return [{**columns, "performance": self.performance, "converged": self.converged}]


def inverse_form(
    model: Model,
    *,
    beta: Any,
    at: Mapping[str, Any] | None = None,
    search: str = "hmv",
    tolerance: float = 1e-4,
    max_iterations: int = 100,
    strict: bool = True,
) -> InverseFormResult:
    """Each mode's least g within the distance `beta`: at least zero if it meets that target.

    `beta` is a number, an array over modes or a dict by limit state. `search` is "hmv", or the
    unguarded "amv" or "cmv". A search that fails raises, or gives NaN if not `strict`.
    """
    check_choice("search", search, SEARCHES)
    check_count("max_iterations", max_iterations)
    check_positive("tolerance", tolerance)
    check_targets("beta", beta)
    states = limit_states(model, at)
    before = states.runs
    targets = complete_targets("beta", beta, states.modes)
    find = partial(
        find_performance,
        states,
        np.arange(len(targets)),
        targets,
        varies=states.joint.varies,
        search=search,
        tolerance=tolerance,
        max_iterations=max_iterations,
    )
    found = trusted(states, find)
    if strict:
        found.raise_unless_converged(states)
    points = states.joint.to_physical(found.points)
    return InverseFormResult(
        modes=states.modes,
        runs=states.runs - before,
        variables=states.variables,
        beta_target=targets,
        performance=np.where(found.converged, found.values, np.nan),
        design_point=np.where(found.converged[:, None], points, np.nan),
        converged=found.converged,
    )
