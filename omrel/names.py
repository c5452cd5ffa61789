"""Names for the elements of arrays, and look-up by them."""

from collections.abc import Iterable, Sequence

import numpy as np

from omrel.arrays import Indices
from omrel.errors import unknown_name


def element_names(
    name: str, shape: tuple[int, ...], elements: Iterable[int] | None = None
) -> list[str]:
    """Give `x` for a single number, else `x[3]` or `x[1,2]`, for all or some flat positions."""
    size = int(np.prod(shape))
    chosen = range(size) if elements is None else elements
    if size == 1:
        return [name for _ in chosen]
    return [f"{name}[{','.join(map(str, np.unravel_index(at, shape)))}]" for at in chosen]


def select_modes(name: str, modes: Sequence[str]) -> Indices:
    """Find the mode of this name, or all the modes of the limit state or element of this name."""
    if name in modes:
        return np.array([modes.index(name)])
    starts = tuple(f"{name}{mark}" for mark in ("[", ":lower", ":upper", " ("))
    found = [index for index, mode in enumerate(modes) if mode.startswith(starts)]
    if not found:
        raise unknown_name(name, "mode", modes)
    return np.array(found)


def listed(names: Iterable[str], most: int = 6) -> str:
    """Quote the first of them, for a message."""
    every = list(names)
    return ", ".join(f"'{name}'" for name in every[:most]) + (", ..." if every[most:] else "")
