"""No continuous fit can follow a boundary at which g jumps, so it pays to find that out early."""

import numpy as np

from omrel.arrays import TINY, Array, norm, ratio
from omrel.drivers.calibration.constants import HALVINGS, LEAST_JUMP
from omrel.methods.active.runner import Runner
from omrel.methods.active.survey import Survey


def has_jump(survey: Survey, runner: Runner) -> bool:
    """Bisect between a safe run and a failing one, whose tangents keep their signs all the way.

    Where g is continuous, the gap between the values closes.
    """
    surrogate, experiment = survey.event.surrogate, survey.event.experiment
    runs = surrogate.runs.take(~surrogate.runs.has_failed)
    modes, places = survey.event.columns[:-1], runs.points / surrogate.frame.unit
    points = experiment.to_standard(runs.points)
    values = surrogate.distances(runs)[:, modes] * np.isfinite(points).all(axis=1, keepdims=True)
    slopes = (
        np.nan_to_num(runs.gradients[:, modes]) * ratio(values, runs.values[:, modes])[..., None]
    )
    tangents = values[:, None] + np.einsum(
        "imf,ijf->ijm", slopes, runs.points - runs.points[:, None]
    )
    above, below = np.minimum(values[:, None], tangents), np.maximum(values[:, None], tangents)
    gaps = np.minimum(above, -below.transpose(1, 0, 2)).clip(max=1)
    steepness = gaps / (norm(places[:, None] - places) + TINY)[..., None]
    safe, failing, at = np.unravel_index(steepness.argmax(), steepness.shape)
    if steepness.max() <= 0:
        return False

    def margins(wanted: Array) -> Array:
        return np.asarray(surrogate.distances(runner.run(wanted))[:, modes[at]])

    ends = points[[safe, failing]]
    sides = margins(ends)  # The design may have moved since.
    for _ in range(HALVINGS):
        if not (sides[0] >= 0 > sides[1] and sides[0] - sides[1] > LEAST_JUMP):
            return False
        value = margins(middle := ends.mean(axis=0, keepdims=True)).item()
        ends[int(value < 0)], sides[int(value < 0)] = middle[0], value
    return bool(sides[0] - sides[1] > LEAST_JUMP)
