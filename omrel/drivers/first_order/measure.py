"""The measure that every study has: first-order indices, and the objective at the means."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from omrel.arrays import Array
from omrel.drivers.constants import BINDING, FARTHEST, NEAR, NEGLIGIBLE
from omrel.drivers.first_order import constants as const
from omrel.drivers.first_order.acquisition import choose, run_at, stakes, stride
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.state import Measure, State
from omrel.drivers.statement import check_nominal
from omrel.drivers.status import Status
from omrel.drivers.verification.audit import audit
from omrel.drivers.verification.bands import Bands, band_downhill
from omrel.drivers.verification.confirmation import WHOLE, Confirmation, Scope
from omrel.drivers.verification.exploration import Exploration
from omrel.drivers.verification.surprises import notice_roughness, room_by_mode
from omrel.errors import WrongDerivatives
from omrel.log import purpose
from omrel.probability.normal import beta_of, pf_of


@dataclass(frozen=True)
class FirstOrder(Measure):
    evidence = "runs at the design points and probes around them"
    announce: Callable[[str], None]
    scope: Scope = WHOLE
    bands: Bands = field(default_factory=Bands)

    def acquire(self, state: State, step: Array) -> State:
        if not step.any():
            return state
        return explained(state, lambda: self._acquired(state, step))

    def _acquired(self, state: State, step: Array) -> State:
        estimate = proposed = state.estimate
        memory = state.approximation.memory
        answers, length, rough = memory.answers, stride(estimate, step), state.approximation.rough
        finest = 2 * estimate.tolerances.design_point
        rough.follow(estimate, float(np.clip(const.BEARABLE_ERROR * length, finest, 1.0)))
        if has_run := memory.answers > answers:
            estimate = state.refitted().estimate
        stake = stakes(estimate, step)
        # The first run tells all outputs of the new design, and whether it can be run.
        if state.failures or (length > const.LONG_MOVE and not has_run) or stake.max() > 1:
            if state.failures or not memory.shares_runs:
                states = memory.at(estimate.design)
                means, channels = states.place.nominal[None], estimate.relevant_channels
                check_nominal(states, memory.learn(means, states.place, channels))
            else:
                run_at(estimate, choose(estimate, stake, 1, bearable=-1), length > 1)
        # A design point that is found late costs many variables all their cycles again.
        if memory.space.is_large and state.cycles == 1 and self.scope.explores:
            with purpose("probes around the design"):
                exploration = Exploration(estimate)
                exploration.run(exploration.probes(self.scope.covered))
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
        notice_roughness(proposed, state.estimate, rough, state.surprises)
        is_stuck = max(rough.setbacks.values(), default=0) >= const.SETBACKS
        if is_stuck or max(state.surprises, state.idle) >= const.PATIENCE:
            return _suspect_roughness(state)
        return state

    def verify(self, state: State, is_feasible: bool) -> State | None:
        if state.verdict:
            return None
        if (
            not is_feasible
            and (again := explained(state, lambda: _suspect_roughness(state))) is not state
        ):
            return again
        return self.judged(state, is_patient=state.checks < const.PATIENCE)

    def judged(self, state: State, is_patient: bool) -> State:
        """Make a batch of the runs that a verdict needs, or all of them unless it `is_patient`."""
        if not state.status:
            return explained(state, lambda: self._judged(state, is_patient))
        try:
            return self._judged(state, is_patient)
        except WrongDerivatives:
            return self.judged(_forgetting(state).refitted(), is_patient)

    @purpose("the confirmation")
    def _judged(self, state: State, is_patient: bool) -> State:
        estimate, margin = state.estimate, state.estimate.tolerances.margin
        confirmation = Confirmation(
            estimate, state.needs, state.approximation, self.announce, self.bands, self.scope
        )
        verdict = confirmation.verdict(is_patient)
        refusals = state.refusals + bool(verdict and verdict.faults)
        state = replace(state, verdict=verdict, checks=state.checks + 1, refusals=refusals)
        if state.status:
            return state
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


def _with_expected_index(state: State) -> State:
    """Under a cost of failure, expect the present index, or less if that cost no longer counts."""
    estimate, cost = state.estimate, state.needs.failure_cost
    if not cost:
        return state
    enough = float(beta_of(min(BINDING * estimate.least_gain / cost, 1.0)))
    return replace(state, needs=state.needs.expecting(min(estimate.beta_system, enough, FARTHEST)))


def _suspect_roughness(state: State) -> State:
    """Where the fits keep misleading the loop, the mode most at fault does without them."""
    estimate, rough = state.estimate, state.approximation.rough
    near = np.flatnonzero((room := room_by_mode(estimate)) < NEAR)
    near = near[state.approximation.memory.channel_noise(near) == 0]
    if near.size:
        mode = min(near.tolist(), key=lambda at: (at in rough.modes, -rough.misses[at], room[at]))
        rough.troubles[mode] += 1
        is_due = mode not in rough.valleys and rough.troubles[mode] % const.PATIENCE == 1
        if is_due and (inside := band_downhill(estimate, mode)) is not None:
            rough.adopt_band(estimate, mode, inside)
        rough.adopt(estimate, rough.bundle(estimate, mode))
    return state


def explained(state: State, advance: Callable[[], State]) -> State:
    """Wrong derivatives, or a new crease or jump, explain any trouble so far.

    The loop then begins anew from the same design.
    """
    memory, rough = state.approximation.memory, state.approximation.rough
    known = rough.news
    try:
        state = advance()
        if memory.has_lost_trust(state.estimate.states.place):
            raise WrongDerivatives
        if rough.news == known:
            return state
        rough.follow(state.estimate, NEAR)
    except WrongDerivatives:
        _forgetting(state)
    return state.afresh(cycles=state.cycles, is_precise=False)


def _forgetting(state: State) -> State:
    state.approximation.memory.forget()
    state.approximation.rough.forget()
    state.approximation.fitting.forget()
    state.approximation.begin(state.estimate.design)
    return state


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
