"""The user's model behind the cache, with checked derivatives."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from omrel.arrays import Array, Indices
from omrel.errors import InputError, ModelError, check_choice
from omrel.models.derivatives import Differentiator
from omrel.models.design_model import DesignModel
from omrel.models.limit_state import LimitState, Modes, bound_names
from omrel.models.space import InputSpace, Placement
from omrel.names import element_names
from omrel.runs.evaluator import Evaluator, ModelEvaluator, Port
from omrel.runs.function_evaluator import FunctionEvaluator
from omrel.runs.launches import Launches
from omrel.runs.store import RunStore


class TrueModel(DesignModel):
    is_exact = True

    def __init__(
        self,
        evaluator: ModelEvaluator,
        space: InputSpace,
        limit_states: Sequence[LimitState] | None,
        derivatives: str,
        *,
        locate: Callable[[LimitState], Port] | None = None,
        extra: Sequence[Port] = (),
    ) -> None:
        """With no `limit_states`, every output of a function is one."""
        check_choice("derivatives", derivatives, ("auto", "model", "fd"))
        if derivatives == "model" and not evaluator.has_derivatives:
            raise InputError(
                "derivatives='model', but a plain function, a model with approx_totals at its "
                "root, or one set up with derivatives=False has none. Use 'auto' or 'fd'."
            )
        self.evaluator, self.space, self._extra = evaluator, space, extra
        self._limit_states = limit_states
        self._locate = locate or (lambda state: evaluator.output(state.output, state.units))
        self.store = RunStore(evaluator)
        self.derivatives = Differentiator(
            self.store, evaluator.output_groups, derivatives if evaluator.has_derivatives else "fd"
        )
        self.derivatives.mode_rows = lambda: self.modes.rows
        self._settings, self._guesses = evaluator.settings(), evaluator.first_guesses()
        # Both of these check the input, before anything runs.
        Placement(space, space.design_vector())
        if evaluator.output_names() is not None:
            _ = self.modes

    def run_through(self, evaluator: Evaluator) -> None:
        """Send runs through a layer around the model's evaluator: workers or a journal."""
        self.store.evaluator = evaluator

    def agreed(self, number: int) -> int:
        return self.evaluator.ranks.agreed(number)

    def refresh(self) -> object:
        self.space.base = self.evaluator.current()
        settings = self.evaluator.settings()
        if settings != self._settings:
            self._settings = settings
            self.store.forget()
        if (guesses := self.evaluator.first_guesses()) != self._guesses:
            self._guesses = guesses
            self.store.forget_failures()
        return self.space.base.tobytes(), settings

    @property
    def runs(self) -> int:
        return self.store.runs

    @property
    def launches(self) -> Launches:
        return self.store.launches

    @cached_property
    def modes(self) -> Modes:
        names = self.evaluator.output_names()
        if names is None:
            raise ModelError(f"The function has not run once without {self.store.last_error}.")
        states = self._limit_states or [LimitState(name) for name in names]
        modes = Modes(states, self._locate, self.space.random_ports)
        for state in states:
            for name in bound_names([state]):
                if self._locate(state).units is None:
                    self._check_bound_without_units(name, state.output)
        return modes

    def _check_bound_without_units(self, name: str, output: str) -> None:
        """A random bound's units cannot be converted for an output that has none."""
        units, given = self.space.random_ports[name].units, self.space.random.distributions[name]
        # A function takes all its numbers as they are given, but 2 percent could be 2 or 0.02.
        is_label = isinstance(self.evaluator, FunctionEvaluator) and units not in ("percent", "%")
        if units in (None, "unitless") or is_label:
            return
        text = f"The bound '{name}' is in {units}, but its output '{output}' has no units."
        if given.units:
            raise given._error(f"{text} Give the output units, or the bound none.")
        warnings.warn(f"{text} The two are compared as plain numbers.", stacklevel=2)

    def mode_names(self, place: Placement) -> tuple[str, ...]:
        if self.evaluator.output_names() is None:  # a function shows its outputs only by running
            median = place.joint.to_physical(np.zeros((1, place.joint.mean.size)))
            run = self.store.fetch(place.inputs(median))[0]
            if self.evaluator.output_names() is None:
                raise ModelError(f"The function failed: {run.error}.", None, place.named(median[0]))
        return self.modes.names

    @cached_property
    def rows(self) -> Indices:
        """Return each channel's place in the output vector."""
        return np.concatenate([self.modes.rows, *(port.slots for port in self._extra)])

    def outputs(self, inputs: Array, keep: bool = True) -> Array:
        if not keep:
            sampled = self.store.sample(inputs)
            if sampled is None:
                return np.full((len(inputs), self.rows.size), np.nan)
            return sampled[:, self.rows]
        runs = self.store.fetch(inputs)
        result = np.full((len(inputs), self.rows.size), np.nan)
        for position, run in enumerate(runs):
            if run.values is not None:
                result[position] = run.values[self.rows]
        return result

    def channel_values(self, inputs: Array, channels: Indices, place: Placement) -> Array:
        self._check_derivatives(inputs, place)
        return self.derivatives.row_values(inputs, self.rows[channels])

    def channel_gradients(
        self, inputs: Array, channels: Indices, place: Placement, by_design: bool
    ) -> Array:
        self._check_derivatives(inputs, place)
        return self.derivatives.gradients(inputs, self.rows[channels], place, by_design)

    def kept_gradients(self, inputs: Array, channels: Indices) -> Array:
        result = super().kept_gradients(inputs, channels)
        for at, row in enumerate(self.rows[channels].tolist()):
            run = self.store.lookup(inputs[at])
            if run and row in run.gradients and self.derivatives.method == "model":
                result[at] = run.gradients[row]
        return result

    def kept_outputs(self) -> tuple[Array, Array]:
        """Give the inputs of the runs in hand, and each mode's output, or NaN for a failed run."""
        runs, rows = self.store.kept(), self.modes.rows
        outputs = [np.nan * rows if run.values is None else run.values[rows] for run in runs]
        inputs = np.reshape([run.point for run in runs], (len(runs), self.space.base.size))
        return inputs, np.reshape(outputs, (len(runs), rows.size))

    def channel_noise(self, channels: Indices) -> Array:
        return self.derivatives.noise(self.rows[channels])

    @property
    def has_gradients(self) -> bool:
        return self.derivatives.method != "fd"

    def own_gradients(self, inputs: Array, channels: Indices, place: Placement) -> Array:
        self._check_derivatives(inputs[:1], place)
        result, rows = np.full(inputs.shape, np.nan), self.rows[channels]
        if self.derivatives.method == "model":
            for position, run in enumerate(self.store.fetch(inputs, rows)):
                if run.values is not None:
                    result[position] = run.gradients[rows[position]]
        return result

    def _check_derivatives(self, inputs: Array, place: Placement) -> None:
        for point in inputs:
            if self.derivatives.method != "auto":
                return
            self.derivatives.check(point, np.unique(self.rows), place, self._row_name)

    def expects_audit(self, point: Array) -> bool:
        return self.derivatives.expects_audit(point)

    def has_lost_trust(self, place: Placement) -> bool:
        return self.derivatives.audit(place, self._row_name)

    def _row_name(self, row: int) -> str:
        extra = [name for port in self._extra for name in element_names(port.name, port.shape)]
        return [*self.modes.names, *extra][int(np.argmax(self.rows == row))]

    def failure(self, inputs: Array) -> str:
        run = self.store.lookup(inputs)
        return (run.error if run else "") or self.store.last_error or super().failure(inputs)
