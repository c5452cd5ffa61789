"""The probability of failure from a surrogate that chooses its own runs."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from omrel.errors import InputError, ModelError, check_count
from omrel.methods.active.experiment import Experiment
from omrel.methods.active.learner import UNKNOWN, Ending, Learner
from omrel.methods.active.runner import Runner
from omrel.methods.active.scouts import FIRST_REACH, directions_for
from omrel.methods.progress import ProgressLine
from omrel.methods.protocol import LimitStates, Model
from omrel.methods.sampling.sampler import Sampler, SamplingResult, StoppingRule
from omrel.methods.sampling.tally import PfEstimate
from omrel.probability.normal import beta_of

_METHOD = "Active learning"
_USUAL_MOST, _USUAL_MOST_PER_INPUT = 500, 4
# A budget keeps back so many runs, since a journal would hide their number.
_TO_CHECK_DERIVATIVES = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LearningResult(SamplingResult):
    """A sampling result, with one more field.

    Attributes
    ----------
    message : str
        Why it has not converged, if it has not.
    """

    message: str

    def _remarks(self) -> Iterator[str]:
        if self.message:
            yield self.message
        if self.failed_runs:
            yield f"{self.failed_runs:,} failed runs of the model were counted as failures."

    def _headline(self) -> str:
        return "\n".join([f"{self.method}: {self.runs:,} runs", *self._remarks()])


def active_learning(
    model: Model,
    *,
    at: Mapping[str, Any] | None = None,
    system: Any = None,
    target_cov: float = 0.02,
    max_runs: int | None = None,
    seed: int | None = None,
    on_error: str = "raise",
) -> SamplingResult:
    """The real probability that a system fails, usually in tens of runs.

    It samples on a Gaussian process of each mode, and runs the model where the sign of that is
    unsure. Further runs, at random points of the boundary, then test and correct the estimate. It
    uses the model's own gradients if there are any, and never takes finite differences. With
    workers it runs a batch at a time, so the result then differs within its error.

    Parameters
    ----------
    model : UncertainModel
        The model.
    at : dict, optional
        Values of design variables, by name. The rest keep those that the model has.
    system : str or system, optional
        A name, or a `series`, `parallel` or `k_of_n`. By default all modes in series.
    target_cov : float
        It stops once the coefficient of variation of pf is this small.
    max_runs : int, optional
        The budget. By default 500, and four for each random variable.
    seed : int, optional
        The same seed gives the same result.
    on_error : {"raise", "fail"}
        With "fail", the structure has failed wherever the model cannot run.

    Returns
    -------
    result
        As from `monte_carlo`. `cov` and the 95% `interval` include the surrogate's error, and
        `samples` counts the points at which the model was run. If the budget ends first, the model
        is too rough to learn, or no failure is found, `converged` is false and `message` says why.
        Then `pf` is only the surrogate's guess, and the interval is (0, 1).

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda x, y: {"g": 3 - x * y}, random=dict.fromkeys("xy", omrel.Normal(0, 1))
    ... )
    >>> result = omrel.active_learning(model, seed=0)
    >>> print(f"{result.pf:.3f}", result.converged, result.runs < 30)
    0.010 True True
    """
    if target_cov is None:
        raise InputError("target_cov must be a fraction, such as 0.02. max_runs limits the runs.")
    StoppingRule(None, target_cov, 0)
    if max_runs is not None:
        check_count("max_runs", max_runs)
    sampler, line = Sampler(_METHOD, model, at, system, seed, on_error), ProgressLine()
    states, runs_before = sampler.states, sampler.states.runs
    most = max_runs or _USUAL_MOST + _USUAL_MOST_PER_INPUT * states.dimension
    _show_modes(states, on_error, most)
    kept_back = _TO_CHECK_DERIVATIVES * states.has_gradients
    experiment = Experiment(states, np.flatnonzero(sampler.tree.members), most > kept_back)
    runner = Runner(experiment, most, on_error, kept_back * (most > kept_back))
    try:
        learner = Learner(runner, sampler.generator, lambda text: line.show(f"{_METHOD}: {text}"))
        found = learner.settle(sampler.tree, target_cov)
    finally:
        line.clear()
    # Until its check has passed, a surrogate can be sure of anything.
    is_checked = found.ending in (Ending.CONVERGED, Ending.SAMPLING)
    estimate = found.estimate if is_checked else PfEstimate(found.estimate.pf, *UNKNOWN)
    result = LearningResult(
        modes=tuple(states.modes[mode] for mode in experiment.modes),
        runs=states.runs - runs_before,
        _launch_notice=states.launch_notice(max_runs),
        method=_METHOD,
        pf=estimate.pf,
        beta=float(beta_of(estimate.pf)),
        cov=estimate.cov,
        interval=estimate.interval,
        samples=runner.points,
        failed_runs=runner.failed_runs,
        target_cov=target_cov,
        converged=found.ending is Ending.CONVERGED,
        message=_message(found.ending, target_cov, most),
    )
    if max_runs is None and not result.converged:  # the user set no limit, so expects no shortfall
        warnings.warn(result._headline().replace("\n", ". ", 1), stacklevel=2)
    return result


def _show_modes(states: LimitStates, on_error: str, most: int) -> None:
    """A function names its modes by running. If it fails at the median, the scouts go first."""
    directions = directions_for(states.joint.varies, has_gradients=False, has_corners=False)
    points = np.vstack([np.zeros(states.dimension), FIRST_REACH * directions])
    for point in points[:most] if on_error == "fail" and not states.has_gradients else ():
        with suppress(ModelError):
            states.values(point[None])
            return


def _message(ending: Ending | None, target_cov: float, most: int) -> str:
    missed = f"The target cov of {target_cov:g} was NOT reached"
    return {
        Ending.NO_FAILURE: "No failure was seen. That bounds nothing, since one can hide between "
        "so few runs. Use importance_sampling or subset_simulation.",
        Ending.BUDGET: f"{missed}: the budget of {most:,} runs has ended. Raise max_runs, or if "
        "the model is rough or noisy use importance_sampling or subset_simulation.",
        Ending.ROUGH: f"{missed}: the model is too rough to learn, and more runs have stopped "
        "helping. Use importance_sampling or subset_simulation.",
        Ending.SAMPLING: f"{missed}: sampling on the surrogate is less sharp. Raise target_cov.",
        Ending.CONVERGED: "",
    }[ending or Ending.BUDGET]
