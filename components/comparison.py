"""Solves one problem by the nested and the sequential methods, to set them side by side."""

import argparse
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import openmdao.api as om

import omrel


class Row(NamedTuple):
    objective: float
    beta_system: float
    runs: int
    success: bool


def wants_comparison(description: str | None) -> bool:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--compare", action="store_true", help="solve it by five methods")
    return bool(parser.parse_args().compare)


def nested(
    model: Callable[[], om.Group],
    options: Mapping[str, Any],
    *,
    with_modes: bool,
    start: float | None = None,
) -> Row:
    """SLSQP around a full system analysis. The objective comes from a second copy of the model."""
    plain = om.Problem(model(), reports=False).setup()
    plain.final_setup()
    variables, (objective,) = plain.model.get_design_vars(), plain.model.get_objectives()
    uncertain = omrel.UncertainModel(
        model,
        random=options["random"],
        limit_states=options["limit_states"],
        design=variables.keys(),
    )
    problem = om.Problem(reports=False)
    cost = om.SubmodelComp(
        problem=om.Problem(model(), reports=False), inputs=list(variables), outputs=[objective]
    )
    problem.model.add_subsystem("cost", cost, promotes=["*"])
    problem.model.add_subsystem("safety", omrel.SystemConstraint(model=uncertain), promotes=["*"])
    for name, meta in variables.items():
        value = plain.get_val(name) if start is None else np.full(meta["size"], start)
        problem.model.set_input_defaults(name, value)
        problem.model.add_design_var(name, lower=meta["lower"], upper=meta["upper"])
    plain.run_model()
    problem.model.add_objective(objective, ref=0.1 * plain.get_val(objective).item())
    problem.model.add_constraint("beta_system", lower=options["beta_system"])
    if with_modes:
        problem.model.add_constraint("beta", lower=options["beta"])
    problem.driver = om.ScipyOptimizeDriver(disp=False)
    try:
        success = problem.setup().run_driver().success
    except om.AnalysisError:
        success = False
    found = (problem.get_val(name).item() for name in (objective, "beta_system"))
    return Row(next(found), next(found), uncertain.runs, success)


def sequential(model: Callable[[], om.Group], options: Mapping[str, Any]) -> Row:
    problem = om.Problem(model(), driver=omrel.SequentialDriver(**options), reports=False)
    problem.setup().run_driver()
    result = problem.driver.reliability
    return Row(result.objective, result.beta_system, result.runs, result.success)


def compare(
    model: Callable[[], om.Group],
    options: Mapping[str, Any],
    published: Mapping[str, tuple[float, int]],
    *,
    method: str = "ditlevsen",
    nested_start: float | None = None,
) -> str:
    """A table of five methods. `method` is how the published sequences rate the system."""
    as_published = {**options, "allocation": "nearest", "surrogate": None, "system_method": method}
    rows = {
        "nested, system alone": nested(model, options, with_modes=False, start=nested_start),
        "nested, modes and system": nested(model, options, with_modes=True, start=nested_start),
        "sequential RIA": sequential(model, as_published | {"formulation": "ria"}),
        "sequential PMA": sequential(model, as_published),
        "omrel's default": sequential(model, options),
    }
    line = "{:26}{:>11}{:>10}{:>7}{:>12}{:>13}".format
    lines = [line("method", "objective", "system β", "runs", "published", "evaluations")]
    for name, row in rows.items():
        ours = (
            (f"{row.objective:.6g}", f"{row.beta_system:.4f}") if row.success else ("failed", "-")
        )
        lines.append(line(name, *ours, row.runs, *published.get(name, ("-", "-"))))
    lines.append("\nA run gives every limit state. A published evaluation is of one limit state,")
    lines.append("and those counts include finite differences.")
    return "\n".join(lines)
