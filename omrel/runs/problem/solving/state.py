"""What a run changes in a model, kept to be put back: for the user, and for warm starts."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from omrel.runs.problem import openmdao_internals as internals
from omrel.runs.problem.tree import free_mask

_DERIVATIVE_CALLS = ("compute_totals", "check_totals", "check_partials", "compute_jacvec_product")


class SavedState:
    """It keeps the values of every variable, in a model and in those nested in it."""

    def __init__(self, models: Sequence[Any]) -> None:
        self._vectors = [internals.state_vectors(model) for model in models]
        self._values = [[vector.copy() for vector in vectors] for vectors in self._vectors]
        self._is_free = [free_mask(model) for model in models]
        records = (record for model in models for record in internals.discrete_records(model))
        self._discrete = [(record, record["val"]) for record in records]

    def restore(self) -> None:
        for vectors, values in zip(self._vectors, self._values, strict=True):
            for vector, saved in zip(vectors, values, strict=True):
                vector[:] = saved
        for record, value in self._discrete:
            record["val"] = value

    def restore_computed(self) -> None:
        """Restore all that is continuous and that the user does not set."""
        for vectors, values, is_free in zip(
            self._vectors, self._values, self._is_free, strict=True
        ):
            np.copyto(vectors[0], values[0], where=~is_free)
            vectors[1][:], vectors[2][:] = values[1:]

    def restore_free(self) -> None:
        np.copyto(self._vectors[0][0], self._values[0][0], where=self._is_free[0])

    def has_guesses_of(self, other: "SavedState") -> bool:
        """Say whether a solver would start from the same values in both."""
        pairs = zip(self._values, other._values, self._is_free, strict=False)
        return all(
            own[0].shape == theirs[0].shape
            and own[0][~free].tobytes() == theirs[0][~free].tobytes()
            for own, theirs, free in pairs
        )


class RunBeforeDerivatives:
    """A component may keep things from its last run, such as a factorization, for its partials.

    Only a run puts those back. It is made if the user asks for derivatives without one.
    """

    def __init__(self, problem: Any, models: Sequence[Any]) -> None:
        self._problem, self._models, self._count = problem, models, problem.model.iter_count
        self._earlier = {n: vars(problem)[n] for n in _DERIVATIVE_CALLS if n in vars(problem)}
        self._outputs = problem.model.get_nonlinear_vectors()[1]
        for name in _DERIVATIVE_CALLS:
            setattr(problem, name, partial(self._after_a_run, getattr(problem, name)))
        problem._omrel_rerun = self

    @classmethod
    def arrange(cls, problem: Any, models: Sequence[Any]) -> None:
        if earlier := vars(problem).get("_omrel_rerun"):
            earlier._withdraw()
        cls(problem, models)

    def _withdraw(self) -> None:
        for name in (*_DERIVATIVE_CALLS, "_omrel_rerun"):
            vars(self._problem).pop(name, None)
        vars(self._problem).update(self._earlier)

    def _after_a_run(self, method: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        if vars(self._problem).get("_omrel_rerun") is self:
            self._withdraw()
            self._run_if_stale()
        return method(*arguments, **options)

    def _run_if_stale(self) -> None:
        model = self._problem.model
        is_ready = internals.is_ready(self._problem)
        is_same = is_ready and model.get_nonlinear_vectors()[1] is self._outputs
        if is_same and model.iter_count == self._count:
            state = SavedState(self._models)
            model._recording_iter.push(("_compute_totals", 0))  # Nothing is recorded under this.
            try:
                model.run_solve_nonlinear()
            finally:
                model._recording_iter.pop()
                state.restore()
