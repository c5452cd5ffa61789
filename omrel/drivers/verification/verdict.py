"""The last word on a design, from the true model alone."""

from dataclasses import dataclass

import numpy as np

from omrel.arrays import Array, Mask, missed_by, norm
from omrel.drivers.requirements import Requirements
from omrel.drivers.subproblems.estimate import Correction, Estimate
from omrel.methods.first_order.descent import DesignPoints
from omrel.models.design_model import LimitStatesAt

_ROUNDING = 1e-7  # in β


@dataclass(frozen=True)
class Verdict:
    states: LimitStatesAt
    every: DesignPoints  # by mode, and then the nearest first
    is_exact: Mask  # by mode; false where its β is only known to be at least what `found` says
    objective: float
    beta_system: float
    weights: Array  # the system's β by that of each of `every`
    faults: list[str]

    @property
    def found(self) -> DesignPoints:
        """The nearest design point of each mode."""
        return nearest(self.every)

    @property
    def pf_shares(self) -> Array:
        """Each variable's share of the system's risk, from that of each design point."""
        importance = self.states.joint.importance(self.every.alpha, self.every.beta)
        shares = self.weights.clip(0) @ importance
        return np.asarray(shares / shares.sum() if shares.any() else shares)

    def correction(self, estimate: Estimate, needs: Requirements) -> Correction:
        """What the system's index has beyond the one of `estimate`, which is of this design.

        With parallel groups that has a slope too: no branch follows their joint design points.
        """
        own, by_beta = estimate.system_index(estimate.beta)
        offset, slope = self.beta_system - own, np.zeros(estimate.design.size)
        if needs.beta_system is None or not np.isfinite(offset):
            return Correction.none(estimate.design)
        if not needs.system.is_series:
            slope = needs.system.design_gradient(self.states, self.every, 3e-3)
            slope = slope - by_beta @ estimate.by_design
        elif min(own, self.beta_system) > needs.beta_system + 0.5:  # lower bounds make it up
            offset = 0.0
        return Correction(estimate.design, offset, slope)


def nearest(every: DesignPoints) -> DesignPoints:
    return every.take(np.unique(every.modes, return_index=True)[1])


def distinct(found: DesignPoints) -> DesignPoints:
    """By mode and then by β, without the points that repeat a nearer one."""
    found = found.take(np.lexsort((found.beta, found.modes)))
    alpha, keep = found.alpha, np.ones(len(found.modes), dtype=bool)
    for row in np.flatnonzero(np.diff(found.modes, prepend=-1) == 0).tolist():
        rivals = np.flatnonzero(keep[:row] & (found.modes[:row] == found.modes[row]))
        keep[row] = found.beta[rivals[0]] > 0 and norm(alpha[rivals] - alpha[row]).min() > 0.1
    return found.take(keep)


def judge(
    states: LimitStatesAt,
    every: DesignPoints,
    is_exact: Mask,
    estimate: Estimate,
    needs: Requirements,
) -> Verdict:
    """`estimate` gives the scales of the deterministic constraints."""
    beta, margins, nominal = nearest(every).beta, estimate.margins, estimate.margins.nominal
    beta_system = needs.system.analyse(states, every).beta
    weights = needs.system.over(every.modes).index(every.beta, every.alpha).by_beta
    faults = [
        f"'{states.modes[mode]}' has β = {beta[mode]:.4g}, below {needs.floors[mode]:.4g}"
        for mode in np.flatnonzero(beta < needs.floors - _ROUNDING).tolist()
    ]
    if needs.beta_system is not None and not beta_system >= needs.beta_system - _ROUNDING:
        summed = np.bincount(every.modes, weights)
        shares = np.where(summed.any(), summed, needs.system.members & (beta < 0))
        leaders = sorted(np.flatnonzero(shares >= 0.2 * shares.max()), key=lambda m: beta[m])
        names = ", ".join(f"'{states.modes[m]}' (β = {beta[m]:.4g})" for m in leaders[:10])
        faults.append(
            f"the system has β = {beta_system:.4g}, below {needs.beta_system:.4g}, through {names}"
        )
    values = nominal.values(states)
    missed = missed_by(values[1:], nominal.is_equality)
    allowed = (margins.allowed * margins.scale)[len(margins.targets) :]
    faults += [
        f"the constraint '{nominal.names[row + 1]}' is off by {missed[row]:.4g}"
        for row in np.flatnonzero(missed > 1.01 * allowed).tolist()
    ]
    held = np.flatnonzero(np.abs(beta - needs.floors - 0.005) <= 0.005)[:10].tolist()
    if faults and held:
        faults.append("with no room left in " + ", ".join(f"'{states.modes[m]}'" for m in held))
    objective = nominal.objective_sign * float(values[0])
    return Verdict(states, every, is_exact, objective, beta_system, weights, faults)


def describe(faults: list[str], most: int = 12) -> str:
    more = f"; and {len(faults) - most} more" if len(faults) > most else ""
    return "; ".join(faults[:most]) + more
