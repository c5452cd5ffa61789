"""The model as its author declared it, with every design variable free and nothing solved."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from omrel.models.equalities.declared import Declared
from omrel.models.limit_state import LimitState, bound_names
from omrel.models.space import InputSpace
from omrel.models.true_model import TrueModel
from omrel.probability.distributions.distribution import Distribution
from omrel.runs.evaluator import Port
from omrel.runs.problem.declarations import all_elements, declared_bound, design_port


def design_space(
    declared: Declared,
    variables: Mapping[str, Any],
    random: Mapping[str, Distribution],
    correlation: Any,
    states: Sequence[LimitState],
) -> InputSpace:
    """Enrol these declared design variables, with their bounds, and then the random ones."""
    evaluator = declared.evaluator
    ports = [design_port(evaluator, name, meta) for name, meta in variables.items()]
    space = InputSpace(evaluator, ports, random, correlation, bound_names(states))
    space.lower, space.upper = (
        np.concatenate([declared_bound(meta, side) for meta in variables.values()])
        for side in ("lower", "upper")
    )
    return space


def whole_model(
    declared: Declared,
    random: Mapping[str, Distribution],
    states: Sequence[LimitState],
    derivatives: str,
    responses: Iterable[tuple[str, Mapping[str, Any]]],
) -> tuple[TrueModel, list[Port]]:
    """Its last channels are these objectives and constraints, whose ports it gives too."""
    evaluator, ports = declared.evaluator, []
    space = design_space(declared, declared.variables.metas, random, None, states)
    for name, meta in responses:
        port = evaluator.output(meta["source"], meta["units"], all_elements(meta))
        ports.append(replace(port, name=name))
    true = TrueModel(evaluator, space, states, derivatives, locate=declared.locate, extra=ports)
    return true, ports
