"""Joins the limit states that the user names to the constraints that the problem declares."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from omrel.errors import InputError
from omrel.models.limit_state import LimitState, as_limit_states, chosen_elements
from omrel.probability.distributions.distribution import Distribution
from omrel.runs.problem.declarations import declared_bound, declared_elements
from omrel.runs.problem.problem_evaluator import ProblemEvaluator
from omrel.runs.problem.variables import convert_units


def read_limit_states(
    evaluator: ProblemEvaluator,
    given: Any,
    constraints: Mapping[str, Any],
    random: Mapping[str, Distribution],
    advice: str,
) -> list[LimitState]:
    """Read those `given`, or else every inequality constraint. Any `advice` says how to get one."""
    if given is None:
        given = [name for name, meta in constraints.items() if meta["equals"] is None]
        if not given:
            raise InputError(
                advice or "The model has no inequality constraint. Name its limit_states."
            )
    states = []
    for state in as_limit_states(given):
        is_bare = state.lower is None and state.upper is None
        names = _constraints_on(evaluator, state.output, constraints) if is_bare else []
        if names and (state.indices is not None or state.units is not None):
            raise InputError(
                f"'{state.output}' is a constraint. Give its bare name to keep its bounds, or give "
                "the LimitState bounds of its own."
            )
        if not is_bare and state.output in constraints:
            meta = constraints[state.output]
            _warn_of_other_units(evaluator, state, meta, random)
            state = _within_alias(evaluator, state, meta)
        states += [_as_limit_state(evaluator, name, constraints[name]) for name in names] or [state]
    return states


def _constraints_on(
    evaluator: ProblemEvaluator, name: str, constraints: Mapping[str, Any]
) -> list[str]:
    """Name the constraint of this name or alias, or else all those on the output of this name."""
    if name in constraints or not evaluator.has_input(name):
        return [name] if name in constraints else []
    source = evaluator.problem.model.get_source(name)
    return [key for key, meta in constraints.items() if meta["source"] == source]


def _as_limit_state(evaluator: ProblemEvaluator, name: str, meta: Mapping[str, Any]) -> LimitState:
    if meta["equals"] is not None:
        raise InputError(f"'{name}' is an equality, which cannot hold with a probability.")
    shape, chosen = evaluator.shape_of(meta["source"]), declared_elements(meta)
    indices = None if chosen is None else np.unravel_index(chosen, shape or (1,))
    lower, upper = declared_bound(meta, "lower"), declared_bound(meta, "upper")
    return LimitState(name, lower=lower, upper=upper, indices=indices, units=meta["units"])


def _within_alias(
    evaluator: ProblemEvaluator, state: LimitState, meta: Mapping[str, Any]
) -> LimitState:
    """An alias names only the elements that it was declared with."""
    named, shape = declared_elements(meta), evaluator.shape_of(meta["source"])
    if meta["alias"] != state.output or named is None:
        return state
    if state.indices is None:
        return replace(state, indices=np.unravel_index(named, shape or (1,)))
    if not np.isin(chosen_elements(state, shape), named).all():
        raise InputError(
            f"indices={state.indices!r} count in the whole of '{meta['name']}', and reach past the "
            f"elements that its alias '{state.output}' names. Name the output, or drop indices."
        )
    return state


def _warn_of_other_units(
    evaluator: ProblemEvaluator,
    state: LimitState,
    meta: Mapping[str, Any],
    random: Mapping[str, Distribution],
) -> None:
    """A bound that states no units could be in the output's, or in those of its constraint."""

    def has_units(bound: Any) -> bool:
        if not isinstance(bound, str):
            return bound is None
        of_input = evaluator.has_input(bound) and evaluator.units_of(bound)
        return bool(of_input or (bound in random and random[bound].units))

    own = evaluator.units_of(meta["source"])
    is_stated = state.units or (has_units(state.lower) and has_units(state.upper))
    if not is_stated and convert_units(state.output, own, meta["units"] or own) != (1.0, 0.0):
        warnings.warn(
            f"The bounds of the limit state '{state.output}' are taken in {own}, as its output is, "
            f"though its constraint is declared in {meta['units']}. Give the LimitState units=.",
            stacklevel=2,
        )
