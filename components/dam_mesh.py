"""The mesh of a gravity dam on rock: eight-node quadrilaterals, in metres, the water at x < 0."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# An element's nodes on a grid of half its size: corners anticlockwise, then the sides' middles.
_PLACES = np.array([(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)])


@dataclass(frozen=True, eq=False)
class DamMesh:
    """`elements` hold rows of `nodes`. The other arrays pick from one or the other."""

    nodes: Array
    elements: Array
    inner: Array  # elements of the core
    outer: Array  # elements of the facing, of a stronger concrete
    rock: Array
    wet: Array  # elements whose fourth side faces the reservoir
    corners: Array  # nodes at the corners of the dam's elements

    @property
    def height(self) -> float:
        return float(self.nodes[:, 1].max())

    def centres(self, elements: Array) -> Array:
        return np.asarray(self.nodes[self.elements[elements, :4]].mean(axis=1))


def dam_mesh(
    height: float = 60.0, base: float = 45.0, crest: float = 7.0, across: int = 8, up: int = 12
) -> DamMesh:
    """Upright on the wet side, on rock that reaches 1.5 heights down and to either side."""
    away = 1.5 * height * np.linspace(0, 1, up // 3 + 1)[1:] ** 2
    edge = away.size
    columns = np.concatenate([-away[::-1], np.linspace(0, base, across + 1), base + away])
    levels = np.concatenate([-away[::-1], np.linspace(0, height, up + 1)])
    column, level = np.indices((columns.size - 1, levels.size - 1)).reshape(2, -1)
    column, level = column - edge, level - edge  # from the heel
    exists = (level < 0) | ((column >= 0) & (column < across))
    column, level = column[exists], level[exists]
    places = 2 * (np.column_stack([column, level]) + edge)[:, None] + _PLACES
    used, elements = np.unique(places.reshape(-1, 2), axis=0, return_inverse=True)
    elements = elements.reshape(-1, 8)
    x, y = (
        np.interp(at / 2, np.arange(v.size), v)
        for at, v in zip(used.T, (columns, levels), strict=True)
    )
    neck = 5 / 6 * height  # above it the dam is as wide as its crest
    nodes = np.column_stack([x * np.interp(y, [0, neck], [1, crest / base]), y])
    is_dam = level >= 0
    is_outer = is_dam & ((column == 0) | (column == across - 1) | (level == up - 1))
    chosen = (is_dam & ~is_outer, is_outer, ~is_dam, is_dam & (column == 0))
    inner, outer, rock, wet = map(np.flatnonzero, chosen)
    return DamMesh(nodes, elements, inner, outer, rock, wet, np.unique(elements[is_dam, :4]))
