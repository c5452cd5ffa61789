"""Target reliability indices as users give them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.errors import InputError, finite_array, flat_like
from omrel.names import select_modes
from omrel.probability.normal import LARGEST_BETA, beta_of

_LIKE_A_PROBABILITY = 0.2
_LEAST_PF, _MOST_PF = 1e-9, 0.4


def checked_indices(option: str, given: Any) -> Array:
    values = finite_array(option, given)
    for value in values[(values > 0) & (values < _LIKE_A_PROBABILITY)]:
        raise InputError(
            f"{option}={value:g} looks like a probability of failure, but must be a reliability "
            f"index. For pf = {value:g}, give {option}={beta_of(value):.4f}."
        )
    if (np.abs(values) > LARGEST_BETA).any():
        raise InputError(f"{option} is beyond {LARGEST_BETA}, where pf is zero to a computer.")
    return values


def indices_of(option: str, given: Any) -> Any:
    """Turn probabilities of failure into indices, for a number, an array, or a dict of those."""
    if isinstance(given, Mapping):
        return {name: indices_of(f"{option}['{name}']", each) for name, each in given.items()}
    values = finite_array(option, given)
    for value in values[(values < _LEAST_PF) | (values > _MOST_PF)]:
        raise InputError(
            f"{option} is a probability of failure, between {_LEAST_PF:g} and {_MOST_PF:g}, and "
            f"not {value:g}. A reliability of 0.999 is a pf of 0.001, and an index goes in beta."
        )
    return beta_of(values)


def mode_targets(option: str, given: Any, modes: Sequence[str]) -> Array:
    """Return one target a mode, from a number, an array or a dict. A mode left out gets −∞.

    In a dict, the name of a mode outranks that of its limit state.
    """
    if not isinstance(given, Mapping):
        return flat_like(option, checked_indices(option, given), (len(modes),)).copy()
    targets = np.full(len(modes), -np.inf)
    chosen = {name: select_modes(name, modes) for name in given}
    for name in sorted(chosen, key=lambda name: -chosen[name].size):
        what = f"{option}['{name}']"
        values = checked_indices(what, given[name]).ravel()
        targets[chosen[name]] = flat_like(what, values, chosen[name].shape)
    return targets


def complete_targets(option: str, given: Any, modes: Sequence[str]) -> Array:
    targets = mode_targets(option, given, modes)
    for mode in np.flatnonzero(np.isinf(targets)).tolist():
        raise InputError(f"{option} has no target for the mode '{modes[mode]}'. Add one.")
    return targets


def check_targets(option: str, given: Any) -> None:
    """Check what can be checked before the modes are known."""
    for value in given.values() if isinstance(given, Mapping) else [given]:
        checked_indices(option, value)
