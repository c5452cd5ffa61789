"""The targets as probabilities of events, and which of them are near enough to need a look."""

from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, Mask
from omrel.drivers.calibration.constants import FAR
from omrel.drivers.constants import NEGLIGIBLE
from omrel.drivers.requirements import Requirements
from omrel.probability.events import EventTree, series
from omrel.probability.normal import beta_of, pf_of

SYSTEM = -1


class Goal(NamedTuple):
    mode: int  # It may be SYSTEM.
    name: str
    tree: EventTree
    heeded: Mask  # These modes are near enough to count in it.
    most: float  # This is its target.
    pf: float  # It is expected to have this, which is less if its failure has a cost.
    cost: float = 0.0

    @property
    def least(self) -> float:
        """A smaller probability is too far from its target to need a sample."""
        return float(pf_of(beta_of(self.pf) + FAR))


def goals_of(needs: Requirements, system: Any, modes: tuple[str, ...], beta: Array) -> list[Goal]:
    """List them with the system's first. `beta` is a rough index of each mode, on the low side."""
    goals, is_open, every = [], np.isfinite(needs.floors), np.arange(len(modes))
    if needs.beta_system is not None:
        members, cost = needs.system.members, needs.failure_cost
        most, pf = pf_of([needs.beta_system, needs.watched.every_target[SYSTEM]]).tolist()
        heeded = members & (beta < beta_of(NEGLIGIBLE * pf / np.sqrt(members.sum())))
        if heeded.any():
            tree = EventTree(system, modes)
            goals.append(Goal(SYSTEM, "the system", tree, heeded, most, pf, cost))
        if needs.system.is_series:  # It is no safer than any of its modes.
            is_open &= ~members | (needs.floors > needs.beta_system)
    for mode in np.flatnonzero(is_open & (beta < needs.floors + FAR)).tolist():
        tree, pf = EventTree(series(modes[mode]), modes), float(pf_of(needs.floors[mode]))
        goals.append(Goal(mode, f"'{modes[mode]}'", tree, every == mode, pf, pf))
    return goals
