"""Follows on the true model the modes whose runs have shown a crease or a jump.

No smooth fit can stand for such a mode. Its branches are the cut sets of a bundle search instead,
and each step of the loop confirms their worst points anew.
"""

import numpy as np

from omrel.arrays import Array, Indices
from omrel.drivers.first_order.estimate import Estimate
from omrel.log import purpose
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.nonsmooth.bundle import Bundle
from omrel.methods.nonsmooth.cut_set import Jump, Radii, WorstPoint
from omrel.methods.nonsmooth.pieces import Pieces
from omrel.methods.nonsmooth.searches import as_design_points, search_error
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
        self._blends: dict[int, tuple[object, list[Blend]]] = {}
        self.tested = set[tuple[int, bytes]]()  # These runs of a mode have been explained.

    @property
    def modes(self) -> Indices:
        return np.array(sorted(self._bundles), dtype=int)

    @property
    def has_jumps(self) -> bool:
        return any(each.jumps for bundle in self._bundles.values() for each in bundle.cut_sets)

    def pieces(self, states: LimitStatesAt, size: Array, mode: int) -> Pieces:
        """Give a mode's runs as they look from this design, whether it is rough or not."""
        oracle, samples = ModeOracle(states, mode, size), self._memory.samples(mode)
        pieces = self._bundles[mode].pieces if mode in self._bundles else Pieces(oracle)
        points, values, gradients = samples.take(samples.has_gradient)
        pieces.oracle, pieces.runs = (
            oracle,
            Runs(points, oracle.side * values, oracle.side * gradients),
        )
        return pieces

    def jumps(self, mode: int) -> list[Jump]:
        return self._bundles[mode].jumps if mode in self._bundles else []

    def adopt(
        self, estimate: Estimate, mode: int, run: Runs | None = None, jump: Jump | None = None
    ) -> None:
        """Take a mode for rough from now on, and begin a cut set at this run."""
        if mode not in self._bundles:
            pieces = self.pieces(self._memory.at(estimate.design), estimate.margins.size, mode)
            bundle = self._bundles[mode] = Bundle(pieces)
            self._memory.rough.add(mode)
            inputs = estimate.posterior.inputs[: estimate.count][estimate.surrogate.mode_of == mode]
            for row in {pieces.distance(pieces.runs.points, point).argmin() for point in inputs}:
                bundle.begin_at(pieces.runs.take(row))
        if run is not None:
            self._bundles[mode].begin_at(run, jump)

    def blends(
        self, design: Array, size: Array, modes: Indices, targets: Array
    ) -> dict[int, list[Blend]]:
        """Give the branches of each rough mode with no run. `modes` own the `targets`."""
        for mode, bundle in self._bundles.items():
            radii = _radii(targets[modes == mode])
            key = design.tobytes(), radii, list(bundle.cut_sets)
            if mode not in self._blends or self._blends[mode][0] != key:
                oracle = bundle.pieces.oracle = ModeOracle(self._memory.at(design), mode, size)
                self._blends[mode] = (
                    key,
                    [_blend(oracle, each) for each in bundle.worst_points(radii)],
                )
        return {mode: blends for mode, (_, blends) in self._blends.items()}

    @purpose("creases and jumps")
    def follow(self, estimate: Estimate, tolerance: float) -> None:
        """Confirm the worst points at their targets, by runs within `tolerance` of them."""
        states = self._memory.at(estimate.design)
        for mode, bundle in self._bundles.items():
            radii = _radii(estimate.margins.targets[estimate.surrogate.mode_of == mode])
            self.pieces(states, estimate.margins.size, mode)
            if not bundle.search(radii, tolerance, radii.most) and bundle.failure is not None:
                estimate.margins.nominal.values(states)  # This raises if the design cannot be run.

    def heed(self, estimate: Estimate, mode: int, runs: Runs, reach: float) -> bool:
        """Begin the cut sets that these runs suggest within `reach`, and say if there are any."""
        return mode in self._bundles and self._bundles[mode].heed(runs, Radii(0.0, max(reach, 0.0)))

    @purpose("creases and jumps")
    def design_points(
        self, estimate: Estimate, states: LimitStatesAt, mode: int, reach: float
    ) -> tuple[DesignPoints, bool]:
        """Confirm those within `reach`, and say whether there are any, or only that bound."""
        bundle, given = self._bundles[mode], estimate.tolerances
        target = _radii(estimate.margins.targets[estimate.surrogate.mode_of == mode]).most
        # The model need not run as far out as a design point, if it is safe out to the target.
        for radius in (reach, min(target, reach)):
            self.pieces(states, estimate.margins.size, mode)
            if found := bundle.search(Radii(0.0, radius), 2 * given.design_point, target):
                near = [each for each in found if each.beta < radius + given.design_point]
                points = as_design_points(bundle.pieces.oracle, near or found[:1])
                if not near:
                    points.points, points.values, points.gradients = (
                        radius * points.alpha,
                        np.zeros(1),
                        -points.alpha,
                    )
                    points.gradients[0, 0] += not points.gradients.any()
                    points.points = -radius * points.gradients
                return points, bool(near)
        raise search_error(states, bundle)


def _radii(targets: Array) -> Radii:
    return Radii(max(float(targets.min()), 0.0), max(float(targets.max()), 0.0))


def _blend(oracle: ModeOracle, worst: WorstPoint) -> Blend:
    """An edge stands for the output as it would be at its limit, were the edge's margin added."""
    rows = np.flatnonzero(worst.weights)
    fits = [worst.cut_set.members[row].fit for row in rows.tolist()]
    constant = oracle.side * (1 - worst.share) * oracle.limit(0 * worst.point)
    return Blend(fits, oracle.side * worst.weights[rows], constant, worst.share, worst.point)
