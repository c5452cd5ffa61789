"""The last word on a design, from the true model alone."""

from dataclasses import dataclass

import numpy as np

from omrel.arrays import Array, Mask
from omrel.drivers.approximation import Approximation
from omrel.drivers.statement import Statement
from omrel.drivers.subproblems.estimate import Correction, Outlook
from omrel.drivers.tolerances import Tolerances
from omrel.drivers.verification.counterexamples import heed_counterexamples
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.design_point import find_design_points
from omrel.methods.first_order.mean_value import find_performance
from omrel.methods.first_order.search import AGREEMENT, Status
from omrel.models.design_model import LimitStatesAt

_SADDLE_RISK = 0.3  # the cycles have already pushed each mode off any line of symmetry
_ROUNDING = 1e-7  # in β


@dataclass(frozen=True)
class Verdict:
    states: LimitStatesAt
    found: DesignPoints
    is_exact: Mask  # false where a mode's β is only known to be at least what `found` says
    objective: float
    beta_system: float
    faults: list[str]


def confirm(
    statement: Statement, outlook: Outlook, tolerances: Tolerances, approximation: Approximation
) -> Verdict:
    states, needs = statement.model.at(outlook.design), outlook.needs
    values = statement.nominal.values(states)
    found, is_exact = _design_points(states, outlook, tolerances, approximation)
    targets, tolerance = outlook.margins.targets, tolerances.design_point
    is_exact[heed_counterexamples(statement.model, states, found, targets, tolerance)] = True
    beta_system = needs.system.analyse(states, found).beta
    faults = [
        f"'{states.modes[mode]}' has β = {found.beta[mode]:.4g}, below {needs.floors[mode]:.4g}"
        for mode in np.flatnonzero(found.beta < needs.floors - _ROUNDING).tolist()
    ]
    if needs.beta_system is not None and not beta_system >= needs.beta_system - _ROUNDING:
        weights = needs.system.index(found.beta, found.alpha).by_beta
        weights = weights if weights.any() else needs.system.members & (found.beta < 0)
        leaders = np.flatnonzero(weights >= 0.2 * weights.max()).tolist()
        leaders.sort(key=lambda mode: found.beta[mode])
        names = ", ".join(f"'{states.modes[m]}' (β = {found.beta[m]:.4g})" for m in leaders[:10])
        faults.append(
            f"the system has β = {beta_system:.4g}, below {needs.beta_system:.4g}, through {names}"
        )
    missed = np.where(statement.nominal.is_equality, np.abs(values[1:]), -values[1:])
    allowed = (outlook.margins.allowed * outlook.margins.scale)[len(states.modes) :]
    faults += [
        f"the constraint '{statement.nominal.names[row + 1]}' is off by {missed[row]:.4g}"
        for row in np.flatnonzero(missed > 1.01 * allowed).tolist()
    ]
    held = np.flatnonzero(np.abs(found.beta - needs.floors - 0.005) <= 0.005)[:10].tolist()
    if faults and held:
        faults.append("with no room left in " + ", ".join(f"'{states.modes[m]}'" for m in held))
    objective = statement.nominal.objective_sign * float(values[0])
    return Verdict(states, found, is_exact, objective, beta_system, faults)


def _design_points(
    states: LimitStatesAt, outlook: Outlook, tolerances: Tolerances, approximation: Approximation
) -> tuple[DesignPoints, Mask]:
    margins, varies = outlook.margins, states.joint.varies
    modes, is_far = np.arange(len(outlook.beta)), outlook.beta > margins.targets + 0.5
    tolerance = tolerances.design_point * np.where(is_far, 10.0, 1.0)
    starts = (
        outlook.points if margins.model.is_exact else approximation.approach(outlook, tolerance)
    )
    found = find_design_points(
        states,
        modes,
        starts,
        varies=varies,
        tolerance=tolerance,
        saddle_risk=_SADDLE_RISK * np.where(is_far, 3.0, 1.0),
        agreement=np.where(is_far, 0.0, AGREEMENT),
        scout=True,
    )
    is_exact, lost = found.converged, np.flatnonzero(~found.converged)
    if lost.size:
        # The model need not run as far out as a design point, if it is safe out to the target.
        targets = np.maximum(margins.targets, np.minimum(outlook.beta, margins.targets + 0.01))[
            lost
        ]
        within = find_performance(states, lost, targets, varies=varies, tolerance=tolerance.min())
        for row in np.flatnonzero(~within.converged | (within.values < 0)).tolist():
            raise found.error(states, int(lost[row]))
        direction = np.where(within.slope[:, None] > 0, within.alpha, np.eye(1, varies.size))
        found.points[lost], found.gradients[lost] = targets[:, None] * direction, -direction
        found.values[lost], found.status[lost] = 0.0, Status.CONVERGED
    return found, is_exact


def true_correction(
    statement: Statement, outlook: Outlook, tolerances: Tolerances, approximation: Approximation
) -> Correction:
    """For a system with parallel groups, whose joint design points no surrogate is anchored at."""
    states, system = statement.model.at(outlook.design), outlook.needs.system
    found = _design_points(states, outlook, tolerances, approximation)[0]
    own, by_beta = outlook.system_index(outlook.beta)
    offset = system.analyse(states, found).beta - own
    if not np.isfinite(offset):
        return Correction(outlook.design, 0.0, np.zeros(outlook.design.size))
    slope = system.design_gradient(states, found, 3e-3) - by_beta @ outlook.by_design
    return Correction(outlook.design, offset, slope)


def describe(faults: list[str], most: int = 12) -> str:
    more = f"; and {len(faults) - most} more" if len(faults) > most else ""
    return "; ".join(faults[:most]) + more


def pf_shares(verdict: Verdict, by_beta: Array) -> Array:
    """Each variable's share of the system's risk, from that of each mode."""
    shares = by_beta.clip(0) @ verdict.states.joint.importance(verdict.found.alpha)
    return np.asarray(shares / shares.sum() if shares.any() else shares)
