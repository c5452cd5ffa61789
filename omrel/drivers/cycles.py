"""The outer loop: propose a design, run the true model there, and stop once it confirms one."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array
from omrel.drivers.approximation import Approximation, anchor_points
from omrel.drivers.confirmation import Verdict, confirm, describe, true_correction
from omrel.drivers.move_limits import Box, MoveLimits
from omrel.drivers.outlook import Correction, Outlook
from omrel.drivers.sequence import Proposal, Sequence
from omrel.drivers.statement import Statement
from omrel.errors import ConvergenceError, ModelError
from omrel.models.design_model import DesignModel

_FIRST_RADIUS = 0.5
_TRUE_RADIUS = 4.0
_REJECTED = 1.5  # a prediction's error, relative to the change
_MOST_FAILURES = 20
_MOST_BAD_PREDICTIONS = 8  # in a row
_PATIENCE = 12  # cycles in which an infeasible design gets no better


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
        self._best_rank, self._least_missed, self._calm = (np.inf, np.inf), np.inf, 0
        self._limits = MoveLimits(space, self.best, _FIRST_RADIUS if surrogate else _TRUE_RADIUS)
        self.approximation = Approximation(statement, sequence.tolerances)
        self.notes: list[str] = []
        self._trail: list[float] = []
        self._count = self._failures = self._bad_predictions = self._idle = self._refusals = 0
        self._has_restarted = self._gained_little = False

    @property
    def _is_precise(self) -> bool:
        return self._surrogate is None or self.approximation.is_precise

    def start(self) -> Outcome:
        self._begin_at(self.best)
        return self._run()

    def resume(self) -> Outcome:
        """Go on after the requirements have changed."""
        self._count, self._best_rank = 0, (np.inf, np.inf)
        self._limits.radius = self._limits.radius.clip(min=0.2)
        self._look(self.now.margins.model, self.now.design, self.now.margins.start.found.points)
        return self._run()

    def _run(self) -> Outcome:
        while self._count < self._most_cycles:
            self._count += 1
            box, before = self._limits.box(self.now.design), self.sequence.targets
            was_allocating, tried = self.sequence.is_allocating, None
            try:
                proposal = self.sequence.propose(self.now, box, self._limits, self._is_precise)
                tried = proposal.outlook.design
                if was_allocating != self.sequence.is_allocating and self._surrogate is None:
                    self._move(box, proposal.outlook)
                    continue
                if not (self._is_precise and self._is_final(box, proposal)):
                    self._step(box, proposal)
                    continue
            except (ModelError, ConvergenceError):
                self._failures, self.sequence.targets = self._failures + 1, before
                self._limits.shrink(
                    box, self.now.design, box.upper if tried is None else tried, 0.3
                )
                if self._failures >= _MOST_FAILURES or self._limits.is_exhausted:
                    raise
                continue
            outcome = self._conclude(proposal)
            if outcome:
                return outcome
        return self._give_up(f"It has not converged in {self._most_cycles} cycles")

    def _is_final(self, box: Box, proposal: Proposal) -> bool:
        """Whether the proposal has nothing to add to the present design, feasible or not."""
        now, new, tolerances = self.now, proposal.outlook, self.sequence.tolerances
        step = box.distance(now.design, new.design)
        if self._violation(now) > 0:
            is_stuck = self._violation(new) > 0 and step < 1e-4 and self._is_allocated()
            return is_stuck or self._idle >= _PATIENCE
        if not self._is_allocated():
            return False
        gain = self._gain(box, new)
        # A variable that hardly counts may go on moving, but not for a second cycle of no gain.
        is_small = gain <= tolerances.objective and (step <= tolerances.step or self._gained_little)
        return is_small or gain <= tolerances.objective / 20 or proposal.has_stalled

    def _is_allocated(self) -> bool:
        return self.sequence.is_allocating or self.sequence.needs.beta_system is None

    def _gain(self, box: Box, new: Outlook, reach: float = 0.2) -> float:
        """The objective's relative fall, extrapolated to `reach` if a move limit cut it short."""
        scale = self.sequence.objective_scale(self.now.margins)
        reference = max(min(abs(self.now.objective), scale), 0.01 * scale)
        limit = self._limits.radius[self._limits.holding(box, self.now.design, new.design)].min(
            initial=reach
        )
        return abs(self.now.objective - new.objective) / reference * reach / float(limit)

    def _step(self, box: Box, proposal: Proposal) -> None:
        new, least = proposal.outlook, self.sequence.tolerances.objective
        self._gained_little = self._is_precise and self._gain(box, new) <= 2 * least
        if not self._is_precise and self._is_roughly_settled(box, proposal):
            self.approximation.is_precise, self._best_rank = True, (np.inf, np.inf)
            self._limits.radius = self._limits.radius.clip(min=0.1)
        self._move(box, new)
        self._count_idle(new)
        is_lost = self._bad_predictions >= _MOST_BAD_PREDICTIONS or self._limits.is_exhausted
        if self._surrogate == "local" and (is_lost or self._count > 0.8 * self._most_cycles):
            self._fall_back()

    def _count_idle(self, predicted: Outlook) -> None:
        """A cycle is idle if it neither expects to reach feasibility nor gets any nearer."""
        expected, missed = (
            self._violation(each) if self._is_allocated() else each.constraint_violation
            for each in (predicted, self.now)
        )
        is_idle = expected > 0 and missed > 0.99 * self._least_missed
        self._idle = self._idle + 1 if is_idle else 0
        self._least_missed = min(self._least_missed, missed) if expected > 0 else np.inf

    def _is_roughly_settled(self, box: Box, proposal: Proposal) -> bool:
        """Whether what is left to gain is below the error of a rough surrogate."""
        now, new = self.now, proposal.outlook
        is_tired = self._count > 0.5 * self._most_cycles or self._idle >= _PATIENCE // 2
        step = box.distance(now.design, new.design)
        is_free = not self._limits.binding(box, new.design).any()
        if self._violation(new) < 0.1 or not self._is_allocated():
            self._trail.append(new.objective)
        # A precise cycle costs a run a mode, so with many modes more rough ones pay. They are
        # noisy, so progress is then judged over several.
        window = min(len(new.beta) // 8, 6)
        if window > 1:
            before, since = self._trail[-2 * window : -window], self._trail[-window:]
            scale = self.sequence.objective_scale(now.margins)
            is_calm = len(before) == window and (sum(before) - sum(since)) / window < 3e-4 * scale
        else:
            self._calm += self._gain(box, new, reach=0.05) < 3e-3 or (is_free and step < 0.05)
            is_calm = self._calm > window and bool(self._trail) and self._trail[-1] == new.objective
        return is_tired or proposal.has_stalled or step < 5e-3 or is_calm

    def _move(self, box: Box, new: Outlook) -> None:
        start, model, error = self.now.design, new.margins.model, 0.0
        if self._surrogate:
            error = self.approximation.run_nominal(new)
        if error > _REJECTED and self._bad_predictions < 2:
            self._bad_predictions += 1
            self._limits.shrink(box, start, new.design)
            self._look(
                self.approximation.refit(self.now), start, self.now.margins.start.found.points
            )
            return
        self._on_nominal(new.design)
        if self._surrogate:
            model, mode_error = self.approximation.run_design_points(new)
            error = max(error, mode_error)
        self._look(model, new.design, new.margins.start.found.points)
        self._limits.adapt(box, start, new.design, error, 0.005 if self._is_precise else 0.05)
        self._bad_predictions = self._bad_predictions + 1 if error > 0.5 else 0
        self._announce()

    def _begin_at(self, design: Array) -> None:
        true = self._statement.model
        model = self.approximation.begin(design) if self._surrogate else true
        self._on_nominal(design)
        shape = (len(true.modes.names), len(true.space.random.names))
        self._look(model, design, np.zeros(shape))
        self._announce()

    def _look(self, model: DesignModel, design: Array, starts: Array) -> None:
        sequence, size = self.sequence, self._limits.box(design).size
        now = Outlook(sequence.margins(model, design, size, starts), sequence.needs)
        needs, correction = sequence.needs, Correction(design, 0.0, np.zeros(design.size))
        if self._is_precise and needs.beta_system is not None and not needs.system.is_series:
            correction = true_correction(
                self._statement, now, sequence.tolerances, self.approximation
            )
        self.now, sequence.correction = now, correction
        violation = self._violation(now)
        rank = (violation if violation > 0.01 else 0.0, now.objective)
        if rank < self._best_rank:
            self.best, self._best_rank = design, rank

    def _announce(self) -> None:
        self._on_cycle(self.now, self.sequence.correction.offset)

    def _violation(self, outlook: Outlook) -> float:
        return outlook.violation(self.sequence.correction)

    def _fall_back(self) -> None:
        self.notes.append("The local models predicted badly, so the true model took over.")
        self._surrogate, self._limits.radius[:] = None, _FIRST_RADIUS
        self._look(self._statement.model, self.now.design, self.now.margins.start.found.points)

    def _conclude(self, proposal: Proposal) -> Outcome | None:
        """The outcome, or None if the cycles must go on."""
        if self._refine():
            return None
        if self._violation(self.now) > 0 and self._restart():
            return None
        verdict = confirm(self._statement, self.now, self.sequence.tolerances, self.approximation)
        if proposal.has_stalled:
            return self._give_up("The optimizer stalled short of an optimum", verdict)
        if self._violation(self.now) > 0:
            return self._give_up("No design was found that meets the targets", verdict)
        if not verdict.faults:
            return Outcome(verdict, "")
        self._refusals += 1
        if self._refusals > 8:
            return self._give_up("The true model did not confirm the design", verdict)
        if self._refusals > 1:  # noise, or a jump in Ditlevsen's bound where modes swap places
            tolerances = self.sequence.tolerances
            self.sequence.tolerances = replace(tolerances, margin=1.5 * tolerances.margin)
        model, starts = self.now.margins.model, anchor_points(self.now)
        found = verdict.found.take(verdict.is_exact & np.isfinite(verdict.found.beta))
        starts[found.modes] = found.points
        if self._surrogate and found.modes.size:
            model = self.approximation.adopt(verdict.states, found)
        self._look(model, self.now.design, starts)
        return None

    def _refine(self) -> bool:
        """Go on with finer sizes, if the design has turned out much smaller than they assumed."""
        old, at = self.now.margins, self.now.margins.start
        values = np.append(at.objective, np.abs(at.constraints))
        values[1 : 1 + len(old.targets)] += at.found.slope
        jacobian = np.vstack([at.objective_gradient, at.jacobian])
        if not self._limits.refine(at.design, values, jacobian):
            return False
        self._look(old.model, at.design, at.found.points)
        if old.objective_reach:
            self.sequence.rescale(self.now.margins.objective_reach / old.objective_reach)
        return True

    def _restart(self) -> bool:
        """Try once from the middle of the bounds, in case the dead end is only a local one."""
        space, stuck = self._statement.model.space, self.now
        is_bounded = np.isfinite(space.upper - space.lower)
        if self._has_restarted or self._best_rank[0] == 0 or not is_bounded.any():
            return False
        middle = stuck.design.copy()
        middle[is_bounded] = (space.lower[is_bounded] + space.upper[is_bounded]) / 2
        self._has_restarted, self._idle, self._least_missed = True, 0, np.inf
        self._best_rank, self.sequence.is_allocating = (np.inf, np.inf), False
        self.sequence.require(self.sequence.needs)
        self._limits.radius[:] = _FIRST_RADIUS
        self.approximation = Approximation(self._statement, self.sequence.tolerances)
        self._begin_at(middle)
        return True

    def _give_up(self, reason: str, verdict: Verdict | None = None) -> Outcome:
        verdict = verdict or confirm(
            self._statement, self.now, self.sequence.tolerances, self.approximation
        )
        return Outcome(
            verdict, f"{reason}: {describe(verdict.faults)}." if verdict.faults else f"{reason}."
        )
