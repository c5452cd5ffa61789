"""A problem's variables by promoted name, which holds in another process and another year."""

from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, Indices
from omrel.errors import InputError
from omrel.runs.comparison import digest, first_difference
from omrel.runs.evaluator import NO_ROWS
from omrel.runs.problem import openmdao_internals as internals


class Variable(NamedTuple):
    shape: tuple[int, ...]
    units: str | None
    is_free: bool
    start: int

    @property
    def places(self) -> Indices:
        return self.start + np.arange(int(np.prod(self.shape)))


class Snapshot(NamedTuple):
    variables: dict[str, Variable]
    values: Array  # computed ones too, since they are the solvers' first guesses
    discrete: dict[str, Any]
    input_places: Indices
    output_places: Indices
    has_derivatives: bool


class Layout:
    def __init__(self, model: Any) -> None:
        self._model, self._names = model, internals.source_names(model)
        self.vector = internals.state_vectors(model)[0]
        sources, self._owner, is_free = internals.output_layout(model)
        starts = np.searchsorted(self._owner, np.arange(len(sources))).tolist()
        self.variables = {
            self._names[source]: Variable(shape, units, bool(is_free[at : at + 1].any()), at)
            for source, (shape, units), at in zip(
                sources, internals.shapes_and_units(model), starts, strict=True
            )
        }

    def discrete(self) -> dict[str, Any]:
        values = internals.discrete_settings(self._model)
        return {self._names[source]: value for source, value in values.items()}

    def set_discrete(self, values: dict[str, Any]) -> None:
        for name, value in values.items():
            self._model.set_val(name, value)

    def describe(self, places: Indices) -> list[dict[str, Any]]:
        """The variables that these places belong to, with the elements unless all are there."""
        names, entries = list(self.variables), []
        for part in np.split(places, np.flatnonzero(np.diff(self._owner[places])) + 1):
            if part.size:
                name = names[self._owner[part[0]]]
                variable = self.variables[name]
                entries.append(_entry(name, variable))
                if not np.array_equal(part, variable.places):
                    entries[-1]["elements"] = (part - variable.start).tolist()
        return entries

    def settings(self, input_places: Indices) -> dict[str, str]:
        """A digest of each value that the model is given and omrel does not vary."""
        values, is_setting = self.discrete(), np.ones(self.vector.size, dtype=bool)
        is_setting[input_places] = False
        for name, variable in self.variables.items():
            places = variable.places[is_setting[variable.places]]
            if variable.is_free and places.size:
                values[name] = [variable.units, self.vector[places]]
        return {name: digest(value) for name, value in values.items()}

    def snapshot(self, input_places: Indices, output_places: Indices) -> Snapshot:
        values, places = self.vector.copy(), (input_places, output_places)
        has_derivatives = internals.has_own_derivatives(self._model)
        return Snapshot(self.variables, values, self.discrete(), *places, has_derivatives)

    def load(self, snapshot: Snapshot) -> tuple[Indices, Indices]:
        """Take on another problem's values. Returns its input and output places, as found here."""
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
