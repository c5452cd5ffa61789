"""The shortest way back to feasibility, which spares the user's optimizer an impossible problem."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from omrel.arrays import Array, Mask
from omrel.drivers.move_limits import Box
from omrel.drivers.subproblems.margins import Margins

_PENALTY = 100.0


def slsqp(
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    bounds: tuple[Array, Array],
    constraints: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    is_equality: Mask,
    tolerance: float,
) -> Array:
    """SciPy's SLSQP on constraints that hold at ≥ 0, or at 0. Callers judge the point."""

    def part(kind: str, rows: Mask) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda x: constraints(np.clip(x, *bounds))[rows],
            "jac": lambda x: jacobian(np.clip(x, *bounds))[rows],
        }

    kinds = (("eq", is_equality), ("ineq", ~is_equality))
    result = optimize.minimize(
        objective,
        start,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(*bounds),
        constraints=[part(kind, rows) for kind, rows in kinds if rows.any()],
        options={"ftol": tolerance, "maxiter": 60},
    )
    return np.asarray(np.clip(result.x, *bounds)) if np.isfinite(result.x).all() else start


def restore(margins: Margins, box: Box, design: Array, trade: bool = False) -> Array:
    """The nearest design in `box` that meets the constraints, or misses them least in sum.

    Only if it may `trade` will it give up a constraint that holds, to gain more on others.
    """
    surplus, count = margins.surplus(design), design.size
    may_miss = (margins.missed(design) > 0) | trade
    unit = np.eye(surplus.size)
    slack_by = np.concatenate([unit[may_miss], -unit[may_miss & margins.is_equality]]).T
    slack = np.maximum(-surplus @ slack_by, 0)
    weight = _PENALTY / max(1.0, slack.sum() / 10) * (margins.weights @ np.abs(slack_by))

    def moved(x: Array) -> Array:
        return box.clip(design + x[:count] * box.size)

    def objective(x: Array) -> tuple[float, Array]:
        value = x[:count] @ x[:count] / 2 + weight @ x[count:]
        return value, np.concatenate([x[:count], weight])

    solution = slsqp(
        objective,
        np.concatenate([np.zeros(count), slack]),
        (
            np.concatenate([(box.lower - design) / box.size, np.zeros(slack.size)]),
            np.concatenate([(box.upper - design) / box.size, np.full(slack.size, np.inf)]),
        ),
        lambda x: margins.surplus(moved(x)) + slack_by @ x[count:],
        lambda x: np.hstack([margins.jacobian(moved(x)), slack_by]),
        margins.is_equality,
        1e-7 * max(1.0, slack.sum()),
    )
    before = margins.missed(design) @ margins.weights
    return moved(solution) if margins.missed(moved(solution)) @ margins.weights < before else design
