"""The public wrapper that says which inputs of a model are uncertain, and how it can fail."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np

from omrel.errors import InputError, finite_array, unknown_name
from omrel.models.design_model import LimitStatesAt
from omrel.models.function_evaluator import FunctionEvaluator, accepted_names
from omrel.models.limit_state import LimitState, as_limit_states, bound_names
from omrel.models.space import InputSpace, as_distributions
from omrel.models.true_model import TrueModel


class UncertainModel:
    """A model with random inputs and limit states. It runs nothing until an analysis asks.

    `source` is a Component, a Group, a Problem, or a function that returns one. `random` maps
    inputs to distributions, and `design` names the inputs that `at=` and optimizers may set.
    `derivatives` is "model", "fd", or "auto", which checks the model's before it trusts them.
    """

    def __init__(
        self,
        source: Any,
        *,
        random: Mapping[str, Any],
        limit_states: Iterable[str | LimitState] | LimitState,
        design: Iterable[str] = (),
        correlation: Any = None,
        derivatives: str = "auto",
    ) -> None:
        # Imported here, so that a plain function needs no OpenMDAO.
        from omrel.models.problem_evaluator import ProblemEvaluator, as_problem

        distributions, states = as_distributions(random), as_limit_states(limit_states)
        if isinstance(design, Mapping):
            raise InputError("design lists names here. Set their values on the model, or in at=.")
        evaluator = ProblemEvaluator(as_problem(source))
        ports = [
            evaluator.input(name) for name in ([design] if isinstance(design, str) else design)
        ]
        space = InputSpace(evaluator, ports, distributions, correlation, bound_names(states))
        self._true = TrueModel(evaluator, space, states, derivatives)

    @classmethod
    def from_function(
        cls,
        function: Callable[..., Mapping[str, Any]],
        *,
        random: Mapping[str, Any],
        design: Mapping[str, Any] | None = None,
        vectorized: bool = False,
        limit_states: Iterable[str | LimitState] | LimitState | None = None,
        correlation: Any = None,
        derivatives: str = "auto",
    ) -> Self:
        """Wrap a function that takes the variables by name and returns {limit state: value}.

        `design` maps names to values. A `vectorized` function gets and returns arrays whose
        first axis runs over samples. By default every output is a limit state, failing below zero.
        """
        distributions = as_distributions(random)
        states = None if limit_states is None else as_limit_states(limit_states)
        if not isinstance(design, Mapping | None):
            raise InputError(f"design must map names to values, not be {design!r}.")
        designed = {n: finite_array(f"design['{n}']", v) for n, v in (design or {}).items()}
        values = {name: np.zeros(each._shape) for name, each in distributions.items()} | designed
        taken, bounds = accepted_names(function, list(values)), bound_names(states or ())
        for name in values:
            if name not in taken and (name in designed or name not in bounds):
                raise unknown_name(name, "argument of the function", taken)
            if name not in designed and distributions[name]._follows_input:
                raise InputError(f"'{name}' has no mean. Give it one, or a value in design.")
        evaluator = FunctionEvaluator(function, {name: values[name] for name in taken}, vectorized)
        ports = [evaluator.input(name) for name in designed]
        space = InputSpace(evaluator, ports, distributions, correlation, bounds)
        model = cls.__new__(cls)
        model._true = TrueModel(evaluator, space, states, derivatives)
        return model

    @property
    def runs(self) -> int:
        """Nonlinear solves of the model so far, finite-difference steps included."""
        return self._true.store.runs

    @property
    def gradients(self) -> int:
        """Linearizations of the model so far."""
        return self._true.store.gradients

    def _at(self, at: Mapping[str, Any] | None) -> LimitStatesAt:
        self._true.refresh()
        return self._true.at(self._true.space.design_vector(at))
