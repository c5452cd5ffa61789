"""The last word on a design, from the true model alone."""

from dataclasses import dataclass

import numpy as np

from omrel.arrays import Array, Mask, missed_by, norm
from omrel.drivers.constants import BINDING, NEAR, ROUGH_SEARCH
from omrel.drivers.first_order.estimate import Correction, Estimate
from omrel.drivers.requirements import Requirements
from omrel.drivers.verification import constants as const
from omrel.methods.first_order.descent import DesignPoints
from omrel.models.design_model import LimitStatesAt


@dataclass(frozen=True)
class Verdict:
    states: LimitStatesAt
    every: DesignPoints  # They are sorted by mode, and then by β.
    is_exact: Mask  # Where it is false, a mode's β is only known to be at least that of `found`.
    objective: float  # It is taken at the means.
    beta_system: float
    weights: Array  # They differentiate the system's β by that of each of `every`.
    faults: list[str]

    @property
    def found(self) -> DesignPoints:
        """It holds the nearest design point of each mode."""
        return nearest(self.every)

    @property
    def exact_points(self) -> DesignPoints:
        return self.every.take(self.is_exact[self.every.modes] & np.isfinite(self.every.beta))

    @property
    def pf_shares(self) -> Array:
        """Each variable has a share of the system's risk, by its share of each design point."""
        importance = self.states.joint.importance(self.every.alpha, self.every.beta)
        shares = self.weights.clip(0) @ importance
        return np.asarray(shares / shares.sum() if shares.any() else shares)

    def correction(self, estimate: Estimate, needs: Requirements) -> Correction:
        """Say what the system's index has beyond the one of `estimate`, which is of this design.

        With parallel groups that has a slope too: no branch follows their joint design points.
        """
        own, by_beta = estimate.system_index(estimate.beta)
        offset, slope = self.beta_system - own, np.zeros(estimate.design.size)
        if needs.beta_system is None or not np.isfinite(offset):
            return Correction.none(estimate.design)
        if not needs.system.is_series:
            slope = needs.system.design_gradient(self.states, self.every, ROUGH_SEARCH)
            slope = slope - by_beta @ estimate.by_design
        elif min(own, self.beta_system) > (needs.watched.beta_system or 0.0) + NEAR:
            offset = 0.0  # Lower bounds make it up.
        return Correction(estimate.design, offset, slope)


def nearest(every: DesignPoints) -> DesignPoints:
    return every.take(np.unique(every.modes, return_index=True)[1])


def distinct(found: DesignPoints) -> DesignPoints:
    """Sort by mode and then by β, and drop the points that repeat a nearer one."""
    found = found.take(np.lexsort((found.beta, found.modes)))
    alpha, keep = found.alpha, np.ones(len(found.modes), dtype=bool)
    for row in np.flatnonzero(np.diff(found.modes, prepend=-1) == 0).tolist():
        rivals = np.flatnonzero(keep[:row] & (found.modes[:row] == found.modes[row]))
        is_apart = norm(alpha[rivals] - alpha[row]).min() > 2 * const.SAME
        keep[row] = found.beta[rivals[0]] > 0 and is_apart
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
    planes = needs.system.over(every.modes).index(every.beta, every.alpha)
    # In series there are no joint design points to find.
    beta_system = (planes if needs.system.is_series else needs.system.analyse(states, every)).beta
    weights = planes.by_beta
    faults = [
        f"'{states.modes[mode]}' has β = {beta[mode]:.4g}, below {needs.floors[mode]:.4g}"
        for mode in np.flatnonzero(beta < needs.floors - const.BETA_ROUNDING).tolist()
    ]
    if needs.beta_system is not None and not beta_system >= needs.beta_system - const.BETA_ROUNDING:
        summed = np.bincount(every.modes, weights)
        shares = np.where(summed.any(), summed, needs.system.members & (beta < 0))
        leaders = np.flatnonzero(shares >= const.MARKED * shares.max())
        leaders = leaders[np.argsort(beta[leaders], kind="stable")][: const.MOST_NAMED]
        names = ", ".join(f"'{states.modes[m]}' (β = {beta[m]:.4g})" for m in leaders)
        faults.append(
            f"the system has β = {beta_system:.4g}, below {needs.beta_system:.4g}, through {names}"
        )
    values = nominal.values(states)
    missed = missed_by(values[1:], nominal.is_equality)
    allowed = (margins.allowed * margins.scale)[margins.deterministic]
    faults += [
        f"the constraint '{nominal.names[row + 1]}' is off by {missed[row]:.4g}"
        for row in np.flatnonzero(missed > (1 + BINDING) * allowed).tolist()
    ]
    held = np.flatnonzero((beta >= needs.floors) & (beta <= needs.floors + BINDING))
    held = held[: const.MOST_NAMED]
    if faults and held.size:
        faults.append("with no room left in " + ", ".join(f"'{states.modes[m]}'" for m in held))
    objective = nominal.objective_sign * float(values[0])
    return Verdict(states, every, is_exact, objective, beta_system, weights, faults)


def describe(faults: list[str], most: int = const.MOST_NAMED) -> str:
    more = f"; and {len(faults) - most} more" if len(faults) > most else ""
    return "; ".join(faults[:most]) + more
