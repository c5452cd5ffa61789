"""A mode's fit is smooth or piecewise, whichever better foretells new runs."""

import numpy as np

from omrel.surrogates.frame import Frame
from omrel.surrogates.global_fit import GlobalFit
from omrel.surrogates.piecewise_fit import piecewise_fits
from omrel.surrogates.posterior import Posterior
from omrel.surrogates.runs import Runs

_FEWEST, _MOST = 3, 12  # The fits are compared on so many of the latest runs.
# The errors of the smooth fit, the sharp one and the rounded one count so much: the plainest wins.
_HANDICAPS = (1.0, 2.0, 2.1)


class ModelSelection:
    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._fits: list[Posterior] = []  # There are none unless the runs show a ridge.
        self._errors = np.zeros((0, len(_HANDICAPS)))

    @property
    def shows_ridges(self) -> bool:
        return bool(self._fits)

    def test(self, runs: Runs) -> None:
        """Note the errors on runs that are new to the fits.

        Near zero, a warp does not scale them.
        """
        seen = runs.values[:, None]
        if self._fits and seen.size:
            errors = [fit.mean(runs.points) - fit.warped(seen) for fit in self._fits]
            self._errors = np.vstack([self._errors, np.hstack(errors)])[-max(_MOST, seen.size) :]

    def best(self, runs: Runs, smooth: GlobalFit) -> Posterior:
        """`smooth` is fitted to all the `runs`."""
        others = piecewise_fits(runs, self._frame)
        if others and len(self._errors) < _FEWEST:
            self._validate_by_hold_out(runs, smooth)
        self._fits = [smooth, *others] if others else []
        if not others or len(self._errors) < _FEWEST:
            return smooth
        scores = np.abs(self._errors).sum(axis=0) * _HANDICAPS
        # Pieces do not pass through every run, and one that is lost hides a way of failing.
        scores[1:][[fit.overlooks(runs, self._frame.unit).any() for fit in others]] = np.inf
        return self._fits[int(scores.argmin())]

    def _validate_by_hold_out(self, runs: Runs, smooth: GlobalFit) -> None:
        """For a first comparison, some of the runs nearest to the boundary are held back."""
        order = np.argsort(np.abs(runs.values), kind="stable")
        held = order[1 : len(order) // 2 : 2][: _MOST // 2]
        others = piecewise_fits(runs.take(np.setdiff1d(order, held)), self._frame)
        self._fits = [smooth.without(runs.points[held]), *others] if others else []
        self.test(runs.take(held))
