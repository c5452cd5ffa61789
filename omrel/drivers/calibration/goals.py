"""The targets as probabilities of events, and which of them are near enough to need a look."""

from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, Mask
from omrel.drivers.requirements import Requirements
from omrel.probability.events import EventTree, series
from omrel.probability.normal import beta_of, pf_of

SYSTEM = -1
_FAR = 1.2  # in β above a target, which is some fifty times in pf
_NEGLIGIBLE = 1e-3  # of the system's pf


class Sampled(NamedTuple):
    """A real index, with its 95% interval."""

    beta: float
    low: float
    high: float

    @classmethod
    def of(cls, pf: float, interval: tuple[float, float]) -> "Sampled":
        return cls(*beta_of([pf, interval[1], interval[0]]).tolist())


class Goal(NamedTuple):
    mode: int  # or SYSTEM
    name: str
    tree: EventTree
    heeded: Mask  # the modes that are near enough to count in it
    pf: float  # its target, or if it has a `price`, about what it pays to reach
    price: float = 0.0  # the cost of failure


def goals_of(
    needs: Requirements, system: Any, modes: tuple[str, ...], beta: Array, price: float = 0.0
) -> list[Goal]:
    """The system's first. `beta` is a rough index of each mode, on the low side."""
    goals, is_open, every = [], np.isfinite(needs.floors), np.arange(len(modes))
    if needs.beta_system is not None:
        members, pf = needs.system.members, float(pf_of(needs.beta_system))
        heeded = members & (beta < beta_of(_NEGLIGIBLE * pf / np.sqrt(members.sum())))
        if heeded.any():
            goals.append(Goal(SYSTEM, "the system", EventTree(system, modes), heeded, pf, price))
        if needs.system.is_series and not price:  # it is no safer than any of its modes
            is_open &= ~members | (needs.floors > needs.beta_system)
    for mode in np.flatnonzero(is_open & (beta < needs.floors + _FAR)).tolist():
        tree, pf = EventTree(series(modes[mode]), modes), float(pf_of(needs.floors[mode]))
        goals.append(Goal(mode, f"'{modes[mode]}'", tree, every == mode, pf))
    return goals
