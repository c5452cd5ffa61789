"""Gets a trustworthy answer to the first subproblem out of any optimizer."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array
from omrel.drivers.subproblems.margins import multipliers
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.drivers.subproblems.restoration import restore
from omrel.drivers.subproblems.subproblem import Subproblem

_STALLED = 1e-3  # the relative gain that an optimizer may not leave behind


class Solution(NamedTuple):
    design: Array
    is_feasible: bool
    has_stalled: bool = False  # the optimizer gave up short of an optimum


def solve(problem: Subproblem, optimizer: Optimizer, formulation: str, start: Array) -> Solution:
    """The optimizer starts from a feasible design, and its answer is made feasible too."""
    margins, box, start = problem.margins, problem.box, _restored(problem, start)
    if not margins.is_feasible(start):
        return Solution(start, is_feasible=False)
    if not margins.is_on_aim(start):  # some constraints can be met only with no margin to spare
        margins.aim = np.minimum(margins.aim, (margins.surplus(start) + margins.aim).clip(0))
    promise, before = _promise(problem, start), _objective(problem, start)
    if promise <= 10 * problem.tolerance:
        return Solution(start, is_feasible=True)
    for _ in range(3):
        design, claims_success = problem.optimize(optimizer, formulation, box, start, promise)
        design = _restored(problem, design)
        if margins.is_feasible(design) and _objective(problem, design) < before - problem.tolerance:
            return Solution(design, is_feasible=True)
        if promise <= _STALLED:
            return Solution(start, is_feasible=True)
        box = box.around(start, 0.2)  # a method that samples does better in a smaller box
    # A gradient method that claims success has seen a curvature that `_promise` only guesses.
    is_plausible = optimizer.uses_gradients and promise <= 100 * _STALLED
    is_trusted = claims_success and (is_plausible or _is_free_minimum(problem, start))
    return Solution(start, is_feasible=True, has_stalled=not is_trusted)


def _restored(problem: Subproblem, design: Array) -> Array:
    margins, box = problem.margins, problem.box
    if margins.is_on_aim(design):
        return design
    restored = restore(margins, box, design)
    if box.distance(restored, design) < 1e-3 < margins.missed(restored).max():
        return restore(margins, box, restored, trade=True)
    return restored


def _objective(problem: Subproblem, design: Array) -> float:
    tilted = problem.margins.at(design).objective + problem.tilt @ design
    return float(tilted) / problem.objective_scale


def _gradient(problem: Subproblem, design: Array) -> Array:
    tilted = problem.margins.at(design).objective_gradient + problem.tilt
    return np.asarray(tilted / problem.objective_scale)


def _promise(problem: Subproblem, design: Array) -> float:
    """About how much the objective could still fall, by the conditions for an optimum."""
    margins, size = problem.margins, problem.curved_size
    surplus, normals = margins.surplus(design), margins.jacobian(design) * size / problem.box.size
    active = surplus < 1e-2
    normals = np.concatenate([normals[active], -normals[margins.is_equality]])
    prices, left = multipliers(_gradient(problem, design) * size, normals, problem.box, design)
    return float(left**2 + prices[: active.sum()] @ surplus[active].clip(0))


def _is_free_minimum(problem: Subproblem, design: Array) -> bool:
    """Where no constraint holds, the gradient is no yardstick for itself, so look downhill."""
    margins, box = problem.margins, problem.box
    if (margins.surplus(design) < 1e-2).any() or margins.is_equality.any():
        return False
    gradient = _gradient(problem, design) * box.size
    downhill = -box.size * gradient / np.abs(gradient).max()
    least = _objective(problem, design) - _STALLED
    trials = (box.clip(design + length * downhill) for length in (2e-3, 1e-2, 1e-1))
    return all(_objective(problem, trial) > least for trial in trials)
