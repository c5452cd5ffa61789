"""The first subproblem: the best design at fixed targets for each mode, by the user's optimizer."""

from typing import Any, NamedTuple

import numpy as np
import openmdao.api as om

from omrel.arrays import Array, norm
from omrel.constraints.component import SearchFailure, Selection, as_analysis_error
from omrel.constraints.pma import PMAConstraint
from omrel.constraints.ria import RIAConstraint
from omrel.drivers.margins import Margins, multipliers
from omrel.drivers.move_limits import Box
from omrel.drivers.optimizers import Optimizer
from omrel.drivers.restoration import restore
from omrel.models.openmdao_internals import inner_problem

_NEARLY_FEASIBLE = 0.3
_FEASIBLE = 1e-6
_STATIONARY = 0.02  # the share of the objective's gradient that no constraint opposes


class Solution(NamedTuple):
    design: Array
    is_feasible: bool
    has_stalled: bool = False  # the optimizer gave up short of an optimum


class Subproblem:
    """`tilt` is added to the objective's gradient, for what the targets alone cannot express."""

    def __init__(self, margins: Margins, box: Box, objective_scale: float, tilt: Array) -> None:
        self.margins, self.box, self.objective_scale, self.tilt = (
            margins,
            box,
            objective_scale,
            tilt,
        )

    def solve(self, optimizer: Optimizer, formulation: str, start: Array) -> Solution:
        margins = self.margins
        if margins.missed(start).max() > _NEARLY_FEASIBLE:
            start = self._restored(start)
            if margins.violation(start).max() > _FEASIBLE:
                return Solution(start, is_feasible=False)
        box, claims_success = self.box, True
        for _ in range(4):
            design, claims_success = self._optimize(optimizer, formulation, box, start)
            design = self._restored(design)
            is_feasible = margins.violation(design).max() <= _FEASIBLE
            if claims_success and is_feasible and not self._is_worse(design, start):
                return Solution(design, is_feasible=True)
            start = self._restored(start)
            if margins.violation(start).max() > _FEASIBLE:
                return Solution(design if is_feasible else start, is_feasible)
            # Some constraints can be met only with no margin to spare.
            margins.aim = np.minimum(margins.aim, (margins.surplus(start) + margins.aim).clip(0))
            if is_feasible and not self._is_worse(design, start):
                start = design
            if self._is_stationary(start):
                return Solution(start, is_feasible=True)
            box = box.around(start, 0.2)  # a method that samples does better in a smaller box
        return Solution(start, is_feasible=True, has_stalled=not claims_success)

    def _restored(self, design: Array) -> Array:
        if self.margins.missed(design).max() <= _FEASIBLE:
            return design
        restored = restore(self.margins, self.box, design)
        if self.box.distance(restored, design) < 1e-3 < self.margins.missed(restored).max():
            return restore(self.margins, self.box, restored, trade=True)
        return restored

    def _is_worse(self, design: Array, start: Array) -> bool:
        after, before = (
            self.margins.at(each).objective + self.tilt @ each for each in (design, start)
        )
        is_worse = after > before + 1e-7 * self.objective_scale
        return bool(is_worse and self.margins.violation(start).max() <= _FEASIBLE) and bool(
            self.margins.missed(start).max() <= _FEASIBLE
            or after > before + 1e-3 * self.objective_scale
        )

    def _is_stationary(self, design: Array) -> bool:
        margins = self.margins
        normals = margins.jacobian(design)
        active = normals[margins.surplus(design) < 1e-3]
        gradient = (margins.at(design).objective_gradient + self.tilt) * self.box.size
        normals = np.concatenate([active, -normals[margins.is_equality]])
        left = multipliers(gradient / self.objective_scale, normals, self.box, design)[1]
        return bool(left <= _STATIONARY * max(float(norm(gradient)) / self.objective_scale, 0.1))

    def _optimize(
        self, optimizer: Optimizer, formulation: str, box: Box, start: Array
    ) -> tuple[Array, bool]:
        problem = inner_problem()
        group = problem.model
        inset = 1e-3 * (box.upper - box.lower) * optimizer.is_interior
        inside = np.clip(start, box.lower + inset, box.upper - inset)
        group.add_subsystem("start", om.IndepVarComp("design", inside), promotes=["*"])
        group.add_design_var(
            "design", lower=box.lower, upper=box.upper, adder=-start, scaler=1 / box.size
        )
        self._add_nominal(group, optimizer, start)
        self._add_modes(group, optimizer, formulation, start)
        try:
            claims_success = optimizer.run(problem, 1e-7 if self.margins.model.is_exact else 1e-8)
        except SearchFailure as failure:
            raise failure.cause() or failure from None
        design = problem.get_val("design")
        return (box.clip(design), claims_success) if np.isfinite(design).all() else (start, False)

    def _add_nominal(self, group: Any, optimizer: Optimizer, start: Array) -> None:
        margins, count = self.margins, len(self.margins.targets)
        group.add_subsystem("nominal", _NominalComponent(self), promotes=["*"])
        offset = margins.at(start).objective + self.tilt @ start
        group.add_objective("objective", adder=-offset, scaler=1 / self.objective_scale)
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
        for modes in (np.flatnonzero(by_index), np.flatnonzero(~by_index)):
            if not modes.size:
                continue
            model, rows = (
                Selection(margins.model, modes, found.points[modes]),
                np.arange(modes.size),
            )
            targets = margins.targets[modes]
            if by_index[modes[0]]:
                component = RIAConstraint(model=model, tolerance=tolerance)
                group.add_subsystem("ria", component, promotes=["*"])
                optimizer.constrain(group, "beta", rows, targets + aim[modes], np.ones(modes.size))
            else:
                pma = PMAConstraint(model=model, beta_target=targets, tolerance=tolerance)
                group.add_subsystem("pma", pma, promotes=["*"])
                optimizer.constrain(group, "performance", rows, (aim * scale)[modes], scale[modes])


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
