"""Random ways to fail. Each gives a usage, which fails above one, from standardized variables."""

from typing import NamedTuple

import numpy as np

from tests.suite.case import magnitude


class Variables(NamedTuple):
    """All but `side` are about one at the natural design. `side` is a standard normal."""

    sizes: list
    loads: list
    strengths: list
    side: np.ndarray | None


class Counts(NamedTuple):
    sizes: int
    loads: int
    strengths: int


def _section(rng, counts, lead):
    """A product of powers of the leading size and of up to two others."""
    others = rng.choice(counts.sizes, rng.integers(0, 3))
    powers = [(lead, rng.choice([1, 1, 2, 3])), *((i, rng.uniform(-0.3, 1)) for i in others)]
    strength = rng.integers(counts.strengths)

    def capacity(v):
        product = v.strengths[strength]
        for i, power in powers:
            product = product * v.sizes[i] ** power
        return product

    return capacity


def _mix(rng, count, lead=None):
    """A weighted mean of a few variables."""
    weights = rng.uniform(0.2, 1, count) * (rng.random(count) < 2 / count)
    weights[rng.integers(count) if lead is None else lead] = 1.0
    terms = [(i, weights[i] / weights.sum()) for i in np.flatnonzero(weights)]
    return lambda values: sum(weight * values[i] for i, weight in terms)


def stress(rng, counts, lead):
    load, capacity = _mix(rng, counts.loads), _section(rng, counts, lead)
    return lambda v: load(v.loads) / capacity(v)


def shared_load(rng, counts, lead):
    load, area, strength = (
        _mix(rng, counts.loads),
        _mix(rng, counts.sizes, lead),
        _mix(rng, counts.strengths),
    )
    return lambda v: load(v.loads) / (area(v.sizes) * strength(v.strengths))


def interaction(rng, counts, lead):
    """Two stresses that add, or combine as a resultant."""
    first, second = stress(rng, counts, lead), stress(rng, counts, rng.integers(counts.sizes))
    power, share = rng.choice([1, 2]), rng.uniform(0.3, 1)
    return lambda v: (first(v) ** power + share * second(v) ** power) ** (1 / power)


def mirrored(rng, counts, lead):
    """A side load of either sign, whose two design points may be equally near."""
    axial, capacity = stress(rng, counts, lead), _section(rng, counts, lead)
    offset, fold = rng.choice([0, 0, rng.uniform(0, 0.3)]), (magnitude, np.square)[rng.integers(2)]
    return lambda v: 0.4 * axial(v) + fold((v.side + offset) / 3) / capacity(v)


def quadratic(rng, counts, lead):
    """A response surface that bends towards the origin or away. It may be negative."""
    area, load = _mix(rng, counts.sizes, lead), _mix(rng, counts.loads)
    strength, bend = _mix(rng, counts.strengths), rng.choice([-1, 1]) * rng.uniform(0.3, 1.5)
    return lambda v: (
        1
        + load(v.loads)
        - area(v.sizes)
        + 0.05 * (v.sizes[lead] - 1) ** 2
        + 0.5 * (1 - strength(v.strengths))
        + bend * (strength(v.strengths) - 1 + 0.3 * (load(v.loads) - 1)) ** 2
    )


POSITIVE = (stress, stress, shared_load, interaction)
