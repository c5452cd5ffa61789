"""Reads `solve_for`: which elements are solved, and from which equalities."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices
from omrel.errors import InputError
from omrel.models.equalities.declarations import Declarations, Metas, Selection, count, without
from omrel.models.equalities.equations import Equations
from omrel.models.equalities.request import Pairs, Request, equalities_in
from omrel.models.equalities.trajectories import Trajectories
from omrel.models.limit_state import LimitState
from omrel.names import element_names, listed
from omrel.runs.evaluator import NO_ROWS, Port
from omrel.runs.problem.declarations import (
    all_elements,
    constraints_of,
    declared_bound,
    declared_elements,
    design_port,
    design_variables_of,
)
from omrel.runs.problem.flow import downstream
from omrel.runs.problem.problem_evaluator import ProblemEvaluator


class Declared:
    """It splits a problem's declarations into what is solved and what is left to the optimizer."""

    def __init__(
        self,
        evaluator: ProblemEvaluator,
        request: Request,
        random: Iterable[str],
        *,
        any_input: bool = False,
    ) -> None:
        """With `any_input`, a solved variable need not be a declared design variable."""
        self.evaluator, self.request, self._model = evaluator, request, evaluator.problem.model
        self._random = [name for name in random if evaluator.source_of(name)]
        variables, constraints = design_variables_of(self._model), constraints_of(self._model)
        self.variables = Declarations(evaluator, variables, "design variable in solve_for")
        self.constraints = Declarations(evaluator, constraints, "equality")
        self.rules = self._equalities_named(request.rules, "design_rules")
        self.unknowns = self.variables.select(request.pairs, any_input)
        if request.is_paired:
            self.equalities = self._equalities_named(equalities_in(request.pairs), "solve_for")
        else:
            self.equalities = self.own_equalities(self.unknowns)
        self._check()

    @cached_property
    def trajectories(self) -> Trajectories:
        return Trajectories(self.evaluator, self.variables, self.constraints, self.rules)

    def _equalities_named(self, names: Iterable[str], option: str) -> Selection:
        chosen = self.constraints.select(names, any_variable=option == "solve_for")
        for name in chosen.keys() - self._all_equalities(self.constraints.whole(chosen)).keys():
            raise InputError(f"{option} names '{name}', which is an inequality constraint.")
        return chosen

    def _all_equalities(self, chosen: Selection) -> Selection:
        metas = self.constraints.metas
        return {name: mask for name, mask in chosen.items() if metas[name]["equals"] is not None}

    def own_equalities(self, unknowns: Selection) -> Selection:
        """Give those that a plain list of variables means, which no design rule is among.

        If they are too many, those that are the same for every outcome are spared too, as a
        control's continuity is.
        """
        every = self._all_equalities(self.constraints.others(self.rules)) if unknowns else {}
        if count(every) <= count(unknowns):
            return every
        design = {meta["source"] for meta in self.variables.metas.values()}
        sources = [self.variables.metas[name]["source"] for name in unknowns]
        reached = downstream(self._model, [*(self.random_sources() - design), *sources])
        return self.among(every, reached) or every

    def random_sources(self) -> set[str]:
        return {str(self.evaluator.source_of(name)) for name in self._random}

    def among(self, chosen: Selection, sources: set[str]) -> Selection:
        """Keep the constraints that are on these outputs."""
        metas = self.constraints.metas
        return {name: mask for name, mask in chosen.items() if metas[name]["source"] in sources}

    def _check(self) -> None:
        for name in self._random:
            if self.solved_elements(name).size:
                raise InputError(
                    f"'{name}' is in solve_for, so it cannot also be random. To scatter only "
                    f"elements that are not solved, name those, as in '{name}[0]'."
                )
        for name in self.rules.keys() & self.equalities.keys():
            if (self.rules[name] & self.equalities[name]).any():
                raise InputError(f"'{name}' is in both solve_for and design_rules.")
        if count(self.unknowns) != count(self.equalities):
            advice = self.trajectories.refusal(self.request) or (
                "Name other variables or some of their elements, say which equalities they solve, "
                f"as in {self.request.spell({'variable': ['equality']})}, or try "
                f"{self.request.spell(True)}."
            )
            raise InputError(
                f"solve_for needs one unknown for each equality, but has {count(self.unknowns)} "
                f"({_sized(self.unknowns)}) for {count(self.equalities)} "
                f"({_sized(self.equalities)}). {advice}"
            )

    def solved_elements(self, name: str) -> Indices:
        """Give the positions within an input, or within elements of one, that are solved."""
        source, solved = self.evaluator.source_of(name), self.variables.parts(self.unknowns)
        own = [all_elements(meta) for meta in solved.values() if meta["source"] == source]
        if not own:
            return NO_ROWS
        return np.flatnonzero(np.isin(self.evaluator.places_of(name), np.concatenate(own)))

    def free_variables(self) -> Metas:
        """Return the design variables, or the parts of them, that are left to the optimizer."""
        free = self.variables.others(self.unknowns)
        if self.unknowns and not free:
            raise InputError("solve_for names every design variable, so none is left to optimize.")
        return self.variables.parts(free)

    def free_constraints(self) -> Metas:
        """Return the constraints that are left to the optimizer.

        The bounds of a solved variable join them, and so hold at the means.
        """
        free = self.constraints.parts(self.constraints.others(self.equalities))
        for name, meta in self.variables.parts(self.unknowns).items():
            if any(np.isfinite(declared_bound(meta, side)).any() for side in ("lower", "upper")):
                free[f"the bound of {name}"] = {**meta, "equals": None}
        return free

    def left_equalities(self) -> Selection:
        """Give those that hold only at the means, in the order of `free_constraints`."""
        return self._all_equalities(self.constraints.others(self.equalities))

    def possible_physics(self) -> Selection:
        """Give those of them that the user or Dymos has not shown to be design rules."""
        return without(without(self.left_equalities(), self.rules), self.trajectories.rules)

    def locate(self, state: LimitState) -> Port:
        """Enrol a limit state's output, which it may name by a constraint's alias."""
        source = self.constraints.metas.get(state.output, {}).get("source", state.output)
        return replace(self.evaluator.output(source, state.units), name=state.output)

    def spelled(self, more: Pairs) -> list[str] | Pairs:
        """Give the value of `solve_for` that solves these pairs too: a list, if that says it."""
        pairs = dict(self.request.pairs)
        if pairs and not self.request.is_paired:
            pairs[next(iter(pairs))] = self.constraints.spell(self.equalities)
        for name, own in more.items():
            pairs[name] = list(dict.fromkeys([*pairs.get(name, ()), *own]))
        named = self.constraints.select(equalities_in(pairs), True)
        meant = self.own_equalities(self.variables.select(pairs, True))
        is_same = named.keys() == meant.keys() and all((named[n] == meant[n]).all() for n in named)
        return list(pairs) if is_same else pairs

    def notice(self) -> str:
        """Say what True has chosen, and what β leaves out for a trajectory."""
        names, notes = self.variables.spell(self.unknowns), []
        if self.request.is_automatic:
            chosen = listed(names, len(names)) or "no variable"
            notes.append(f"{self.request.spell(True)} chose {chosen}.")
        if self.unknowns and self.trajectories.pairs:
            notes.append("β is that of the phases' grids, so check the design with simulate().")
        return " ".join(notes)

    def joined(self, free: Mapping[str, Array], solved: Mapping[str, Array]) -> dict[str, Array]:
        """Give the values of all design variables. One that is partly solved is made whole."""
        values = {**free, **solved}
        for name in free.keys() & solved.keys():
            mask, meta = self.unknowns[name], self.variables.metas[name]
            whole = np.empty(mask.size)
            whole[~mask], whole[mask] = free[name], solved[name]
            is_flat = declared_elements(meta) is not None
            values[name] = whole if is_flat else whole.reshape(self.variables.shape_of(name))
        return values

    def equations(self) -> Equations:
        """Call this last: it appends the unknowns and the residuals to the evaluator's vectors."""
        evaluator, unknowns = self.evaluator, self.variables.parts(self.unknowns)
        inputs = evaluator.current().size
        ports = [self._unknown(name, meta) for name, meta in unknowns.items()]
        rows, targets, names = [], [], []
        for name, meta in self.constraints.parts(self.equalities).items():
            port = evaluator.output(meta["source"], meta["units"], declared_elements(meta))
            rows.append(port.slots)
            targets.append((declared_bound(meta, "equals") - port.offset) / port.scale)
            names += self._element_names(name, meta)
        return Equations(
            inputs=inputs,
            unknowns=[n for item in unknowns.items() for n in self._element_names(*item)],
            ports=ports,
            names=names,
            rows=np.concatenate(rows),
            targets=np.concatenate(targets),
        )

    def _unknown(self, name: str, meta: Mapping[str, Any]) -> Port:
        if "undeclared" not in meta:
            return design_port(self.evaluator, name, meta)
        (spelled,) = self.variables.spell({name: self.unknowns[name]})
        return replace(self.evaluator.input(spelled), name=name)

    def _element_names(self, name: str, meta: Mapping[str, Any]) -> list[str]:
        shape = self.evaluator.shape_of(meta["source"])
        return element_names(name, shape, declared_elements(meta))


def _sized(chosen: Selection) -> str:
    """List the names, each with its size unless that is one."""
    sizes = {name: int(mask.sum()) for name, mask in chosen.items()}
    words = [f"'{name}'" + f" × {size}" * (size > 1) for name, size in sizes.items()]
    return ", ".join(words) or "the model has no equality constraint"
