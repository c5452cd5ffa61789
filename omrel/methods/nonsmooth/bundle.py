"""A bundle method for the worst points of a mode with creases and jumps.

Such a mode fails on a union of cut sets, each an intersection of smooth pieces and of the far sides
of edges. The search solves each cut set on its fits, and runs the model where each of its members
should show. A run that is safer than foreseen adds a member. One that is less safe begins another
cut set. A point is confirmed once every member that holds it has a run there.
"""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Mask, point_key
from omrel.methods.nonsmooth import constants as const
from omrel.methods.nonsmooth.cut_set import CutSet, Radii, WorstPoint
from omrel.methods.nonsmooth.jumps import Jump, Jumps
from omrel.methods.nonsmooth.pieces import FailedRun, Piece, Pieces
from omrel.methods.protocol import Oracle
from omrel.surrogates.runs import Runs


class _Test(NamedTuple):
    """It holds a cut set as runs have left it."""

    cut_set: CutSet
    is_another: bool = False  # It hides the one that was tested.


class Bundle:
    def __init__(self, oracle: Oracle) -> None:
        self.pieces, self.cut_sets = Pieces(oracle), list[CutSet]()
        self.jumps = Jumps(self.pieces)
        self.failure: Array | None = None  # The last search met a run that failed here.
        self._heeded = list[tuple[Piece, object]]()  # Each piece has been tried in that way,
        self._heeded_at = np.zeros(0)  # since the design came near to these inputs.

    def begin_at(self, run: Runs) -> None:
        self.cut_sets.append(self._cut_set_of(self.pieces.through(run)))

    def worst_points(self, radii: Radii) -> list[WorstPoint]:
        """Solve each cut set with no run."""
        return [WorstPoint(self.pieces.oracle, each, radii) for each in self.cut_sets]

    def search(
        self, radii: Radii, tolerance: float, target: float | None = None
    ) -> list[WorstPoint]:
        """Give the confirmed points, the worst first, or none if the worst was not confirmed.

        `tolerance` is the distance within which a run confirms a point whose β is at `target`,
        or without one the worst.
        """
        waiting, visits, self.failure = self.worst_points(radii), Counter[bytes](), None
        confirmed, hidden, unsettled = list[WorstPoint](), list[WorstPoint](), list[WorstPoint]()
        while waiting and visits.total() < const.MOST_STEPS:
            waiting.sort(key=lambda each: -each.beta)
            if _is_covered(worst := waiting.pop(), confirmed):
                continue
            visits[place := point_key(np.append(worst.point, worst.beta).round(2))] += 1
            # The error grows with the square of the distance, and only the worst β must be sharp.
            is_continuous = not worst.is_active[len(worst.cut_set.pieces) :].any()
            growth = max(tolerance / const.TURN_RATE, (1 + 2 * is_continuous) * bool(confirmed))
            least = min(each.beta for each in [*confirmed, worst]) if target is None else target
            allowed = tolerance + growth * np.sqrt(max(worst.beta - least, 0.0))
            try:
                # Towards a pole, the pieces would pile up for ever.
                is_open = max(visits[place], len(worst.cut_set.pieces)) < const.MOST_VISITS
                test = self._tested(worst, allowed) if is_open else None
            except FailedRun as failed:
                self.failure, test = failed.args[0], None
            if visits[place] == const.MOST_VISITS and len(worst.cut_set.members) > 1:
                # It goes round in circles, so some member does not belong. Each piece begins anew.
                alone = (CutSet((each,), (), worst.point) for each in worst.cut_set.pieces)
                waiting += [WorstPoint(self.pieces.oracle, each, radii) for each in alone]
            elif test is None:
                unsettled.append(worst)
            elif test.cut_set is worst.cut_set:
                confirmed.append(worst)
            else:
                hidden += [worst] * test.is_another
                waiting.append(WorstPoint(self.pieces.oracle, test.cut_set, radii))
        confirmed.sort(key=lambda each: each.beta)
        self._keep(confirmed, hidden + unsettled + waiting, radii.most)
        # The β of a cut set that no runs have settled is a guess. Far past a target it is moot.
        least = min((each.beta - const.STEP for each in unsettled + waiting), default=np.inf)
        is_moot = target is not None and target <= radii.most < least
        return confirmed if confirmed and (is_moot or confirmed[0].beta <= least) else []

    def heed(self, runs: Runs, reach: float) -> bool:
        """Begin the cut sets that these runs suggest within `reach`, and say if there is news.

        A run suggests its own piece. A jump suggests that it lowers every other piece too.
        """
        pieces, radii, before = self.pieces, Radii(0.0, reach), len(self.cut_sets)
        origin = pieces.oracle.inputs(np.zeros((1, pieces.oracle.varies.size)))[0]
        # A cut set that was tried at another design may have been hidden there, and so dropped.
        if not self._heeded or pieces.distance(origin, self._heeded_at) > const.STEP:
            self._heeded, self._heeded_at = [], origin
        known, others = self.worst_points(radii), self._other_cut_sets(runs)
        guesses: list[tuple[CutSet, int | None]] = [(each, None) for each in others]
        for number, jump in enumerate(self.jumps.known):
            lacking = [c for c in self.cut_sets + others if not any(map(jump.is_like, c.jumps))]
            guesses += [(each.beyond(jump), number) for each in lacking]
        for guess, beyond in guesses:
            own, kind = guess.pieces[0], (beyond, len(guess.jumps))
            if self._has_heeded(own, kind):
                continue
            worst = WorstPoint(pieces.oracle, guess, radii)
            if worst.beta > reach + const.SURPRISE or any(map(worst.is_like, known)):
                continue
            self._heeded.append((own, kind))
            known.append(worst)
            if beyond is None:
                self.cut_sets.append(worst.cut_set)
                continue
            with suppress(FailedRun):  # No run has shown this piece beyond the jump yet.
                seen = pieces.through(pieces.run(worst.showing(0, const.SURPRISE)))
                if not any(pieces.are_one(seen, member) for member in self._members()):
                    self.cut_sets.append(self._cut_set_of(seen))
        return self._tries_alone(others, reach) or len(self.cut_sets) > before

    def suggesting(self, runs: Runs, reach: float, checked: Array) -> list[Runs]:
        """Give a run on each piece that may fail within `reach`, away from the inputs `checked`.

        With none checked, nothing else will test the mode, so a fit is doubted far from its run.
        """
        pieces, radii, found = self.pieces, Radii(0.0, reach), list[Runs]()
        for cut_set in self._other_cut_sets(runs):
            worst, run = WorstPoint(pieces.oracle, cut_set, radii), cut_set.pieces[0].run
            doubt = const.UNSEEN_GROWTH * pieces.distance(run.points, worst.inputs)
            is_new = (pieces.distance(checked, worst.inputs) > 2 * const.STEP).all()
            found += [run] * bool(is_new and worst.beta - doubt * (not checked.size) < reach)
        return found

    def _has_heeded(self, piece: Piece, kind: object) -> bool:
        return any(at == kind and self.pieces.are_one(piece, other) for other, at in self._heeded)

    def _tries_alone(self, others: list[CutSet], reach: float) -> bool:
        """A switch on a response has an edge for each piece, so run each at its own worst point."""
        pieces, count = self.pieces, len(self.pieces.runs.values)
        drop = max((each.drop for each in self.jumps.known), default=0.0)
        for piece in (each for cut_set in self.cut_sets + others for each in cut_set.pieces):
            if drop and not self._has_heeded(piece, None):
                start = pieces.oracle.points(piece.run.points[None])[0]
                worst = WorstPoint(pieces.oracle, CutSet((piece,), (), start), Radii(reach, reach))
                if worst.value < drop and worst.gradient.any():
                    self._heeded.append((piece, None))
                    with suppress(FailedRun):
                        pieces.run(worst.inputs, const.SURPRISE)
        return len(pieces.runs.values) > count

    def _members(self) -> list[Piece]:
        return [piece for each in self.cut_sets for piece in each.pieces]

    def _other_cut_sets(self, runs: Runs) -> list[CutSet]:
        """Give that of the lowest run on each piece, where no cut set accounts for it."""
        pieces, is_open, found = self.pieces, np.ones(len(runs.values), dtype=bool), []
        for cut_set in self.cut_sets:
            is_open &= ~self._accounts_for(cut_set, cut_set.pieces, runs)
        for row in np.argsort(runs.values).tolist():
            if is_open[row]:
                found.append(self._cut_set_of(pieces.through(runs.take(row))))
                is_open &= ~self._accounts_for(found[-1], found[-1].pieces[:1], runs)
        return found

    def _accounts_for(self, cut_set: CutSet, members: Iterable[Piece], runs: Runs) -> Mask:
        """Mark the runs that lie on one of these members, and beyond all of its edges."""
        heights = (each.fit.mean(runs.points)[:, 0] for each in cut_set.jumps)
        is_beyond = np.max([0 * runs.values, *heights], axis=0) < const.STEP
        is_on = [self.pieces.pairs(each.run, runs).is_one_piece for each in members]
        return np.asarray(is_beyond & np.any(is_on, axis=0))

    def _cut_set_of(self, piece: Piece) -> CutSet:
        """A run's cut set has its own piece, and those known that it meets in a convex crease."""
        pieces, run, members = self.pieces, piece.run, [piece]
        for other in self._members():
            is_new = not any(pieces.are_one(each, other) for each in members)
            if is_new and not (
                pieces.lies_above(other, run) or pieces.lies_above(piece, other.run)
            ):
                members.append(other)
        jumps = tuple(each for each in self.jumps.known if each.height(run.points) < 0)
        return CutSet(tuple(members), jumps, pieces.oracle.points(run.points[None])[0])

    def _keep(self, confirmed: list[WorstPoint], others: list[WorstPoint], reach: float) -> None:
        """A cut set that another hides may come to govern at the next design."""
        kept: list[WorstPoint] = []
        for each in confirmed + sorted(others, key=lambda each: each.beta):
            matters = each.beta < reach + const.RELEVANT or each.cut_set.jumps or not kept
            if matters and not _is_covered(each, kept):
                kept.append(each)
        self.cut_sets = [each.cut_set for each in kept[: const.MOST_CUT_SETS]]

    def _tested(self, worst: WorstPoint, tolerance: float) -> _Test:
        """Test the first member that holds the point, and that has no run near it."""
        pieces, cut_set, close = self.pieces, worst.cut_set, min(tolerance, 1.0)
        for at, jump in enumerate(cut_set.jumps, len(cut_set.pieces)):
            if not worst.is_active[at]:
                continue
            point, clear = worst.showing(at, close), worst.showing(at, 3 * const.STEP / const.ZOOM)
            if self.jumps.is_due(jump, point, clear, tolerance):
                if again := self.jumps.again(jump, point, clear, tolerance):
                    return self._with_jump(cut_set, jump, again)
                # Where the runs stayed short of it, another face of a corner may lie between.
                seen = pieces.through(pieces.run(point, close))
                rest = tuple(each for each in cut_set.jumps if each is not jump)
                return _Test(self._bridged(cut_set, jump.low, seen, rest))
        values = cut_set.predict(worst.inputs)[0][: len(cut_set.pieces)]
        # Where only an edge holds the point, the piece beyond must still be seen to fail.
        runs = np.array([each.run.points for each in cut_set.pieces])
        is_seen = pieces.distance(runs, worst.inputs).min() <= tolerance
        is_due = worst.is_active[: values.size] | ((values == values.max()) & ~is_seen)
        for at in np.flatnonzero(is_due).tolist():
            piece = cut_set.pieces[at]
            # The farther off its run, the less exactly is it known where this piece begins.
            distance = float(pieces.distance(piece.run.points, worst.inputs))
            depth = max(close / 3, const.SMOOTH_MISMATCH * min(distance, 2.0))
            point = worst.showing(at, depth)
            if pieces.distance(piece.run.points, point) > tolerance:
                return self._with_piece(
                    cut_set, piece, pieces.through(pieces.run(point, depth / 2))
                )
        return _Test(cut_set)

    def _with_jump(self, cut_set: CutSet, expected: Jump, seen: Jump) -> _Test:
        """An edge that has turned sharply is another face of a corner."""
        is_concave = not expected.is_like(seen) and expected.height(seen.edge.point) > 0
        others = [each for each in cut_set.jumps if not each.is_like(seen)]
        others = [each for each in others if not (is_concave and each is expected)]
        members = (seen.low if self.pieces.are_one(p, seen.low) else p for p in cut_set.pieces)
        return _Test(CutSet((*dict.fromkeys(members),), (*others, seen), cut_set.start), is_concave)

    def _with_piece(self, cut_set: CutSet, expected: Piece, seen: Piece) -> _Test:
        """Take in the piece that a run has shown in the place of the one that was expected."""
        pieces = self.pieces
        others = [each for each in cut_set.pieces if not pieces.are_one(each, seen)]
        is_lower = pieces.lies_above(expected, seen.run)
        is_concave = pieces.lies_above(seen, expected.run, const.CONFIRMS)
        if expected not in others or not (is_lower or is_concave):
            return _Test(replace(cut_set, pieces=self._joined(others, [seen])))
        if is_lower and (is_concave or len(others) == len(cut_set.pieces)):
            others.remove(expected)
            return _Test(replace(cut_set, pieces=self._joined(others, [seen])), is_another=True)
        low, high = (seen, expected) if is_lower else (expected, seen)
        cut_set = replace(cut_set, pieces=(*(each for each in others if each is not expected), low))
        for jump in self.jumps.known:
            if jump.lies_between(low.run, high.run) and not any(map(jump.is_like, cut_set.jumps)):
                return _Test(replace(cut_set, jumps=(*cut_set.jumps, jump)))
        return _Test(self._bridged(cut_set, low, high, cut_set.jumps))

    def _bridged(self, cut_set: CutSet, low: Piece, high: Piece, jumps: tuple[Jump, ...]) -> CutSet:
        """Add what lies between two pieces. If that is no jump, only these `jumps` stay."""
        found = self.jumps.between(low.run, high.run, self.pieces.have_met)
        if isinstance(found, Jump):
            jumps = (*(each for each in cut_set.jumps if not each.is_like(found)), found)
            return CutSet(self._joined(cut_set.pieces, [found.low]), jumps, cut_set.start)
        self.jumps.known = [
            each for each in self.jumps.known if each not in cut_set.jumps or each in jumps
        ]
        return CutSet(
            self._joined(cut_set.pieces, map(self.pieces.through, found)), jumps, cut_set.start
        )

    def _joined(self, members: Iterable[Piece], more: Iterable[Piece]) -> tuple[Piece, ...]:
        """Add pieces, in the place of those that are the same, or that their runs refute."""
        pieces = self.pieces
        for new in more:
            kept = [each for each in members if not pieces.are_one(each, new)]
            members = [*(p for p in kept if not pieces.lies_above(p, new.run, const.CONFIRMS)), new]
        return tuple(members)


def _is_covered(worst: WorstPoint, others: list[WorstPoint]) -> bool:
    return any(worst.is_like(each) and worst.beta > each.beta - const.PRECISION for each in others)
