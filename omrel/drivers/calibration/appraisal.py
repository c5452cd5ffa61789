"""The real probabilities of a first-order design, roughly, from the runs in hand."""

from typing import Any

import numpy as np

from omrel.arrays import Array, Indices
from omrel.drivers.calibration.goals import SYSTEM, Goal, goals_of
from omrel.drivers.requirements import Requirements
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.verification.verdict import Verdict, describe
from omrel.methods.sampling.mixture import CHUNK, Mixture
from omrel.probability.normal import LARGEST_BETA, pf_of

_FACTOR = 1.25  # between the real pf and the first-order one, beyond which the user is told
_MATTERS = 0.5  # of its target
_WORK = 2**21  # points × branches × inputs, so that a large model does not wait long for this
_FEWEST, _AT_ONCE = 256, 512
_WIDE_SHARE = 0.3
_MOST_NAMED = 3


def appraise(
    estimate: Estimate, verdict: Verdict, needs: Requirements, system: Any
) -> tuple[str, dict[str, Any]]:
    """Any warning, and the result's fields. It samples on the loop's surrogate."""
    first_order = pf_of(np.append(verdict.found.beta, verdict.beta_system))
    goals = goals_of(needs, system, verdict.states.modes, verdict.found.beta)
    # A mode that the loop has beyond the user's is collapse, which fails them all.
    is_real = estimate.beta < LARGEST_BETA
    modes = estimate.surrogate.mode_of
    branches = [np.flatnonzero(np.append(goal.heeded, True)[modes] & is_real) for goal in goals]
    work = sum(map(len, branches)) * estimate.states.place.nominal.size
    count = 2 ** int(np.log2(np.clip(_WORK / max(work, 1), _FEWEST, CHUNK)))
    real, remarks = np.full(first_order.size, np.nan), []
    for goal, own in zip(goals, branches, strict=True):
        if not own.size:
            continue
        pf, cov = _sampled(estimate, goal, own, count)
        real[goal.mode], expected = pf, first_order[goal.mode]
        high, low = max(pf, expected), min(pf, expected)
        if high > _MATTERS * goal.pf and high > max(_FACTOR, 1 + 2 * cov) * low:
            text = f"about {pf:.2g} for {goal.name}, against {expected:.2g}"
            remarks.append((-pf / goal.pf, text))
    warning = _warning([text for _, text in sorted(remarks)], goals, real)
    return warning, {
        "real_pf": real[:SYSTEM],
        "real_pf_system": None if np.isnan(real[SYSTEM]) else float(real[SYSTEM]),
        "first_order_misleads": bool(warning),
    }


def _sampled(estimate: Estimate, goal: Goal, branches: Indices, count: int) -> tuple[float, float]:
    """The probability, and at most the cov of its sample."""
    states, modes = estimate.states, estimate.surrogate.mode_of
    drawn = _proposal(estimate, branches).draw_stratified(np.random.default_rng(0))
    points, weights = drawn[0][:count], drawn[1][:count] * CHUNK / count
    values = np.full((count, goal.heeded.size + 1), np.inf)
    for branch in branches.tolist():
        parts = np.split(points, max(count // _AT_ONCE, 1))
        own = np.concatenate([states.mode_values(p, np.full(len(p), branch)) for p in parts])
        values[:, modes[branch]] = np.minimum(values[:, modes[branch]], own)
    terms = weights * (np.minimum(goal.tree.margin(values[:, :-1]), values[:, -1]) < 0)
    pf = float(terms.sum())
    return min(pf, 1.0), float(terms.std() * np.sqrt(count) / pf) if pf else 0.0


def _proposal(estimate: Estimate, branches: Indices) -> Mixture:
    """About each design point a narrow kernel and a wide one."""
    beta = estimate.beta[branches].clip(0, 8)
    centres, shares = beta[:, None] * estimate.alpha[branches], np.sqrt(pf_of(beta))
    if not estimate.needs.system.is_series and branches.size > 1:  # where they all fail together
        corner = np.linalg.lstsq(estimate.alpha[branches], beta, rcond=0.1)[0]
        centres, shares = np.vstack([centres, corner]), np.append(shares, shares.sum())
    wide, shares = np.sqrt(1 + 4 / centres.shape[1]), shares / shares.sum()
    return Mixture.round(
        np.tile(centres, (2, 1)),
        np.repeat([1.0, wide], len(centres)),
        np.outer([1 - _WIDE_SHARE, _WIDE_SHARE], shares).ravel(),
    )


def _warning(remarks: list[str], goals: list[Goal], real: Array) -> str:
    if not remarks:
        return ""
    is_unsafe = any(real[goal.mode] > _FACTOR * goal.pf for goal in goals)
    effect = "be less safe than asked" if is_unsafe else "be heavier than it need be"
    options = "pf= or pf_system=" if goals[0].mode == SYSTEM else "pf="
    return (
        "But the runs suggest that the real probability of failure is not the first-order one: "
        f"{describe(remarks, _MOST_NAMED)}. The design may {effect}. To design for the real "
        f"probability, give {options} as the target, or calibrate=True."
    )
