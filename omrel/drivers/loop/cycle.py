"""The loop's one step: propose a design on the surrogate, and then move there or confirm."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from omrel.arrays import Array
from omrel.drivers.loop.infill import Infill
from omrel.drivers.loop.learning import Learner
from omrel.drivers.loop.state import State
from omrel.drivers.requirements import Requirements
from omrel.drivers.settings import Settings
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.subproblems.sequence import Method, Proposal, Sequence
from omrel.drivers.subproblems.trust_region import TrustRegion
from omrel.drivers.verification.audit import audit
from omrel.drivers.verification.bands import Bands
from omrel.drivers.verification.confirmation import Confirmation
from omrel.drivers.verification.verdict import describe
from omrel.errors import ConvergenceError, ModelError

_BAD, _REJECTED = 0.5, 1.5  # a prediction's error, relative to the change
_SHORT = 0.1  # a relative step
_AUDIT_CYCLES = 12  # wrong derivatives can keep the design from ever coming to rest
_MOST_ALARMS = 3  # batches
_MOST_CHECKS = 12  # batches of a confirmation, before searches on the true model take over


@dataclass(frozen=True)
class Loop:
    learner: Learner
    method: Method
    is_exact: bool  # whether the subproblems run the true model
    most_cycles: int
    on_cycle: Callable[[Estimate], None]
    on_check: Callable[[str], None]
    bands: Bands = field(default_factory=Bands)

    def start(self, design: Array, needs: Requirements, settings: Settings) -> State:
        estimate, bounds = self.learner.begin(design, needs, settings)
        region = TrustRegion.about(design, bounds, settings.radius * (8 if self.is_exact else 1))
        self.on_cycle(estimate)
        return State(estimate, region, needs, settings, (self.learner.visit(estimate),))

    def resume(self, state: State, needs: Requirements) -> State:
        """To go on from an end, with other requirements."""
        region = replace(state.region, radius=state.region.radius.clip(min=0.2))
        state = State(state.estimate, region, needs, state.settings, (), state.is_allocating)
        state = self.learner.look(state, state.estimate)
        return replace(state, visits=(self.learner.visit(state.estimate),))

    def reaimed(self, state: State) -> State:
        """With the targets that serve the objective, unless the design is confirmed already."""
        if state.verdict and not state.verdict.faults:
            return state
        needs = self.learner.objective.next_needs(state)
        if needs is state.needs:
            return state
        return self.learner.look(
            replace(state, needs=needs, verdict=None, merits=()), state.estimate
        )

    def step(self, state: State) -> State:
        state = self.reaimed(self._with_bands(state))
        now, tried = state.estimate, state.region.box.upper
        try:
            now = self.learner.on_true_model(now, state.needs) if self.is_exact else now
            sequence = Sequence(
                self.method,
                now,
                state.region,
                state.objective_scale,
                state.is_precise,
                state.tolerance,
            )
            proposal = sequence.propose(state.is_allocating)
            tried = proposal.estimate.design
            if state.region.is_exhausted:
                proposal = proposal._replace(has_stalled=True)
            if not state.is_stationary(now, proposal):
                if len(state.gains) >= self.most_cycles:
                    return self._give_up(
                        state, f"It has not converged in {self.most_cycles} cycles"
                    )
                return self._trusted(self._move(state, now, proposal))
        except (ModelError, ConvergenceError):
            region = state.region.shrunk(tried, 0.3)
            if state.failures >= state.settings.failures or region.is_exhausted:
                raise
            return replace(state, region=region, failures=state.failures + 1)
        return self._rest(state, now, proposal)

    def _with_bands(self, state: State) -> State:
        """A band that has just been found explains any trouble so far, so the loop starts anew."""
        is_fresh = self.bands.has_news
        if not self.bands.follow(state.estimate):
            return state
        return (
            self.resume(state, state.needs)
            if is_fresh
            else self.learner.look(state, state.estimate)
        )

    def _trusted(self, state: State) -> State:
        """Afresh from the same design, if the derivatives that it has learned prove wrong."""
        estimate, memory = state.estimate, self.learner.memory
        if not memory.has_lost_trust(estimate.states.place):
            return state
        memory.forget()
        return replace(self.start(estimate.design, state.needs, state.settings), gains=state.gains)

    def _move(self, state: State, now: Estimate, proposal: Proposal) -> State:
        new, look = proposal.estimate, self.learner.look
        infill = Infill(new, new.design - now.design, state.objective_scale)
        after = replace(state, is_allocating=proposal.is_allocating, verdict=None)
        after = replace(after, gains=(*state.gains, state.gain(new, now)))
        infill.run_first(may_fail=state.failures > 0)
        moved = look(after, new)
        if infill.run_rest(moved.estimate):
            moved = look(after, moved.estimate)
        found, error = moved.estimate, infill.error(moved.estimate)
        if len(after.gains) % _AUDIT_CYCLES == 0:
            weakest = found.beta.argmin(keepdims=True)
            inputs = found.states.inputs(found.points[weakest])
            audit(found, found.surrogate.nearest_runs(inputs, weakest))
        if error > _REJECTED and state.region.bounds.distance(new.design, now.design) < _SHORT:
            self.bands.note_surprise(found)
        is_uphill = new.objective < now.objective < found.objective and not now.violation
        is_surprise = state.is_precise and found.worst_violation > now.worst_violation + 0.5
        # A leap from safety to failure at the means may have crossed a ridge, into a dead end.
        is_surprise |= not now.violation and found.beta.min() < 0 < new.beta.min()
        if error > _REJECTED or is_surprise or (is_uphill and error > _BAD):
            stayed = look(after, state.estimate)
            if _is_worse(found, stayed.estimate):
                return replace(stayed, region=stayed.region.shrunk(new.design))
        region = state.region.moved(new.design, error, 0.005 if state.is_precise else 0.05)
        if state.is_wandering:
            region = region.shrunk(now.design, least=0.005)
        is_near = state.is_allocated and len(state.gains) > 3 and found.worst_violation < 0.02
        self.on_cycle(found)
        return replace(
            moved,
            region=replace(region, bounds=moved.region.bounds),
            settings=state.settings.after(len(state.merits) * is_near),
            visits=(*state.visits, self.learner.visit(found)),
            merits=state.merits + ((found.merit(region.bounds),) if is_near else ()),
            idle=state.idle + 1 if _is_idle(state, new, found) else 0,
            checks=state.checks * (np.abs(region.last_step).max() < 0.01),
        )

    def _rest(self, state: State, now: Estimate, proposal: Proposal) -> State:
        """At a design that the surrogate cannot better: confirm it, or leave a dead end."""
        is_infeasible = now.violation > 0
        if (is_infeasible or proposal.has_stalled) and state.has_restarted:
            self.bands.look_in_trouble(now)
        if self.bands.has_news:
            return state
        if (is_infeasible or proposal.has_stalled) and not state.has_restarted:
            return self._restart(state)
        if state.verdict is None:
            return self._check(state, state.checks < _MOST_CHECKS)
        if proposal.has_stalled:
            return self._give_up(state, "The optimizer stalled short of an optimum")
        if is_infeasible:
            return self._give_up(state, "No design was found that meets the targets")
        if state.verdict.faults:
            return self._give_up(state, "The true model did not confirm the design")
        return replace(state, trouble="")

    def _check(self, state: State, is_patient: bool) -> State:
        estimate = state.estimate
        if self.learner.objective.make_runs(estimate):
            return self.learner.look(state, estimate)
        verdict = Confirmation(estimate, state.needs, self.on_check, self.bands).verdict(is_patient)
        if (trusted := self._trusted(state)) is not state:
            return trusted
        state = self.learner.look(replace(state, checks=state.checks + 1), estimate, verdict)
        if verdict is None:
            return self._without_false_alarms(replace(state, verdict=None))
        if not verdict.faults:
            return replace(state, verdict=verdict)
        state = replace(state, verdict=verdict, refusals=state.refusals + 1)
        if state.refusals > state.settings.refusals and state.estimate.violation < 0.05:
            return replace(
                state,
                trouble=f"The true model did not confirm the design: {describe(verdict.faults)}.",
            )
        if state.refusals > 1 or not state.estimate.violation:  # noise, or a jump in a bound
            wider = replace(state.settings, margin=state.settings.margin + 0.6 * estimate.margin)
            return self.learner.look(replace(state, settings=wider), state.estimate)
        return state

    def _without_false_alarms(self, state: State) -> State:
        """A probe can bend a fit far from its runs. One run tests that, where a move takes many."""
        for _ in range(_MOST_ALARMS):
            estimate = state.estimate
            if not Infill(estimate, 0 * estimate.design, state.objective_scale).run_alarms():
                break
            state = self.learner.look(state, estimate)
        return state

    def _restart(self, state: State) -> State:
        """Once, in case a dead end is only local: from a safe design, or the bounds' middle."""
        best, (lower, upper, _) = self.learner.best(state), state.region.bounds
        design, settings = best.design.copy(), state.settings
        if best.shortfall:
            is_bounded = np.isfinite(upper - lower)
            design[is_bounded] = (lower[is_bounded] + upper[is_bounded]) / 2
        if np.array_equal(design, state.estimate.design):
            return replace(state, has_restarted=True)
        careful = settings if best.shortfall else replace(settings, radius=settings.radius / 5)
        try:
            again = self.start(design, state.needs, careful)
        except ModelError:  # the model need not run there
            return replace(state, has_restarted=True)
        visits = state.visits + again.visits
        return replace(
            again,
            settings=settings,
            visits=visits,
            gains=(*state.gains, np.inf),
            has_restarted=True,
        )

    def _give_up(self, state: State, reason: str) -> State:
        """With a verdict on the best design, which need not be the last."""
        design = self.learner.best(state).design
        if state.verdict is None or not np.array_equal(design, state.estimate.design):
            state = self.learner.look(state, state.estimate, design=design)
            verdict = Confirmation(state.estimate, state.needs, self.on_check, self.bands).verdict(
                False
            )
            state = replace(state, verdict=verdict)
        assert state.verdict is not None
        faults = f": {describe(state.verdict.faults)}" if state.verdict.faults else ""
        return replace(state, trouble=f"{reason}{faults}.")


def _is_worse(new: Estimate, old: Estimate) -> bool:
    if new.violation > old.violation + 0.1:
        return True
    return new.objective > old.objective and new.violation > old.violation - 0.1


def _is_idle(state: State, expected: Estimate, found: Estimate) -> bool:
    """Whether a step neither expected to reach feasibility nor got any nearer.

    Far from feasible, β can level off while the design still strides the right way.
    """
    holding = state.region.holding(expected.design)
    is_gaining = found.violation < state.estimate.violation
    is_striding = ((state.region.radius > 1) | is_gaining)[holding].any() and len(state.gains) < 40
    hopeless = expected.violation if state.is_allocated else expected.constraint_violation
    least = min(visit.shortfall for visit in state.visits[-state.idle - 1 :])
    return bool(hopeless > 0 and found.violation > 0.99 * least and not is_striding)
