"""The first subproblem: the best design at fixed targets for each mode, by the user's optimizer."""

import gc
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import openmdao.api as om

from omrel.arrays import Array
from omrel.constraints.component import SearchFailure, Selection, as_analysis_error
from omrel.constraints.pma import PMAConstraint
from omrel.constraints.ria import RIAConstraint
from omrel.drivers.subproblems.margins import Margins
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.drivers.subproblems.trust_region import Box
from omrel.runs.problem.openmdao_internals import inner_problem

_LARGE = 10_000  # constraints times variables


@dataclass
class Subproblem:
    """Poses it as an OpenMDAO problem of its own, built from the constraint components."""

    margins: Margins
    box: Box
    objective_scale: float
    tilt: Array  # added to the objective's gradient, for what the targets alone cannot express
    tolerance: float

    @cached_property
    def curved_size(self) -> Array:
        """Sizes that make a guess at the curvature one, which is where quasi-Newton methods begin.

        In sizing, a variable's curvature is about its share of the objective.
        """
        size = self.box.size
        share = np.abs(self.margins.start.objective_gradient) * size / self.objective_scale
        return np.asarray(size / np.sqrt(share + 0.01 / size.size))

    def optimize(
        self, optimizer: Optimizer, formulation: str, box: Box, start: Array, promise: float
    ) -> tuple[Array, bool]:
        """The design, and whether the optimizer claims success. `promise` is the gain expected."""
        if self.margins.start.jacobian.size > _LARGE:
            gc.collect()  # a spent Problem is a cycle, which holds on to its surrogate
        problem = inner_problem()
        group = problem.model
        unit = (
            self.curved_size
            if optimizer.uses_gradients and not optimizer.is_interior
            else box.upper - box.lower + 1e-9 * box.size
        )
        inset = optimizer.inset * (box.upper - box.lower)
        inside = np.clip(start, box.lower + inset, box.upper - inset)
        group.add_subsystem("start", om.IndepVarComp("design", inside), promotes=["*"])
        group.add_design_var(
            "design", lower=box.lower, upper=box.upper, adder=-start, scaler=1 / unit
        )
        # A barrier method stops while its barrier still counts, so the gain must dwarf that.
        scale = self.objective_scale * (0.01 * min(promise, 0.1) if optimizer.is_interior else 1.0)
        self._add_nominal(group, optimizer, start, scale)
        self._add_modes(group, optimizer, formulation, start)
        try:
            claims_success = optimizer.run(problem, self.tolerance)
        except SearchFailure as failure:
            raise failure.cause() or failure from None
        design = problem.get_val("design")
        return (box.clip(design), claims_success) if np.isfinite(design).all() else (start, False)

    def _add_nominal(self, group: Any, optimizer: Optimizer, start: Array, unit: float) -> None:
        margins, count = self.margins, len(self.margins.targets)
        group.add_subsystem("nominal", _NominalComponent(self), promotes=["*"])
        offset = margins.at(start).objective + self.tilt @ start
        group.add_objective("objective", adder=-offset, scaler=1 / unit)
        scale, is_equality = margins.scale[count:], margins.nominal.is_equality
        zero, equalities = np.zeros(scale.size), np.flatnonzero(is_equality)
        optimizer.constrain(group, "constraints", np.flatnonzero(~is_equality), zero, scale)
        if optimizer.takes_equalities:
            optimizer.constrain(group, "constraints", equalities, zero, scale, "equals")
        else:  # as a narrow band
            band = -0.5 * margins.allowed[count:] * scale
            optimizer.constrain(group, "negated", equalities, band, scale)
            optimizer.constrain(group, "repeated", equalities, band, scale)

    def _add_modes(self, group: Any, optimizer: Optimizer, formulation: str, start: Array) -> None:
        margins, found = self.margins, self.margins.at(start).found
        count, tolerance = len(margins.targets), margins.search_tolerance
        scale, aim = margins.scale[:count], margins.aim[:count]
        # A mode that hardly scatters has no index to follow, but still has a performance.
        by_index = (found.slope > 0.5 * scale) & (formulation == "ria")
        if not margins.model.is_exact:  # nor has a surrogate, far from where it was fitted
            by_index &= found.values < 2 * scale
        for modes in (np.flatnonzero(by_index), np.flatnonzero(~by_index)):
            if not modes.size:
                continue
            model, rows = (
                Selection(margins.model, modes, found.points[modes]),
                np.arange(modes.size),
            )
            targets, units = margins.targets[modes], np.full(modes.size, optimizer.margin_unit)
            if by_index[modes[0]]:
                component = RIAConstraint(model=model, tolerance=tolerance)
                group.add_subsystem("ria", component, promotes=["*"])
                optimizer.constrain(group, "beta", rows, targets + aim[modes], units)
            else:
                pma = PMAConstraint(model=model, beta_target=targets, tolerance=tolerance)
                group.add_subsystem("pma", pma, promotes=["*"])
                optimizer.constrain(
                    group, "performance", rows, (aim * scale)[modes], units * scale[modes]
                )


class _NominalComponent(om.ExplicitComponent):
    """The objective and the deterministic constraints."""

    def __init__(self, subproblem: Subproblem) -> None:
        super().__init__()
        self._model, self._nominal = subproblem.margins.model, subproblem.margins.nominal
        self._tilt, equalities = subproblem.tilt, self._nominal.is_equality
        self._signs = {"constraints": 1.0} if equalities.size else {}
        if equalities.any():
            self._signs |= {"negated": -1.0, "repeated": 1.0}

    def setup(self) -> None:
        self.add_input("design", shape=self._tilt.size)
        self.add_output("objective")
        for name in self._signs:
            self.add_output(name, shape=self._nominal.is_equality.size)
        self.declare_partials("*", "design")

    def compute(self, inputs: Any, outputs: Any) -> None:
        with as_analysis_error():
            values = self._nominal.values(self._model.at(inputs["design"].copy()))
        outputs["objective"] = values[0] + self._tilt @ inputs["design"]
        for name, sign in self._signs.items():
            outputs[name] = sign * values[1:]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        with as_analysis_error():
            gradients = self._nominal.gradients(self._model.at(inputs["design"].copy()))
        partials["objective", "design"] = gradients[0] + self._tilt
        for name, sign in self._signs.items():
            partials[name, "design"] = sign * gradients[1:]
