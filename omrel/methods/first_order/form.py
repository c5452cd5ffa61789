"""The first-order reliability method."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from omrel.errors import check_choice, check_count, check_positive
from omrel.methods.collapse.failed_runs import ON_ERROR, design_points_with_collapse
from omrel.methods.first_order.constants import MOST_ITERATIONS, TOLERANCE
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.design_point import find_design_points
from omrel.methods.first_order.form_result import FormResult, form_fields
from omrel.methods.first_order.further_points import with_further_points
from omrel.methods.protocol import LimitStates, Model, limit_states, trusted


def form(
    model: Model,
    *,
    at: Mapping[str, Any] | None = None,
    design_points: int = 1,
    tolerance: float = TOLERANCE,
    max_iterations: int = MOST_ITERATIONS,
    strict: bool = True,
    on_error: str = "raise",
) -> FormResult:
    """Each mode's first-order reliability index and design point.

    The design point is the nearest point of failure in standard normal space. The search moves off
    a saddle, scouts for other branches of g, and runs the model every half of a standard deviation
    on the way to its point, for a band of failure that a step has jumped over.

    Parameters
    ----------
    model : UncertainModel
        The model, with its random inputs and limit states.
    at : dict, optional
        Values of design variables. The others stay as the model has them.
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
        The nearest edge of that region is then a design point too. It is found by bisection, in
        about a hundred runs for each variable.

    Returns
    -------
    FormResult
        `beta`, `pf`, `design_point`, the sensitivities and the partial factors, by mode.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda r, s: {"g": r - s},
    ...     random={"r": omrel.Normal(25, 4), "s": omrel.Normal(10, 3)},
    ... )
    >>> result = omrel.form(model)
    >>> print(result.beta.round(3), result.design_point.round(1))
    [3.] [[15.4 15.4]]
    """
    check_count("design_points", design_points)
    check_count("max_iterations", max_iterations)
    check_positive("tolerance", tolerance)
    check_choice("on_error", on_error, ON_ERROR)
    states = limit_states(model, at)
    before, varies = states.runs, states.joint.varies

    def find(surface: LimitStates) -> DesignPoints:
        modes = np.arange(len(states.modes))
        limits: dict[str, Any] = {"tolerance": tolerance, "max_iterations": max_iterations}
        return trusted(
            states,
            lambda: find_design_points(
                surface, modes, varies=varies, scout=True, look=True, **limits
            ),
        )

    collapsed = None
    if on_error == "fail":
        found, collapsed = design_points_with_collapse(states, find)
    else:
        found = find(states)
    if strict:
        found.raise_unless_converged(states)
    if design_points > 1:
        own = collapsed.own if collapsed else found
        found = with_further_points(states, own, varies, design_points, tolerance)
        if collapsed:
            found, collapsed = collapsed.among(found, design_points)
    fields = form_fields(states, found)
    runs, notice = states.runs - before, states.launch_notice()
    return FormResult(runs=runs, _launch_notice=notice, _collapsed=collapsed, **fields)
