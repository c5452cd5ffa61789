"""Runs on the way from the origin to a point find a band of failure that a step jumped over.

They lie half a standard deviation apart. Where one dips below the curve through its neighbours,
as on the flank of a resonance, the gaps beside it are halved until the dip is explained.
"""

from collections.abc import Callable

import numpy as np

from omrel.arrays import Array, Indices, norm, unit
from omrel.methods.first_order.noise import noise_of
from omrel.methods.first_order.search import Searches
from omrel.methods.protocol import Surface

SPACING = 0.5
_EVEN_UP_TO = 6.0  # beyond it pf is below 1e-9, and each gap is a fifth wider than the last
_DIP = 0.02  # A dip counts from this share of the margin that is left there.
# A hollow counts from this share of the range of g along a way, which is at least so long.
_HOLLOW, _SHORTEST = 0.2, 3.0
_HALVINGS = 6
_SAME_WAY = 0.995  # Two modes share their runs above this cosine.


def lower_points(
    surface: Surface, found: Searches, ends: Array, sides: Array, levels: Array
) -> tuple[Indices, Array]:
    """Find the rows whose g passes their level on the way to their end, and where it first does.

    `sides` is 1 where lower is worse, and −1 where higher is.
    """
    lengths = norm(ends)
    slack = 3 * noise_of(surface, found.modes)

    def margins(points: Array) -> Array:
        return np.asarray(sides * (surface.values(points)[:, found.modes] - levels) + slack)

    transects = _walk(margins, ends, slack)
    brackets = np.full((2, *ends.shape), np.inf)
    for each in transects:  # every run serves every mode
        is_past = (each.margins < 0) & (each.radii[:, None] < lengths - SPACING / 8)
        first = is_past.argmax(axis=0)
        rows = (first > 0) & (each.radii[first] < norm(brackets[1]))
        brackets[:, rows] = each.radii[first[rows] - [[1], [0]], None] * each.direction
    rows = np.flatnonzero(np.isfinite(brackets[1, :, 0]))
    before, past = brackets[:, rows]
    for _ in range(4 if rows.size else 0):
        middle = (before + past) / 2
        is_past = margins(middle)[np.arange(rows.size), rows, None] < 0
        before, past = np.where(is_past, before, middle), np.where(is_past, middle, past)
    return rows, past


def interior_minimum(surface: Surface, mode: int, way: Array, is_downhill: bool) -> Array | None:
    """Find the lowest run of a narrow local minimum of g along that way, whether it fails or not.

    If g falls that way at the origin, the origin can be that run.
    """
    end = max(norm(way).item(), _SHORTEST) * unit(way)
    slack, last = 3 * noise_of(surface, np.array([mode])), surface.values(end[None])[0, mode]
    (walk,) = _walk(lambda u: surface.values(u)[:, [mode]] - last + slack, end[None], slack)
    radii, values = np.append(walk.radii, norm(end)), np.append(walk.margins[:, 0], slack)
    radii, values = radii[np.isfinite(values)], values[np.isfinite(values)]
    if not np.isfinite(last) or radii.size < 6:
        return None
    before, after = np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1]
    depths = (after if is_downhill else np.minimum(before, after)) - values
    at, least = depths.argmax(), _HOLLOW * np.ptp(values) + 2 * slack[0]
    # A smooth valley lies on the curve through the runs around it.
    around = np.abs(radii - radii[at]) > 0.9 * SPACING
    curve = np.polyfit(radii[around] - radii[at], values[around], min(3, around.sum() - 1))
    is_narrow = depths[at] > least / 2 and curve[-1] - values[at] > least
    return max(radii[at], _DIP) * unit(way) if is_narrow else None


def _walk(margins: Callable[[Array], Array], ends: Array, slack: Array) -> list["_Transect"]:
    transects, lengths = _transects(ends), norm(ends)
    for _ in range(_HALVINGS + 1):
        due = [each for each in transects if each.due.size]
        if not due:
            break
        values = margins(np.concatenate([each.due[:, None] * each.direction for each in due]))
        parts = np.split(values, np.cumsum([each.due.size for each in due]))
        for each, part in zip(due, parts, strict=False):
            each.add(part, lengths, slack)
    return transects


class _Transect:
    def __init__(self, end: Array, rows: Indices, count: int) -> None:
        self.direction, self._rows, length = unit(end), rows, norm(end).item()
        even = np.arange(0, _EVEN_UP_TO, SPACING)
        radii = np.concatenate([even, _EVEN_UP_TO * 1.2 ** np.arange(11)])
        self.due = radii[radii < length - SPACING / 4]
        self.radii, self.margins = np.zeros(0), np.zeros((0, count))

    def add(self, margins: Array, lengths: Array, slack: Array) -> None:
        """Take in the runs that were due, and choose the next."""
        radii = np.concatenate([self.radii, self.due])
        order = np.argsort(radii)
        self.radii, self.margins = radii[order], np.concatenate([self.margins, margins])[order]
        due = [self._beside_dip(self.margins[:, r], lengths[r], slack[r]) for r in self._rows]
        self.due = np.setdiff1d(np.concatenate(due), self.radii)

    def _beside_dip(self, margins: Array, length: float, slack: float) -> Array:
        known = np.isfinite(margins) & (self.radii < length - SPACING / 8)
        known &= np.cumsum(margins < 0) == 0  # what lies behind a failure is of no interest
        radii, margins = self.radii[known], margins[known]
        if known.all():  # the end is where g meets its level
            radii, margins = np.append(radii, length), np.append(margins, slack)
        if radii.size < 4:
            return np.zeros(0)
        left = np.maximum(margins[1:-1], margins[0] / max(length, 1.0))
        dips = (_from_neighbours(radii, margins) - margins[1:-1] - slack) / np.maximum(left, 1e-300)
        at = dips.argmax() + 1
        return (radii[[at - 1, at + 1]] + radii[at]) / 2 if dips.max() > _DIP else np.zeros(0)


def _from_neighbours(radii: Array, values: Array) -> Array:
    """Predict each inner value by the polynomial through up to four neighbours."""
    count, inner = min(4, radii.size - 1), np.arange(1, radii.size - 1)[:, None]
    others = (inner - 2).clip(0, radii.size - 1 - count) + np.arange(count)
    others += others >= inner
    nodes = radii[others] - radii[inner]
    powers = nodes[..., None] ** np.arange(count)
    return np.asarray(np.linalg.solve(powers, values[others][..., None])[:, 0, 0])


def _transects(ends: Array) -> list[_Transect]:
    directions, lengths, transects = unit(ends), norm(ends), []
    waiting = np.flatnonzero(lengths > 1.25 * SPACING)
    waiting = waiting[np.argsort(-lengths[waiting], kind="stable")]
    while waiting.size:
        shares = directions[waiting] @ directions[waiting[0]] > _SAME_WAY
        transects.append(_Transect(ends[waiting[0]], waiting[shares], len(ends)))
        waiting = waiting[~shares]
    return transects
