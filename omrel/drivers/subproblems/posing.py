"""Poses a subproblem as an OpenMDAO problem of its own, built from the constraint components."""

import gc
from typing import Any

import numpy as np
import openmdao.api as om

from omrel.arrays import Array
from omrel.constraints.component import SearchFailure, Selection, as_analysis_error
from omrel.constraints.pma import PMAConstraint
from omrel.constraints.ria import RIAConstraint
from omrel.drivers.constants import ROUNDING
from omrel.drivers.first_order.margins import Margins, joined
from omrel.drivers.subproblems.constants import LARGE, MARGIN_UNIT
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.drivers.subproblems.slsqp import slsqp
from omrel.drivers.trust_region import Box
from omrel.runs.problem.openmdao_internals import inner_problem


def optimize(
    optimizer: Optimizer,
    formulation: str,
    margins: Margins,
    start: Array,
    box: Box,
    linear_term: Array,
    objective_unit: float,
    tolerance: float,
) -> Array:
    """Run the optimizer from `start`. The sizes of `box` are the units of a gradient method."""
    if optimizer.is_default and formulation == "pma":
        return _by_slsqp(margins, start, box, linear_term, objective_unit, tolerance)
    if margins.start.gradients.size > LARGE:
        gc.collect()  # A spent Problem is a cycle, which holds on to its surrogate.
    problem, width = inner_problem(), box.upper - box.lower
    group, is_quasi_newton = problem.model, optimizer.uses_gradients and not optimizer.is_interior
    unit, inset = box.size if is_quasi_newton else width + ROUNDING * box.size, optimizer.inset
    inside = np.clip(start, box.lower + inset * width, box.upper - inset * width)
    group.add_subsystem("start", om.IndepVarComp("design", inside), promotes=["*"])
    group.add_design_var("design", lower=box.lower, upper=box.upper, adder=-start, scaler=1 / unit)
    group.add_subsystem("terms", _Terms(margins, linear_term), promotes=["*"])
    offset = margins.at(start).objective + linear_term @ start
    group.add_objective("objective", adder=-offset, scaler=1 / objective_unit)
    _constrain_terms(group, optimizer, margins)
    _add_modes(group, optimizer, formulation, margins, start)
    try:
        optimizer.run(problem, tolerance)
    except SearchFailure as failure:
        raise failure.cause() or failure from None
    design = problem.get_val("design")
    return box.clip(design) if np.isfinite(design).all() else start


def _by_slsqp(
    margins: Margins, start: Array, box: Box, linear_term: Array, unit: float, tolerance: float
) -> Array:
    """The default does without a Problem, whose setup would take longer than the solve."""
    held, offset = margins.held, margins.at(start).objective
    units = np.append(unit, np.where(held < len(margins.targets), MARGIN_UNIT, 1.0))

    def functions(step: Array) -> tuple[Array, Array]:
        at = margins.at(design := box.clip(start + step * box.size))
        values = np.append(
            at.objective - offset + linear_term @ (design - start), margins.surplus(design)[held]
        )
        normals = margins.jacobian(design)[held] / margins.size
        gradients = np.vstack([at.gradients[0] + linear_term, normals]) * box.size
        return values / units, gradients / units[:, None]

    lower, upper = ((end - start) / box.size for end in box[:2])
    step = slsqp(functions, 0 * start, (lower, upper), margins.is_equality[held], tolerance)
    return box.clip(start + step * box.size)


def _constrain_terms(group: Any, optimizer: Optimizer, margins: Margins) -> None:
    rows = slice(len(margins.targets), None)
    scale, is_equality = margins.scale[rows], margins.is_equality[rows]
    aim, equalities = margins.aim[rows] * scale, np.flatnonzero(is_equality)
    optimizer.constrain(group, "constraints", np.flatnonzero(~is_equality), aim, scale)
    if optimizer.takes_equalities:
        optimizer.constrain(group, "constraints", equalities, aim, scale, "equals")
    else:  # Each becomes a narrow band.
        half = margins.allowed[rows] * scale / 2
        optimizer.constrain(group, "negated", equalities, -aim - half, scale)
        optimizer.constrain(group, "repeated", equalities, aim - half, scale)


def _add_modes(
    group: Any, optimizer: Optimizer, formulation: str, margins: Margins, start: Array
) -> None:
    found = margins.at(start).found
    count = len(margins.targets)
    tolerance = margins.search_tolerance
    scale, aim = margins.scale[:count], margins.aim[:count]
    # A mode that hardly scatters has no index to follow, but still has a performance. Nor is a
    # performance that falls short of its target the same as an index that does.
    by_index = (found.slope > 0.5 * scale) & (aim >= 0) & (formulation == "ria")
    if not margins.model.is_exact:  # A surrogate has no index far from where it was fitted.
        by_index &= found.values < 2 * scale
    for is_index in (True, False):
        modes = np.flatnonzero(margins.is_held & (by_index == is_index))
        if not modes.size:
            continue
        model, rows = Selection(margins.model, modes, found.points[modes]), np.arange(modes.size)
        targets, units = margins.targets[modes], np.full(modes.size, optimizer.margin_unit)
        if is_index:
            ria = RIAConstraint(model=model, tolerance=tolerance)
            group.add_subsystem("ria", ria, promotes=["*"])
            optimizer.constrain(group, "beta", rows, targets + aim[modes], units)
        else:
            pma = PMAConstraint(model=model, beta_target=targets, tolerance=tolerance)
            group.add_subsystem("pma", pma, promotes=["*"])
            least = (aim * scale)[modes]
            optimizer.constrain(group, "performance", rows, least, units * scale[modes])


class _Terms(om.ExplicitComponent):
    """Outputs the objective, and every constraint that is not a mode's first-order one."""

    def __init__(self, margins: Margins, linear_term: Array) -> None:
        super().__init__()
        self._model, self._terms, self._linear_term = margins.model, margins.all_terms, linear_term
        self._count = margins.scale.size - len(margins.targets)
        self._signs = {"constraints": 1.0} if self._count else {}
        if margins.is_equality.any():
            self._signs |= {"negated": -1.0, "repeated": 1.0}

    def setup(self) -> None:
        self.add_input("design", shape=self._linear_term.size)
        self.add_output("objective")
        for name in self._signs:
            self.add_output(name, shape=self._count)
        self.declare_partials("*", "design")

    def compute(self, inputs: Any, outputs: Any) -> None:
        with as_analysis_error():
            states = self._model.at(inputs["design"].copy())
            values = joined([term.values(states) for term in self._terms])
        outputs["objective"] = values[0] + self._linear_term @ inputs["design"]
        for name, sign in self._signs.items():
            outputs[name] = sign * values[1:]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        with as_analysis_error():
            states = self._model.at(inputs["design"].copy())
            gradients = joined([term.gradients(states) for term in self._terms])
        partials["objective", "design"] = gradients[0] + self._linear_term
        for name, sign in self._signs.items():
            partials[name, "design"] = sign * gradients[1:]
