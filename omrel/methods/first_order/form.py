"""The first-order reliability method."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from omrel.arrays import Array, Mask
from omrel.errors import check_count, check_positive
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.design_point import find_design_points, with_further_points
from omrel.methods.protocol import LimitStates, Model, limit_states, trusted
from omrel.probability.normal import pf_of
from omrel.results import Columns, Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FormResult(Result):
    """Arrays over `modes`; those with a second axis run over `variables` there.

    `design_point` is physical. In standard normal space it is `beta * alpha`. A mode that has
    not `converged` holds NaN throughout.
    """

    variables: tuple[str, ...]
    beta: Array
    pf: Array
    alpha: Array
    importance: Array
    design_point: Array
    converged: Mask
    _states: LimitStates
    _found: DesignPoints

    def _headline(self) -> str:
        return f"FORM: {self.runs} runs"

    def _tables(self) -> Sequence[Columns]:
        leaders = [
            self.variables[row.argmax()] if row.max() > 0 else "-" for row in self.importance
        ]
        columns: Columns = {"mode": self.modes, "beta": self.beta, "pf": self.pf}
        return [{**columns, "led by": leaders, "converged": self.converged}]


def form_fields(states: LimitStates, found: DesignPoints) -> dict[str, Any]:
    """The fields of a FormResult, all but `runs`."""
    beta = np.where(found.converged, found.beta, np.nan)
    alpha = np.where(found.converged[:, None], found.alpha, np.nan)
    exists, design_point = np.isfinite(beta), np.full(alpha.shape, np.nan)
    design_point[exists] = states.joint.to_physical(beta[exists, None] * alpha[exists])
    names, seen = [], Counter[int]()
    for mode in found.modes.tolist():
        seen[mode] += 1
        names.append(states.modes[mode] + (f"#{seen[mode]}" if seen[mode] > 1 else ""))
    return {
        "modes": tuple(names),
        "variables": states.variables,
        "beta": beta,
        "pf": pf_of(beta),
        "alpha": alpha,
        "importance": states.joint.importance(alpha),
        "design_point": design_point,
        "converged": found.converged,
        "_states": states,
        "_found": found,
    }


def form(
    model: Model,
    *,
    at: Mapping[str, Any] | None = None,
    design_points: int = 1,
    tolerance: float = 1e-4,
    max_iterations: int = 100,
    strict: bool = True,
) -> FormResult:
    """Each mode's reliability index and design point at the design `at`.

    With `design_points` above one it looks for that many for each mode, and reports the further
    ones as modes named `g#2`, which systems take in series with `g`. `tolerance` is a distance
    in standard normal space. A search that fails raises, or gives NaN if not `strict`.
    """
    check_count("design_points", design_points)
    check_count("max_iterations", max_iterations)
    check_positive("tolerance", tolerance)
    states = limit_states(model, at)
    before, varies = states.runs, states.joint.varies
    find = partial(
        find_design_points,
        states,
        np.arange(len(states.modes)),
        varies=varies,
        tolerance=tolerance,
        max_iterations=max_iterations,
        scout=True,
    )
    found = trusted(states, find)
    if strict:
        found.raise_unless_converged(states)
    if design_points > 1:
        found = with_further_points(states, found, varies, design_points, tolerance)
    return FormResult(runs=states.runs - before, **form_fields(states, found))
