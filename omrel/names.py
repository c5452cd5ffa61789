"""Names for the elements of arrays, and look-up by them."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices
from omrel.errors import InputError, unknown_name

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


def without_index(name: str) -> str:
    """Give `v` for `v[1:]`. Brackets with letters in them, as in `h[final]`, are part of a name."""
    return re.sub(r"(?<=.)\[[-\d\s:,.\[\]]+\]$", "", name)


def indexed_elements(name: str, shape: tuple[int, ...]) -> Indices:
    """Apply the index of `v[1:]` as NumPy would, to the flat positions of an array."""
    every = np.arange(np.prod(shape, dtype=int)).reshape(shape or (1,))
    try:
        match ast.parse("x" + name.removeprefix(without_index(name)), mode="eval").body:
            case ast.Subscript(value=ast.Name(), slice=index):
                return np.atleast_1d(every[_index(index)])
        raise ValueError("it takes one pair of brackets")
    except (SyntaxError, ValueError, IndexError, TypeError) as error:
        raise InputError(f"'{name}' is no index into the shape {shape}: {error}.") from None


def _index(node: ast.expr | None) -> Any:
    if isinstance(node, ast.Slice):
        return slice(*map(_index, (node.lower, node.upper, node.step)))
    if isinstance(node, ast.Tuple):
        return tuple(map(_index, node.elts))
    return node and ast.literal_eval(node)


def with_index(name: str, shape: tuple[int, ...], elements: Indices) -> str:
    """Name some flat positions of an array, so that `indexed_elements` finds them again."""
    rows = elements // np.prod(shape[1:], dtype=int)
    first, end = rows.min(), rows.max() + 1
    if elements.size != (end - first) * np.prod(shape[1:], dtype=int):
        axes = np.unravel_index(np.sort(elements), shape)
        return name + str([axis.tolist() for axis in axes]).replace(" ", "")
    if end == first + 1:
        return f"{name}[{first}]"
    return f"{name}[{first or ''}:{end if end < shape[0] else ''}]"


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
