"""Names for the elements of arrays, and look-up by them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from omrel.arrays import Array, Indices
from omrel.errors import unknown_name

MOST_LISTED = 200  # Nobody reads a table with more elements of one array, or with more modes.


def element_names(
    name: str, shape: tuple[int, ...], elements: Iterable[int] | None = None
) -> list[str]:
    """Give `x` for a single number, else `x[3]` or `x[1,2]`, for all or some flat positions."""
    size = int(np.prod(shape))
    chosen = range(size) if elements is None else elements
    if size == 1:
        return [name for _ in chosen]
    return [f"{name}[{','.join(map(str, np.unravel_index(at, shape)))}]" for at in chosen]


def table_rows(arrays: Mapping[str, Array]) -> dict[str, slice]:
    """Name a table's rows, with their places among all the elements. A long array takes one."""
    rows, start = dict[str, slice](), 0
    for name, values in arrays.items():
        if values.size > MOST_LISTED:
            rows[f"{name}, {values.size:,} elements"] = slice(start, start + values.size)
        else:
            names = enumerate(element_names(name, values.shape), start)
            rows |= {each: slice(at, at + 1) for at, each in names}
        start += values.size
    return rows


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
