"""Inverse FORM: the margin that is left at a target reliability index."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from omrel.arrays import Array, Mask
from omrel.errors import check_choice, check_count, check_positive
from omrel.methods.collapse.failed_runs import ON_ERROR, performance_with_collapse
from omrel.methods.first_order.constants import MOST_ITERATIONS, TOLERANCE
from omrel.methods.first_order.mean_value import SEARCHES
from omrel.methods.first_order.performance import find_performance
from omrel.methods.first_order.search import Searches
from omrel.methods.protocol import LimitStates, Model, limit_states, trusted
from omrel.methods.targets import check_targets, complete_targets
from omrel.results import Columns, Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InverseFormResult(Result):
    """What `inverse_form` returns. A mode that has not `converged` holds NaN.

    Attributes
    ----------
    modes : tuple of str
        The failure modes. Arrays run over them along their first axis.
    runs : int
        The runs of the model that this analysis added.
    variables : tuple of str
        The random variables, element by element.
    beta_target : ndarray
        The distance within which each mode was searched.
    performance : ndarray
        The least g there, in the units of its output.
    design_point : ndarray
        Modes × variables: where g is least, in physical values.
    converged : ndarray of bool
        Whether each search did.
    """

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
    tolerance: float = TOLERANCE,
    max_iterations: int = MOST_ITERATIONS,
    strict: bool = True,
    on_error: str = "raise",
) -> InverseFormResult:
    """Each mode's least g within the distance `beta`: at least zero if it meets that target.

    Parameters
    ----------
    model : UncertainModel
        The model, with its random inputs and limit states.
    beta : float, array_like or dict
        The target: one for all, one for each mode, or by the names of limit states.
    at : dict, optional
        Values of design variables. The others stay as the model has them.
    search : {"hmv", "amv", "cmv"}
        The hybrid mean value method with safeguards, or the plain advanced or conjugate one.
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
        The performance is then −∞ if that region begins within `beta`.

    Returns
    -------
    InverseFormResult
        `performance` and its `design_point`, by mode.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda r, s: {"g": r - s},
    ...     random={"r": omrel.Normal(25, 4), "s": omrel.Normal(10, 3)},
    ... )
    >>> print(omrel.inverse_form(model, beta=2).performance.round(3))
    [5.]
    """
    check_choice("search", search, SEARCHES)
    check_count("max_iterations", max_iterations)
    check_positive("tolerance", tolerance)
    check_targets("beta", beta)
    check_choice("on_error", on_error, ON_ERROR)
    states = limit_states(model, at)
    before = states.runs
    options: dict[str, Any] = {
        "search": search,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
    }

    def targets() -> Array:
        return complete_targets("beta", beta, states.modes)

    def find(surface: LimitStates) -> Searches:
        modes, varies = np.arange(len(states.modes)), states.joint.varies
        return trusted(
            states,
            lambda: find_performance(
                surface, modes, targets(), varies=varies, look=True, **options
            ),
        )

    found = performance_with_collapse(states, find, targets) if on_error == "fail" else find(states)
    if strict:
        found.raise_unless_converged(states)
    points = states.joint.to_physical(found.points)
    return InverseFormResult(
        modes=states.modes,
        runs=states.runs - before,
        _launch_notice=states.launch_notice(),
        variables=states.variables,
        beta_target=targets(),
        performance=np.where(found.converged, found.values, np.nan),
        design_point=np.where(found.converged[:, None], points, np.nan),
        converged=found.converged,
    )
