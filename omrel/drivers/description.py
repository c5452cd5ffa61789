"""Puts a problem's statement into the words and units that its report shows."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.drivers.statement import Statement
from omrel.models.limit_state import LimitState, bound_names
from omrel.models.space import InputSpace
from omrel.probability.distributions.moments import MomentDistribution
from omrel.probability.joint import JointDistribution
from omrel.probability.marginals.truncated import TruncatedMarginal
from omrel.report.protocol import Description, DesignVariable, RandomVariable
from omrel.runs.evaluator import NO_BOUND
from omrel.runs.problem.declarations import declared_bound, design_variables_of
from omrel.runs.problem.problem_evaluator import ProblemEvaluator

_FRACTILE = 1.6448536269514722  # Φ⁻¹(0.95)


def describe(statement: Statement, design: Array) -> Description:
    """It runs no model."""
    true, evaluator = statement.model, statement.evaluator
    group = evaluator.problem.model
    (objective,), variables = group.get_objectives().values(), design_variables_of(group)
    constraints, random = group.get_constraints(), true.space.random
    names = statement.named(design)
    states = true._limit_states or ()
    units = [state.units or _output_units(evaluator, state, constraints) for state in states]
    # A random bound with no units of its own is in those of its output.
    of_bounds = {
        name: each
        for state, each in zip(states, units, strict=True)
        for name in bound_names([state])
    }
    return Description(
        objective_units=_units(evaluator, objective),
        objective_sign=statement.nominal.objective_sign,
        design=[_design_variable(evaluator, variables[name]) for name in names],
        random=list(_random_variables(true.space, true.at(design).place.joint, of_bounds)),
        dependence=[
            (first, second, f"a correlation of {by:g}" if isinstance(by, float) else repr(by))
            for first, second, by in random._dependence.pairs()
        ],
        limit_states=[
            (state.output, _failure(state), each) for state, each in zip(states, units, strict=True)
        ],
    )


def _units(evaluator: ProblemEvaluator, meta: Mapping[str, Any]) -> str | None:
    return meta["units"] or evaluator.units_of(meta["source"])


def _output_units(
    evaluator: ProblemEvaluator, state: LimitState, constraints: Mapping[str, Any]
) -> str | None:
    return evaluator.units_of(constraints.get(state.output, {}).get("source", state.output))


def _design_variable(evaluator: ProblemEvaluator, meta: Mapping[str, Any]) -> DesignVariable:
    lower, upper = (declared_bound(meta, side) for side in ("lower", "upper"))
    return DesignVariable(lower, upper, _units(evaluator, meta))


def _random_variables(
    space: InputSpace, joint: JointDistribution, of_bounds: Mapping[str, str | None]
) -> Iterator[RandomVariable]:
    given = space.random.distributions.items()
    for (name, distribution), marginal in zip(given, joint.marginals, strict=True):
        whole = marginal.whole if isinstance(marginal, TruncatedMarginal) else marginal
        is_plain = isinstance(distribution, MomentDistribution) and whole is marginal
        text = type(distribution).__name__ if is_plain else _short(repr(distribution))
        is_field = space.random.blocks[name] != space.random.places[name]  # Its modes are unitless.
        moments = np.where(whole.has_variance, [whole.mean, whole.std], np.nan)
        fractiles = marginal.to_physical(
            np.outer([-_FRACTILE, _FRACTILE], np.ones_like(marginal.std))
        )
        units = None if is_field else space.random_ports[name].units or of_bounds.get(name)
        for mean, std, low, high in np.vstack([moments, fractiles]).T.tolist():
            yield RandomVariable(text, mean, std, low, high, units)


def _short(text: str) -> str:
    return textwrap.shorten(text, 160, placeholder=" …")


def _failure(state: LimitState) -> str:
    if state.lower is None and state.upper is None:
        return "below 0"
    sides = {"below": _bound(state.lower), "above": _bound(state.upper)}
    return ", or ".join(f"{side} {bound}" for side, bound in sides.items() if bound)


def _bound(given: Any) -> str:
    """It is empty for a side that is open."""
    if given is None or isinstance(given, str):
        return given or ""
    values = np.ravel(given).astype(float)
    ends = np.unique(values[np.abs(values) < NO_BOUND])
    if ends.size > 1:
        return f"each element's own bound, from {ends[0]:g} to {ends[-1]:g}"
    return "".join(f"{end:g}" for end in ends)
