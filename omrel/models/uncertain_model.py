"""The public wrapper that says which inputs of a model are uncertain, and how it can fail."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from os import PathLike
from typing import Any, Self

import numpy as np

from omrel.errors import InputError, finite_array, unknown_name
from omrel.models.design_model import LimitStatesAt
from omrel.models.execution import Execution
from omrel.models.limit_state import LimitState, as_limit_states, bound_names
from omrel.models.space import InputSpace, as_distributions
from omrel.models.true_model import TrueModel
from omrel.runs.function_evaluator import FunctionEvaluator, accepted_names


class UncertainModel:
    """A model with random inputs and limit states. It runs nothing until an analysis asks.

    `source` is a Component, a Group, a Problem, or a function that returns one. `random` maps
    inputs to distributions, and `design` names the inputs that `at=` and optimizers may set.
    `derivatives` is "model", "fd", or "auto", which checks the model's before it trusts them.

    Runs go to `workers` local processes or to an `executor`, where each worker builds its own
    model, so `source` must then be a function. If that takes `num_nodes`, runs are made in
    batches. `journal` names a file that keeps every run, for the same script to resume from.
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
        workers: int = 1,
        executor: Executor | None = None,
        journal: str | PathLike[str] | None = None,
    ) -> None:
        # Imported here, so that a plain function needs no OpenMDAO.
        from omrel.runs.problem.batches import evaluator_for
        from omrel.runs.problem.factories import is_factory

        distributions, states = as_distributions(random), as_limit_states(limit_states)
        if isinstance(design, Mapping):
            raise InputError("design lists names here. Set their values on the model, or in at=.")
        evaluator = evaluator_for(source)
        ports = [
            evaluator.input(name) for name in ([design] if isinstance(design, str) else design)
        ]
        space = InputSpace(evaluator, ports, distributions, correlation, bound_names(states))
        self._true = TrueModel(evaluator, space, states, derivatives)
        factory = source if is_factory(source) else None
        self._execute(factory, workers=workers, executor=executor, journal=journal)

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
        workers: int = 1,
        executor: Executor | None = None,
        journal: str | PathLike[str] | None = None,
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
        model._execute(function, workers=workers, executor=executor, journal=journal)
        return model

    def _execute(self, factory: Any, **options: Any) -> None:
        Execution(self._true, factory=factory, is_source=True, **options)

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
