"""Holds the answers of the smooth searches against every run, and goes on where those fail."""

from contextlib import suppress
from typing import cast

import numpy as np

from omrel.arrays import Array, generic_directions, norm
from omrel.errors import ConvergenceError, ModelError
from omrel.methods.explorer import plans
from omrel.methods.first_order.constants import MOST_ITERATIONS
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.scouting import governing_reach
from omrel.methods.first_order.search import Searches, SearchStatus
from omrel.methods.nonsmooth import constants as const
from omrel.methods.nonsmooth.bundle import Bundle
from omrel.methods.nonsmooth.cut_set import Radii, WorstPoint
from omrel.methods.nonsmooth.pieces import FailedRun, Pieces
from omrel.methods.nonsmooth.surprises import Tested, follow_up, sunken
from omrel.methods.protocol import LimitStates, Oracle, Surface, failed_run
from omrel.surrogates.runs import Runs


def settle(
    surface: Surface,
    found: Searches,
    sides: Array,
    most_iterations: int,
    radii: Array | None = None,
) -> None:
    """Test each row, and mend it in place: its design point, or its worst point within `radii`.

    `sides` is 1 where lower is worse, and −1 where higher is. A surrogate has no creases to find.
    """
    if not getattr(surface, "is_exact", False):
        return
    states = cast(LimitStates, surface)
    stalled = [SearchStatus.STALLED, SearchStatus.NOT_LEAST, SearchStatus.NO_CROSSING]
    stalled += [SearchStatus.OUT_OF_ITERATIONS] * (most_iterations >= MOST_ITERATIONS)
    rows = found.having(SearchStatus.CONVERGED, *stalled)
    is_finite = found.converged & np.isfinite(found.values)
    distances = np.where(is_finite, norm(found.points), np.inf) if radii is None else np.abs(radii)
    reach = min(governing_reach(distances[rows]) or plans.FARTHEST, plans.FARTHEST)
    if not is_finite.any():  # Otherwise the scouts have made these runs.
        states.values(plans.around(states.joint.varies, reach))
    seen = states.runs_within(plans.BEYOND * reach + const.STEP)
    for row in rows.tolist():
        oracle = states.oracle(found.modes[row], sides[row])
        within = Radii(0.0, plans.FARTHEST) if radii is None else Radii.at(distances[row])
        own = Runs(seen.points, oracle.side * seen.values[:, oracle.mode], seen.gradients)
        _settle(oracle, found, row, within, own)


def _settle(oracle: Oracle, found: Searches, row: int, radii: Radii, seen: Runs) -> None:
    bundle, is_converged = Bundle(oracle), found.converged[row]
    pieces, is_index = bundle.pieces, radii.least < radii.most
    # A search stalls right on a crease, where differences mix the slopes of its two sides.
    shares = [1.0 if is_converged else 1 + const.CONFIRMS, 0.0]
    try:
        ends = [pieces.run(oracle.inputs(share * found.points[[row]])[0]) for share in shares]
        if not follow_up(pieces, seen) and is_converged:
            return
        oracle.audit(ends[0].points)
        if oracle.noise and _is_noisy(pieces, ends[1]):
            return
    except FailedRun:
        return
    for run in ends[: 2 - is_converged]:
        bundle.begin_at(run)
    own = found.take(np.array([row]))
    worst, level = (
        _least_safe(bundle, radii, seen),
        0.0 if is_index else own.values[0] / oracle.unit,
    )
    if worst is None:
        radius = min(float(norm(own.points[0])) or np.inf, radii.most) if is_index else radii.most
        if is_converged and (bundle.jumps.known or _is_refuted(pieces, level, radius)):
            found.status[row] = SearchStatus.NOT_LEAST
        return
    if is_index:
        is_finite = is_converged and np.isfinite(found.values[row])
        gain = min(norm(found.points[row]) if is_finite else np.inf, radii.most) - worst.beta
    else:
        gain = (level - worst.value) / worst.slope
    if gain > const.PRECISION or not (is_converged or is_index):
        found.put(np.array([row]), as_design_points(oracle, [worst]))


