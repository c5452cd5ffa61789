"""A model's variables are places in one vector of its outputs, where each input has its source.

Under MPI each rank holds a part of that vector, and every rank knows all the places.
"""

from typing import Any, NamedTuple

import numpy as np
import openmdao.api as om

from omrel.arrays import Array, Indices, Mask
from omrel.errors import InputError, unknown_name
from omrel.runs.evaluator import Port
from omrel.runs.problem import openmdao_internals as internals
from omrel.runs.ranks import Ranks

FREE_TAG = "openmdao:indep_var"

_LARGE_MARK = 2.0**40  # Beside it, the offset of a unit costs its scale no digit that counts.


class Variable(NamedTuple):
    shape: tuple[int, ...]
    units: str | None
    is_free: bool
    start: int

    @property
    def places(self) -> Indices:
        return self.start + np.arange(int(np.prod(self.shape)))


class Variables:
    """With one rank, a place is the position in OpenMDAO's own vector."""

    def __init__(self, model: Any) -> None:
        self._model, self.ranks = model, Ranks(model.comm)
        self.vector = internals.state_vectors(model)[0]
        self._inputs, self._outputs = (
            model.get_io_metadata(kind, get_remote=True) for kind in ("input", "output")
        )
        spans = local_spans(model)
        names = [name for name, meta in self._outputs.items() if not meta["discrete"]]
        self.sources = list(spans) if self.ranks.size == 1 else names
        sizes = [int(self._outputs[name]["global_size"]) for name in self.sources]
        self._starts = np.cumsum([0, *sizes])[:-1]
        self._is_free = np.array([FREE_TAG in self._outputs[n]["tags"] for n in self.sources])
        self._map_to_this_rank(spans)
        records = [*self._inputs.items(), *self._outputs.items()]
        continuous = [(meta["prom_name"], name) for name, meta in records if not meta["discrete"]]
        both = (name for column in zip(*continuous, strict=True) for name in column)
        self.names = [name for name in dict.fromkeys(both) if not _is_automatic(name)]
        self._discrete = {n for a, m in records if m["discrete"] for n in (a, m["prom_name"])}

    def _map_to_this_rank(self, spans: dict[str, range]) -> None:
        own = [spans.get(name, range(0)) for name in self.sources]
        self._own_starts = np.array([span.start for span in own], dtype=int)
        self._own_sizes = np.array([len(span) for span in own], dtype=int)
        is_split = np.array([self._outputs[name]["distributed"] for name in self.sources])
        below = np.sum(self.ranks.gather(self._own_sizes)[: self.ranks.rank], axis=0, dtype=int)
        self._own_firsts = self._starts + np.where(is_split, below, 0)
        owners = np.array([internals.owning_rank(self._model, name) for name in self.sources])
        self._counts_here = is_split | (owners == self.ranks.rank)

    def owners(self, places: Indices) -> Indices:
        """Give for each place the position in `sources` of the output that it belongs to."""
        return np.asarray(np.searchsorted(self._starts, places, side="right") - 1)

    def are_free(self, places: Indices) -> Mask:
        return np.asarray(self._is_free[self.owners(places)])

    def is_computed(self, source: str) -> bool:
        meta = self._outputs[source]
        return not meta["discrete"] and FREE_TAG not in meta["tags"]

    def places_of(self, source: str) -> Indices:
        size = int(self._outputs[source]["global_size"])
        return np.asarray(self._starts[self.sources.index(source)] + np.arange(size))

    def _held(self, places: Indices) -> tuple[Mask, Indices]:
        """Say which places this rank holds, and where in its own vector each would be."""
        owners = self.owners(places)
        within = places - self._own_firsts[owners]
        return (within >= 0) & (within < self._own_sizes[owners]), self._own_starts[owners] + within

    def read(self, vector: Array, places: Indices) -> Array:
        """Every rank gets the same values, to the last bit."""
        if self.ranks.size == 1:
            return np.asarray(vector[places])
        is_held, at = self._held(places)
        chosen, values = is_held & self._counts_here[self.owners(places)], np.empty(places.size)
        for where, part in self.ranks.gather((chosen, vector[at[chosen]])):
            values[where] = part
        return values

    def write(self, vector: Array, places: Indices, values: Array) -> None:
        if self.ranks.size == 1:
            vector[places] = values
        else:
            is_held, at = self._held(places)
            vector[at[is_held]] = values[is_held]

    def given(self, places: Indices) -> Array:
        """Read values as the user set them. A run scales by `ref` in place, moving last bits."""
        values, owners = self.read(self.vector, places), self.owners(places)
        for owner in np.unique(owners).tolist():
            meta = self._outputs[self.sources[owner]]
            if np.any(meta["ref"] != 1) or np.any(meta["ref0"]):
                own = owners == owner
                values[own] = _without_drift(values[own], float(np.max(np.abs(meta["ref0"]))))
        return values

    def by_name(self) -> dict[str, Variable]:
        """Give every continuous output by a name that holds in another process and another year."""
        names, rows = (
            self._lasting_names(),
            zip(self.sources, self._is_free, self._starts, strict=True),
        )
        return {
            names[source]: Variable(
                self.shape_of(source), self._outputs[source]["units"], bool(is_free), int(start)
            )
            for source, is_free, start in rows
        }

    def _lasting_names(self) -> dict[str, str]:
        """Use promoted names. An output that OpenMDAO added goes by the input that it feeds."""
        names = {name: meta["prom_name"] for name, meta in self._outputs.items()}
        for name, meta in self._inputs.items():
            if _is_automatic(source := self._model.get_source(name)):
                names[source] = meta["prom_name"]
        return names

    def discrete_settings(self) -> dict[str, Any]:
        """Return the values of the discrete variables that no component computes."""
        outputs = self._outputs
        free = [n for n, m in outputs.items() if m["discrete"] and FREE_TAG in m.get("tags", ())]
        names = self._lasting_names() if free else {}
        return {names[name]: self._model.get_val(name, get_remote=True) for name in free}

    def shape_of(self, source: str) -> tuple[int, ...]:
        return tuple(map(int, self._outputs[source]["global_shape"]))

    def locate(self, name: str, kind: str, units: str | None, elements: Indices | None) -> Port:
        """Its slots are places. `get_val` reads marks, and so applies indices and units."""
        if name in self._discrete:
            raise InputError(f"'{name}' is discrete. Only continuous variables can be used here.")
        if name not in self.names and name not in self.sources:
            raise unknown_name(name, kind, self.names)
        own_units = self.units_of(name)
        if units is not None:
            convert_units(name, own_units, units)
        zero, large, marked = self._read_marks(name, units)
        offset = float(zero.flat[0])
        scale = (float(large.flat[0]) - offset) / _LARGE_MARK
        if offset:  # the subtraction has cost the scale its last digits
            scale = float(f"{scale:.15g}") if abs(scale - 1) > 1e-9 else 1.0
        places = np.rint((marked - offset) / scale).astype(int)
        places = places if elements is None else places.ravel()[elements]
        return Port(name, places.shape, places.ravel(), units or own_units, scale, offset)

    def _read_marks(self, name: str, units: str | None) -> list[Array]:
        saved, places, readings = self.vector.copy(), np.zeros(self.vector.size), []
        for start, size, first in zip(
            self._own_starts, self._own_sizes, self._own_firsts, strict=True
        ):
            places[start : start + size] = first + np.arange(size)
        try:
            for mark in (0.0, _LARGE_MARK, places):
                self.vector[:] = mark
                value = self._model.get_val(name, units=units, get_remote=True)
                readings.append(np.array(value, dtype=float))
        finally:
            self.vector[:] = saved
        return readings

    def units_of(self, name: str) -> str | None:
        """Return the units in which `get_val` gives this name."""
        if hasattr(self._model, "get_conn_graph"):
            graph = self._model.get_conn_graph()
            return graph.nodes[graph.find_node("", name)]["attrs"].units  # type: ignore[no-any-return]
        source = self._outputs[self._model.get_source(name)]
        named = [meta for n, meta in self._inputs.items() if name in (n, meta["prom_name"])]
        units = {meta["units"] for meta in named}
        is_the_inputs = len(units) == 1 and name != source["prom_name"]
        if is_the_inputs and (len(named) == 1 or not _is_automatic(source["prom_name"])):
            return units.pop()  # type: ignore[no-any-return]
        return source["units"]  # type: ignore[no-any-return]


