"""Runs along a ray find failure that a step has jumped over.

They lie half a standard deviation apart. Where one dips below the curve through its neighbours,
as on the flank of a resonance or beside a jump, the gaps there are halved.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from omrel.arrays import TINY, Array, Indices, Mask, norm, unit
from omrel.methods.first_order.noise import noise_of
from omrel.methods.protocol import Surface

SPACING = 0.5
_EVEN_UP_TO = 6.0  # Beyond it pf is below 1e-9, and the gaps grow with the distance.
_DIP = 0.02  # A dip counts from this share of the margin that is left there.
_HOLLOW = 0.2  # A hollow counts from this share of the range of g along a ray.
_HALVINGS = 6
_NEIGHBOURS = 4  # A cubic through so many predicts a run.
_SAME_WAY = 0.995  # Two modes share their runs above this cosine.
_AFRESH = 1 + 1e-6  # A search would repeat a run that was made for its value alone.
_CLOSE = SPACING / 4  # A run this near to the end of a path tells nothing new.


@dataclass(frozen=True)
class Margins:
    """It is how far each row's g is from passing its level by more than the noise.

    `sides` is 1 where lower is worse, and −1 where higher is.
    """

    surface: Surface
    modes: Indices
    sides: Array
    levels: Array

    def __call__(self, points: Array) -> Array:
        values = self.surface.values(points)[:, self.modes]
        return np.asarray(self.sides * (values - self.levels) + self.slack)

    @property
    def slack(self) -> Array:
        return 3 * noise_of(self.surface, self.modes)

    def take(self, rows: Indices | Mask) -> "Margins":
        return Margins(self.surface, self.modes[rows], self.sides[rows], self.levels[rows])

    def is_past(self, points: Array) -> Mask:
        """Judge each row at its own point."""
        return np.asarray(self(points).diagonal() < 0)


def bisect(is_past: Callable[[Array], Mask], past: Array, before: Array | float = 0.0) -> Array:
    """Go from points `past` a boundary to just past it, on the way to points `before` it."""
    for _ in range(_HALVINGS - 1 if len(past) else 0):
        middle = (before + past) / 2
        has_passed = is_past(middle)[:, None]
        before, past = np.where(has_passed, before, middle), np.where(has_passed, middle, past)
    return _AFRESH * past


def along_rays(margins: Margins, ends: Array) -> tuple[Indices, Array]:
    """Find the rows that pass their level on the way to their end, and where they first do."""
    lengths, brackets = norm(ends), np.full((2, *ends.shape), np.inf)
    for each in _walk(margins, _rays(ends)):  # Every run serves every mode.
        is_past = (each.margins < 0) & (each.places[:, None] < lengths - _CLOSE / 2)
        first = is_past.argmax(axis=0)
        rows = (first > 0) & (each.places[first] < norm(brackets[1]))
        brackets[:, rows] = each.path(each.places[first[rows] - [[1], [0]]])
    rows = np.flatnonzero(np.isfinite(brackets[1, :, 0]))
    return rows, bisect(margins.take(rows).is_past, brackets[1, rows], brackets[0, rows])


def interior_minimum(surface: Surface, mode: int, way: Array, is_downhill: bool) -> Array | None:
    """Find the lowest run of a narrow local minimum of g along that way, whether it fails or not.

    If g falls that way at the origin, the origin can be that run.
    """
    end = max(norm(way).item(), _EVEN_UP_TO / 2) * unit(way)
    last = surface.values(end[None])[:, mode]
    margins = Margins(surface, np.array([mode]), np.ones(1), last)
    (walk,), slack = _walk(margins, _rays(end[None])), margins.slack[0]
    radii, values = np.append(walk.places, norm(end)), np.append(walk.margins[:, 0], slack)
    radii, values = radii[np.isfinite(values)], values[np.isfinite(values)]
    if not np.isfinite(last[0]) or radii.size < _NEIGHBOURS + 2:
        return None
    before, after = np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1]
    depths = (after if is_downhill else np.minimum(before, after)) - values
    at, least = depths.argmax(), _HOLLOW * np.ptp(values) + 2 * slack
    # A smooth valley lies on the curve through the runs around it.
    around = np.abs(radii - radii[at]) > SPACING - _CLOSE / 2
    curve = np.polyfit(radii[around] - radii[at], values[around], min(3, around.sum() - 1))
    is_narrow = depths[at] > least / 2 and curve[-1] - values[at] > least
    return max(radii[at], _DIP) * unit(way) if is_narrow else None


class _Transect:
    """Its `path` turns distances into points. `lengths` says where each row that it serves ends."""

    def __init__(self, path: Callable[[Array], Array], lengths: dict[int, float]) -> None:
        self.path, self._lengths, places = path, lengths, [0.0]
        while (last := places[-1]) < max(lengths.values()) - _CLOSE:
            places.append(last + (SPACING if last < _EVEN_UP_TO else last / _EVEN_UP_TO))
        self.due, self.places, self.margins = np.array(places[:-1]), np.zeros(0), np.zeros((0, 0))

    def add(self, margins: Array, slack: Array) -> None:
        """Take in the runs that were due, and choose the next."""
        places = np.concatenate([self.places, self.due])
        order = np.argsort(places)
        self.margins = np.vstack([*self.margins, margins])[order]
        self.places = places[order]
        due = [self._beside_dip(row, slack[row]) for row in self._lengths]
        self.due = np.setdiff1d(np.concatenate(due), self.places)

    def _beside_dip(self, row: int, slack: float) -> Array:
        margins, length = self.margins[:, row], self._lengths[row]
        known = np.isfinite(margins) & (self.places < length - _CLOSE / 2)
        known &= np.cumsum(margins < 0) == 0  # What lies behind a failure is of no interest.
        places, margins = self.places[known], margins[known]
        if known.all():  # The end is where g meets its level.
            places, margins = np.append(places, length), np.append(margins, slack)
        if places.size < _NEIGHBOURS:
            return np.zeros(0)
        left = np.maximum(margins[1:-1], margins[0] / max(length, 1.0))
        dips = (_from_neighbours(places, margins) - margins[1:-1] - slack) / np.maximum(left, TINY)
        at = dips.argmax() + 1
        return (places[[at - 1, at + 1]] + places[at]) / 2 if dips.max() > _DIP else np.zeros(0)


def _walk(margins: Margins, transects: list[_Transect]) -> list[_Transect]:
    for _ in range(_HALVINGS + 1):
        due = [each for each in transects if each.due.size]
        if not due:
            break
        values = margins(np.concatenate([each.path(each.due) for each in due]))
        parts = np.split(values, np.cumsum([each.due.size for each in due]))
        for each, part in zip(due, parts, strict=False):
            each.add(part, margins.slack)
    return transects


def _from_neighbours(places: Array, values: Array) -> Array:
    """Predict each inner value by the polynomial through its neighbours."""
    count, inner = min(_NEIGHBOURS, places.size - 1), np.arange(1, places.size - 1)[:, None]
    others = (inner - 2).clip(0, places.size - 1 - count) + np.arange(count)
    others += others >= inner
    nodes = places[others] - places[inner]
    powers = nodes[..., None] ** np.arange(count)
    return np.asarray(np.linalg.solve(powers, values[others][..., None])[:, 0, 0])


def _rays(ends: Array) -> list[_Transect]:
    directions, lengths, transects = unit(ends), norm(ends), []
    waiting = np.flatnonzero(lengths > SPACING + _CLOSE)
    waiting = waiting[np.argsort(-lengths[waiting], kind="stable")]
    while waiting.size:
        shares = directions[waiting] @ directions[waiting[0]] > _SAME_WAY
        path = partial(_on_ray, directions[waiting[0]])
        transects.append(_Transect(path, {row: lengths[row] for row in waiting[shares]}))
        waiting = waiting[~shares]
    return transects


def _on_ray(direction: Array, places: Array) -> Array:
    return np.multiply.outer(places, direction)
