"""The step to the best design that can be bought.

The surrogate judges each candidate, with the benefit of its posterior's error. The loop jumps to
one that may beat the leader, and its runs there tell more.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from omrel.arrays import Array
from omrel.drivers.calibration.real_probability import RealProbability
from omrel.drivers.catalogue import constants as const
from omrel.drivers.catalogue.candidates import candidates
from omrel.drivers.catalogue.program import Choice
from omrel.drivers.catalogue.stock import Stock
from omrel.drivers.constants import BINDING, CONFIDENCE
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.convergence import has_converged, is_least_violation
from omrel.drivers.loop.state import Proposal, State, Step
from omrel.drivers.requirements import Requirements
from omrel.drivers.status import Status
from omrel.drivers.subproblems.sequence import Sequence
from omrel.drivers.trust_region import FIRST_RADIUS, LARGEST_RADIUS, Box, TrustRegion
from omrel.errors import InputError

# Each choice so far has its objective, which is infinite if it fails, and its design.
Tried = dict[Choice, tuple[float, Array]]


@dataclass(frozen=True)
class CatalogueStep(Step):
    stock: Stock
    continuous: Sequence  # It sets the other variables, while a choice is held.
    # The fit for the real pf holds only near its runs, so these stand for it among the candidates.
    first_order: Requirements | None = None
    tried: Tried = field(default_factory=dict)
    leader: Choice = ()
    losses: float = 0  # It counts the guesses since the leader changed, or is ∞ if none is left.

    def admits(self, design: Array) -> bool:
        return all(design[place] in values for place, values in self.stock.items())

    def narrowed(self, bounds: Box, design: Array) -> Box:
        is_held = np.isin(np.arange(design.size), list(self.stock))
        return bounds.within(design, np.where(is_held, 0.0, np.inf))

    def propose(self, state: State) -> tuple[State, Proposal]:
        now, tried, own = state.estimate, dict(self.tried), Proposal(state.estimate, state.estimate)
        if self.admits(now.design):
            if self._is_mixed(now):
                own = self.continuous.propose(state)[1]
                is_open = own.end.violation > BINDING or state.region.holding(own.end.design).any()
                if is_open and not has_converged(state, own):
                    return state, own  # The cost of this choice is not yet known.
            tried[self._choice(now.design)] = _outcome(state, own)
        leader = min(tried, key=lambda choice: tried[choice][0], default=())
        ceiling, best = tried.get(leader, (np.inf, now.design))
        leader = leader if ceiling < np.inf else ()
        step = replace(self, leader=leader, losses=self.losses if leader == self.leader else 0)
        afar = self._as_seen_afar(state)
        rival, losses = step._search(afar, tried, ceiling - const.TIE * now.objective_scale)
        step = replace(step, tried=tried, losses=losses)
        if not (rival or leader):
            status = Status.INFEASIBLE if losses == np.inf else Status.NOT_SETTLED
            return state.having(step, status=status), own
        if not rival and leader == self._choice(now.design):
            return state.having(step), own
        rival = rival or self._at(afar, best)
        # A choice counts as failed until the loop has got there, since its runs may fail.
        tried[self._choice(rival.design)] = np.inf, rival.design
        # The fits there may show candidates where these had none left.
        step = replace(step, losses=0 if losses == np.inf else losses)
        return state.having(step), Proposal(now, rival, is_jump=True)

    def _as_seen_afar(self, state: State) -> State:
        if self.first_order is None:
            return state
        measures = tuple(each for each in state.measures if not isinstance(each, RealProbability))
        return replace(state, measures=measures, needs=self.first_order).refitted()

    def _search(self, state: State, tried: Tried, ceiling: float) -> tuple[Estimate | None, float]:
        """Find a choice that may cost less than `ceiling`, and add those judged to `tried`."""
        least = const.LEAST_LOSSES if self.leader else const.LOSSES_WITHOUT_LEADER
        patience, losses = max(const.LOSSES // len(self.stock) ** 2, least), self.losses
        if losses >= patience:
            return None, losses
        for design, is_guess in candidates(state.estimate, self.stock, tried, ceiling):
            tried[choice := self._choice(design)], losses = (np.inf, design), losses + is_guess
            with suppress(InputError):  # A distribution cannot have this mean.
                estimate = self._at(state, design)
                tried[choice] = _hopeful_cost(estimate), estimate.design
            if tried[choice][0] < ceiling:  # One that only its benefit has brought in is a guess.
                return estimate, losses + (estimate.objective >= ceiling and not is_guess)
            if losses >= patience:
                return None, losses
        return None, np.inf

    def _at(self, state: State, design: Array) -> Estimate:
        """Estimate a choice by the fits in hand, with the other variables at their best."""
        now = state.estimate
        estimate = Estimate(now.margins.moved(design), now.needs, now.correction)
        if not self._is_mixed(now):
            return estimate
        bounds, radius = self.narrowed(now.bounds, design), FIRST_RADIUS
        while True:
            region = TrustRegion.about(estimate.design, bounds, radius)
            estimate = self.continuous.alternate(estimate, region, is_precise=True).end
            if (radius := 2 * radius) > LARGEST_RADIUS or not region.holding(estimate.design).any():
                return estimate

    def _is_mixed(self, estimate: Estimate) -> bool:
        return len(self.stock) < estimate.design.size

    def _choice(self, design: Array) -> Choice:
        return tuple(design[list(self.stock)].tolist())


def _outcome(state: State, own: Proposal) -> tuple[float, Array]:
    """Give the present choice's cost and design, or infinity if it cannot meet the targets."""
    start, end = own[:2]
    is_stuck = is_least_violation(state, own) or np.array_equal(start.design, end.design)
    is_refused = bool(state.verdict and state.verdict.faults)
    if end.violation <= BINDING and not (is_stuck and (end.violation or is_refused)):
        return end.objective, end.design
    return np.inf if start.violation or is_refused else start.objective, start.design


def _hopeful_cost(estimate: Estimate) -> float:
    """Give the least that it may cost, or infinity if it is sure to miss a target."""
    error = estimate.posterior.std[estimate.count] * estimate.objective_scale
    stds = np.delete(estimate.posterior.std, estimate.count)
    benefit = np.where(stds < 1, CONFIDENCE * stds, np.inf)  # So poor a fit misjudges its error.
    weights = estimate.system_index(estimate.beta)[1]
    system = weights @ np.where(weights > 0, benefit[: estimate.count], 0.0)
    benefit = np.append(np.pad(benefit, (0, estimate.surplus.size - benefit.size)), system)
    return estimate.objective - CONFIDENCE * error if (estimate.missed <= benefit).all() else np.inf
