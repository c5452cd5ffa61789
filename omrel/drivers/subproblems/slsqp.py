"""SciPy's SLSQP on omrel's own functions, which need no OpenMDAO problem around them."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize

from omrel.arrays import Array, Indices, Mask
from omrel.console import without_routine_warnings
from omrel.drivers.subproblems.constants import MOST_ITERATIONS


@without_routine_warnings()
def slsqp(
    functions: Callable[[Array], tuple[Array, Array]],
    start: Array,
    bounds: tuple[Array, Array],
    is_equality: Mask,
    tolerance: float,
) -> Array:
    """Callers judge the point.

    `functions` gives values and gradients: of the objective, and then of constraints that hold at
    ≥ 0, or at 0.
    """

    @lru_cache(maxsize=1)
    def evaluated(point: bytes) -> tuple[Array, Array]:
        return functions(np.clip(np.frombuffer(point), *bounds))

    def part(rows: Indices | int) -> dict[str, Any]:
        return {
            "fun": lambda x: evaluated(x.tobytes())[0][rows],
            "jac": lambda x: evaluated(x.tobytes())[1][rows].copy(),
        }

    kinds = {"eq": 1 + np.flatnonzero(is_equality), "ineq": 1 + np.flatnonzero(~is_equality)}
    result = optimize.minimize(
        x0=start,
        **part(0),
        method="SLSQP",
        bounds=optimize.Bounds(*bounds),
        constraints=[part(rows) | {"type": kind} for kind, rows in kinds.items() if rows.size],
        options={"ftol": tolerance, "maxiter": MOST_ITERATIONS},
    )
    return np.asarray(np.clip(result.x, *bounds)) if np.isfinite(result.x).all() else start
