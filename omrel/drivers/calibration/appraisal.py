"""The real probabilities of a first-order design, roughly, from the runs in hand."""

from typing import Any

import numpy as np

from omrel.arrays import Array, Indices
from omrel.drivers.calibration import constants as const
from omrel.drivers.calibration.goals import SYSTEM, Goal, goals_of
from omrel.drivers.collapse.failed_runs import FailedRuns
from omrel.drivers.constants import FARTHEST, MOST_NUMBERS
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.state import State
from omrel.drivers.requirements import Requirements
from omrel.drivers.verification.verdict import describe
from omrel.methods.sampling.mixture import CHUNK, Mixture
from omrel.probability.normal import LARGEST_BETA, pf_of


def appraise(
    end: State, failed: FailedRuns, needs: Requirements, system: Any
) -> tuple[str, dict[str, Any]]:
    """Sample on the loop's surrogate. Give any warning, and the result's fields."""
    assert end.verdict is not None
    estimate, verdict = end.estimate, failed.folded(end.verdict)
    if needs.failure_cost:  # The system's pf matters then, whatever its target.
        needs = needs.expecting(min(verdict.beta_system, LARGEST_BETA))
    first_order = pf_of(np.append(verdict.found.beta, verdict.beta_system))
    goals = goals_of(needs, system, verdict.states.modes, verdict.found.beta)
    # A mode that the loop has beyond the user's is collapse, which fails them all.
    is_real = estimate.beta < LARGEST_BETA
    modes, rough = estimate.surrogate.mode_of, estimate.surrogate.memory.rough
    branches = [np.flatnonzero(np.append(goal.heeded, True)[modes] & is_real) for goal in goals]
    work = sum(map(len, branches)) * (estimate.surrogate.space.random.element_count + 1)
    count = 2 ** int(np.log2(np.clip(MOST_NUMBERS / max(work, 1), const.FEWEST_POINTS, CHUNK)))
    real, remarks, unknown = np.full(first_order.size, np.nan), [], list[str]()
    for goal, own in zip(goals, branches, strict=True):
        # The fits of a rough mode hold only at its design points.
        if is_rough := not rough.isdisjoint(modes[own].tolist()):
            unknown.append(goal.name)
        if is_rough or not own.size:
            continue
        pf, cov = _sampled(estimate, goal, own, count)
        real[goal.mode], expected = pf, first_order[goal.mode]
        high, low = max(pf, expected), min(pf, expected)
        if high > goal.pf / 2 and high > max(const.MISLEADING, 1 + 2 * cov) * low:
            text = f"about {pf:.2g} for {goal.name}, against {expected:.2g}"
            remarks.append((-pf / goal.pf, text))
    warning = _warning([text for _, text in sorted(remarks)], goals, real)
    caveat = (
        f"The runs give no real pf for {describe(unknown, 3)}, since a crease or a jump can put it "
        "far from the first-order one. pf= or verify= would find it."
    )
    return " ".join(filter(None, [warning, caveat * bool(unknown)])), {
        "real_pf": real[:SYSTEM],
        "real_pf_system": None if np.isnan(real[SYSTEM]) else float(real[SYSTEM]),
        "first_order_misleads": bool(warning),
    }


def _sampled(estimate: Estimate, goal: Goal, branches: Indices, count: int) -> tuple[float, float]:
    """Give the probability, and at most the cov of its sample."""
    states, modes = estimate.states, estimate.surrogate.mode_of
    beta, alpha = estimate.beta[branches], estimate.alpha[branches]
    mixture = kernels_about(beta, alpha, estimate.needs.system.is_series)
    drawn = mixture.draw_stratified(np.random.default_rng(0))
    points, weights = drawn[0][:count], drawn[1][:count] * CHUNK / count
    # In series a column for all will do, and otherwise each mode needs its own.
    is_series = goal.mode != SYSTEM or estimate.needs.system.is_series
    values = np.full((count, 1 if is_series else goal.heeded.size + 1), np.inf)
    for branch in branches.tolist():
        parts, column = (
            np.split(points, max(count // const.SCREEN, 1)),
            0 if is_series else modes[branch],
        )
        own = np.concatenate([states.mode_values(p, np.full(len(p), branch)) for p in parts])
        values[:, column] = np.minimum(values[:, column], own)
    margins = (
        values[:, -1] if is_series else np.minimum(goal.tree.margin(values[:, :-1]), values[:, -1])
    )
    terms = weights * (margins < 0)
    pf = float(terms.sum())
    return min(pf, 1.0), float(terms.std() * np.sqrt(count) / pf) if pf else 0.0


def kernels_about(beta: Array, alpha: Array, is_series: bool) -> Mixture:
    """Put a narrow kernel and a wide one about each design point."""
    beta = beta.clip(0, FARTHEST)
    centres, shares = beta[:, None] * alpha, np.sqrt(pf_of(beta))
    if not is_series and beta.size > 1:
        # Another lies where they all fail together, of which parallel planes tell nothing.
        corner = np.linalg.lstsq(alpha, beta, rcond=0.1)[0]
        centres, shares = np.vstack([centres, corner]), np.append(shares, shares.sum())
    wide, shares = np.sqrt(1 + const.WIDE_VARIANCE / centres.shape[1]), shares / shares.sum()
    return Mixture.round(
        np.tile(centres, (2, 1)),
        np.repeat([1.0, wide], len(centres)),
        np.outer([1 - const.WIDE_SHARE, const.WIDE_SHARE], shares).ravel(),
    )


def _warning(remarks: list[str], goals: list[Goal], real: Array) -> str:
    if not remarks:
        return ""
    is_unsafe = any(real[goal.mode] > const.MISLEADING * goal.pf for goal in goals)
    effect = "be less safe than asked" if is_unsafe else "be heavier than it need be"
    options = "pf= or pf_system=" if goals[0].mode == SYSTEM else "pf="
    return (
        "But the runs suggest that the real probability of failure is not the first-order one: "
        f"{describe(remarks, 3)}. The design may {effect}. To design for the real "
        f"probability, give {options} as the target, or calibrate=True."
    )
