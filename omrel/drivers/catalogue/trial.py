"""Judges one choice on the surrogate, with a run wherever its doubt could turn the answer."""

from dataclasses import dataclass, replace

import numpy as np

from omrel.arrays import Array, missed_by, norm
from omrel.drivers.catalogue.tables import rooms
from omrel.drivers.loop.cycle import Loop
from omrel.drivers.loop.infill import doubts
from omrel.drivers.loop.state import State
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.subproblems.sequence import Sequence
from omrel.drivers.subproblems.trust_region import TrustRegion
from omrel.errors import ConvergenceError, InputError, ModelError
from omrel.models.surrogate import TrueBranches

_CONFIDENCE = 3.0  # standard deviations of the surrogate
_UNSEEN = 0.02  # the share of a change from the nearest run that the surrogate may have wrong
_MOST_RUNS = 6


@dataclass(frozen=True)
class Trial:
    loop: Loop  # which holds the chosen values
    ceiling: float  # the objective to beat
    may_run: bool

    def judge(self, state: State, design: Array) -> State | None:
        """The state at that choice, with the other variables at their best, unless it loses."""
        try:
            if self._is_hopeless(state.estimate, design):
                return None
            state = self.loop.learner.look(state, state.estimate, design=design)
            for _ in range(_MOST_RUNS * self.may_run):
                state = self._optimized(state)
                doubt = self._doubt(state.estimate)
                if self._shortfall(state.estimate, doubt) > 0:
                    return None
                if not self._run_if_open(state.estimate, doubt):
                    break
                state = self.loop.learner.look(state, state.estimate)
            else:
                state = self._optimized(state)
        except (ModelError, ConvergenceError, InputError):  # the last: a mean that cannot be
            return None
        has_lost = self._shortfall(state.estimate, self._least(state.estimate)) > 0
        return None if has_lost else _centred(state)

    @property
    def _is_mixed(self) -> bool:
        held = self.loop.learner.held
        return held is None or bool(np.isnan(held).any())

    def _is_hopeless(self, near: Estimate, design: Array) -> bool:
        """By the fits of another design, which spares most choices a fit of their own."""
        if self._is_mixed:
            return False
        estimate = Estimate(near.margins.moved(design), near.needs, near.correction)
        return self._shortfall(estimate, self._doubt(estimate) * self.may_run) > 0

    def _optimized(self, state: State) -> State:
        if not self._is_mixed:
            return state
        state = self.loop.reaimed(_centred(state))
        sequence = Sequence(
            self.loop.method, state.estimate, state.region, state.objective_scale, True
        )
        proposal = sequence.propose(state.is_allocating)
        return replace(state, estimate=proposal.estimate, is_allocating=proposal.is_allocating)

    def _least(self, estimate: Estimate) -> Array:
        """A doubt that only a confirmation settles. Continuous variables can make up for it."""
        count, least = len(estimate.beta), np.zeros(estimate.surplus.size + 1)
        if self._is_mixed:
            least[:count], least[count + 1 :] = 0.01, 1e-4
        return least

    def _doubt(self, estimate: Estimate) -> Array:
        """By channel of the surrogate. The objective's is in its own units."""
        surrogate, known = estimate.surrogate, doubts(estimate, 1.0)
        channels = np.arange(len(known.inputs))
        steps = known.inputs - surrogate.nearest_runs(known.inputs, channels)
        change = norm(surrogate.predict(known.inputs, channels)[1] * steps) / known.scale
        change[len(estimate.beta)] = 0.0  # or every tie in weight would cost a run
        return np.asarray(_CONFIDENCE * known.std + _UNSEEN * change + self._least(estimate))

    def _shortfall(self, estimate: Estimate, benefit: Array) -> float:
        """The worst miss of a target or of the ceiling, if each channel is better by `benefit`."""
        objective, margins, count = (
            self.loop.learner.objective,
            estimate.margins,
            len(estimate.beta),
        )
        needs = objective.least_needs(estimate.needs)
        room = rooms(estimate, needs)
        missed = missed_by(room, margins.is_equality) - margins.allowed
        missed -= np.delete(benefit, count)
        rise = estimate.system_index(estimate.beta + benefit[:count])[0]
        beta_system = estimate.beta_system + rise - estimate.system_index(estimate.beta)[0]
        system = -np.inf if needs.beta_system is None else needs.beta_system - beta_system
        cost = objective.total(estimate.objective - benefit[count], beta_system)
        excess = (cost - self.ceiling) / (margins.objective_reach or 1.0)
        return float(max(missed.max(), system, excess))

    def _run_if_open(self, estimate: Estimate, doubt: Array) -> bool:
        """One run, for the channel whose doubt counts most. Returns whether it was needed."""
        doubt = doubt - self._least(estimate)
        worst = self._shortfall(estimate, -doubt)
        if worst <= 0:
            return False
        counts = [worst - self._shortfall(estimate, row - doubt) for row in np.diag(doubt)]
        channel = int(np.argmax(counts))
        if counts[channel] < estimate.margin:
            return False
        true = TrueBranches(estimate.surrogate).at(estimate.design)
        before = estimate.surrogate.memory.answers
        if channel < len(estimate.beta):
            point, branch = doubts(estimate, 1.0).points[[channel]], np.array([channel])
            if not np.isfinite(true.mode_values(point, branch)).all():
                return False  # the confirmation knows what to make of a failed run
            true.design_gradients(point, branch)
        else:
            estimate.margins.nominal.run(true)
        return estimate.surrogate.memory.answers > before


def _centred(state: State) -> State:
    region = TrustRegion.about(state.estimate.design, state.region.bounds, state.settings.radius)
    return replace(state, region=region)
