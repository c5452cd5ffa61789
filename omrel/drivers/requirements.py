"""How safe the design must be: a least index for each mode, and one for the system."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, Indices
from omrel.errors import InputError
from omrel.methods.systems.system import FirstOrderSystem
from omrel.methods.targets import check_targets, indices_of, mode_targets
from omrel.probability.normal import beta_of, pf_of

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

    def over(self, modes: Indices) -> "Requirements":
        """For branches that belong to these modes."""
        return replace(self, floors=self.floors[modes], system=self.system.over(modes))

    def first_targets(self, allocation: str) -> Array:
        if self.beta_system is None:
            return self.floors
        if allocation == "nearest":  # its answer depends on where it starts: at the floors
            return np.where(np.isinf(self.floors), self.beta_system, self.floors)
        # A guess at the share of the risk that falls to each of the modes that will bind.
        binding = max(self.system.members.sum() / 4, 1.0) if self.system.is_series else 1.0
        even = np.clip(
            beta_of(pf_of(self.beta_system) / binding), self.beta_system, self.beta_system + 3
        )
        return np.where(self.system.members, np.maximum(self.floors, even), self.floors)


class Targets(NamedTuple):
    """As indices, before the modes are known."""

    option: str  # by which the modes' own were given
    beta: Any
    beta_system: float | None
    are_real: bool  # whether any was given as a probability

    def replaced(self, new: "Targets") -> "Targets":
        """With those of `new` in the place of its own."""
        modes = self if new.beta is None else new
        system = self.beta_system if new.beta_system is None else new.beta_system
        return Targets(modes.option, modes.beta, system, self.are_real or new.are_real)


def read_targets(beta: Any, beta_system: Any, pf: Any, pf_system: Any) -> Targets:
    option, own = _as_indices("", beta, pf)
    system_option, whole = _as_indices("_system", beta_system, pf_system)
    if isinstance(whole, Mapping) or np.size(whole) != 1:
        given = beta_system if pf_system is None else pf_system
        raise InputError(f"{system_option} must be one number, not {given!r}.")
    whole = None if whole is None else float(np.ravel(whole)[0])
    return Targets(option, own, whole, pf is not None or pf_system is not None)


def _as_indices(suffix: str, beta: Any, pf: Any) -> tuple[str, Any]:
    """The name of the option that was given, and its indices."""
    if pf is None:
        if beta is not None:
            check_targets(f"beta{suffix}", beta)
        return f"beta{suffix}", beta
    if beta is not None:
        raise InputError(f"pf{suffix} stands in place of beta{suffix}. Give one of them.")
    return f"pf{suffix}", indices_of(f"pf{suffix}", pf)


def read_requirements(
    modes: tuple[str, ...], targets: Targets, system: Any, method: str, is_priced: bool
) -> Requirements:
    """If the system's failure `is_priced`, its modes need no target."""
    first_order, (option, beta, beta_system, _) = FirstOrderSystem(system, modes, method), targets
    floors = mode_targets(option, {} if beta is None else beta, modes)
    is_covered = np.isfinite(floors) | (
        first_order.members & (beta_system is not None or is_priced)
    )
    for mode in np.flatnonzero(~is_covered).tolist():
        raise InputError(
            f"The mode '{modes[mode]}' has no target. Give it one in {option}, put it in the "
            "system, or leave it out of limit_states to keep its constraint deterministic."
        )
    return Requirements(floors, beta_system, first_order, method)