def local_spans(model: Any) -> dict[str, range]:
    """Say where each output lies in this rank's vector, in that order."""
    outputs = model.get_nonlinear_vectors()[1]
    records = model.get_io_metadata("output", return_rel_names=False)
    spans = {n: range(*outputs.get_range(n)) for n, meta in records.items() if not meta["discrete"]}
    return dict(sorted(spans.items(), key=lambda item: (item[1].start, item[1].stop)))


def convert_units(name: str, given: str | None, wanted: str | None) -> tuple[float, float]:
    """Return the scale and offset from `given` to `wanted` units, for the variable `name`."""
    if given == wanted:
        return 1.0, 0.0
    if given is None or wanted is None:
        raise InputError(f"'{name}' has no units to convert to '{given or wanted}'. Drop units=.")
    try:
        scale, shift = om.unit_conversion(given, wanted)
    except (TypeError, ValueError, KeyError, NameError, SyntaxError):
        raise InputError(f"The units of '{name}', {given}, do not convert to {wanted}.") from None
    return float(scale), float(scale * shift)


def _is_automatic(name: str) -> bool:
    return name.startswith("_auto_ivc.")


def _without_drift(values: Array, shift: float) -> Array:
    """Return the short decimal that lies within rounding of each value, if there is one."""
    rounding = 1e-15 * (np.abs(values) + shift)
    short = np.where(np.abs(values) <= rounding, 0.0, [float(f"{v:.11g}") for v in values])
    return np.where(np.abs(short - values) <= rounding, short, values)
