"""The second-order reliability method."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from omrel.arrays import Array, Indices, Mask
from omrel.errors import ConvergenceError, ModelError, check_choice
from omrel.methods.collapse.failed_runs import curvatures_of_collapse
from omrel.methods.first_order.constants import MOST_ITERATIONS, TOLERANCE
from omrel.methods.first_order.curvature import probes_along
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.form import form
from omrel.methods.protocol import LimitStates, Model, failed_run
from omrel.probability.normal import log_density, pf_of
from omrel.results import Columns, Result

_STEP = 5e-3
_MOST_NUMBERS = 2**18  # The points of one batch hold no more, since differences multiply them.
_LEAST_FACTOR = 0.05  # as 1 + βκ falls to zero, the formulas grow without bound and pf does not


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SormResult(Result):
    """What `sorm` returns. Where a mode has not `converged`, its `beta` and `pf` are NaN.

    Attributes
    ----------
    modes : tuple of str
        The failure modes. Arrays run over them along their first axis.
    runs : int
        The runs of the model that this analysis added.
    variables : tuple of str
        The random variables, element by element.
    method : str
        The formula that was used.
    pf, beta : ndarray
        The second-order probability of failure, and −Φ⁻¹(pf).
    beta_form : ndarray
        The first-order index.
    curvatures : ndarray
        For each mode the principal ones, rising. Positive ones make the failure domain smaller.
    alpha, design_point : ndarray
        Modes × variables, as `form` gives them.
    converged : ndarray of bool
        Whether the search did, and the formula applied.
    notes : tuple of str
        For each mode, why not.
    """

    method: str
    variables: tuple[str, ...]
    beta: Array
    pf: Array
    beta_form: Array
    curvatures: Array
    alpha: Array
    design_point: Array
    converged: Mask
    notes: tuple[str, ...]

    def _headline(self) -> str:
        return "\n".join([f"SORM ({self.method}): {self.runs} runs", *filter(None, self.notes)])

    def _tables(self) -> Sequence[Columns]:
        columns: Columns = {"mode": self.modes, "beta": self.beta, "pf": self.pf}
        return [{**columns, "beta by FORM": self.beta_form, "converged": self.converged}]


def sorm(
    model: Model,
    *,
    at: Mapping[str, Any] | None = None,
    method: str = "hohenbichler",
    design_points: int = 1,
    tolerance: float = TOLERANCE,
    max_iterations: int = MOST_ITERATIONS,
    strict: bool = True,
    on_error: str = "raise",
) -> SormResult:
    """FORM, corrected for the curvatures of each mode at its design point.

    With n variables, that costs n − 1 more gradients a mode.

    Parameters
    ----------
    model : UncertainModel
        The model, with its random inputs and limit states.
    at : dict, optional
        Values of design variables. The others stay as the model has them.
    method : {"hohenbichler", "breitung", "tvedt"}
        The formula. One that does not apply counts as a search that did not converge.
    design_points : int
        How many to look for, for each mode. The further ones are reported as modes named `g#2`,
        which systems take in series with `g`.
    tolerance : float
        How closely each point is found, as a distance in standard normal space. A rounded or noisy
        model sets a floor to it.
    max_iterations : int
        Of each search.
    strict : bool
        Whether a mode that does not converge raises `ConvergenceError`, or holds NaN.
    on_error : {"raise", "fail"}
        With "raise", a search steps back from a run that fails, and raises `ModelError` if it finds
        no way round. With "fail", every mode has failed wherever the model cannot run.
        The edge of that region, where it is the design point, gives the curvatures too.

    Returns
    -------
    SormResult
        `beta` and `pf`, beside `beta_form` and the `curvatures`, by mode.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda u: {"g": 3 - u[0] + 0.1 * u[1] ** 2}, random={"u": omrel.Normal([0, 0], 1)}
    ... )
    >>> result = omrel.sorm(model)
    >>> print(result.beta.round(2), result.beta_form.round(2), result.curvatures.round(2))
    [3.08] [3.] [[0.2]]
    """
    check_choice("method", method, _FORMULAS)
    first = form(
        model,
        at=at,
        design_points=design_points,
        tolerance=tolerance,
        max_iterations=max_iterations,
        strict=strict,
        on_error=on_error,
    )
    states, found = first._states, first._found
    before, beta, notes = states.runs, first.beta.copy(), [""] * len(first.modes)
    curvatures = np.full((len(beta), max(int(states.joint.varies.sum()) - 1, 0)), np.nan)
    is_edge = first._collapsed.is_edge if first._collapsed else np.zeros(len(beta), dtype=bool)
    is_crease = states.is_on_crease(found.points, found.modes) & ~is_edge
    probes = _probes(states, found, np.flatnonzero(np.isfinite(beta) & ~is_edge & ~is_crease))
    for row in range(len(beta)):
        try:
            found.take(np.array([row])).raise_unless_converged(states)
            if is_crease[row]:
                reason = (
                    "g has a crease or a jump at its design point, and no curvature. Sample it."
                )
                raise ConvergenceError(reason, first.modes[row], states.named(found.points[row]))
            if np.isfinite(beta[row]):
                curvatures[row] = (
                    curvatures_of_collapse(states, found.points[row], found.alpha[row])
                    if is_edge[row]
                    else _curvatures(states, found, row, *next(probes))
                )
                beta[row] = _corrected(method, beta[row], curvatures[row])
            if np.isnan(beta[row]):
                reason = _objection(method, first.beta[row], curvatures[row])
                raise ConvergenceError(reason, first.modes[row], states.named(found.points[row]))
        except (ConvergenceError, ModelError) as error:
            if strict:
                raise
            beta[row], notes[row] = np.nan, str(error)
    return SormResult(
        modes=first.modes,
        runs=first.runs + states.runs - before,
        _launch_notice=states.launch_notice(),
        method=method,
        variables=first.variables,
        beta=beta,
        pf=pf_of(beta),
        beta_form=first.beta,
        curvatures=curvatures,
        alpha=first.alpha,
        design_point=first.design_point,
        converged=~np.isnan(beta),
        notes=tuple(notes),
    )


def _probes(states: LimitStates, found: DesignPoints, rows: Indices) -> Iterator[tuple[Array, ...]]:
    """Yield each row's directions of its tangent plane, a point along each, and H times them."""
    varies = states.joint.varies
    shape = (max(int(varies.sum()) - 1, 0), varies.size)
    at_once = max(1, _MOST_NUMBERS // varies.size**2)
    for part in np.split(rows, range(at_once, rows.size, at_once)):
        directions, points, bends = np.zeros((3, part.size, *shape))
        if directions.size:
            for at, alpha in enumerate(found.alpha[part]):
                directions[at][:, varies] = linalg.null_space(alpha[varies][None]).T
            each, flat = found.take(part.repeat(shape[0])), directions.reshape(-1, varies.size)
            probed, _, products = probes_along(states, each, flat, _STEP)
            points, bends = probed.reshape(points.shape), products.reshape(bends.shape)
        yield from zip(directions, points, bends, strict=True)


def _curvatures(
    states: LimitStates,
    found: DesignPoints,
    row: int,
    directions: Array,
    points: Array,
    bends: Array,
) -> Array:
    """Find the principal curvatures, from one gradient along each tangent direction."""
    for point in points[~np.isfinite(bends).all(axis=1)]:
        raise failed_run(states, point, states.modes[found.modes[row]])
    hessian = directions @ bends.T / found.slope[row]
    return np.linalg.eigvalsh((hessian + hessian.T) / 2)


def _corrected(method: str, beta: float, curvatures: Array) -> float:
    """Return the generalized index, or NaN.

    Where the origin fails, the formula is for the safe domain.
    """
    side = -1.0 if beta < 0 else 1.0
    factor = _FORMULAS[method](abs(beta), side * curvatures)
    log_tail = special.log_ndtr(-abs(beta)) + np.log(factor) if factor > 0 else np.nan
    return float(-side * special.ndtri_exp(log_tail)) if log_tail < 0 else np.nan


def _objection(method: str, beta: float, curvatures: Array) -> str:
    return (
        f"The formula '{method}' does not apply at β = {beta:.4g} with curvatures from "
        f"{curvatures[0]:.4g} to {curvatures[-1]:.4g}: the limit state curves too much. "
        "Use importance_sampling."
    )


def _product(scale: float, curvatures: Array) -> float:
    factors = 1 + scale * curvatures
    return float(np.exp(-np.log(factors).sum() / 2)) if (factors > _LEAST_FACTOR).all() else np.nan


def _hazard(beta: float) -> float:
    return float(np.exp(log_density(beta) - special.log_ndtr(-beta)))


def _hohenbichler(beta: float, curvatures: Array) -> float:
    return _product(_hazard(beta), curvatures)


def _tvedt(beta: float, curvatures: Array) -> float:
    first, further = _product(beta, curvatures), _product(beta + 1, curvatures)
    if np.isnan(first + further):
        return np.nan
    turned = float(np.exp(-np.log(1 + (beta + 1j) * curvatures).sum() / 2).real)
    return first + (beta - _hazard(beta)) * (first - further + (beta + 1) * (first - turned))


# Each gives pf over FORM's pf.
_FORMULAS: dict[str, Callable[[float, Array], float]] = {
    "breitung": _product,
    "hohenbichler": _hohenbichler,
    "tvedt": _tvedt,
}
