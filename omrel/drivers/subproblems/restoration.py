"""The shortest way back to feasibility, which spares the user's optimizer an impossible problem."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from omrel.arrays import Array, Mask, missed_by, norm
from omrel.drivers.subproblems.margins import Margins
from omrel.drivers.subproblems.optimizers import without_routine_warnings
from omrel.drivers.subproblems.trust_region import Box

_PENALTY, _LEAST_PULL = 100.0, 5.0
_MOST_FOR_SLSQP = 60  # variables and slacks: its every step costs the cube of their number
_MOST_STEPS = 8


@without_routine_warnings()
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
    if count + may_miss.sum() > _MOST_FOR_SLSQP:
        return _by_tangents(margins, box, design)
    unit = np.eye(surplus.size)
    slack_by = np.concatenate([unit[may_miss], -unit[may_miss & margins.is_equality]]).T
    slack = np.maximum(-surplus @ slack_by, 0)
    weight = _PENALTY / max(1.0, slack.sum() / 10) * (margins.weights @ np.abs(slack_by))
    # A constraint that is far off and all but flat must still pull the design across the box.
    pull = norm(weight @ slack_by.T @ margins.jacobian(design)).item()
    if slack.sum() > 10 and 0 < pull < _LEAST_PULL:
        weight = weight * min(_LEAST_PULL / pull, 1e6)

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


def _by_tangents(margins: Margins, box: Box, design: Array) -> Array:
    """Gauss–Newton steps, for as long as they lessen what is missed."""
    missed = margins.missed(design) @ margins.weights
    for _ in range(_MOST_STEPS):
        step = box.size * _shortest_step(margins, box, design)
        for trial in (box.clip(design + share * step) for share in (1.0, 0.4, 0.1)):
            if (left := margins.missed(trial) @ margins.weights) < missed:
                break
        else:
            return design
        if margins.is_on_aim(trial) or left > 0.9 * missed:
            return trial
        design, missed = trial, left
    return design


def _shortest_step(margins: Margins, box: Box, design: Array) -> Array:
    """That meets the linearized constraints, from the dual problem, which has only bounds."""
    surplus, normals = margins.surplus(design), margins.jacobian(design)
    lengths = np.maximum(norm(normals), 1e-9)
    surplus, normals = surplus / lengths, normals / lengths[:, None]
    scale = missed_by(surplus, margins.is_equality).max()
    ends = ((end - design) / (box.size * scale) for end in (box.lower, box.upper))
    lower, upper, most = next(ends), next(ends), _PENALTY * margins.weights

    def dual(prices: Array) -> tuple[float, Array]:
        step = np.clip(prices @ normals, lower, upper)
        left = surplus / scale + normals @ step
        return float(prices @ left - step @ step / 2), left

    prices = optimize.minimize(
        dual,
        np.zeros(surplus.size),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(-most * margins.is_equality, most),
        options={"gtol": 1e-4, "ftol": 0.0, "maxiter": 300},
    ).x
    return np.asarray(scale * np.clip(prices @ normals, lower, upper))
