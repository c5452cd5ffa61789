"""The outer loop: propose a design, run the true model there, and stop once it confirms one."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array
from omrel.drivers.approximation import Approximation, anchor_points
from omrel.drivers.headway import Headway
from omrel.drivers.move_limits import Box, MoveLimits
from omrel.drivers.statement import Statement
from omrel.drivers.subproblems.estimate import Correction, Outlook
from omrel.drivers.subproblems.sequence import Proposal, Sequence
from omrel.drivers.verification.confirmation import Verdict, confirm, describe, true_correction
from omrel.errors import ConvergenceError, ModelError
from omrel.models.design_model import DesignModel

_FIRST_RADIUS = 0.5
_TRUE_RADIUS = 4.0
_CAREFUL_RADIUS = 0.1
_REJECTED = 1.5  # a prediction's error, relative to the change
_MOST_FAILURES = 20
_MOST_BAD_PREDICTIONS = 8  # in a row
_UNRANKED = (np.inf, np.inf)  # designs rank by their violation, and then by their objective


class Outcome(NamedTuple):
    verdict: Verdict
    trouble: str  # empty if the design is a confirmed optimum


class Cycles:
    def __init__(
        self,
        statement: Statement,
        sequence: Sequence,
        surrogate: str | None,
        most_cycles: int,
        on_nominal: Callable[[Array], None],
        on_cycle: Callable[[Outlook, float], None],
    ) -> None:
        """`on_nominal` gets each design as it is run, and `on_cycle` its outlook and β_sys."""
        self._statement, self.sequence, self._surrogate = statement, sequence, surrogate
        self._most_cycles, self._on_nominal, self._on_cycle = most_cycles, on_nominal, on_cycle
        space = statement.model.space
        self.best = np.clip(space.design_vector(), space.lower, space.upper)
        self._best_rank = _UNRANKED
        self._limits = MoveLimits(space, self.best, _FIRST_RADIUS if surrogate else _TRUE_RADIUS)
        self.notes: list[str] = []
        self._feasible: list[Array] = []  # as far as the model in hand could tell
        self._count = self._failures = self._bad_predictions = self._refusals = 0
        self._has_restarted = self._has_retreated = False

    def start(self) -> Outcome:
        self._begin_at(self.best)
        return self._run()

    def resume(self) -> Outcome:
        """Go on after the requirements have changed."""
        self._count, self._best_rank, self._feasible = 0, _UNRANKED, []
        self._headway = Headway(self.sequence, self._limits)
        self._limits.radius = self._limits.radius.clip(min=0.2)
        self._look_again(self.now.margins.model)
        return self._run()

    def _run(self) -> Outcome:
        while self._count < self._most_cycles:
            self._count += 1
            final = self._cycle()
            outcome = self._conclude(final) if final else None
            if outcome:
                return outcome
        return self._give_up(f"It has not converged in {self._most_cycles} cycles", self._confirm())

    def _cycle(self) -> Proposal | None:
        """Move on, or back off from a failure, or return the proposal that adds nothing."""
        sequence, now = self.sequence, self.now
        box, targets, was_allocated = (
            self._limits.box(now.design),
            sequence.targets,
            sequence.is_allocated,
        )
        tried = box.upper
        try:
            proposal = sequence.propose(now, box, self._limits)
            tried = proposal.outlook.design
            # On the true model, the first update of the targets is still to come.
            may_end = sequence.is_precise and (was_allocated or self._surrogate is not None)
            is_final = may_end and self._headway.is_final(now, proposal, box)
            if is_final and not self.approximation.carries:
                return proposal
            self._step(box, proposal)
        except (ModelError, ConvergenceError):
            self._failures, sequence.targets = self._failures + 1, targets
            self._limits.shrink(box, now.design, tried, 0.3)
            if self._failures >= _MOST_FAILURES or self._limits.is_exhausted:
                raise
        return None

    def _step(self, box: Box, proposal: Proposal) -> None:
        spent = self._count / self._most_cycles
        if not self.sequence.is_precise and (
            spent > 0.5 or self._headway.is_roughly_settled(self.now, proposal, box)
        ):
            self.sequence.is_precise, self._best_rank = True, _UNRANKED
            self._limits.radius = self._limits.radius.clip(min=0.1)
        holding = self._limits.holding(box, self.now.design, proposal.outlook.design)
        is_striding = bool((self._limits.radius[holding] > 1).any()) and spent < 0.2
        self._move(box, proposal.outlook)
        self._headway.note(proposal.outlook, self.now, is_striding)
        is_lost = self._bad_predictions >= _MOST_BAD_PREDICTIONS or self._limits.is_exhausted
        if self._surrogate == "local" and (is_lost or spent > 0.8):
            self._fall_back(self.now.design, _FIRST_RADIUS)

    def _fall_back(self, design: Array, radius: float) -> None:
        self.notes.append("The local models predicted badly, so the true model took over.")
        self._surrogate, self._limits.radius[:] = None, radius
        self._begin_at(design)

    def _move(self, box: Box, new: Outlook) -> None:
        start, model, error = self.now.design, new.margins.model, 0.0
        is_precise = self.sequence.is_precise
        if self._surrogate:
            error = self.approximation.run_nominal(new, is_precise)
        if error > _REJECTED and self._bad_predictions < 2:
            self._bad_predictions += 1
            self._limits.shrink(box, start, new.design)
            self._look_again(self.approximation.refit(self.now))
            return
        self._on_nominal(new.design)
        if self._surrogate:
            carried = self.approximation.carry(new) if self._headway.is_gaining else None
            model, mode_error = (
                (carried, 0.0) if carried else self.approximation.run_design_points(new, is_precise)
            )
            error = max(error, mode_error)
        self._look(model, new.design, new.margins.start.found.points)
        self._limits.adapt(box, start, new.design, error, 0.005 if is_precise else 0.05)
        self._bad_predictions = self._bad_predictions + 1 if error > 0.5 else 0
        self._announce()

    def _begin_at(self, design: Array) -> None:
        true, self.sequence.is_precise = self._statement.model, self._surrogate is None
        self.approximation = Approximation(self._statement, self.sequence.tolerances)
        self._headway = Headway(self.sequence, self._limits)
        model = self.approximation.begin(design) if self._surrogate else true
        self._on_nominal(design)
        shape = (len(true.modes.names), len(true.space.random.names))
        self._look(model, design, np.zeros(shape))
        self._announce()

    def _look(self, model: DesignModel, design: Array, starts: Array) -> None:
        sequence, size = self.sequence, self._limits.box(design).size
        now = Outlook(sequence.margins(model, design, size, starts), sequence.needs)
        needs, correction = sequence.needs, Correction(design, 0.0, np.zeros(design.size))
        if sequence.is_precise and needs.beta_system is not None and not needs.system.is_series:
            correction = true_correction(
                self._statement, now, sequence.tolerances, self.approximation
            )
        self.now, sequence.correction = now, correction
        violation = sequence.violation(now)
        rank = (violation if violation > 0.01 else 0.0, now.objective)
        if rank[0] == 0:
            self._feasible.append(design)
        if rank < self._best_rank:
            self.best, self._best_rank = design, rank

    def _announce(self) -> None:
        self._on_cycle(self.now, self.sequence.correction.offset)

    def _look_again(self, model: DesignModel) -> None:
        self._look(model, self.now.design, self.now.margins.start.found.points)

    def _confirm(self) -> Verdict:
        return confirm(self._statement, self.now, self.sequence.tolerances, self.approximation)

    def _conclude(self, proposal: Proposal) -> Outcome | None:
        """The outcome, or None if the cycles must go on."""
        is_infeasible = self.sequence.violation(self.now) > 0
        is_lost = is_infeasible or proposal.has_stalled
        if self._refine() or (is_lost and self._retreat()) or (is_infeasible and self._restart()):
            return None
        verdict = self._confirm()
        if verdict.states.has_lost_trust():  # all that the surrogate has learned is in doubt
            self._limits.radius[:], self._best_rank = _FIRST_RADIUS, _UNRANKED
            self._begin_at(self.now.design)
            return None
        if proposal.has_stalled:
            return self._give_up("The optimizer stalled short of an optimum", verdict)
        if is_infeasible:
            return self._give_up("No design was found that meets the targets", verdict)
        if not verdict.faults and (self._refusals > 2 or not self._has_room_to_spare(verdict)):
            return Outcome(verdict, "")
        self._refusals += 1
        if self._refusals > 8:
            return self._give_up("The true model did not confirm the design", verdict)
        if verdict.faults and self._refusals > 1:  # noise, or a jump in Ditlevsen's bound
            tolerances = self.sequence.tolerances
            self.sequence.tolerances = replace(tolerances, margin=1.5 * tolerances.margin)
        model, starts = self.now.margins.model, anchor_points(self.now)
        found = verdict.found.take(verdict.is_exact & np.isfinite(verdict.found.beta))
        starts[found.modes] = found.points
        if self._surrogate and found.modes.size:
            model = self.approximation.adopt(verdict.states, found)
        self._look(model, self.now.design, starts)
        return None

    def _has_room_to_spare(self, verdict: Verdict) -> bool:
        """Whether the true model finds the design safer than the cycles thought, where it binds."""
        now, goal = self.now, self.sequence.needs.beta_system
        excess = (verdict.found.beta - now.beta)[now.surplus[: now.beta.size] < 0.01]
        excess = excess[np.isfinite(excess)].max(initial=0.0)
        believed = now.beta_system + self.sequence.correction.offset
        if goal is not None and believed < goal + 0.01:
            excess = max(excess, verdict.beta_system - believed)
        return bool(excess > 4 * self.sequence.tolerances.margin)

    def _refine(self) -> bool:
        """Go on with finer sizes, if the design has turned out much smaller than they assumed."""
        old, at = self.now.margins, self.now.margins.start
        values = np.append(at.objective, np.abs(at.constraints))
        values[1 : 1 + len(old.targets)] += at.found.slope
        jacobian = np.vstack([at.objective_gradient, at.jacobian])
        if not self._limits.refine(at.design, values, jacobian):
            return False
        self._look_again(old.model)
        if old.objective_reach:
            self.sequence.rescale(self.now.margins.objective_reach / old.objective_reach)
        return True

    def _retreat(self) -> bool:
        """A surrogate that has led from feasible designs into a dead end is not to be trusted."""
        if self._surrogate is None or not self._feasible or self._has_retreated:
            return False
        # The latest may have looked feasible only through the error that led astray.
        design, self._has_retreated = self._feasible[-2:][0], True
        self._best_rank, self._limits.radius[:] = _UNRANKED, _CAREFUL_RADIUS
        if self._surrogate == "local":
            self._fall_back(design, _CAREFUL_RADIUS)
        else:
            self._begin_at(design)
        return True

    def _restart(self) -> bool:
        """Try once from the middle of the bounds, in case the dead end is only a local one."""
        space, stuck = self._statement.model.space, self.now
        is_bounded = np.isfinite(space.upper - space.lower)
        if self._has_restarted or self._best_rank[0] == 0 or not is_bounded.any():
            return False
        middle = stuck.design.copy()
        middle[is_bounded] = (space.lower[is_bounded] + space.upper[is_bounded]) / 2
        self._has_restarted, self._best_rank, self.sequence.is_allocating = True, _UNRANKED, False
        self.sequence.require(self.sequence.needs)
        self._limits.radius[:] = _FIRST_RADIUS
        self._begin_at(middle)
        return True

    def _give_up(self, reason: str, verdict: Verdict) -> Outcome:
        faults = f": {describe(verdict.faults)}" if verdict.faults else ""
        return Outcome(verdict, f"{reason}{faults}.")
