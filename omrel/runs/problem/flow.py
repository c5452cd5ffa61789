"""What feeds what in a model, and whether it does so in time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np
import openmdao.api as om

from omrel.arrays import Array, Indices
from omrel.errors import InputError
from omrel.runs.evaluator import NO_ROWS
from omrel.runs.problem.openmdao_internals import declared_partials
from omrel.runs.problem.tree import iterates
from omrel.runs.problem.variables import Variables


def downstream(model: Any, sources: Iterable[str], trusts_partials: bool = True) -> set[str]:
    """Return these outputs, and all that they may move.

    A component's declared partials say what moves what. Without any, everything moves everything.
    Optimizers need only those on the way from the design variables, so the others may be missing.
    """
    readers, outputs, moves = defaultdict(list), defaultdict(list), defaultdict(list)
    for name in model.get_io_metadata("input", get_remote=True):
        readers[model.get_source(name)].append(name)
    for name in model.get_io_metadata("output", get_remote=True):
        outputs[_component(name)].append(name)
    for of, wrt in declared_partials(model) if trusts_partials else ():
        moves[wrt].append(of)
    declaring = {_component(name) for each in readers.values() for name in each if name in moves}
    reached, waiting = set(), list(sources)
    while waiting:
        if (source := waiting.pop()) not in reached:
            reached.add(source)
            waiting += moves[source]  # the states of an implicit component move each other
            for name in readers[source]:
                waiting += (
                    moves[name] if _component(name) in declaring else outputs[_component(name)]
                )
    return reached


def sources_read_for(model: Any, outputs: Iterable[str]) -> dict[str, set[str]]:
    """Give for each output what it reads within its own component, by the declared partials."""
    inputs = model.get_io_metadata("input", get_remote=True)
    sources: dict[str, set[str]] = {name: set() for name in outputs}
    for of, wrt in declared_partials(model):
        if of in sources and wrt in inputs:
            sources[of].add(model.get_source(wrt))
    return sources


def _component(variable: str) -> str:
    return variable.rpartition(".")[0]


class LateSources:
    """It finds outputs that are read before they are computed, with no solver to go round again.

    The reader gets the last run's value. An optimizer that converges hides that; samples do not.
    """

    def __init__(self, model: Any, variables: Variables, outputs: Indices) -> None:
        wanted = {variables.sources[at] for at in variables.owners(outputs).tolist()}
        self._variables, self._readers = variables, dict[str, str]()
        moves_wanted = cache(lambda part: not wanted.isdisjoint(_moved_by(model, variables, part)))
        for reader, source in _late_connections(model, variables):
            if moves_wanted(_component(reader)):
                self._readers[source] = reader
        self._places = np.concatenate([NO_ROWS, *map(variables.places_of, self._readers)])

    def values(self) -> Array:
        variables = self._variables
        return variables.read(variables.vector, self._places) if self._readers else np.zeros(0)

    def check(self, before: Array) -> None:
        """Call this after a run, which began with these `values`."""
        for place in self._places[np.abs(self.values() - before) > 1e-12 * np.abs(before)][:1]:
            source = self._variables.sources[self._variables.owners(place)]
            raise InputError(
                f"'{self._readers[source]}' reads '{source}' before that is computed, and so gets "
                "the value of an earlier run. Put the subsystems in order, as with "
                "options['auto_order'] = True, or give their group a nonlinear solver."
            )


def _moved_by(model: Any, variables: Variables, component: str) -> set[str]:
    return downstream(model, [name for name in variables.sources if _component(name) == component])


def _late_connections(model: Any, variables: Variables) -> Iterator[tuple[str, str]]:
    ranks = variables.ranks.gather(dict(_orders(model)))
    orders = {path: order for each in ranks for path, order in each.items()}
    for reader in model.get_io_metadata("input", get_remote=True):
        source = model.get_source(reader)
        group, first, second = _parting(reader, source)
        if group in orders and variables.is_computed(source):
            turns = orders[group]
            if not turns or turns[second] > turns[first]:
                yield reader, source


def _parting(first: str, second: str) -> tuple[str, str, str]:
    """Find the lowest system that holds both variables, and the child of it that leads to each."""
    one, other = first.split("."), second.split(".")
    depth = next(at for at, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return ".".join(one[:depth]), one[depth], other[depth]


def _orders(group: Any) -> Iterator[tuple[str, dict[str, int]]]:
    """Yield each child's turn, in groups that run once. Those on separate ranks have no turns."""
    if isinstance(group, om.Group) and not iterates(group.nonlinear_solver):
        children = list(group.system_iter(recurse=False))
        is_split = any(child.comm.size < group.comm.size for child in children)
        yield group.pathname, {} if is_split else {c.name: at for at, c in enumerate(children)}
        for child in children:
            yield from _orders(child)
