"""The bundle search in the terms of the smooth searches, which hand over to it where they stall."""

import numpy as np

from omrel.errors import ConvergenceError, ModelError
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.search import SearchStatus
from omrel.methods.nonsmooth.bundle import Bundle
from omrel.methods.nonsmooth.cut_set import WorstPoint
from omrel.methods.protocol import LimitStates, Oracle, failed_run


def as_design_points(oracle: Oracle, found: list[WorstPoint]) -> DesignPoints:
    """A run at a crease has the gradient of one side, so the model is told that of the blend."""
    for each in found:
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