def _least_safe(bundle: Bundle, radii: Radii, seen: Runs) -> WorstPoint | None:
    """Search, and let the runs in hand test the answer, until they begin no more cut sets."""
    pieces, tested, is_index = bundle.pieces, Tested(), radii.least < radii.most
    for _ in range(const.MOST_CUT_SETS):
        # The least value need not lie where β is least, so then all points must be sharp.
        if not (found := bundle.search(radii, const.CONFIRMS / 2, None if is_index else np.inf)):
            break
        worst = found[0] if is_index else min(found, key=lambda each: each.value)
        foci = np.array([each.inputs for each in found])
        pieces.audit([each.run for each in worst.cut_set.pieces], [pieces.runs.take(0)])
        follow_up(pieces, seen)
        _strain_the_rest(pieces, worst)
        for run in (news := sunken(bundle.jumps, pieces.runs, foci, 0.0, tested)):
            bundle.begin_at(run)
        # Within a target, any lower piece matters, whether it fails or not.
        reach = float(norm(worst.point)) if is_index else plans.FARTHEST
        if not (bundle.heed(pieces.runs, reach) or news):
            bar = (0.0, min(worst.beta, radii.most)) if is_index else (worst.value, radii.most)
            return None if _is_refuted(pieces, *bar) else worst
    return None


def _strain_the_rest(pieces: Pieces, worst: WorstPoint) -> None:
    """Run beside the worst point, for a piece that begins with a variable that it does not feel."""
    oracle, length = pieces.oracle, min(float(norm(worst.point)), plans.FARTHEST / 2)
    rest = generic_directions(1, worst.point.size)[0] * (oracle.varies & (worst.gradient == 0))
    for way in (length, -length) if rest.any() else ():
        with suppress(FailedRun):
            pieces.run(oracle.inputs((worst.point + way * rest)[None])[0], 1.0)


def _is_refuted(pieces: Pieces, level: float, radius: float) -> bool:
    """Say whether a run within that radius has a margin clearly below that level."""
    oracle, runs = pieces.oracle, pieces.runs
    points, slack = oracle.points(runs.points), const.CONFIRMS * pieces.pairs(runs, runs).slope
    is_worse = runs.values - [oracle.limit(each) for each in points] < level - slack
    return bool((is_worse & (norm(points) < radius - const.CONFIRMS)).any())


def _is_noisy(pieces: Pieces, origin: Runs) -> bool:
    """A jump can be measured as noise. True noise also shows between two runs at the origin."""
    oracle = pieces.oracle
    step = const.CONFIRMS * oracle.inward(origin.points) * oracle.scales.spread
    pair = pieces.pairs(origin, pieces.run(origin.points + step))
    return bool(abs(pair.mismatch) * pair.slope > const.CONFIRMS * oracle.noise)


def as_design_points(oracle: Oracle, found: list[WorstPoint]) -> DesignPoints:
    """A run at a crease has the gradient of one side, so the model is told that of the blend."""
    for each in found:
        if not each.is_smooth:
            oracle.pin(each.point, each.by_input, each.share)
    return DesignPoints(
        np.full(len(found), oracle.mode),
        np.array([each.point for each in found]),
        oracle.unit * np.array([each.value for each in found]),
        oracle.unit * np.array([each.gradient for each in found]),
        np.full(len(found), SearchStatus.CONVERGED),
    )


def search_error(states: LimitStates, bundle: Bundle) -> ConvergenceError | ModelError:
    oracle = bundle.pieces.oracle
    mode = states.modes[oracle.mode]
    if bundle.failure is not None:
        return failed_run(states, oracle.points(bundle.failure[None])[0], mode)
    return ConvergenceError(
        "The search did not converge: g is too rough or too noisy to have a design point. A real "
        "probability, by pf= or by sampling, needs none.",
        mode,
        states.named(bundle.cut_sets[0].start),
    )
