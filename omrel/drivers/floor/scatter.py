"""What a statistic adds to the objective at the means, by a cubature of the true model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from omrel.arrays import Array, ratio
from omrel.drivers.calibration.experiment import Meter
from omrel.drivers.floor.constants import FIRST_STEP
from omrel.drivers.objectives.constants import REPORT_POINTS, SEARCH_POINTS
from omrel.drivers.objectives.cubature import cubature
from omrel.drivers.objectives.kinds import Objective, Statistic
from omrel.drivers.statement import Statement
from omrel.drivers.trust_region import Box
from omrel.methods.protocol import failed_run


@dataclass(frozen=True)
class SampledScatter:
    """It is zero, and takes no run, if the objective is no statistic."""

    kind: Objective
    statement: Statement
    meter: Meter

    def precise(self, design: Array) -> float:
        return self._at(design, REPORT_POINTS)

    def plane(self, centre: Array, bounds: Box) -> Callable[[Array], float]:
        """Take central differences, as far as the bounds allow."""
        steps = np.diag(FIRST_STEP * bounds.size)
        ends = bounds.clip(centre + steps), bounds.clip(centre - steps)
        rises = [self._at(high) - self._at(low) for high, low in zip(*ends, strict=True)]
        slope, value = ratio(np.array(rises), (ends[0] - ends[1]).diagonal()), self._at(centre)
        return lambda design: value + float(slope @ (design - centre))

    def _at(self, design: Array, count: int = SEARCH_POINTS) -> float:
        if not isinstance(self.kind, Statistic):
            return 0.0
        true, nominal = self.statement.model, self.statement.nominal
        place, channel = (states := true.at(design)).place, nominal.channels[:1]
        by_input = true.channel_gradients(place.nominal[None], channel, place, False)
        origin = np.zeros((1, states.dimension))
        leading = states.joint.standard_gradient(origin, place.physical_gradient(by_input))[0]
        points, weights = cubature(self.kind._width, count, states.joint.varies, leading)
        with self.meter.counting():
            outputs = true.outputs(states.inputs(points), keep=False)[:, channel[0]]
        for point in points[np.isnan(outputs)]:
            raise failed_run(states, point)
        values = nominal.by_output[0] * outputs + nominal.constant[0] - nominal.values(states)[0]
        return float(self.kind._influence(values, weights) @ values)
