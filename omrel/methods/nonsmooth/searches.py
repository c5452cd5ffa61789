"""The bundle search in the terms of the smooth searches, which hand over to it where they stall."""

from contextlib import suppress
from typing import cast

import numpy as np

from omrel.arrays import Array, norm
from omrel.errors import ConvergenceError, ModelError, WrongDerivatives
from omrel.methods.explorer import plans
from omrel.methods.first_order.constants import MOST_ITERATIONS, RESTARTS
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.search import Searches, SearchStatus
from omrel.methods.nonsmooth import constants as const
from omrel.methods.nonsmooth.bundle import Bundle
from omrel.methods.nonsmooth.cut_set import Radii, WorstPoint
from omrel.methods.nonsmooth.pieces import FailedRun, Pieces
from omrel.methods.nonsmooth.surprises import sunken
from omrel.methods.protocol import LimitStates, Oracle, Surface, failed_run


def finish_stalled(
    surface: Surface,
    found: Searches,
    sides: Array,
    most_iterations: int,
    radii: Array | None = None,
) -> None:
    """Search on for each row that has stalled, in place: for the design point, or within `radii`.

    `sides` is 1 where lower is worse, and −1 where higher is. A surrogate has no creases to find.
    """
    stalled = [SearchStatus.STALLED, SearchStatus.NOT_LEAST, SearchStatus.NO_CROSSING]
    stalled += [SearchStatus.OUT_OF_ITERATIONS] * (most_iterations >= MOST_ITERATIONS)
    for row in found.having(*stalled).tolist() if getattr(surface, "is_exact", False) else ():
        oracle = cast(LimitStates, surface).oracle(found.modes[row], sides[row])
        within = Radii(0.0, plans.FARTHEST) if radii is None else Radii.at(abs(radii[row]))
        try:
            worst = _least_safe(oracle, found.points[row], within)
        except WrongDerivatives:
            worst = _least_safe(oracle, found.points[row], within)
        if worst and (radii is not None or worst.beta < within.most):
            found.put(np.array([row]), as_design_points(oracle, [worst]))


def _least_safe(oracle: Oracle, start: Array, radii: Radii) -> WorstPoint | None:
    """Search from the origin and from `start`, and then let runs all around test the answer."""
    bundle, tested, is_probed = Bundle(oracle), set[bytes](), False
    pieces, target = bundle.pieces, radii.least
    try:
        for point in oracle.inputs(np.array([start, 0 * start])):
            bundle.begin_at(pieces.run(point))
        if oracle.noise and _is_noisy(pieces):
            return None
    except FailedRun:
        return None
    for _ in range(RESTARTS):
        if not (found := bundle.search(radii, const.CONFIRMS / 3, target)):
            break
        worst = found[0] if radii.least < radii.most else min(found, key=lambda each: each.value)
        if not is_probed:
            is_probed, target = True, float(norm(worst.point))
            for point in oracle.inputs(plans.corners(oracle.varies, plans.BEYOND * target)):
                with suppress(FailedRun):
                    pieces.run(point)
        foci = np.array([each.inputs for each in found])
        for run in (news := sunken(bundle.jumps, pieces.runs, foci, 0.0, tested)):
            bundle.begin_at(run)
        # Within a target, any lower piece matters, whether it fails or not.
        reach = target if radii.least < radii.most else plans.FARTHEST
        if not (bundle.heed(pieces.runs, reach) or news):
            return worst
    return None


def _is_noisy(pieces: Pieces) -> bool:
    """A jump can be measured as noise. True noise also shows between two runs at the origin."""
    oracle, origin = pieces.oracle, pieces.runs.take(-1)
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
