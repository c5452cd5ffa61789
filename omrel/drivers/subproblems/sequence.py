"""The published step: the design at fixed targets and the update of those targets, in turn."""

from dataclasses import dataclass, replace

import numpy as np

from omrel.drivers.constants import BINDING, LEARNT_VARIABLES
from omrel.drivers.first_order.approximation import on_true_model
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.state import Proposal, State, Step
from omrel.drivers.subproblems.allocation import Allocation, TargetUpdate
from omrel.drivers.subproblems.constants import FINAL_PRECISION, MOST_TURNS
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.drivers.subproblems.subproblem import Subproblem
from omrel.drivers.trust_region import FIRST_RADIUS, LARGEST_RADIUS, TrustRegion


@dataclass(frozen=True)
class Sequence(Step):
    optimizer: Optimizer
    formulation: str
    is_exact: bool  # The subproblems run the true model, unless a sample stands for its modes.

    @property
    def first_radius(self) -> float:  # type: ignore[override]
        return LARGEST_RADIUS if self.is_exact else FIRST_RADIUS

    def propose(self, state: State) -> tuple[State, Proposal]:
        start = state.estimate
        if self.is_exact and start.is_first_order:
            start = on_true_model(start, state.needs)
        elif not state.cycles and start.missed[:-1].any():
            # The nearest safe design may lie in a poor valley, so the first step sets out from the
            # optimum at the means.
            means = replace(start.margins, targets=start.margins.targets.clip(max=0))
            scale, region = start.objective_scale, state.region
            first = Subproblem(means, region.box, scale, 0 * start.design, start.tolerances.gain)
            margins = start.margins.moved(first.solve(self.optimizer, "pma")[0])
            there = Estimate(margins, start.needs, start.correction)
            return state, self.alternate(there, region, False)._replace(start=start)
        is_wary = state.surprises > 0 and start.design.size > LEARNT_VARIABLES
        return state, self.alternate(start, state.region, state.is_precise, is_wary)

    def alternate(
        self, start: Estimate, region: TrustRegion, is_precise: bool, is_wary: bool = False
    ) -> Proposal:
        """Go on until the targets settle. On the true model, each turn is a cycle."""
        estimate, needs, scale = start, start.needs, start.objective_scale
        tolerance = start.least_gain / scale * (FINAL_PRECISION if is_precise else 0.5)
        turns = 1 if start.margins.model.is_exact else MOST_TURNS if is_precise else 2
        for turn in range(turns):
            last, margins, linear_term = estimate, estimate.margins, np.zeros(start.design.size)
            if new := _new_targets(estimate, region, is_precise, turn):
                held, linear_term = needs.holds(new.targets), new.linear_term
                margins = replace(margins, design=new.design, targets=new.targets, is_held=held)
            subproblem = Subproblem(margins, region.box, scale, linear_term, tolerance, is_wary)
            design, has_stalled = subproblem.solve(self.optimizer, self.formulation)
            estimate = Estimate(margins.moved(design), needs, last.correction, last.points)
            is_still = region.bounds.distance(design, last.design) < start.tolerances.feasibility
            has_settled = new and (is_still or _is_met(new, estimate, start, is_precise))
            if has_settled or needs.beta_system is None:
                break
        is_final = needs.beta_system is None or new is not None or estimate.missed[:-1].any()
        return Proposal(start, estimate, is_final=bool(is_final), has_stalled=has_stalled)


def _new_targets(
    estimate: Estimate, region: TrustRegion, is_precise: bool, turn: int
) -> Allocation | None:
    """Update the targets, unless there is no system or the design is far from their floors."""
    needs, margins = estimate.needs, estimate.margins
    missed = min(estimate.missed[:-1].sum(), margins.missed(estimate.design).sum())
    if needs.beta_system is None or missed >= 1:
        return None
    if needs.allocation == "cost":
        return TargetUpdate(estimate).cheapest(region.box, is_thorough=is_precise and not turn)
    # The nearest targets never forget an error, so they wait for an optimum near the runs.
    moved = max(region.bounds.distance(estimate.design, region.centre), *np.abs(region.last_step))
    is_due = is_precise and (margins.model.is_exact or (turn > 0 and moved < BINDING))
    return TargetUpdate(estimate).nearest() if is_due else None


def _is_met(allocation: Allocation, reached: Estimate, start: Estimate, is_precise: bool) -> bool:
    """Say whether the system is as near its aim as the surrogate is likely to be right."""
    change = np.nan_to_num(abs(reached.beta_system - start.beta_system), posinf=0.0)
    allowed = max(reached.tolerances.margin / 2, BINDING * change) / 2
    allowed = allowed if is_precise else 2 * BINDING
    return bool(abs(reached.beta_system - allocation.beta_system) <= allowed)
