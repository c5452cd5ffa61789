"""Follows the worst point of a narrow band of failure, such as a resonance, on the true model.

Its flanks bend too sharply for any fit. But from design to design its floor moves smoothly.
"""

import numpy as np

from omrel.arrays import Array, norm, tangent
from omrel.drivers.constants import BINDING, NEAR, ROUNDING
from omrel.methods.explorer.rays import Margins, bisect
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.methods.first_order.performance import find_performance, valley_floor
from omrel.methods.first_order.search import Searches, SearchStatus
from omrel.methods.nonsmooth.bundle import Bundle
from omrel.methods.nonsmooth.constants import MOST_RUNS
from omrel.methods.nonsmooth.cut_set import CutSet
from omrel.methods.nonsmooth.pieces import Piece
from omrel.models.design_model import LimitStatesAt
from omrel.surrogates.fit import fit
from omrel.surrogates.runs import Runs


class Valley:
    def __init__(self, mode: int, inside: Array) -> None:
        self._modes, self._inside, self._worst = np.array([mode]), inside, inside
        self._floors = list[Runs]()  # These are the runs at its worst points, the latest first.
        self._last = b"", 0.0

    def follow(self, states: LimitStatesAt, bundle: Bundle, target: float) -> bool:
        """Give the bundle one cut set, which is fitted to the worst points alone.

        If the floor proves to be a crease, begin one more there instead, and return False.
        """
        design, oracle = states.place.design.tobytes(), bundle.pieces.oracle
        if design == self._last[0] and abs(target - self._last[1]) <= BINDING:
            return True
        lowest = self._lowest(states, target)
        self._last, self._worst = (design, target), lowest.points[0]
        self._floors.insert(0, oracle.run(oracle.inputs(lowest.points)))
        is_inside = norm(self._worst) < target - NEAR
        if not (is_inside or norm(tangent(self._worst, lowest.alpha[0])) < NEAR * target):
            bundle.begin_at(self._floors[0].take(0))
            return False
        runs = Runs(*map(np.concatenate, zip(*self._floors[: MOST_RUNS // 2], strict=True)))
        piece = Piece(runs.take(0), fit(runs, oracle.scales))
        bundle.cut_sets = [CutSet((piece,), (), self._worst)]
        return True

    def design_point(self, states: LimitStatesAt) -> DesignPoints:
        """A search from anywhere but the worst point could jump the band."""
        found = DesignPoints.begin(states, self._modes, self._worst[None])
        if np.abs(found.values) < BINDING * found.slope:
            found.status[:] = SearchStatus.CONVERGED
            return found
        starts = found.points
        if found.values < 0:  # The near side of the band lies on the way there.
            starts = bisect(Margins(states, self._modes, np.ones(1), np.zeros(1)).is_past, starts)
        found = descend(states, self._modes, starts)
        found.raise_unless_converged(states)
        return found

    def _lowest(self, states: LimitStatesAt, target: float) -> Searches:
        modes, start = self._modes, self._inside * min(1.0, target / norm(self._inside).item())
        other = find_performance(
            states, modes, np.array([target]), varies=states.joint.varies, look=True, settles=False
        )
        found = valley_floor(states, modes, target, start).joined(other)
        rank = found.values - ROUNDING * found.slope * found.converged
        lowest = found.take(np.argsort(rank)[:1])
        if lowest.values[0] < min(found.values[0], 0):
            self._inside = lowest.points[0]
        return lowest
