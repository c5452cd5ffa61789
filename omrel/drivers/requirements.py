"""How safe the design must be: a least index for each mode, and one for the system."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.errors import InputError
from omrel.methods.systems.system import FirstOrderSystem
from omrel.methods.targets import checked_indices, mode_targets

_NO_FLOOR = -3.0  # a member of a parallel group may be given up, but PMA needs some target


@dataclass(frozen=True)
class Requirements:
    floors: Array  # −∞ for a mode with no target of its own
    beta_system: float | None
    system: FirstOrderSystem
    method: str

    @property
    def least_targets(self) -> Array:
        """What each mode must have in any case. In series that is at least the system's index."""
        floors = np.where(np.isinf(self.floors), _NO_FLOOR, self.floors)
        if self.beta_system is None or not self.system.is_series:
            return floors
        return np.where(self.system.members, np.maximum(floors, self.beta_system), floors)

    def first_targets(self, allocation: str) -> Array:
        if self.beta_system is None:
            return self.floors
        if allocation == "nearest":  # its answer depends on where it starts: at the floors
            return np.where(np.isinf(self.floors), self.beta_system, self.floors)
        return np.where(self.system.members, np.maximum(self.floors, self.beta_system), self.floors)


def check_system_target(beta_system: Any) -> float | None:
    if beta_system is None:
        return None
    target = checked_indices("beta_system", beta_system)
    if target.size != 1:
        raise InputError(f"beta_system must be one number, not {beta_system!r}.")
    return float(target.item())


def read_requirements(
    modes: tuple[str, ...], beta: Any, beta_system: Any, system: Any, method: str
) -> Requirements:
    first_order = FirstOrderSystem(system, modes, method)
    floors = mode_targets("beta", {} if beta is None else beta, modes)
    is_covered = np.isfinite(floors) | (first_order.members & (beta_system is not None))
    for mode in np.flatnonzero(~is_covered).tolist():
        raise InputError(
            f"The mode '{modes[mode]}' has no target. Give it one in beta, put it in the system, "
            "or leave it out of limit_states to keep its constraint deterministic."
        )
    return Requirements(floors, check_system_target(beta_system), first_order, method)
