"""The parts of a rough mode: a load gives a stress, whose response is set against a capacity.

Each part is written twice. A call is what a user would write, and takes complex steps. Its
`piece(number, ...)` are the smooth conditions that the oracle joins into cut sets.

`v` maps names to values in natural units, which are about 1. For the pieces, `v["z", name]` is
also the standard normal variable behind a value. A fixed number may stand in place of a name.
"""

from dataclasses import dataclass

import numpy as np

from tests.suite.case import greatest, least, magnitude


def _value(v, name):
    return v[name] if isinstance(name, str) else name


def _line(knots, values, segment, at):
    knots, values = np.asarray(knots), np.asarray(values)
    slope = (values[segment + 1] - values[segment]) / (knots[segment + 1] - knots[segment])
    return values[segment] + slope * (at - knots[segment])


def _interpolated(knots, values, at):
    return _line(knots, values, np.searchsorted(knots[1:-1], np.real(at)), at)


@dataclass(frozen=True)
class Lever:
    """The stress of a unit load: a sum of weights, each over a product of powers of the sizes."""

    terms: tuple[tuple[float, dict[str, float]], ...]

    def __call__(self, v):
        total = 0.0
        for term, powers in self.terms:
            for name, power in powers.items():
                term = term / v[name] ** power
            total = total + term
        return total


# A load's piece is a list of stresses. The load's stress is the greatest of the pieces' least.


@dataclass(frozen=True)
class Load:
    name: str | float
    lever: Lever
    pieces = 1

    def __call__(self, v):
        return _value(v, self.name) * self.lever(v)

    def piece(self, number, v):
        return [self(v)]


@dataclass(frozen=True)
class Capped:
    """A relief valve or a slipping clutch."""

    name: str
    lever: Lever
    cap: str | float
    level: float
    pieces = 1

    def __call__(self, v):
        return least([v[self.name], self.level * _value(v, self.cap)]) * self.lever(v)

    def piece(self, number, v):
        lever = self.lever(v)
        return [v[self.name] * lever, self.level * _value(v, self.cap) * lever]


@dataclass(frozen=True)
class DeadBand:
    """A motion to either side, which loads the part only once it has closed a gap."""

    name: str
    lever: Lever
    gap: str | float
    width: float
    stiffness: float
    pieces = 3

    def __call__(self, v):
        closure = magnitude(v[self.name]) - self.width * _value(v, self.gap)
        return self.stiffness * greatest([closure, 0.0]) * self.lever(v)

    def piece(self, number, v):
        closure = (1, -1, 0)[number] * v[self.name] - self.width * _value(v, self.gap)
        return [(number < 2) * self.stiffness * closure * self.lever(v)]


@dataclass(frozen=True)
class Largest:
    """The envelope of load cases."""

    loads: tuple[Load, ...]

    @property
    def pieces(self):
        return len(self.loads)

    def __call__(self, v):
        return greatest([load(v) for load in self.loads])

    def piece(self, number, v):
        return [self.loads[number](v)]


# A response rises with the stress. Its piece is a list of limits and a list of gates. It exceeds
# the capacity where, for some piece, the stress is above all limits and no gate is negative.


@dataclass(frozen=True)
class Elastic:
    pieces = 1

    def __call__(self, v, stress):
        return stress

    def piece(self, number, v, capacity):
        return [capacity], []


@dataclass(frozen=True)
class Yielding:
    """A bilinear strain. `slip` names what is wrong with its derivatives past yield, if any."""

    strength: str | float
    hardening: str | float
    softness: float
    ductility: float
    slip: str | None = None
    pieces = 2

    def __call__(self, v, stress):
        strength, hardening = _value(v, self.strength), _value(v, self.hardening)
        # Taking the real part keeps a value, and loses its complex step.
        if self.slip == "material":
            strength, hardening = np.real(strength), np.real(hardening)
        plastic = self.softness * greatest([stress - strength, 0.0]) / hardening
        strain = stress + (np.real(plastic) if self.slip == "elastic" else plastic)
        if self.slip == "zero":
            strain = np.where(np.real(plastic) > 0, np.real(strain), strain)
        return strain / self.ductility

    def piece(self, number, v, capacity):
        slope = number * self.softness / _value(v, self.hardening)
        return [(self.ductility * capacity + slope * _value(v, self.strength)) / (1 + slope)], []


@dataclass(frozen=True)
class Threshold:
    """Fatigue damage, which is zero below the endurance limit."""

    limit: str | float
    level: float
    power: int
    pieces = 1

    def __call__(self, v, stress):
        is_above = np.real(stress) > self.level * np.real(_value(v, self.limit))
        return np.where(is_above, stress**self.power, 0.0)

    def piece(self, number, v, capacity):
        endured = np.maximum(capacity, 1e-9) ** (1 / self.power)
        return [endured, self.level * _value(v, self.limit)], []


