"""What `solve_for` means to an UncertainModel, which has no optimizer."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from omrel.models.equalities.declared import Declared
from omrel.names import listed, without_index
from omrel.runs.evaluator import Port
from omrel.runs.problem.flow import downstream


def unsolved_part(declared: Declared, name: str) -> list[Port]:
    """Enrol what is not solved of an input, if anything."""
    evaluator, solved = declared.evaluator, declared.solved_elements(name)
    if not solved.size:
        return [evaluator.input(name)]
    free = np.delete(evaluator.places_of(name), solved)
    source, units = str(evaluator.source_of(name)), evaluator.units_of(without_index(name))
    return [replace(evaluator.input(source, units, free), name=name)] if free.size else []


def unsolved_values(declared: Declared, at: Mapping[str, Any]) -> dict[str, Any]:
    """Leave the solved elements out of a design, since a driver's result has those too."""
    values = {}
    for name, value in at.items():
        solved = declared.solved_elements(name)
        if not solved.size:
            values[name] = value
            continue
        is_solved = np.isin(np.arange(declared.evaluator.places_of(name).size), solved)
        if name in declared.unknowns and np.size(value) == declared.unknowns[name].size:
            is_solved = declared.unknowns[name]  # A result has only the declared elements.
        if not is_solved.all():
            is_whole = np.size(value) == is_solved.size
            values[name] = np.ravel(value)[~is_solved] if is_whole else value
    return values


def warn_if_unsolved(declared: Declared) -> None:
    """Nothing holds an equality even at the means, so warn if a random input may move one."""
    request, model = declared.request, declared.evaluator.problem.model
    if declared.unknowns or request.is_automatic or not (left := declared.possible_physics()):
        return
    random, variables = declared.random_sources(), declared.variables.metas
    if not (moved := declared.among(left, downstream(model, random, trusts_partials=False))):
        return
    sources = {declared.constraints.metas[name]["source"] for name in moved}
    candidates = [
        name
        for name, meta in variables.items()
        if meta["source"] not in random and sources & downstream(model, [meta["source"]])
    ]
    if candidates or not variables:
        among = f", among {listed(candidates)}" if candidates else ""
        warnings.warn(
            f"A random input may move the equality {listed(moved)}, which an analysis does not "
            "hold. If it stands for physics, name the variables that it determines in "
            f"solve_for{among}, or try solve_for=True. If not, give {request.spell_rules(moved)}.",
            stacklevel=3,
        )
