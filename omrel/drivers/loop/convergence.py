"""What a proposal adds to the present design, and so whether the loop is at its end."""

import numpy as np

from omrel.arrays import Array, ratio
from omrel.drivers.constants import BINDING, LEARNT_VARIABLES
from omrel.drivers.first_order.constants import USUAL_MISS
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.constants import IDLE_CYCLES, LARGE_GAIN, PATIENCE, RESTING_STEP
from omrel.drivers.loop.state import Proposal, State, Visit
from omrel.drivers.subproblems.multipliers import at_bounds, lagrange_multipliers
from omrel.drivers.trust_region import RESTING_RADIUS


def predicted_gain(state: State, proposal: Proposal) -> float:
    """Count it in gains that are worth a cycle, and extrapolate it if the region cut it short."""
    start, end = proposal[:2]
    fall = start.objective - end.objective
    if state.idle >= IDLE_CYCLES and not start.violation:
        fall = max(fall, 0.0)  # A design that holds need not follow the margin as it widens.
    return float(abs(fall) / start.least_gain / _share_of_way(state, proposal))


def share_lost(proposal: Proposal, found: Estimate) -> float:
    """Give the violation that a step's runs have shown, over all that it had promised, in β.

    Along a constraint the effects of many variables cancel, so a fit that is off by a small share
    of them can still undo the step. With few, the fits soon learn the curvature instead.
    """
    start, end = proposal[:2]
    lost, promised = found.violation - end.violation, start.violation - end.violation
    # Where the targets are out of reach, a violation also drifts with the scatter that scales it.
    is_adrift = end.violation and promised < USUAL_MISS
    if lost < USUAL_MISS or is_adrift or end.design.size <= LEARNT_VARIABLES:
        return 0.0
    if not end.violation and (fall := start.objective - end.objective) > 0:
        promised += float(ratio(fall, _dearest_price(end), np.inf))
    return lost / (promised + USUAL_MISS)


def _dearest_price(estimate: Estimate) -> Array:
    """Give the largest multiplier of an inequality, as if there were no trust region."""
    margins, design = estimate.margins, estimate.design
    normals, is_equality = margins.jacobian(design), margins.is_equality
    binds = margins.held[(~is_equality & (margins.surplus(design) < BINDING))[margins.held]]
    normals = np.concatenate([normals[binds], normals[is_equality], -normals[is_equality]])
    gradient = margins.start.gradients[0] * margins.size
    prices = lagrange_multipliers(gradient, normals, at_bounds(estimate.bounds, design))[0]
    return np.asarray(prices[: binds.size].max(initial=0.0))


def _share_of_way(state: State, proposal: Proposal) -> float:
    """Say how much of a usual step the region has allowed, unless the loop is idle."""
    is_held = state.region.holding_back(proposal.end.design) & (state.idle < IDLE_CYCLES)
    return float(state.region.radius[is_held].min(initial=RESTING_RADIUS) / RESTING_RADIUS)


def has_converged(state: State, proposal: Proposal) -> bool:
    """Say whether the design is at rest, be it feasible or not."""
    if proposal.is_jump:
        return False
    if proposal.start.violation:
        is_hopeless = proposal.end.violation > 0 and proposal.is_final
        is_resting = is_least_violation(state, proposal) and state.is_precise
        return state.region.is_exhausted or (is_hopeless and (is_resting or state.idle >= PATIENCE))
    if proposal.has_stalled or state.region.is_exhausted:
        return True
    step = state.region.bounds.distance(proposal.start.design, proposal.end.design)
    is_refused = state.verdict is not None and bool(state.verdict.faults)
    if not (state.is_precise and proposal.is_final) or (is_refused and step > 0):
        return False
    # A variable that hardly counts may go on moving, but not for a second cycle of no gain.
    is_resting = step <= RESTING_STEP or state.gain <= 2 or state.checks > 0
    # A move would repeat the checks that have begun, and idle cycles have borne no gains out.
    worthwhile = 1 + (state.checks > 0) + state.idle // PATIENCE
    return is_resting and predicted_gain(state, proposal) <= worthwhile


def is_least_violation(state: State, proposal: Proposal) -> bool:
    """Say whether no step nearby would miss the constraints by less."""
    start, end = proposal[:2]
    step = state.region.bounds.distance(start.design, end.design)
    is_still = step < RESTING_STEP and not state.region.holding_back(end.design).any()
    # Variables that the violation does not feel may wander for ever.
    has_had_room = state.idle >= PATIENCE and state.region.radius.max() >= RESTING_RADIUS
    return bool((is_still or has_had_room) and end.violation > (1 - BINDING) * start.violation)


def idle_cycles(state: State, proposal: Proposal, found: Estimate) -> int:
    """Count the cycles since the last progress, with this one, whose runs have shown `found`.

    Progress is a design that ranks clearly above the recent ones. While the targets are out of
    reach only its shortfall counts, and otherwise only the cycles near the end can be idle.
    """
    (start, end), visit = proposal[:2], Visit.of(found)
    recent = state.visits[-state.idle - PATIENCE :]
    shortfall, objective = min((each.rank for each in recent), default=(np.inf, np.inf))
    is_better = visit.shortfall < (1 - BINDING) * shortfall
    if is_hopeless := end.violation > BINDING:
        # Far from the targets, β can level off although the design strides the right way.
        is_gaining = (state.region.radius > 1) | (found.violation < start.violation)
        is_better |= bool(is_gaining[state.region.holding_back(end.design)].any())
    else:
        least = found.least_gain * _share_of_way(state, proposal)
        is_better |= not visit.shortfall and visit.objective < objective - least
    is_near_end = abs(end.objective - start.objective) < LARGE_GAIN * start.least_gain
    return 0 if is_better or proposal.is_jump else state.idle + (is_hopeless or is_near_end)
