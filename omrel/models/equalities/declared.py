"""Reads `solve_for`: which variables are solved, and from which equalities."""

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from omrel.errors import InputError, unknown_name
from omrel.models.equalities.equations import Equations
from omrel.names import element_names, listed
from omrel.runs.evaluator import Port
from omrel.runs.problem.declarations import (
    constraints_of,
    declared_bound,
    declared_elements,
    design_port,
    design_variables_of,
)
from omrel.runs.problem.flow import downstream
from omrel.runs.problem.problem_evaluator import ProblemEvaluator

# These are OpenMDAO's records of design variables or constraints.
Metas = dict[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Request:
    """It is `solve_for` as the user gave it. Without `equalities`, the model's own are meant."""

    variables: tuple[str, ...] = ()
    equalities: tuple[str, ...] | None = None


def as_request(given: Any) -> Request:
    if isinstance(given, Mapping) and given:
        equalities = [name for each in given.values() for name in _names(each)]
        return Request(_names(list(given)), tuple(dict.fromkeys(equalities)))
    return Request(_names(() if given is None else given))


def _names(given: Any) -> tuple[str, ...]:
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            f"solve_for must list names, or map each to the name of its equality, not {given!r}."
        )
    return names


class Declared:
    """It holds the solved variables and their equalities, under the problem's names for them."""

    def __init__(
        self,
        evaluator: ProblemEvaluator,
        request: Request,
        random: Iterable[str],
        *,
        any_input: bool = False,
    ) -> None:
        """With `any_input`, a solved variable need not be a declared design variable."""
        self.evaluator, self._model = evaluator, evaluator.problem.model
        self._random = list(random)
        self.variables: Metas = {}
        self.equalities: Metas = {}
        if not request.variables:
            return
        self.variables = self._find(
            request.variables, design_variables_of(self._model), "design variable", any_input
        )
        if request.equalities is None:
            self.equalities = self._own_equalities()
        else:
            constraints = constraints_of(self._model)
            self.equalities = self._find(request.equalities, constraints, "equality", True)
        self._check()

    def solves(self, name: str) -> bool:
        return self._source(name) in [meta["source"] for meta in self.variables.values()]

    def free_variables(self) -> Metas:
        """Return the design variables that are left to the optimizer."""
        variables = design_variables_of(self._model)
        if variables and len(variables) == len(self.variables):
            raise InputError("solve_for names every design variable, so none is left to optimize.")
        return {name: meta for name, meta in variables.items() if name not in self.variables}

    def free_constraints(self) -> Metas:
        """Return the constraints that are left to the optimizer.

        The bounds of a solved variable join them, and so hold at the means.
        """
        constraints = constraints_of(self._model)
        free = {name: meta for name, meta in constraints.items() if name not in self.equalities}
        for name, meta in self.variables.items():
            if any(np.isfinite(declared_bound(meta, side)).any() for side in ("lower", "upper")):
                free[f"the bound of {name}"] = {**meta, "equals": None}
        return free

    def moved_equalities(self, variables: Iterable[str] = ()) -> Metas:
        """Return the equalities that a random parameter, or one of these sources, may move."""
        design = {meta["source"] for meta in design_variables_of(self._model).values()}
        random = {source for name in self._random if (source := self._source(name))}
        reached = downstream(self._model, [*(random - design), *variables])
        return {name: meta for name, meta in self._all().items() if meta["source"] in reached}

    def _all(self) -> Metas:
        constraints = constraints_of(self._model)
        return {name: meta for name, meta in constraints.items() if meta["equals"] is not None}

    def warn_if_unsolved(self) -> None:
        """Warn in an analysis, which has no optimizer to hold an equality even at the means."""
        if not self.variables and self._all() and (moved := self.moved_equalities()):
            variables = design_variables_of(self._model)
            likely = [name for name, meta in variables.items() if meta["size"] in _sizes(moved)]
            warnings.warn(
                f"A random input may move the equality {listed(moved)}, which an analysis does not "
                "hold. If it stands for physics, name the variables that it determines in "
                f"solve_for{f', perhaps among {listed(likely)}' if likely else ''}.",
                stacklevel=3,
            )

    def _source(self, name: str) -> str | None:
        return str(self._model.get_source(name)) if self.evaluator.has_input(name) else None

    def _find(self, names: Iterable[str], known: Metas, kind: str, any_variable: bool) -> Metas:
        found: Metas = {}
        for name in names:
            pattern, source = re.escape(name).replace(r"\*", ".*"), self._source(name)
            matches = {key: meta for key, meta in known.items() if re.fullmatch(pattern, key)}
            matches = matches or {k: meta for k, meta in known.items() if meta["source"] == source}
            if not matches and not (any_variable and source):
                others = self.evaluator.output_names() if any_variable else ()
                raise unknown_name(name, f"{kind} in solve_for", [*known, *others])
            found |= matches or {name: self._undeclared(name)}
        return found

    def _undeclared(self, name: str) -> Mapping[str, Any]:
        """Describe it as if it were a free design variable, or a constraint that equals zero."""
        source = self._source(name)
        size = int(np.prod(self.evaluator.shape_of(str(source))))
        meta = {"name": name, "source": source, "size": size, "equals": 0.0, "undeclared": True}
        return meta | dict.fromkeys(("indices", "units", "lower", "upper"))

    def _own_equalities(self) -> Metas:
        """Those that are the same for every outcome, as a control's continuity is, are spared."""
        if _count(self._all()) <= _count(self.variables):
            return self._all()
        sources = [meta["source"] for meta in self.variables.values()]
        return self.moved_equalities(sources) or self._all()

    def _check(self) -> None:
        for name in filter(self.solves, self._random):
            raise InputError(f"'{name}' is in solve_for, so it cannot also be random.")
        for name, meta in self.equalities.items():
            if meta["equals"] is None:
                raise InputError(f"solve_for names '{name}', which is an inequality constraint.")
        unknowns, equations = _count(self.variables), _count(self.equalities)
        if unknowns != equations:
            raise InputError(
                f"solve_for needs one unknown for each equality, but has {unknowns} "
                f"({_sized(self.variables)}) for {equations} ({_sized(self.equalities)}). Name "
                "other variables, or say which equalities they solve, as in "
                "solve_for={'variable': 'equality'}."
            )

    def equations(self) -> Equations:
        """Call this last: it appends the unknowns and the residuals to the evaluator's vectors."""
        evaluator = self.evaluator
        inputs = evaluator.current().size
        unknowns = [self._unknown(name, meta) for name, meta in self.variables.items()]
        rows, targets, names = [], [], []
        for name, meta in self.equalities.items():
            port = evaluator.output(meta["source"], meta["units"], declared_elements(meta))
            rows.append(port.slots)
            targets.append((declared_bound(meta, "equals") - port.offset) / port.scale)
            names += self._element_names(name, meta)
        return Equations(
            inputs=inputs,
            unknowns=[n for item in self.variables.items() for n in self._element_names(*item)],
            ports=unknowns,
            names=names,
            rows=np.concatenate(rows),
            targets=np.concatenate(targets),
        )

    def _unknown(self, name: str, meta: Mapping[str, Any]) -> Port:
        if "undeclared" in meta:
            return self.evaluator.input(name)
        return design_port(self.evaluator, name, meta)

    def _element_names(self, name: str, meta: Mapping[str, Any]) -> list[str]:
        shape = self.evaluator.shape_of(meta["source"])
        return element_names(name, shape, declared_elements(meta))


def _sizes(metas: Metas) -> list[int]:
    return [int(meta["size"]) for meta in metas.values()]


def _count(metas: Metas) -> int:
    return sum(_sizes(metas))


def _sized(metas: Metas) -> str:
    """List the names, each with its size unless that is one."""
    sizes = [f"'{n}'" + f" × {meta['size']}" * int(meta["size"] > 1) for n, meta in metas.items()]
    return ", ".join(sizes) or "the model has no equality constraint"
