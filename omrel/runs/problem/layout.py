"""A problem's variables and values as other processes and later years see them: by name."""

from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, Indices
from omrel.errors import InputError
from omrel.runs.comparison import digest, first_difference
from omrel.runs.evaluator import NO_ROWS
from omrel.runs.problem import openmdao_internals as internals
from omrel.runs.problem.variables import Variable, Variables


class Snapshot(NamedTuple):
    variables: dict[str, Variable]
    values: Array  # They include computed ones, since those are the solvers' first guesses.
    discrete: dict[str, Any]
    input_places: Indices
    output_places: Indices
    has_derivatives: bool


class Layout:
    def __init__(self, model: Any, variables: Variables) -> None:
        self._model, self._all = model, variables
        self.vector, self.variables = variables.vector, variables.by_name()
        self.discrete = variables.discrete_settings
        free = [each.places for each in self.variables.values() if each.is_free]
        self.free_places = np.concatenate([NO_ROWS, *free])

    def set_discrete(self, values: dict[str, Any]) -> None:
        for name, value in values.items():
            self._model.set_val(name, value)

    def describe(self, places: Indices) -> list[dict[str, Any]]:
        """List the variables that these places belong to, with the elements unless all are in."""
        names, entries = list(self.variables), []
        for part in np.split(places, np.flatnonzero(np.diff(self._all.owners(places))) + 1):
            if part.size:
                name = names[self._all.owners(part)[0]]
                variable = self.variables[name]
                entries.append(_entry(name, variable))
                if not np.array_equal(part, variable.places):
                    entries[-1]["elements"] = (part - variable.start).tolist()
        return entries

    def settings(self, input_places: Indices) -> dict[str, tuple[str, ...]]:
        """Give digests of each value that the model is given and omrel does not vary.

        The first is of ten digits, which scaling does not reach. Journals may hold an exact one.
        """
        digests: dict[str, tuple[str, ...]] = {n: (digest(v),) for n, v in self.discrete().items()}
        for name, variable in self.variables.items():
            places = np.setdiff1d(variable.places, input_places) if variable.is_free else NO_ROWS
            if places.size:
                given = self._all.given(places)
                rounded = np.array([float(f"{value:.10g}") for value in given])
                forms = rounded, given, self._all.read(self.vector, places)
                digests[name] = tuple(digest([variable.units, form]) for form in forms)
        return digests

    def snapshot(self, input_places: Indices, output_places: Indices) -> Snapshot:
        values, places = self.vector.copy(), (input_places, output_places)
        has_derivatives = internals.has_own_derivatives(self._model)
        return Snapshot(self.variables, values, self.discrete(), *places, has_derivatives)

    def load(self, snapshot: Snapshot) -> tuple[Indices, Indices]:
        """Take on another problem's values. Return its input and output places, as found here."""
        difference = first_difference(
            _entries(snapshot.variables, snapshot.discrete),
            _entries(self.variables, self.discrete()),
        )
        if snapshot.has_derivatives and not internals.has_own_derivatives(self._model):
            difference = difference or "it has no derivatives of its own"
        if difference:
            raise InputError(
                f"The factory builds another model than the problem's: {difference}. "
                "Have one function build the model for both."
            )
        here = np.concatenate([NO_ROWS, *(self.variables[n].places for n in snapshot.variables)])
        self.vector[here] = snapshot.values
        self.set_discrete(snapshot.discrete)
        return here[snapshot.input_places], here[snapshot.output_places]


def _entry(name: str, variable: Variable) -> dict[str, Any]:
    return {"name": name, "shape": list(variable.shape), "units": variable.units}


def _entries(variables: dict[str, Variable], discrete: dict[str, Any]) -> list[dict[str, Any]]:
    entries = [
        _entry(name, each) | {"independent": each.is_free} for name, each in variables.items()
    ]
    return sorted([*entries, *({"name": name} for name in discrete)], key=lambda e: e["name"])