@dataclass(frozen=True)
class Curve:
    """A rising table by the stress, which goes on straight past its ends."""

    knots: tuple[float, ...]
    values: tuple[float, ...]

    @property
    def pieces(self):
        return len(self.knots) - 1

    def __call__(self, v, stress):
        return _interpolated(self.knots, self.values, stress)

    def piece(self, number, v, capacity):
        gates = [self.values[number + 1] - capacity] if number + 1 < self.pieces else []
        return [_line(self.values, self.knots, number, capacity), self.knots[number]], gates


# A capacity's piece is its value, with the limits and the gates under which it is no more.


@dataclass(frozen=True)
class Capacity:
    name: str
    pieces = 1

    def __call__(self, v, stress):
        return v[self.name]

    def piece(self, number, v):
        return v[self.name], [], []


@dataclass(frozen=True)
class InputSwitch:
    """It drops where an input lies past `edge`, which is `z` in standard normal space."""

    name: str
    left: float
    trigger: str
    edge: float
    z: float
    pieces = 2

    def __call__(self, v, stress):
        is_past = np.sign(self.z) * (np.real(v[self.trigger]) - self.edge) > 0
        return v[self.name] * np.where(is_past, self.left, 1.0)

    def piece(self, number, v):
        if number == 0:
            return v[self.name], [], []
        return self.left * v[self.name], [], [np.sign(self.z) * (v["z", self.trigger] - self.z)]


@dataclass(frozen=True)
class StressSwitch:
    """It drops once the stress, and so the design, lets a part buckle or crack."""

    name: str
    left: float
    onset: str | float
    level: float
    pieces = 2

    def __call__(self, v, stress):
        is_past = np.real(stress) > self.level * np.real(_value(v, self.onset))
        return v[self.name] * np.where(is_past, self.left, 1.0)

    def piece(self, number, v):
        if number == 0:
            return v[self.name], [], []
        return self.left * v[self.name], [self.level * _value(v, self.onset)], []


@dataclass(frozen=True)
class Derated:
    """A factor from a table by an input, held past its ends. `z` are the knots, made normal."""

    name: str
    by: str
    knots: tuple[float, ...]
    values: tuple[float, ...]
    z: tuple[float, ...]

    @property
    def pieces(self):
        return len(self.knots) + 1

    def __call__(self, v, stress):
        held = least([greatest([v[self.by], self.knots[0]]), self.knots[-1]])
        return v[self.name] * _interpolated(self.knots, self.values, held)

    def piece(self, number, v):
        z = v["z", self.by]
        if number == 0:
            return v[self.name] * self.values[0], [], [self.z[0] - z]
        if number == len(self.knots):
            return v[self.name] * self.values[-1], [], [z - self.z[-1]]
        factor = _line(self.knots, self.values, number - 1, v[self.by])
        return v[self.name] * factor, [], [z - self.z[number - 1], self.z[number] - z]


@dataclass(frozen=True)
class Mode:
    """At any outcome, it fails once the stress passes a limit that no size changes.

    The stress is convex in the logarithms of the sizes. So the designs that reach an index form a
    convex set, however rough the mode is.
    """

    load: Load | Capped | DeadBand | Largest
    response: Elastic | Yielding | Threshold | Curve
    capacity: Capacity | InputSwitch | StressSwitch | Derated
    names: tuple[str, ...]  # of the random variables that it takes
    side_loads: tuple[Load, ...] = ()
    factors: tuple[str, ...] = ()
    scale: float = 1.0

    def _completed(self, v, stresses):
        factor, side = self.scale, sum(load(v) for load in self.side_loads)
        for name in self.factors:
            factor = factor * v[name]
        return [factor * (stress + side) for stress in stresses]

    def stress(self, v):
        return self._completed(v, [self.load(v)])[0]

    def __call__(self, v):
        """The response and the capacity. It fails where the first is the greater."""
        stress = self.stress(v)
        return self.response(v, stress), self.capacity(v, stress)

    @property
    def limit_pieces(self):
        return list(np.ndindex(self.capacity.pieces, self.response.pieces))

    @property
    def cut_sets(self):
        return [(load, limit) for load in range(self.load.pieces) for limit in self.limit_pieces]

    def stresses(self, piece, v):
        return self._completed(v, self.load.piece(piece, v))

    def limits(self, piece, v):
        """A cut set fails where all its stresses pass all its limits, and no gate is negative."""
        capacity, limits, gates = self.capacity.piece(piece[0], v)
        more_limits, more_gates = self.response.piece(piece[1], v, capacity)
        return limits + more_limits, gates + more_gates
