"""This is all that a method knows of a model.

Points are rows in independent standard normal space. A mode fails where g < 0. A failed run gives
NaN, which no method may use as a value. Each call goes out as one batch, so ask at once for
whatever is independent.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Protocol, TypeVar

from omrel.arrays import Array, Indices, Mask
from omrel.errors import InputError, ModelError, WrongDerivatives
from omrel.probability.joint import JointDistribution
from omrel.surrogates.frame import Frame, Scales
from omrel.surrogates.runs import Runs

_Found = TypeVar("_Found")


class Surface(Protocol):
    """This is what a search needs. Asking again for the same point costs nothing."""

    @property
    def dimension(self) -> int: ...

    def values(self, points: Array) -> Array:
        """Evaluate every mode at each point: points × modes."""

    def mode_values(self, points: Array, modes: Indices) -> Array:
        """Evaluate `modes[i]` at `points[i]`. Use this, not `values`, before any gradients."""

    def gradients(self, points: Array, modes: Indices) -> Array:
        """Return the gradient by u of `modes[i]` at `points[i]`."""


class Oracle(Protocol):
    """It is one mode as a nonsmooth search sees it: an output of the model's inputs, and a limit.

    The output is turned so that larger is safer, and g = `unit` · (output − limit). Its gradients
    take in the design variables too.
    """

    mode: int
    unit: float
    side: float  # It is −1 where the model's output has been turned, and else 1.
    scales: Scales
    frame: Frame  # Distances between inputs are taken in its logarithmic coordinates.
    varies: Mask  # It runs over the random variables.
    is_random: Mask  # It runs over the inputs.
    least_slope: float  # This is the limit's standard deviation.
    precision: float  # Its edges are to be found to this distance.
    noise: float

    def inputs(self, points: Array) -> Array: ...

    def points(self, inputs: Array) -> Array:
        """Invert `inputs`, as nearly as it can be done."""

    def inward(self, point: Array) -> Array:
        """Give each input a step from there of a spread or a few, that keeps it in its bounds."""

    def values(self, inputs: Array) -> Array:
        """Make runs for their outputs alone, which are not kept."""

    def run(self, inputs: Array) -> Runs: ...

    def audit(self, point: Array) -> None:
        """Test the model's own derivatives there, and raise `WrongDerivatives` if they are."""

    def limit(self, point: Array) -> float: ...

    def standard_gradients(self, point: Array, by_input: Array, shares: Array) -> Array:
        """Differentiate by u some functions of the inputs, less these shares of the limit."""

    def pin(self, point: Array, by_input: Array, share: float) -> None:
        """Have the model give this gradient at this point from now on, in place of its own."""


class LimitStates(Surface, Protocol):
    """It is a model at one design."""

    @property
    def joint(self) -> JointDistribution: ...

    @property
    def variables(self) -> tuple[str, ...]: ...

    @property
    def modes(self) -> tuple[str, ...]:
        """Return their names. For a function that has never run, this costs a run at the origin."""

    @property
    def runs(self) -> int:
        """Count all the runs of the model so far."""

    def launch_notice(self, most_runs: int | None = None) -> str:
        """Say what approximated partials have cost this analysis, and warn past `most_runs`."""

    @property
    def workers(self) -> int:
        """Say how many runs take no longer than one."""

    @property
    def has_gradients(self) -> bool:
        """Say whether gradients cost no runs. The first that are asked for may show otherwise."""

    def own_gradients(self, points: Array, modes: Indices) -> Array:
        """Return points × modes × physical random variables, or NaN where differences are needed.

        Ask before `values`, so that one run serves both.
        """

    def sample(self, points: Array) -> Array:
        """Do as `values`, but the runs are not kept, so memory does not grow."""

    def physical_values(self, physical: Array) -> Array:
        """Do as `values`, at physical values of the random variables."""

    def design_gradients(self, points: Array, modes: Indices) -> Array:
        """Return the gradient by the flat design vector at fixed u."""

    def kept_slopes(self, points: Array, modes: Indices) -> Array:
        """Return physical gradients kept from the model's own derivatives, or NaN, with no run."""

    def runs_within(self, reach: float) -> Runs:
        """Give the inputs and outputs asked for so far that take no variable beyond `reach`."""

    def oracle(self, mode: int, side: float = 1.0) -> Oracle:
        """With a `side` of −1, safety and failure change places."""

    def is_on_crease(self, points: Array, modes: Indices) -> Mask:
        """Mark the design points that lie on a crease or an edge, where g has no curvature."""

    def noise(self, modes: Indices) -> Array:
        """Return the root mean square error in their g, or zero if none is known, with no run."""

    def has_lost_trust(self) -> bool:
        """Say whether the latest runs have shown the derivatives wrong. If so, search again."""

    def agreed(self, number: int) -> int:
        """Return the first MPI rank's number. Whatever a clock or chance gives must pass here."""

    def named(self, point: Array) -> dict[str, Any]:
        """Return the physical inputs at a point."""

    def failure(self, point: Array) -> str:
        """Say why the run at a point failed."""


class Model(Protocol):
    def _at(self, at: Mapping[str, Any] | None) -> LimitStates: ...


def limit_states(
    model: Model, at: Mapping[str, Any] | None, takes_discrete: bool = False
) -> LimitStates:
    if not hasattr(model, "_at"):
        raise InputError(f"An analysis needs an omrel.UncertainModel, not {model!r}.")
    states = model._at(at)
    if not takes_discrete:
        states.joint.require_continuous(states.variables)
    return states


def trusted(states: LimitStates, search: Callable[[], _Found]) -> _Found:
    """Search, and do so again by finite differences if that shows the derivatives to be wrong."""
    with suppress(WrongDerivatives):
        found = search()
        if not states.has_lost_trust():
            return found
    return search()


def failed_run(states: LimitStates, point: Array, mode: str | None = None) -> ModelError:
    cause = states.failure(point).rstrip(".")
    return ModelError(f"The model failed: {cause}.", mode, states.named(point))
