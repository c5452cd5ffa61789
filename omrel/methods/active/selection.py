"""A mode's fit is smooth or piecewise, whichever better foretells new runs."""

import numpy as np

from omrel.arrays import norm
from omrel.surrogates.frame import Frame
from omrel.surrogates.global_fit import GlobalFit
from omrel.surrogates.lattice import lattice_fit
from omrel.surrogates.piecewise_fit import PiecewiseFit, piecewise_fits
from omrel.surrogates.posterior import Posterior
from omrel.surrogates.runs import Runs

_FEWEST, _MOST = 3, 12  # The fits are compared on so many of the latest runs.
# The errors of the smooth fit, the lattice, the sharp one and the rounded one count so much.
_HANDICAPS = (1.0, 1.5, 2.0, 2.1)


class ModelSelection:
    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._fits: list[Posterior] = []  # There are none unless the runs show a ridge.
        self._errors, self._slope = np.zeros((0, len(_HANDICAPS))), 1.0

    @property
    def shows_ridges(self) -> bool:
        return isinstance(self._fits[-1], PiecewiseFit) if self._fits else False

    def test(self, runs: Runs) -> None:
        """Note the errors on runs that are new to the fits, which count most near the boundary.

        Near zero, a warp does not scale them.
        """
        seen = runs.values[:, None]
        if self._fits and seen.size:
            said = np.hstack([fit.mean(runs.points) for fit in self._fits]) / self._slope
            seen = np.hstack([fit.warped(seen) for fit in self._fits]) / self._slope
            errors = np.arctan(said) - np.arctan(seen)
            self._errors = np.vstack([self._errors, errors])[-max(_MOST, len(seen)) :]

    def best(self, runs: Runs, smooth: GlobalFit) -> Posterior:
        """`smooth` is fitted to all the `runs`."""
        fits = self._candidates(runs, smooth)
        if fits:
            self._slope = float(np.nanmedian(norm(runs.gradients * self._frame.unit))) or 1.0
        if fits and len(self._errors) < _FEWEST:
            self._validate_by_hold_out(runs, smooth)
        self._fits = fits
        if not fits or len(self._errors) < _FEWEST:
            return smooth
        # Pieces do not pass through every run, and one that is lost hides a way of failing.
        unit = self._frame.unit
        is_out = [isinstance(fit, PiecewiseFit) and fit.overlooks(runs, unit).any() for fit in fits]
        scores = np.abs(self._errors).sum(axis=0) * _HANDICAPS
        return fits[int(np.where(np.array(is_out), np.inf, scores).argmin())]

    def _candidates(self, runs: Runs, smooth: GlobalFit) -> list[Posterior]:
        """The smooth fit stands in for a kind of which the runs show no sign."""
        lattice, others = lattice_fit(runs, self._frame), piecewise_fits(runs, self._frame)
        fits: list[Posterior] = [smooth, lattice or smooth, *others, smooth, smooth]
        return fits[: len(_HANDICAPS)] if lattice or others else []

    def _validate_by_hold_out(self, runs: Runs, smooth: GlobalFit) -> None:
        """For a first comparison, some of the runs nearest to the boundary are held back."""
        order = np.argsort(np.abs(runs.values), kind="stable")
        held = order[1 : len(order) // 2 : 2][: _MOST // 2]
        kept = runs.take(np.setdiff1d(order, held))
        self._fits = self._candidates(kept, smooth.without(runs.points[held]))
        self.test(runs.take(held))
