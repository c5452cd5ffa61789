"""A response surface finds design points from values alone, for models without derivatives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from omrel.arrays import Array, ratio
from omrel.errors import (
    ConvergenceError,
    InputError,
    ModelError,
    check_choice,
    check_count,
    check_positive,
)
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.form_result import FormResult, form_fields
from omrel.methods.first_order.search import SearchStatus
from omrel.methods.protocol import LimitStates, Model, limit_states
from omrel.methods.surfaces import least_squares
from omrel.methods.surfaces.moving_search import NEAR_ENOUGH, linear_stage, moving_search
from omrel.methods.surfaces.surface_runs import (
    SearchFrom,
    SurfaceRuns,
    TooManyRuns,
    WideDifferences,
)
from omrel.methods.surfaces.surface_searches import refine
from omrel.results import Columns

_TITLES = {"mls": "Moving least squares", "ls": "Least squares", "one_pass": "One pass"}
_REASONS = {
    SearchStatus.RUNNING: "One pass gives estimates that no run has confirmed. Use method='mls'.",
    SearchStatus.NO_CROSSING: "The response surface found no way to g = 0. g may be stepped.",
    SearchStatus.OUT_OF_ITERATIONS: "The response surface used up max_runs. Raise that, name fewer "
    "limit states, or survey them all with method='one_pass'.",
    SearchStatus.STALLED: "The response surface did not converge. g may have a kink there, or more "
    "noise than the tolerance allows.",
    SearchStatus.NOT_LEAST: "The response surface's design point is not the nearest, and no better "
    "one could be reached.",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurfaceResult(FormResult):
    """What `response_surface` returns: all that a FormResult has, and the following.

    After one pass no mode has `converged`, and the numbers are the surfaces' estimates.

    Attributes
    ----------
    method : str
        How the surfaces were fitted.
    fit_error : ndarray
        How far each surface may be off, in units of β. After one pass it holds among the runs
        only, and is NaN for a design with no run to spare.
    """

    method: str
    fit_error: Array

    def _headline(self) -> str:
        caveat = ". These are estimates: no run confirms them" if self.method == "one_pass" else ""
        return f"{_TITLES[self.method]}: {self.runs} runs{caveat}"

    def _tables(self) -> Sequence[Columns]:
        return [{**super()._tables()[0], "fit error": self.fit_error}]


class _SurfacePoints(DesignPoints):
    def error(self, states: LimitStates, row: int) -> ConvergenceError | ModelError:
        if self.status[row] == SearchStatus.RUN_FAILED:
            return super().error(states, row)
        mode, point = states.modes[self.modes[row]], states.named(self.points[row])
        return ConvergenceError(_REASONS[SearchStatus(self.status[row])], mode, point)


def response_surface(
    model: Model,
    *,
    at: Mapping[str, Any] | None = None,
    method: str = "mls",
    sampling: str | None = None,
    tolerance: float = 2e-3,
    max_runs: int = 1000,
    strict: bool = True,
) -> SurfaceResult:
    """Each mode's reliability index and design point, as `form` gives them, from values alone.

    Parameters
    ----------
    model : UncertainModel
        The model, with its random inputs and limit states.
    at : dict, optional
        Values of design variables. The others stay as the model has them.
    method : {"mls", "ls", "one_pass"}
        Moving least squares, least squares that is recentred until it converges, or one least
        squares fit about the medians, which surveys any number of modes but confirms none.
    sampling : {"axial", "saturated", "composite"}, optional
        The runs of a least squares fit. By default, what the number of variables calls for.
    tolerance : float
        The error allowed in β.
    max_runs : int
        The most points to run. A design too large for it is refused before any run.
    strict : bool
        Whether a mode that does not converge raises `ConvergenceError`, or holds NaN.

    Returns
    -------
    SurfaceResult
        What `form` returns, and the `fit_error` of each β.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda r, s: {"g": r - s},
    ...     random={"r": omrel.Normal(25, 4), "s": omrel.Normal(10, 3)},
    ... )
    >>> print(omrel.response_surface(model).beta.round(2))
    [3.]
    """
    check_choice("method", method, _TITLES)
    check_choice("sampling", sampling, (None, *least_squares.SAMPLINGS))
    check_positive("tolerance", tolerance)
    check_count("max_runs", max_runs)
    if method == "mls" and sampling is not None:
        raise InputError("method='mls' places its own runs. Drop sampling=, or use method='ls'.")
    states = limit_states(model, at)
    before, runs = states.runs, SurfaceRuns(states, max_runs)
    sampling = sampling or least_squares.sampling_for(runs.dimension)
    _check_size(runs, method, sampling)
    try:
        found, errors = _analyse(runs, method, sampling, tolerance)
    except TooManyRuns:
        raise ConvergenceError("Failed runs used up max_runs before the first fit.") from None
    if strict:
        _raise_unless_converged(states, found, errors)
    fields = form_fields(cast(LimitStates, WideDifferences(states, runs.varies)), found)
    if method == "one_pass":
        found.status[found.converged] = SearchStatus.RUNNING
        fields["converged"] = found.converged
    return SurfaceResult(runs=states.runs - before, method=method, fit_error=errors, **fields)


def _check_size(runs: SurfaceRuns, method: str, sampling: str) -> None:
    size = runs.dimension
    least = 3 * size + 2 if method == "mls" else least_squares.run_count(sampling, size)
    least = 2 * least + 2 if method == "ls" else least
    if least > runs.most:
        what = "Moving least squares" if method == "mls" else f"The {sampling} design"
        count = f"{min(least, 10**9):,}"
        other = "" if method == "mls" or sampling == "axial" else ", or use sampling='axial'"
        raise InputError(
            f"{what} takes {count} runs or more for {size} variables, and max_runs is "
            f"{runs.most:,}. Raise that{other}."
        )


def _analyse(
    runs: SurfaceRuns, method: str, sampling: str, tolerance: float
) -> tuple[DesignPoints, Array]:
    if method == "mls" or not runs.dimension:
        return _refined(runs, partial(moving_search, runs, tolerance), linear_stage(runs))
    quadratics = least_squares.first_pass(runs, sampling)
    found = quadratics.design_points()
    if method == "one_pass":
        whole = (runs.whole(found.points), found.values, runs.whole(found.gradients))
        errors = ratio(quadratics.misfit, found.slope, np.nan)
        return _SurfacePoints(found.modes, *whole, found.status), errors
    starts = np.where((found.slope > 0)[:, None], found.points, np.nan)
    return _refined(
        runs, partial(least_squares.recentred_search, runs, sampling, tolerance), starts
    )


def _refined(runs: SurfaceRuns, search: SearchFrom, starts: Array) -> tuple[DesignPoints, Array]:
    side = np.where(runs.values(np.zeros((1, runs.dimension)))[0] < 0, -1.0, 1.0)
    status, points, slopes, errors = zip(*refine(runs, search, starts, side), strict=True)
    gradients = [np.zeros(runs.dimension) if each is None else each for each in slopes]
    values = np.where([each is None for each in slopes], side * np.inf, 0.0)
    whole = (runs.whole(np.array(points)), values, runs.whole(np.array(gradients)))
    found = _SurfacePoints(np.arange(len(side)), *whole, np.array(status))
    return found, np.where(np.isfinite(errors), errors, np.nan)


def _raise_unless_converged(states: LimitStates, found: DesignPoints, errors: Array) -> None:
    for row in np.flatnonzero(~found.converged).tolist():
        error = found.error(states, row)
        if found.status[row] == SearchStatus.STALLED and errors[row] < NEAR_ENOUGH:
            hint = f" Its error came down to {errors[row]:.2g}."
            error.args = (error.args[0] + hint,)
        raise error
