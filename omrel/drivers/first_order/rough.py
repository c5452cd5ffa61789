"""Follows on the true model the modes whose runs have shown a crease or a jump.

No smooth fit can stand for such a mode. Its branches are the cut sets of a bundle search instead,
and each step of the loop confirms their worst points anew.
"""

from collections import Counter, defaultdict

import numpy as np

from omrel.arrays import Array, Indices
from omrel.drivers.first_order.constants import PATIENCE
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.first_order.valley import Valley
from omrel.log import purpose
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.nonsmooth.bundle import Bundle
from omrel.methods.nonsmooth.cut_set import Radii, WorstPoint
from omrel.methods.nonsmooth.searches import as_design_points, search_error
from omrel.methods.nonsmooth.surprises import Tested
from omrel.models.design_model import LimitStatesAt
from omrel.models.memory import Memory
from omrel.models.oracle import ModeOracle
from omrel.surrogates.blend import Blend
from omrel.surrogates.runs import Runs


class RoughModes:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self.forget()

    def forget(self) -> None:
        self._bundles: dict[int, Bundle] = {}
        self.valleys: dict[int, Valley] = {}
        self.is_shown = False  # A run has shown a mode rough. Others are here on suspicion.
        self.false_alarms = 0  # So many runs have been spent on modes that proved smooth.
        self.news = 0  # So often has a mode proved rough, or shown a cut set that was not known.
        # So often has each mode's β been misjudged, and has the loop been at a loss over it.
        self.misses, self.troubles = defaultdict[int, float](float), Counter[int]()
        self.setbacks = Counter[int]()  # So many of its searches in a row have not settled.
        self._blends: dict[int, tuple[object, list[Blend]]] = {}
        self.tested = defaultdict[int, Tested](set)

    @property
    def modes(self) -> Indices:
        return np.array(sorted(self._bundles), dtype=int)

    @property
    def has_jumps(self) -> bool:
        return any(each.jumps for bundle in self._bundles.values() for each in bundle.cut_sets)

    def bundle(self, estimate: Estimate, mode: int, states: LimitStatesAt | None = None) -> Bundle:
        """Give a mode's search at this design, with all its runs. A smooth mode's is empty."""
        states = states or self._memory.at(estimate.design)
        oracle, samples = (
            ModeOracle(states, mode, size=estimate.margins.size),
            self._memory.samples(mode),
        )
        bundle = self._bundles.get(mode) or Bundle(oracle)
        points, values, gradients = samples.take(samples.has_gradient)
        bundle.pieces.oracle = oracle
        bundle.pieces.runs = Runs(points, oracle.side * values, oracle.side * gradients)
        return bundle

    def adopt(self, estimate: Estimate, bundle: Bundle, run: Runs | None = None) -> None:
        """Take a mode for rough from now on, and begin a cut set at this run."""
        pieces, mode = bundle.pieces, bundle.pieces.oracle.mode
        self.news += run is not None or mode not in self._bundles
        if mode not in self._bundles:
            self._bundles[mode] = bundle
            self._memory.rough.add(mode)
            inputs = estimate.posterior.inputs[: estimate.count][estimate.surrogate.mode_of == mode]
            for row in {pieces.distance(pieces.runs.points, point).argmin() for point in inputs}:
                bundle.begin_at(pieces.runs.take(row))
        if run is not None:
            self.is_shown = True
            bundle.begin_at(run)

    def adopt_band(self, estimate: Estimate, mode: int, inside: Array) -> None:
        self.adopt(estimate, self.bundle(estimate, mode))
        self.news += 1
        self.valleys[mode] = Valley(mode, inside)
        self._follows_valley(estimate, mode)

    @purpose("bands of failure")
    def _follows_valley(self, estimate: Estimate, mode: int) -> bool:
        states, target = self._memory.true.at(estimate.design), _radii_of(estimate, mode).most
        valley = self.valleys.get(mode)
        if valley and not valley.follow(states, self.bundle(estimate, mode), target):
            del self.valleys[mode]
        return mode in self.valleys

    def blends(
        self, design: Array, size: Array, modes: Indices, targets: Array
    ) -> dict[int, list[Blend]]:
        """Give the branches of each rough mode with no run. `modes` own the `targets`."""
        for mode, bundle in self._bundles.items():
            radii = _radii(targets[modes == mode])
            key = design.tobytes(), radii, list(bundle.cut_sets)
            if mode not in self._blends or self._blends[mode][0] != key:
                oracle = bundle.pieces.oracle = ModeOracle(self._memory.at(design), mode, size=size)
                self._blends[mode] = key, [_blend(oracle, w) for w in bundle.worst_points(radii)]
        return {mode: blends for mode, (_, blends) in self._blends.items()}

    @purpose("creases and jumps")
    def follow(self, estimate: Estimate, tolerance: float) -> None:
        """Confirm the worst points at their targets, by runs within `tolerance` of them."""
        for mode in self._bundles:
            if self._follows_valley(estimate, mode):
                continue
            bundle, radii = self.bundle(estimate, mode), _radii_of(estimate, mode)
            if self.setbacks[mode] >= PATIENCE:
                raise search_error(self._memory.at(estimate.design), bundle)
            is_settled = bool(bundle.search(radii, tolerance, radii.most))
            self.setbacks[mode] = 0 if is_settled else self.setbacks[mode] + 1
            if not is_settled and bundle.failure is not None:
                # This raises if the design itself cannot be run.
                estimate.margins.nominal.values(self._memory.at(estimate.design))

    @purpose("creases and jumps")
    def design_points(
        self, estimate: Estimate, states: LimitStatesAt, mode: int, reach: float
    ) -> tuple[DesignPoints, bool]:
        """Confirm those within `reach`, and say whether there are any, or only a bound on β."""
        if self._follows_valley(estimate, mode):
            return self.valleys[mode].design_point(self._memory.true.at(estimate.design)), True
        bundle, tolerance = self.bundle(estimate, mode, states), estimate.tolerances.design_point
        target = _radii_of(estimate, mode).most
        # The model need not run as far out as a design point, if it is safe out to the target.
        for radius in (reach, min(target, reach)):
            if found := bundle.search(Radii(0.0, radius), 2 * tolerance, target):
                near = [each for each in found if each.beta < radius + tolerance]
                points = as_design_points(bundle.pieces.oracle, near or found[:1])
                bound = DesignPoints.planes(points.modes, np.array([radius]), points.alpha)
                return (points, True) if near else (bound, False)
        raise search_error(states, bundle)


def _radii(targets: Array) -> Radii:
    return Radii(max(float(targets.min()), 0.0), max(float(targets.max()), 0.0))


def _radii_of(estimate: Estimate, mode: int) -> Radii:
    return _radii(estimate.margins.targets[estimate.surrogate.mode_of == mode])


def _blend(oracle: ModeOracle, worst: WorstPoint) -> Blend:
    """An edge stands for the output as it would be at its limit, were the edge's margin added."""
    rows = np.flatnonzero(worst.weights)
    fits = [worst.cut_set.members[row].fit for row in rows.tolist()]
    constant = oracle.side * (1 - worst.share) * oracle.limit(0 * worst.point)
    blend = Blend(fits, oracle.side * worst.weights[rows], constant, worst.share, worst.point)
    if (rows < len(worst.cut_set.pieces)).sum() < 2:
        return blend
    held = np.where(oracle.is_designed, np.nan, worst.inputs)
    return blend._replace(held=held, slopes=oracle.side * worst.by_input)
