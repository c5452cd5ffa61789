"""The one loop over designs. Its parts say how it steps, and what it measures."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from omrel.arrays import Array, combined, generic_directions, ratio
from omrel.drivers.constants import BINDING, NEAR
from omrel.drivers.first_order.acquisition import prediction_error
from omrel.drivers.first_order.constants import USUAL_MISS
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop import constants as const
from omrel.drivers.loop.convergence import (
    has_converged,
    idle_cycles,
    is_least_violation,
    predicted_gain,
    share_lost,
)
from omrel.drivers.loop.state import Proposal, State, Visit
from omrel.drivers.status import Status
from omrel.drivers.trust_region import (
    DAMPED_RADIUS,
    FIRST_RADIUS,
    HIGH_ERROR,
    RESTING_RADIUS,
    Box,
    TrustRegion,
)
from omrel.errors import ConvergenceError, ModelError
from omrel.log import purpose

LOST = "The search lost its way short of the targets"
STALLED = "The optimizer stalled short of an optimum"


def minimize(state: State, most_cycles: int) -> Iterator[State]:
    """Yield each state in turn, up to one with a status."""
    state = _acquired(state, 0 * state.estimate.design)
    visits = (Visit.of(state.estimate),) if state.step.admits(state.estimate.design) else ()
    yield (state := replace(state, visits=visits))
    while state.status is None:
        with purpose("a step"):
            state, at_rest = _cycle(state, most_cycles)
        yield (state := _concluded(state, at_rest) if at_rest else state)


def _cycle(state: State, most_cycles: int) -> tuple[State, Proposal | None]:
    """Propose a design and move there. If that would add nothing, return the proposal too."""
    tried = state.region.box.upper
    try:
        state, proposal = state.step.propose(state)
        tried = proposal.end.design
        if state.status or has_converged(state, proposal):
            return state, None if state.status else proposal
        if state.cycles >= most_cycles:
            return _unsettled(state, f"It has not converged in {most_cycles} cycles"), None
        return _moved(replace(state, cycles=state.cycles + 1), proposal), None
    except (ModelError, ConvergenceError):
        region = state.region.shrunk(tried)
        if state.failures >= const.MOST_FAILURES or region.is_exhausted:
            raise
        return replace(state, region=region, failures=state.failures + 1).refitted(), None


def _acquired(state: State, step: Array) -> State:
    """The last measure goes first, since the others build on it."""
    for at in reversed(range(len(state.measures))):
        state = state.measures[at].acquire(state, step)
    return state


def _moved(state: State, proposal: Proposal) -> State:
    """Run the model at the proposal, keep the step or take it back, and resize the region."""
    (start, end), gain = proposal[:2], predicted_gain(state, proposal)
    there = replace(state, estimate=end, verdict=None, gain=gain)
    there = _acquired(there, end.design - start.design)
    if there.beginnings > state.beginnings:  # What its runs have shown voids the proposal's fits.
        return replace(there, visits=(Visit.of(there.estimate),))
    found = there.estimate
    error = max(prediction_error(end, found), share_lost(proposal, found))
    region = state.region.moved(end.design, error)
    if proposal.is_jump:
        region = TrustRegion.about(end.design, region.bounds, FIRST_RADIUS)
    elif error > HIGH_ERROR:
        there = replace(there, surprises=state.surprises + 1)
        if _is_worse(found, (back := there.refitted(state.estimate)).estimate):
            return replace(back, region=back.region.shrunk(end.design))
    length, idle = np.abs(region.last_step).max(), idle_cycles(state, proposal, found)
    is_near_end = gain < const.LARGE_GAIN and not end.violation
    if is_near_end and idle >= const.IDLE_CYCLES - 1:
        region = region.within(max(length / const.IDLE_SHRINK, _least_radius(found)))
    return replace(
        there,
        region=replace(region, bounds=there.region.bounds),
        is_precise=is_near_end or bool(length < const.SHORT_STEP),
        visits=(*there.visits, Visit.of(found)),
        idle=idle,
        checks=there.checks * bool(length < BINDING and not proposal.is_jump),
    )


def _least_radius(estimate: Estimate) -> float:
    """It lets a design meet its constraints, which takes less where they are very steep."""
    steepest = combined(estimate.normals[estimate.surplus < NEAR]).max(initial=0.0)
    return min(DAMPED_RADIUS, float(ratio(USUAL_MISS, steepest, np.inf)))


def _is_worse(new: Estimate, old: Estimate) -> bool:
    growth = (new.violation - old.violation) / USUAL_MISS
    return growth > 1 or (growth > -1 and new.objective > old.objective)


def _concluded(state: State, proposal: Proposal) -> State:
    """At a design that is at rest, leave a dead end if it may, or else let each measure test it."""
    has_stalled = proposal.has_stalled or state.region.is_exhausted
    if (proposal.start.violation or has_stalled) and state.may_restart:
        return _restarted(replace(state, may_restart=False))
    for measure in state.measures:
        if tested := measure.verify(state, is_feasible=not proposal.start.violation):
            return tested
    if has_stalled:
        return _unsettled(state, STALLED)
    if proposal.start.violation:
        has_been_safe = not Visit.of(state.at_best().estimate).shortfall
        if is_least_violation(state, proposal) and not has_been_safe:
            return replace(state, status=Status.INFEASIBLE)
        return _unsettled(state, LOST)
    if state.verdict and state.verdict.faults:
        return _unsettled(state, "The true model did not confirm the design")
    return replace(state, status=Status.CONFIRMED)


def _unsettled(state: State, reason: str) -> State:
    return replace(state, status=Status.NOT_SETTLED, reason=reason)


def _restarted(state: State) -> State:
    """A dead end may be only local, so start again from the best safe design, or else afar.

    A start afar keeps the right to come back to a safe design that it finds.
    """
    best, is_first = Visit.of(state.at_best().estimate), not state.before_restart
    design = _afar(best.design, state.region.bounds) if best.shortfall else best.design
    if (best.shortfall and not is_first) or np.array_equal(design, state.estimate.design):
        return state
    try:
        state.approximation.begin(design)
    except ModelError:  # The model need not run there.
        return state
    state = state.refitted(design=design).afresh(
        FIRST_RADIUS if best.shortfall else RESTING_RADIUS / 2,
        before_restart=state.before_restart + state.visits,
        may_restart=best.shortfall > 0,
        cycles=state.cycles + 1,
        is_precise=False,
    )
    state = _acquired(state, 0 * design)
    return replace(state, visits=(Visit.of(state.estimate),))


def _afar(design: Array, bounds: Box) -> Array:
    """Give the middle of the bounds. A variable that is there, or has none, steps aside."""
    is_bounded, middle = np.isfinite(bounds.upper - bounds.lower), design.copy()
    middle[is_bounded] = (bounds.lower[is_bounded] + bounds.upper[is_bounded]) / 2
    aside = RESTING_RADIUS * bounds.size * generic_directions(1, design.size)[0]
    aside[bounds.clip(middle + aside) == middle] *= -1
    return bounds.clip(middle + aside * np.isclose(middle, design))
