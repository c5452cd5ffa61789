"""What scatter adds to the objective at the means, by a fit of the objective alone."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from omrel.arrays import Array, norm, ratio, spaced
from omrel.drivers.objectives.cubature import Cubature, cubature, influence
from omrel.drivers.objectives.kinds import Mean, Quantile
from omrel.drivers.statement import Nominal
from omrel.models.design_model import LimitStatesAt
from omrel.models.space import Placement
from omrel.models.surrogate import Surrogate
from omrel.surrogates.fit import Fits, LocalFit, fit
from omrel.surrogates.frame import Scales
from omrel.surrogates.runs import Runs

# The loop's own fit of the objective holds near the means. This one must hold over the whole
# distribution, so it takes more runs, further apart.
_MOST_SAMPLES, _LARGEST_FIT, _SPACING = 40, 500, 0.1
_DESIGN_STRETCH = 4.0  # a run at another design tells more than one in another outcome
_PILOT, _SEARCHED, _REPORTED = 2**6, 2**10, 2**15  # points
_MOST_NUMBERS = 2**21  # points by inputs, in memory at once
_CHUNK = 2**14
_LEAST_LEFT_OUT = 3


class Outcomes:
    """The fitted objective of one design at the points of a cubature, less that at the means."""

    def __init__(self, premium: "Premium", place: Placement, points: Cubature) -> None:
        self.place, (self.points, self.weights) = place, points
        self.inputs = place.inputs(place.joint.to_physical(self.points))
        values, slopes = premium.predict(np.vstack([place.nominal, self.inputs]))
        self.at_means, self.values = float(values[0]), values[1:] - values[0]
        self._slope_at_means, self.slopes = slopes[:1], slopes[1:]
        self.influence = influence(premium.kind, self.values, self.weights)
        self.statistic = float(self.influence @ self.values)

    @property
    def std(self) -> float:
        return float(np.sqrt(self.weights @ (self.values - self.weights @ self.values) ** 2))

    @cached_property
    def gradient(self) -> Array:
        """Of `statistic`, by the design."""
        place, counts = self.place, np.abs(self.influence) > 1e-12
        slopes = self.slopes[counts]
        each = place.design_gradient(self.points[counts], slopes, place.physical_gradient(slopes))
        at_means = place.nominal_design_gradient(self._slope_at_means)[0]
        return np.asarray(self.influence[counts] @ (each - at_means))

    def by_moments(self) -> Array:
        """The whole statistic's gradient by each variable's mean, and then by each one's std."""
        by_physical = self.place.physical_gradient(self.slopes)
        by_moments = self.place.joint.moment_gradients(self.points, by_physical)
        return np.asarray(self.influence @ np.hstack(by_moments))


class Premium:
    """For designs near `design`, with the sign and the units in which the loop minimizes."""

    def __init__(
        self, kind: Mean | Quantile, nominal: Nominal, surrogate: Surrogate, design: Array
    ) -> None:
        self.kind, self._factor = kind, float(nominal.by_output[0])
        self._place = Placement(surrogate.space, design)
        self._fit = _fit_objective(surrogate, int(nominal.channels[0]), self._place)
        self._searched = self._cubature(_SEARCHED * (1 if isinstance(kind, Mean) else 2))
        self._last: Outcomes | None = None

    def at(self, place: Placement) -> Outcomes:
        if self._last is None or not np.array_equal(self._last.place.design, place.design):
            self._last = Outcomes(self, place, self._searched)
        return self._last

    def precise(self, place: Placement) -> Outcomes:
        """On a cubature whose own error does not count."""
        affordable = 2 ** int(np.log2(_MOST_NUMBERS / place.nominal.size))
        count = int(np.clip(affordable, len(self._searched.weights), _REPORTED))
        return Outcomes(self, place, self._cubature(count))

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        parts = np.array_split(inputs, min(1 + inputs.size // _CHUNK, len(inputs)))
        values, slopes = map(np.concatenate, zip(*map(self._fit.predict, parts), strict=True))
        return self._factor * values, self._factor * slopes

    def doubt(self, inputs: Array) -> Array:
        return Fits([self._fit]).std(inputs, np.zeros(len(inputs), dtype=int))

    def _cubature(self, count: int) -> Cubature:
        return cubature(self.kind, count, self._place.joint.varies, self._leading)

    @cached_property
    def _leading(self) -> Array:
        """The principal direction of the slopes, which a bowl has as well as a plane."""
        place, joint = self._place, self._place.joint
        points = cubature(Mean(), _PILOT, joint.varies, np.zeros(joint.varies.size))
        pilot = Outcomes(self, place, points)
        slopes = joint.standard_gradient(pilot.points, place.physical_gradient(pilot.slopes))
        weighted = np.sqrt(pilot.weights)[:, None] * slopes * joint.varies
        return np.asarray(np.linalg.svd(weighted, full_matrices=False)[2][0])


def _fit_objective(surrogate: Surrogate, channel: int, place: Placement) -> LocalFit:
    most = _MOST_SAMPLES
    while most * min(most, place.nominal.size + 1) > _LARGEST_FIT:
        most -= 1
    samples, (spread, sign) = surrogate.memory.samples(channel), surrogate.scales
    scales = Scales(spread * np.where(place.random_spreads > 0, 1, _DESIGN_STRETCH), sign)
    effect = np.nanmax(np.abs(samples.gradients), axis=0) * scales.spread
    places = (
        (samples.points - place.nominal) / scales.spread * np.sqrt(ratio(effect, effect.max(), 1))
    )
    order = np.argsort(norm(places), kind="stable")
    anchor = order[samples.has_gradient[order]][0]
    order = np.append(anchor, order[order != anchor])
    # Too many runs are thinned, and not cut off, since the far ones hold the tails.
    spacing = _SPACING
    while len(rows := order[spaced(places[order], spacing)]) > most:
        spacing *= 1.2
    noise = surrogate.memory.channel_noise(surrogate.memory.channels[[channel]])[0]
    return _better_fit(samples.take(rows), scales, float(noise))


def _better_fit(samples: Runs, scales: Scales, noise: float) -> LocalFit:
    """In powers of the inputs, or in the inputs themselves, whichever predicts runs left out.

    A power that straightens an output near the means can warp it badly in the tails.
    """
    is_left_out = np.arange(len(samples.values)) % 3 == 2
    if is_left_out.sum() < _LEAST_LEFT_OUT:
        return fit(samples, scales, noise)
    kept, left_out = samples.take(~is_left_out), samples.take(is_left_out)

    def error(tried: Scales) -> float:
        misses = fit(kept, tried, noise).mean(left_out.points)[:, 0] - left_out.values
        return float(np.sqrt(np.abs(misses)).sum())  # so that no one far run decides

    return fit(samples, min(scales, scales._replace(sign=0 * scales.sign), key=error), noise)


@dataclass(frozen=True)
class WithPremium(Nominal):
    """To the subproblems, an objective like any other."""

    premium: Premium

    @classmethod
    def of(cls, nominal: Nominal, premium: Premium) -> "WithPremium":
        return cls(*(getattr(nominal, field.name) for field in fields(Nominal)), premium)  # type: ignore[call-arg]

    def values(self, states: LimitStatesAt) -> Array:
        values = super().values(states).copy()
        values[0] += self.premium.at(states.place).statistic
        return values

    def gradients(self, states: LimitStatesAt) -> Array:
        gradients = super().gradients(states).copy()
        gradients[0] += self.premium.at(states.place).gradient
        return gradients
