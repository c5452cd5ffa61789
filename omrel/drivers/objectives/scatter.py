"""What scatter adds to the objective at the means, by a fit of the objective alone."""

from functools import cached_property

import numpy as np

from omrel.arrays import Array, norm, ratio, spaced
from omrel.drivers.constants import MOST_NUMBERS, ROUNDING
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.objectives import constants as const
from omrel.drivers.objectives.cubature import Cubature, cubature
from omrel.drivers.objectives.kinds import Statistic
from omrel.models.design_model import LimitStatesAt
from omrel.models.space import Placement
from omrel.models.surrogate import Surrogate
from omrel.surrogates.fit import LocalFit, fit
from omrel.surrogates.frame import Scales
from omrel.surrogates.runs import Runs


class Outcomes:
    """The fitted objective of one design at the points of a cubature, less that at the means."""

    def __init__(self, term: "ScatterCost", place: Placement, points: Cubature) -> None:
        self.place, (self.points, self.weights) = place, points
        self.inputs = place.inputs(place.joint.to_physical(self.points))
        values, slopes = term.predict(np.vstack([place.nominal, self.inputs]))
        self.at_means, self.values = float(values[0]), values[1:] - values[0]
        self._slope_at_means, self.slopes = slopes[:1], slopes[1:]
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
        at_means = place.nominal_design_gradient(self._slope_at_means)[0]
        return np.asarray(self.influence[counts] @ (each - at_means))

    def by_moments(self) -> Array:
        """Differentiate the whole statistic by each variable's mean, and then by each one's std."""
        by_physical = self.place.physical_gradient(self.slopes)
        by_moments = self.place.joint.moment_gradients(self.points, by_physical)
        return np.asarray(self.influence @ np.hstack(by_moments))


class ScatterCost:
    """The statistic less the objective at the means, for designs near that of `estimate`."""

    def __init__(self, kind: Statistic, estimate: Estimate) -> None:
        nominal, surrogate = estimate.margins.nominal, estimate.surrogate
        self.kind, self._factor = kind, float(nominal.by_output[0])
        self._place, self.runs = estimate.states.place, len(surrogate.memory.points)
        self._fit = _fit_objective(surrogate, int(nominal.channels[0]), self._place)
        self._searched = self._cubature(const.SEARCH_POINTS)
        self._last: Outcomes | None = None

    def values(self, states: LimitStatesAt) -> Array:
        return np.array([self.at(states.place).statistic])

    def gradients(self, states: LimitStatesAt) -> Array:
        return self.at(states.place).gradient[None]

    def at(self, place: Placement) -> Outcomes:
        if self._last is None or not np.array_equal(self._last.place.design, place.design):
            self._last = Outcomes(self, place, self._searched)
        return self._last

    def precise(self, place: Placement) -> Outcomes:
        """Take a cubature whose own error does not count."""
        affordable = 2 ** int(np.log2(MOST_NUMBERS / place.nominal.size))
        count = int(np.clip(affordable, len(self._searched.weights), const.REPORT_POINTS))
        return Outcomes(self, place, self._cubature(count))

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        parts = np.array_split(inputs, min(1 + inputs.size // const.CHUNK, len(inputs)))
        values, slopes = map(np.concatenate, zip(*map(self._fit.predict, parts), strict=True))
        return self._factor * values, self._factor * slopes

    def std(self, inputs: Array) -> Array:
        return self._fit.std(inputs)[:, 0]

    def _cubature(self, count: int) -> Cubature:
        return cubature(self.kind._width, count, self._place.joint.varies, self._leading)

    @cached_property
    def _leading(self) -> Array:
        """This is the principal direction of the slopes, which a bowl has as well as a plane."""
        place, joint = self._place, self._place.joint
        points = cubature(const.LEAST_WIDTH, const.PILOT_POINTS, joint.varies, 0.0 * joint.varies)
        pilot = Outcomes(self, place, points)
        slopes = joint.standard_gradient(pilot.points, place.physical_gradient(pilot.slopes))
        weighted = np.sqrt(pilot.weights)[:, None] * slopes * joint.varies
        return np.asarray(np.linalg.svd(weighted, full_matrices=False)[2][0])


def _fit_objective(surrogate: Surrogate, channel: int, place: Placement) -> LocalFit:
    most = const.MOST_SAMPLES
    while most * min(most, place.nominal.size + 1) > const.LARGEST_FIT:
        most -= 1
    samples, (spread, sign) = surrogate.memory.samples(channel), surrogate.scales
    scales = Scales(spread * np.where(place.random_spreads > 0, 1, const.DESIGN_STRETCH), sign)
    effect = np.nanmax(np.abs(samples.gradients), axis=0) * scales.spread
    places = (
        (samples.points - place.nominal) / scales.spread * np.sqrt(ratio(effect, effect.max(), 1))
    )
    order = np.argsort(norm(places), kind="stable")
    anchor = order[samples.has_gradient[order]][0]
    order = np.append(anchor, order[order != anchor])
    # Too many runs are thinned, and not cut off, since the far ones hold the tails.
    spacing = const.SPACING
    while len(rows := order[spaced(places[order], spacing)]) > most:
        spacing *= const.GROWTH**0.5
    noise = surrogate.memory.channel_noise(surrogate.memory.channels[[channel]])[0]
    return _better_fit(samples.take(rows), scales, float(noise))


def _better_fit(samples: Runs, scales: Scales, noise: float) -> LocalFit:
    """Fit in powers of the inputs, or in the inputs themselves, by hold-out validation.

    A power that straightens an output near the means can warp it badly in the tails.
    """
    is_left_out = np.arange(len(samples.values)) % 3 == 2
    if is_left_out.sum() < 3:
        return fit(samples, scales, noise)
    kept, left_out = samples.take(~is_left_out), samples.take(is_left_out)

    def error(tried: Scales) -> float:
        misses = fit(kept, tried, noise).mean(left_out.points)[:, 0] - left_out.values
        return float(np.sqrt(np.abs(misses)).sum())  # Thus no one far run decides.

    return fit(samples, min(scales, scales._replace(sign=0 * scales.sign), key=error), noise)
