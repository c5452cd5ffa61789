"""How safe the design must be: a least index for each mode, and one for the system."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, Mask
from omrel.errors import InputError
from omrel.methods.systems.system import FirstOrderSystem
from omrel.methods.targets import check_targets, indices_of, mode_targets
from omrel.probability.normal import beta_of, pf_of

# A member of a parallel group that needs a lower index is given up: it is all but sure to fail,
# and nothing holds it. Its worst point is still followed at this index.
GIVEN_UP = -3.0
# Before any update, the system's risk is shared among this part of its modes, as few will bind.
BINDING_SHARE = 0.25
# Below this index the cost of failure levels off, and the cheapest design is sure to fail.
LEAST_PRICED = 0.0


@dataclass(frozen=True)
class Requirements:
    floors: Array  # A mode with no target of its own has −∞.
    beta_system: float | None
    system: FirstOrderSystem
    method: str
    allocation: str
    failure_cost: float = 0.0
    # Where a cost or a real probability decides, these are the indices that the optimum should
    # have. They constrain nothing, and only say where failure matters.
    expected: "Requirements | None" = None

    @property
    def watched(self) -> "Requirements":
        return self.expected or self

    def expecting(self, beta_system: float) -> "Requirements":
        """Say what index the cost of failure is likely to give the system."""
        assert self.beta_system is not None
        likely = replace(self, beta_system=max(beta_system, self.beta_system), expected=None)
        return replace(self, expected=likely)

    @property
    def every_target(self) -> Array:
        """These are the floors, and last the system's target or −∞."""
        return np.append(self.floors, -np.inf if self.beta_system is None else self.beta_system)

    def with_targets(self, every: Array) -> "Requirements":
        system = None if self.beta_system is None else float(every[-1])
        return replace(self, floors=every[:-1], beta_system=system, expected=None)

    @property
    def least_targets(self) -> Array:
        """Each mode must have this in any case. In series that is at least the system's index."""
        if self.beta_system is None or not self.system.is_series:
            return self.floors
        return np.where(self.system.members, np.maximum(self.floors, self.beta_system), self.floors)

    def holds(self, targets: Array) -> Mask:
        """Mark the modes that these targets constrain."""
        is_needed = self.system.members & (targets > GIVEN_UP) & (self.beta_system is not None)
        return np.asarray(np.isfinite(self.floors) | is_needed)

    def over(self, modes: Indices) -> "Requirements":
        """Restate them for branches that belong to these modes."""
        system, expected = self.system.over(modes), self.expected
        if expected:
            expected = replace(expected, floors=expected.floors[modes], system=system)
        return replace(self, floors=self.floors[modes], system=system, expected=expected)

    @property
    def first_targets(self) -> Array:
        goal, system = self.watched.beta_system, self.system
        floors = np.maximum(self.watched.floors, self.floors)
        if goal is None:
            return np.where(np.isinf(floors), GIVEN_UP, floors)
        if self.allocation == "nearest":  # Its answer depends on its start, which is the floors.
            return np.where(np.isinf(floors), goal, floors)
        binding = max(BINDING_SHARE * system.members.sum(), 1.0) if system.is_series else 1.0
        even = np.clip(beta_of(pf_of(goal) / binding), goal, goal + 3)
        return np.where(system.members, np.maximum(floors, even), floors)


class Targets(NamedTuple):
    """The targets as indices, before the modes are known."""

    option: str  # The modes' own were given by this name.
    beta: Any
    beta_system: float | None
    are_real: bool  # Some were given as probabilities.

    def replaced(self, new: "Targets") -> "Targets":
        """Put those of `new` in the place of its own."""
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
    """Give the name of the option that was used, and its indices."""
    if pf is None:
        if beta is not None:
            check_targets(f"beta{suffix}", beta)
        return f"beta{suffix}", beta
    if beta is not None:
        raise InputError(f"pf{suffix} stands in place of beta{suffix}. Give one of them.")
    return f"pf{suffix}", indices_of(f"pf{suffix}", pf)


def read_requirements(
    modes: tuple[str, ...], targets: Targets, system: Any, method: str, allocation: str, cost: float
) -> Requirements:
    """If the system's failure has a `cost`, its modes need no target."""
    first_order, (option, beta, beta_system, _) = FirstOrderSystem(system, modes, method), targets
    floors = mode_targets(option, {} if beta is None else beta, modes)
    is_covered = np.isfinite(floors) | (first_order.members & (beta_system is not None or cost > 0))
    for mode in np.flatnonzero(~is_covered).tolist():
        raise InputError(
            f"The mode '{modes[mode]}' has no target. Give it one in {option}, put it in the "
            "system, or leave it out of limit_states to keep its constraint deterministic."
        )
    if not cost:
        return Requirements(floors, beta_system, first_order, method, allocation)
    least = LEAST_PRICED if beta_system is None else beta_system
    return Requirements(floors, least, first_order, method, "cost", cost).expecting(3.0)
