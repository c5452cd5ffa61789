"""What scatter adds to the objective at the means, by a fit of the objective alone."""

from functools import cached_property

import numpy as np

from omrel.arrays import Array
from omrel.drivers.constants import CONFIDENCE, MOST_NUMBERS, ROUNDING
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.objectives import constants as const
from omrel.drivers.objectives.cubature import Cubature, cubature
from omrel.drivers.objectives.kinds import Statistic
from omrel.drivers.objectives.pieces import Fitter
from omrel.models.design_model import LimitStatesAt
from omrel.models.memory import Memory
from omrel.models.space import Placement
from omrel.surrogates.runs import Runs


class Outcomes:
    """The fitted objective of one design at the points of a cubature, less that at the means."""

    def __init__(self, term: "ScatterCost", place: Placement, points: Cubature) -> None:
        self.place, (self.points, self.weights) = place, points
        self.inputs = place.inputs(place.joint.to_physical(self.points))
        blur = const.BLURRED_POINTS / len(self.weights)
        values, slopes = term.predict(np.vstack([place.nominal, self.inputs]), blur)
        self.at_means, self.values = float(values[0]), values[1:] - values[0]
        self.by_means, self.slopes = place.nominal_design_gradient(slopes[:1])[0], slopes[1:]
        self.influence = term.kind._influence(self.values, self.weights)
        self.statistic = float(self.influence @ self.values)

    @property
    def std(self) -> float:
        return float(np.sqrt(self.weights @ (self.values - self.weights @ self.values) ** 2))

    @cached_property
    def gradient(self) -> Array:
        """It is that of `statistic`, by the design."""
        place, counts = self.place, np.abs(self.influence) > ROUNDING / const.REPORT_POINTS
        slopes = self.slopes[counts]
        each = place.design_gradient(self.points[counts], slopes, place.physical_gradient(slopes))
        return np.asarray(self.influence[counts] @ (each - self.by_means))

    def by_moments(self) -> Array:
        """Differentiate the whole statistic by each variable's mean, and then by each one's std."""
        by_physical = self.place.physical_gradient(self.slopes)
        by_moments = self.place.joint.moment_gradients(self.points, by_physical)
        return np.asarray(self.influence @ np.hstack(by_moments))


class ScatterCost:
    """The statistic less the objective at the means, for designs near that of `estimate`."""

    def __init__(self, kind: Statistic, estimate: Estimate) -> None:
        nominal, surrogate = estimate.margins.nominal, estimate.surrogate
        self._nominal, self._factor = nominal, float(nominal.by_output[0])
        self._place, self.runs = estimate.states.place, len(surrogate.memory.points)
        memory, place = surrogate.memory, self._place
        stretch = np.where(place.random_spreads > 0, 1, const.DESIGN_STRETCH)
        scales = surrogate.scales._replace(spread=surrogate.scales.spread * stretch)
        self._channel = int(nominal.channels[0])
        noise = float(memory.channel_noise(memory.channels[[self._channel]])[0])
        slack = const.TOLERANCE * estimate.objective_scale / abs(self._factor) / 2
        self._fitter = Fitter(memory.samples(self._channel), place, scales, noise, slack)
        self.pieces = self._fitter.pieces()
        self.kind = kind._sharpened if self.pieces.joins else kind
        self._searched = self._cubature(const.SEARCH_POINTS)
        self._last: Outcomes | None = None

    def values(self, states: LimitStatesAt) -> Array:
        outcomes = self.at(states.place)
        if not self._stands_in(states):
            return np.array([outcomes.statistic])
        return outcomes.statistic + outcomes.at_means - self._nominal.values(states)[:1]

    def gradients(self, states: LimitStatesAt) -> Array:
        outcomes = self.at(states.place)
        if not self._stands_in(states):
            return outcomes.gradient[None]
        return np.asarray(
            outcomes.gradient + outcomes.by_means - self._nominal.gradients(states)[:1]
        )

    def _stands_in(self, states: LimitStatesAt) -> bool:
        """Runs on other pieces bend the loop's one fit of the objective at the means."""
        return bool(self.pieces.joins) and not states.model.is_exact

    def at(self, place: Placement) -> Outcomes:
        if self._last is None or not np.array_equal(self._last.place.design, place.design):
            self._last = Outcomes(self, place, self._searched)
        return self._last

    def precise(self, place: Placement) -> Outcomes:
        """Take a cubature whose own error does not count."""
        affordable = 2 ** int(np.log2(MOST_NUMBERS / place.nominal.size))
        count = int(np.clip(affordable, len(self._searched.weights), const.REPORT_POINTS))
        return Outcomes(self, place, self._cubature(count))

    def predict(self, inputs: Array, blur: float = 0.0, shift: float = 0.0) -> tuple[Array, Array]:
        parts = np.array_split(inputs, min(1 + inputs.size // const.CHUNK, len(inputs)))
        found = (self.pieces.predict(part, blur, shift)[:2] for part in parts)
        values, slopes = map(np.concatenate, zip(*found, strict=True))
        return self._factor * values, self._factor * slopes

    def surprises(self, memory: Memory) -> Runs:
        """Give the runs that the fit does not explain, be they earlier than it or later."""
        runs = memory.samples(self._channel)
        return runs.take(self._fitter.surprises(self.pieces, runs))

    def meets(self, inputs: Array, values: Array) -> bool:
        """Test runs beside a crease. Its two pieces agree there, so the surer must foresee them."""
        std = np.min([each.std(inputs)[:, 0] for each in self.pieces.fits], axis=0)
        misses = np.abs((values - self.predict(inputs)[0]) / self._factor)
        return not (misses > self._fitter.slack + CONFIDENCE * std).any()

    def _cubature(self, count: int) -> Cubature:
        return cubature(self.kind._width, count, self._place.joint.varies, self._leading)

    @cached_property
    def _leading(self) -> Array:
        """These are the directions across the seams, and then the principal one of the slopes,
        which a bowl has as well as a plane."""
        place, joint = self._place, self._place.joint
        points = cubature(
            const.LEAST_WIDTH, const.PILOT_POINTS, joint.varies, 0.0 * joint.varies[None]
        )
        pilot = Outcomes(self, place, points)
        slopes = joint.standard_gradient(pilot.points, place.physical_gradient(pilot.slopes))
        weighted = np.sqrt(pilot.weights)[:, None] * slopes * joint.varies
        ways = np.linalg.svd(weighted, full_matrices=False)[2][:1]
        for seam in self.pieces.predict(pilot.inputs).seams[:2][::-1]:
            at = [np.abs(seam.height).argmin()]
            by_physical = place.physical_gradient(seam.normal[at])
            ways = np.vstack([joint.standard_gradient(pilot.points[at], by_physical), ways])
        return np.asarray(ways)
