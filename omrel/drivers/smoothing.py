"""Gradients from moving least squares surfaces, for models whose outputs are rounded or noisy."""

import numpy as np

from omrel.arrays import Array, Indices, norm, ratio
from omrel.errors import ConvergenceError, InputError
from omrel.models.derivatives import Differentiator
from omrel.models.space import Placement
from omrel.models.true_model import TrueModel
from omrel.surrogates.moving_least_squares import fit_quadratic

# Lengths are in standard deviations.
_AXIAL_STEP = 0.5  # A step this long dwarfs the noise.
_SHARED_WITHIN = 0.1  # A point this near an axial design's centre is served by its runs.
_REACH = 4 * _AXIAL_STEP  # A quadratic holds this far.


class SurfaceDifferentiator(Differentiator):
    """Runs an axial design where there is none nearby, and fits every run within reach."""

    def __init__(self, true: TrueModel) -> None:
        for name, places in true.space.random.places.items():
            if places != true.space.random.blocks[name]:
                raise InputError(
                    f"'{name}' is a RandomField, and surrogate='mls' would step each of its "
                    "points. The default surrogate takes it, on a noisy model too."
                )
        super().__init__(true.store, true.evaluator.output_groups, "fd")
        self._centres: list[Array] = []
        self._fitted: dict[bytes, Array | None] = {}  # A point's gradient must never change.

    def gradients(self, points: Array, rows: Indices, place: Placement, by_design: bool) -> Array:
        new = {point.tobytes(): point for point in points if point.tobytes() not in self._fitted}
        if new:
            runs = self.store.fetch(np.array(list(new.values())))
            self._surround([run.point for run in runs if not run.error], place)
            for key, run in zip(new, runs, strict=True):
                self._fitted[key] = None if run.error else self._fit(run.point, place)
        fits, failed = (self._fitted[point.tobytes()] for point in points), np.nan * points[0]
        return np.array(
            [failed if f is None else f[row] for f, row in zip(fits, rows, strict=True)]
        )

    def _surround(self, points: list[Array], place: Placement) -> None:
        spreads = np.abs(place.spreads)
        axes, signs = np.diag(_AXIAL_STEP * spreads)[spreads > 0], place.signs[spreads > 0, None]
        # At a bound both steps go inwards.
        steps = [
            np.where(signs == 0, axes, signs * axes),
            np.where(signs == 0, -axes, 2 * signs * axes),
        ]
        centres = []
        for point in points:
            distances = (norm(ratio(centre - point, spreads)) for centre in self._centres)
            if min(distances, default=np.inf) > _SHARED_WITHIN:
                self._centres.append(point)
                centres.append(point)
        if centres:
            origins = np.repeat(centres, 2 * len(axes), axis=0)
            offsets = np.tile(np.concatenate(steps), (len(centres), 1))
            failed = np.array([bool(run.error) for run in self.store.fetch(origins + offsets)])
            self.store.fetch((origins - offsets / 2)[failed])

    def _fit(self, centre: Array, place: Placement) -> Array | None:
        spreads = np.abs(place.spreads)
        runs, varies = [run for run in self.store.kept() if not run.error], spreads > 0
        steps = (np.array([run.point for run in runs]) - centre)[:, varies] / spreads[varies]
        near = np.flatnonzero(norm(steps) < _REACH).tolist()
        values = np.array([runs[at].values for at in near])
        try:
            slopes = fit_quadratic(steps[near], values, np.zeros(steps.shape[1]))[1]
        except ConvergenceError:  # Too many runs around it have failed.
            return None
        gradient = np.zeros((values.shape[1], centre.size))
        gradient[:, varies] = slopes / spreads[varies]
        return gradient
