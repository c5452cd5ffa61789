"""Sorts a mode's runs into smooth pieces, and closes in on what lies between two of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from omrel.arrays import Array, norm, spaced
from omrel.methods.nonsmooth import constants as const
from omrel.methods.nonsmooth.continuity import Pairs
from omrel.methods.protocol import Oracle
from omrel.surrogates.fit import LocalFit, fit
from omrel.surrogates.runs import Runs


class FailedRun(Exception):
    """The model cannot run at the inputs that it holds."""


@dataclass(frozen=True, eq=False)
class Piece:
    """It is the output's fit about one run, to those runs that lie on the same smooth piece."""

    run: Runs
    fit: LocalFit

    def at(self, point: Array) -> float:
        return float(self.fit.mean(point[None]).item())


class Pieces:
    """It makes the runs of a nonsmooth search, and keeps those that have gradients."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle, none = oracle, np.zeros((0, oracle.is_random.size))
        self.runs = Runs(none, none[:, 0], none)
        self._trend: LocalFit | None = None  # A piece of one run borrows the trend of this fit.

    def pairs(self, starts: Runs, ends: Runs) -> Pairs:
        return Pairs(self.oracle.frame, starts, ends, self.oracle.least_slope)

    def distance(self, first: Array, second: Array) -> Array:
        return norm(self.oracle.frame.places(first) - self.oracle.frame.places(second))

    def are_one(self, first: Piece, second: Piece) -> bool:
        return bool(self.pairs(first.run, second.run).is_one_piece)

    def run(self, point: Array, within: float = 0.0) -> Runs:
        """Make a run there, unless one in hand lies `within` that distance."""
        distances = self.distance(self.runs.points, point)
        if distances.min(initial=np.inf) <= within:
            return self.runs.take(distances.argmin())
        runs = self.oracle.run(point[None])
        if runs.has_failed[0] or not runs.has_gradient[0]:
            raise FailedRun(point)
        self.runs = self.runs.joined(runs)
        return runs.take(0)

    def nearest(self, point: Array) -> Runs:
        return self.runs.take(self.distance(self.runs.points, point).argmin())

    def audit(self, runs: list[Runs], tested: list[Runs]) -> None:
        """Test the derivatives on each piece of `runs` that has none of those `tested`.

        A search tests the slopes that it follows. It never moves an input whose slope is missing.
        """
        for run in runs:
            may_lack = (self.oracle.is_random & (run.gradients == 0)).any()
            pairs = (self.pairs(each, run) for each in tested)
            # Past a yield point, the slopes may all be steeper and still point the same way.
            if may_lack and not any(pair.is_one_piece and pair.change < 1 for pair in pairs):
                self.oracle.audit(run.points)
                tested = [*tested, run]

    def through(self, run: Runs) -> Piece:
        pairs = self.pairs(run, self.runs)
        rows = np.flatnonzero(pairs.is_one_piece)
        own = run.take(np.newaxis).joined(self.runs.take(rows[pairs.distance[rows].argsort()]))
        own = own.take(
            spaced(self.oracle.frame.places(own.points), const.CONFIRMS, const.MOST_RUNS)
        )
        found = fit(own, self.oracle.scales, like=self._trend, side=1.0)
        self._trend = found if len(own.values) > 1 and run.gradients.any() else self._trend
        return Piece(run, found)

    def lies_above(self, piece: Piece, run: Runs, slack: float = 0.0) -> bool:
        """Say whether the run refutes that piece. `slack` is for each unit of distance."""
        pair = self.pairs(piece.run, run)
        allowed = pair.slope * (const.PRECISION + slack * pair.distance)
        return bool(piece.at(run.points) - run.values > allowed)

    def have_met(self, low: Runs, high: Runs) -> bool:
        """Say whether two runs lie on one piece, or on two that a crease can join."""
        if self.pairs(low, high).is_one_piece or not self.lies_above(self.through(high), low):
            return True
        return self.lies_above(self.through(low), high)

    def bisect(self, low: Runs, high: Runs) -> Iterator[tuple[Runs, Runs]]:
        """Yield a segment whose rise is more than its ends explain, and then its worse parts."""
        cuts = 0
        while (pair := self.pairs(low, high)).distance > const.PRECISION:
            # One cut explains a crease or a bend. What is left may be a wrong derivative.
            if cuts == 1:
                self.oracle.audit(low.points)
            middle, cuts = self.run(pair.meeting), cuts + 1
            is_first = self.pairs(low, middle).mismatch > self.pairs(middle, high).mismatch
            low, high = (low, middle) if is_first else (middle, high)
            yield low, high

    def has_crease(self, first: Runs, second: Runs) -> bool:
        """Where the tangents meet, a smooth output has a slope between theirs. A crease has not."""
        middle = self.run(self.pairs(first, second).meeting)
        changes = self.pairs(first, middle).change, self.pairs(middle, second).change
        return bool(min(changes) < const.LEAST_SHARE / 2 * max(changes))
