"""In these first-order searches a run that fails is a collapse, which fails every mode."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from omrel.arrays import Array, Indices, Mask
from omrel.errors import ModelError
from omrel.methods.collapse.edge import REACH, Edge, edge_curvatures, nearest_edges
from omrel.methods.explorer.plans import probe_points
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.methods.first_order.performance import find_performance
from omrel.methods.first_order.search import Searches, SearchStatus
from omrel.methods.protocol import LimitStates, failed_run, trusted

ON_ERROR = ("raise", "fail")
SHORT_OF_EDGE, _MOST_HIDDEN = 0.35, 3
_INSIDE = 0.02  # A mode is searched this far short of the edge.
# A point is clearly nearer than an edge whose own search did not converge, if it lies within this
# share of the edge's distance.
_CLEARLY_NEARER = 0.7


class WatchedStates:
    """It stands in for `states` in a search, and notes where its runs fail."""

    def __init__(self, states: LimitStates) -> None:
        self._states, self._varies = states, states.joint.varies
        self._failed = [np.zeros((0, states.dimension))]
        self.at_origin = bool(self.fails(np.zeros((1, states.dimension)))[0])

    def __getattr__(self, name: str) -> Any:
        return getattr(self._states, name)

    def values(self, points: Array) -> Array:
        values = self._states.values(points)
        self._failed.append(points[np.isnan(values[:, 0])])
        return values

    def mode_values(self, points: Array, modes: Indices) -> Array:
        values = self._states.mode_values(points, modes)
        self._failed.append(points[np.isnan(values)])
        return values

    def fails(self, points: Array) -> Mask:
        with suppress(ModelError):  # A function that has never run raises this.
            return np.asarray(np.isnan(self._states.values(points)[:, 0]))
        return np.ones(len(points), dtype=bool)

    def planes(self, beta: float) -> DesignPoints:
        """Return the edges of collapse that may lie within `beta`, nearest first, as design
        points."""
        if self.at_origin:
            return _as_planes(self._way_out(), -1.0, self._varies.size)
        probes = axis_probes(beta, self._varies)
        probes = np.concatenate([probes, probes.max(initial=0) / 2 * probe_points(self._varies)])
        known = np.concatenate([*self._failed, probes[self.fails(probes)]])
        edges = nearest_edges(self.fails, known, self._varies)
        for _ in range(_MOST_HIDDEN if edges else 0):
            # A probe that fails beyond a known edge may have passed another on its way.
            rises = [probes @ e.normal / max(e.distance - SHORT_OF_EDGE, 1e-3) for e in edges]
            short = probes / np.max(rises, axis=0, initial=1.0)[:, None]
            more = nearest_edges(self.fails, short[self.fails(short)], self._varies, most=1)
            if not more or any(more[0].is_like(edge) for edge in edges):
                break
            edges = sorted(edges + more, key=lambda edge: edge.distance)
        return _as_planes(edges, 1.0, self._varies.size)

    def _way_out(self) -> list[Edge]:
        """Return the nearest point at which the model runs."""
        for reach in (2.0, 6.0):
            probes = reach * np.concatenate([_axes(self._varies), probe_points(self._varies)])
            if (runs := ~self.fails(probes)).any():
                return nearest_edges(lambda u: ~self.fails(u), probes[runs], self._varies)[:1]
        raise failed_run(self._states, np.zeros(self._varies.size))


def axis_probes(beta: float, varies: Mask) -> Array:
    """An edge that is flat, and within `beta`, cuts an axis within √n times as far."""
    return float(min(beta * np.clip(varies.sum() ** 0.5, 1.4, 3.0), REACH)) * _axes(varies)


def _axes(varies: Mask) -> Array:
    axes = np.eye(varies.size)[varies]
    return np.concatenate([axes, -axes])


def _as_planes(edges: list[Edge], side: float, size: int) -> DesignPoints:
    points, normals = (np.reshape([edge[at] for edge in edges], (-1, size)) for at in (0, 1))
    status = np.where([e.converged for e in edges], SearchStatus.CONVERGED, SearchStatus.NO_EDGE)
    modes = np.zeros(len(edges), dtype=int)
    return DesignPoints(modes, points, np.zeros(len(edges)), -side * normals, status)


class Collapsed(NamedTuple):
    edges: DesignPoints
    own: DesignPoints  # A mode's own design point is out of reach where the edge is in the way.
    is_edge: Mask  # These rows of the result hold an edge.

    def among(self, own: DesignPoints, most: int) -> tuple[DesignPoints, "Collapsed"]:
        """Return up to `most` points for each mode, the nearest first, from `own` ones and the
        edges."""
        modes, count = np.unique(own.modes), len(self.edges.modes)
        copies = self.edges.take(np.tile(np.arange(count), modes.size))
        copies.modes = modes.repeat(count)
        every = own.joined(copies)
        beta = np.where(every.converged, every.beta, -np.inf)
        is_edge = np.arange(beta.size) >= len(own.modes)
        order = np.lexsort((beta, every.modes))
        rank = np.arange(beta.size) - np.searchsorted(every.modes[order], every.modes[order])
        order = order[(rank == 0) | ((rank < most) & np.isfinite(beta[order]))]
        return every.take(order), Collapsed(self.edges, own, is_edge[order])


def design_points_with_collapse(
    states: LimitStates, find: Callable[[LimitStates], DesignPoints]
) -> tuple[DesignPoints, Collapsed]:
    """Return for each mode the nearer of its own design point, by `find`, and the edge of
    collapse."""
    collapse = WatchedStates(states)
    if collapse.at_origin:
        return _from_a_collapse(states, collapse.planes(0.0))
    own = find(cast(LimitStates, collapse))
    edges = collapse.planes(float(np.where(own.converged, own.beta, np.inf).max().clip(min=0)))
    is_edge = np.zeros(len(own.modes), dtype=bool)
    if len(edges.modes):
        _search_short_of(states, own, edges.beta[0])
        is_edge = own.converged & (own.beta > edges.beta[0] * _trust(edges))
    return _with_edge(own, edges, is_edge), Collapsed(edges, own, is_edge)


def _trust(edges: DesignPoints) -> float:
    return 1.0 if edges.converged[0] else _CLEARLY_NEARER


def _with_edge(own: DesignPoints, edges: DesignPoints, is_edge: Mask) -> DesignPoints:
    found = own.take(np.arange(len(own.modes)))
    found.put(is_edge, edges.take(np.zeros(is_edge.sum(), dtype=int)))
    found.modes = own.modes
    return found


def _search_short_of(states: LimitStates, own: DesignPoints, distance: float) -> None:
    """A search that the edge has stopped may yet have a design point on this side of it."""
    rows = np.flatnonzero(~own.converged)
    if not rows.size:
        return
    modes, radius = own.modes[rows], np.full(rows.size, max(distance - _INSIDE, 0.0))
    varies = states.joint.varies
    find = partial(find_performance, states, modes, radius, varies=varies, tolerance=0.01)
    least = trusted(states, partial(find, look=True))
    own.mark_unreachable(rows[least.converged & (least.values >= 0)], np.array(True))
    if (fails := least.values < 0).any():
        own.put(rows[fails], descend(states, modes[fails], least.points[fails]))


def _from_a_collapse(states: LimitStates, edges: DesignPoints) -> tuple[DesignPoints, Collapsed]:
    """β is negative: the distance to where the model runs, and further for a mode that fails."""
    modes = np.arange(len(states.modes))
    starts = np.repeat(edges.points - _INSIDE * edges.alpha, modes.size, axis=0)
    own = DesignPoints.begin(states, modes, starts)
    is_edge = own.values >= 0
    own.mark_unreachable(modes[is_edge], np.array(True))
    if not is_edge.all():
        own.put(~is_edge, descend(states, modes[~is_edge], starts[~is_edge]))
    return _with_edge(own, edges, is_edge), Collapsed(edges, own, is_edge)


def curvatures_of_collapse(states: LimitStates, point: Array, alpha: Array) -> Array:
    return edge_curvatures(WatchedStates(states).fails, point, alpha, states.joint.varies)


def performance_with_collapse(
    states: LimitStates, find: Callable[[LimitStates], Searches], targets: Callable[[], Array]
) -> Searches:
    """Return the least g by `find`, or −∞ at the edge where a collapse lies within the target."""
    collapse = WatchedStates(states)
    # This also names a function's modes.
    edges = collapse.planes(0.0) if collapse.at_origin else None
    found = find(cast(LimitStates, collapse))
    edges = collapse.planes(float(targets().max().clip(min=0))) if edges is None else edges
    if len(edges.modes):
        is_within = targets() > edges.beta[0]
        found.status[targets() > edges.beta[0] * _trust(edges)] = SearchStatus.NO_EDGE
        found.points[is_within], found.values[is_within] = edges.points[0], -np.inf
        found.status[is_within] = SearchStatus.CONVERGED
    return found
