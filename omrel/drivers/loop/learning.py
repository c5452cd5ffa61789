"""Turns the runs so far into an estimate of one design. After the first, it makes no run."""

from dataclasses import dataclass, field, replace

import numpy as np

from omrel.arrays import Array
from omrel.drivers.loop.branches import Branches, find_branches
from omrel.drivers.loop.infill import doubts
from omrel.drivers.loop.noise import allowing_for_noise
from omrel.drivers.loop.sizes import Sizes
from omrel.drivers.loop.state import State, Visit, objective_scale
from omrel.drivers.objectives.objective import Objective
from omrel.drivers.requirements import Requirements
from omrel.drivers.settings import Settings
from omrel.drivers.statement import Nominal, check_nominal
from omrel.drivers.subproblems.estimate import Correction, Estimate
from omrel.drivers.subproblems.margins import Margins
from omrel.drivers.subproblems.trust_region import Box
from omrel.drivers.verification.verdict import Verdict
from omrel.models.memory import Memory
from omrel.models.surrogate import Kept, Surrogate, TrueBranches, fit_surrogate

_ABOUT_FEASIBLE = 0.01  # in β
_MOST_SECOND_LOOKS = 12


@dataclass(frozen=True)
class Learner:
    memory: Memory
    objective: Objective
    sizes: Sizes
    allocation: str
    held: Array | None = None  # by design variable, a value that it must keep, or NaN

    @property
    def nominal(self) -> Nominal:
        return self.objective.nominal

    _kept: Kept = field(default_factory=dict)

    def begin(self, design: Array, needs: Requirements, settings: Settings) -> tuple[Estimate, Box]:
        states = self.memory.at(design)
        point = states.place.nominal[None]
        check_nominal(states, self.memory.learn(point, states.place))
        self.nominal.gradients(states)
        self.memory.adopt_linearized_runs()
        targets = needs.first_targets(self.allocation)
        origins = np.zeros((targets.size, states.dimension))
        tracked = Branches(np.arange(targets.size), origins, targets)
        return self._estimate(
            design, tracked, tracked, needs, settings, Correction.none(design), False
        )

    def look(
        self,
        state: State,
        last: Estimate,
        verdict: Verdict | None = None,
        *,
        design: Array | None = None,
    ) -> State:
        """The state with a new estimate, by default of the design of `last`, whose branches and
        targets it follows. A verdict on that design adds its points, and corrects the system."""
        modes, needs = last.surrogate.mode_of, state.needs
        targets = needs.first_targets(self.allocation)[modes]
        if state.is_allocating:
            kept = np.maximum(last.margins.targets, needs.least_targets[modes])
            targets = np.where(needs.system.members[modes], kept, targets)
        tracked = Branches(modes, last.margins.start.found.points, targets)
        foci = Branches(modes, last.points, targets)
        if verdict is not None:
            true = verdict.every.take(verdict.is_exact[verdict.every.modes])
            true = true.take(np.isfinite(true.beta))
            if len(true.modes):
                aims = tracked.inherited(true.modes, true.points, needs.least_targets)
                more = Branches(true.modes, true.points, aims)
                tracked, foci = tracked.joined(more), foci.joined(more)
        design = last.design if design is None else design
        estimate, bounds = self._estimate(
            design, tracked, foci, needs, state.settings, last.correction, state.is_precise
        )
        if verdict is not None:
            estimate = Estimate(
                estimate.margins, estimate.needs, verdict.correction(estimate, needs)
            )
        return replace(state, estimate=estimate, region=replace(state.region, bounds=bounds))

    def on_true_model(self, estimate: Estimate, needs: Requirements) -> Estimate:
        """The same branches, less those that others hide, searched for on the true model."""
        margins, every = estimate.margins, np.arange(len(estimate.beta))
        points, surrogate = margins.start.found.points, estimate.surrogate
        is_shown = surrogate.is_exposed(estimate.states.inputs(points), every)
        rows = np.flatnonzero(
            estimate.is_weakest | (is_shown & (estimate.beta < margins.targets + 2))
        )
        branches = Branches(surrogate.mode_of[rows], points[rows], margins.targets[rows])
        model = TrueBranches(surrogate.branched(rows))
        exact = self._margins(
            model, estimate.design, margins.size, branches, margins.settings, True
        )
        return Estimate(exact, needs.over(branches.modes), estimate.correction)

    def visit(self, estimate: Estimate) -> Visit:
        known, count = doubts(estimate, objective_scale(estimate)), len(estimate.beta)
        shortfall = estimate.violation + (known.std - known.room.clip(0))[:count].max(initial=0.0)
        cost = self.objective.estimated(estimate)
        return Visit(shortfall * (shortfall > _ABOUT_FEASIBLE), cost, estimate.design)

    def best(self, state: State) -> Visit:
        """Later runs may have put an earlier design in another light, so leaders get a new look."""
        stale = sorted(state.visits, key=lambda visit: visit.rank)
        best = self.visit(state.estimate)
        for visit in stale[:_MOST_SECOND_LOOKS]:
            if visit.rank >= best.rank:
                break
            fresh = self.visit(self.look(state, state.estimate, design=visit.design).estimate)
            best = min(best, fresh, key=lambda visit: visit.rank)
        return best

    def _estimate(
        self,
        design: Array,
        tracked: Branches,
        foci: Branches,
        needs: Requirements,
        settings: Settings,
        correction: Correction,
        is_precise: bool,
    ) -> tuple[Estimate, Box]:
        bounds, states = (
            self.sizes.bounds(design, self.memory, self.nominal),
            self.memory.at(design),
        )
        bounds = bounds if self.held is None else bounds.holding(self.held)
        first, foci = needs.first_targets(self.allocation), tracked.joined(foci)
        is_thorough = is_precise or len(tracked.modes) > len(first)
        for is_last in (False, True):
            inputs = states.inputs(foci.points)
            near = [inputs[foci.modes == mode] for mode in range(len(needs.floors))]
            surrogate = fit_surrogate(
                self.memory, states.place, bounds.size, near, settings.spacing, self._kept
            )
            surrogate, branches = find_branches(surrogate, design, tracked, first, is_thorough)
            if is_last:
                break
            # A fit holds about its foci. What it says elsewhere, the runs in hand may refute.
            strays = surrogate.has_overlooked(states.inputs(branches.points), branches.modes)
            if not strays.any():
                break
            foci = foci.joined(branches.take(strays))
            for mode in set(branches.modes[strays].tolist()):
                del self._kept[mode]
        settings = allowing_for_noise(
            settings, surrogate, self.nominal, branches, design, bounds.size
        )
        margins = self._margins(surrogate, design, bounds.size, branches, settings, is_precise)
        return Estimate(margins, needs.over(branches.modes), correction), bounds

    def _margins(
        self,
        model: Surrogate | TrueBranches,
        design: Array,
        size: Array,
        branches: Branches,
        settings: Settings,
        is_precise: bool,
    ) -> Margins:
        surrogate = model.surrogate if isinstance(model, TrueBranches) else model
        return Margins(
            model,
            self.objective.near(surrogate, design),
            settings,
            design=design,
            size=size,
            targets=branches.targets,
            starts=branches.points,
            search_tolerance=2e-4 if is_precise else 3e-3,
        )
