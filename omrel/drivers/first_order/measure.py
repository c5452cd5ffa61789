"""The measure that every study has: first-order indices, and the objective at the means."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from omrel.arrays import Array
from omrel.drivers.constants import BINDING, FARTHEST, NEGLIGIBLE
from omrel.drivers.first_order import constants as const
from omrel.drivers.first_order.acquisition import choose, run_at, stakes, stride
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.state import Measure, State
from omrel.drivers.statement import check_nominal
from omrel.drivers.status import Status
from omrel.drivers.verification.audit import audit
from omrel.drivers.verification.bands import Bands
from omrel.drivers.verification.confirmation import WHOLE, Confirmation, Scope
from omrel.log import purpose
from omrel.probability.normal import beta_of, pf_of


@dataclass(frozen=True)
class FirstOrder(Measure):
    announce: Callable[[str], None]
    scope: Scope = WHOLE
    bands: Bands = field(default_factory=Bands)
    evidence = "runs at the design points and probes around them"

    def acquire(self, state: State, step: Array) -> State:
        if not step.any():
            return state
        estimate, memory = state.estimate, state.approximation.memory
        answers, length, stake = memory.answers, stride(estimate, step), stakes(estimate, step)
        # The first run tells all outputs of the new design, and whether it can be run.
        if state.failures or length > const.LONG_MOVE or stake.max() > 1:
            if state.failures or not memory.shares_runs:
                states = memory.at(estimate.design)
                check_nominal(states, memory.learn(states.place.nominal[None], states.place))
            else:
                run_at(estimate, choose(estimate, stake, 1, bearable=-1), length > 1)
        state = _with_expected_index(state).refitted()
        found, stake = state.estimate, stakes(state.estimate, step)
        # Fits about two designs that disagree with no new run could send it to and fro for ever.
        has_turned = found.violation > estimate.violation + 2 * found.tolerances.margin
        if has_turned and memory.answers == answers:
            stake[found.room(NEGLIGIBLE).argmin()] += 2
        if run_at(found, choose(found, stake, stake.size), length > 1):
            state = state.refitted()
        if state.cycles % const.PATIENCE == 0:
            found, weakest = state.estimate, state.estimate.beta.argmin(keepdims=True)
            inputs = found.states.inputs(found.points[weakest])
            audit(found, found.surrogate.nearest_runs(inputs, weakest))
        bands = self.bands
        if state.surprises >= const.SURPRISES * (bands.looks_in_trouble + 1):
            bands = bands.after_trouble(state.estimate)
        return self._following(trusted(state), bands)

    def verify(self, state: State, is_feasible: bool) -> State | None:
        if state.verdict:
            return None
        bands = self.bands if is_feasible else self.bands.after_trouble(state.estimate)
        if bands.has_news:
            return self._following(state, bands)
        return self.judged(state, is_patient=state.checks < const.PATIENCE)

    @purpose("the confirmation")
    def judged(self, state: State, is_patient: bool) -> State:
        """Make a batch of the runs that a verdict needs, or all of them unless it `is_patient`."""
        estimate, margin = state.estimate, state.estimate.tolerances.margin
        confirmation = Confirmation(estimate, state.needs, self.announce, self.bands, self.scope)
        verdict = confirmation.verdict(is_patient)
        refusals = state.refusals + bool(verdict and verdict.faults)
        state = replace(state, verdict=verdict, checks=state.checks + 1, refusals=refusals)
        if state.status:
            return state
        if (anew := trusted(state)) is not state or confirmation.bands.has_news:
            return self._following(anew, confirmation.bands)
        state = state.having(replace(self, bands=confirmation.bands))
        if verdict is None:
            return _without_false_alarms(state.refitted())
        after = state.refitted(true=verdict.exact_points)
        margins, needs = after.estimate.margins, after.estimate.needs
        corrected = Estimate(margins, needs, verdict.correction(after.estimate, state.needs))
        after = replace(after, estimate=corrected)
        if not verdict.faults:
            # The surrogate may object to the verdict only at a point that a new run can test.
            alarms = np.flatnonzero(corrected.missed[: corrected.count] > 2 * BINDING)
            if not (alarms.size and is_patient) or estimate.violation:
                return after
            return replace(after, verdict=None).refitted() if run_at(corrected, alarms) else state
        if refusals > const.PATIENCE and corrected.violation < const.USUAL_MISS:
            reason = "The true model did not confirm the design"
            return replace(after, status=Status.NOT_SETTLED, reason=reason)
        if refusals == 1 and corrected.violation:
            return after
        # What the surrogate cannot see is noise, or a jump in a bound.
        wider = replace(state.tolerances, margin=state.tolerances.margin + margin / 2)
        return replace(after, tolerances=wider).refitted()

    def added_cost(self, state: State) -> float:
        assert state.verdict is not None
        return state.needs.failure_cost * float(pf_of(state.verdict.beta_system))

    def faults(self, state: State) -> list[str]:
        return state.verdict.faults if state.verdict else []

    def _following(self, state: State, bands: Bands) -> State:
        """A band that has just been found explains any trouble so far, so the loop starts anew."""
        followed = bands.followed(state.estimate)
        state = state.having(replace(self, bands=followed))
        if bands.has_news:
            return state.afresh(cycles=state.cycles, is_precise=False)
        return state if followed is bands else state.refitted()


def _with_expected_index(state: State) -> State:
    """Under a cost of failure, expect the present index, or less if that cost no longer counts."""
    estimate, cost = state.estimate, state.needs.failure_cost
    if not cost:
        return state
    enough = float(beta_of(min(BINDING * estimate.least_gain / cost, 1.0)))
    return replace(state, needs=state.needs.expecting(min(estimate.beta_system, enough, FARTHEST)))


def trusted(state: State) -> State:
    """Forget the runs and start anew from the same design, if the derivatives prove wrong."""
    memory, estimate = state.approximation.memory, state.estimate
    if not memory.has_lost_trust(estimate.states.place):
        return state
    memory.forget()
    state.approximation.begin(estimate.design)
    return state.afresh(cycles=state.cycles, is_precise=False)


def _without_false_alarms(state: State) -> State:
    """A probe can bend a fit far from its runs. One run tests that, where a move takes many."""
    for _ in range(3):
        estimate = state.estimate
        stake = stakes(estimate, 0 * estimate.design)[: estimate.count]
        stake *= estimate.missed[: estimate.count] > 2 * BINDING
        if not run_at(estimate, choose(estimate, stake, stake.size)):
            break
        state = state.refitted()
    return state
