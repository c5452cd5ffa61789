"""A bundle method for the worst points of a mode with creases and jumps.

Such a mode fails on a union of cut sets, each an intersection of smooth pieces and of the far sides
of edges. The search solves each cut set on its fits, and runs the model where each of its members
should show. A run that is safer than foreseen adds a member. One that is less safe begins another
cut set. A point is confirmed once every member that holds it has a run there.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from omrel.arrays import Array, point_key
from omrel.methods.nonsmooth import constants as const
from omrel.methods.nonsmooth.cut_set import CutSet, Jump, Piece, Radii, WorstPoint
from omrel.methods.nonsmooth.pieces import FailedRun, Pieces
from omrel.surrogates.runs import Runs


class Bundle:
    def __init__(self, pieces: Pieces) -> None:
        self.pieces, self.cut_sets = pieces, list[CutSet]()
        self.failure: Array | None = None  # The last search met a run that failed here.
        self._latest = list[Jump]()
        self._tried = set[tuple[bytes, int | None]]()

    @property
    def jumps(self) -> list[Jump]:
        """List the latest measurement of each edge."""
        return list(self._latest)

    def _note(self, jump: Jump) -> None:
        same = [at for at, other in enumerate(self._latest) if jump.is_like(other)]
        self._latest[slice(same[0], same[0] + 1) if same else slice(len(self._latest), None)] = [
            jump
        ]

    def begin_at(self, run: Runs, jump: Jump | None = None) -> None:
        if jump:
            self._note(jump)
        self.cut_sets.append(self._cut_set_of(self.pieces.through(run), jump))

    def worst_points(self, radii: Radii) -> list[WorstPoint]:
        """Solve each cut set with no run."""
        return [WorstPoint(self.pieces.oracle, each, radii) for each in self.cut_sets]

    def search(self, radii: Radii, tolerance: float, target: float) -> list[WorstPoint] | None:
        """Give the confirmed points, the worst first, or None if the worst could not be confirmed.

        `tolerance` is the distance within which a run confirms a point whose β is at `target`.
        """
        waiting, self.failure = self.worst_points(radii), None
        confirmed, hidden, unsettled = list[WorstPoint](), list[WorstPoint](), list[WorstPoint]()
        visits = Counter[bytes]()
        for _ in range(const.MOST_STEPS):
            if not waiting:
                break
            waiting.sort(key=lambda each: -each.beta)
            if _is_covered(worst := waiting.pop(), confirmed):
                continue
            visits[place := point_key(np.append(worst.point, worst.beta).round(2))] += 1
            if visits[place] > const.MOST_RUNS:  # The search goes round in circles.
                unsettled.append(worst)
                continue
            allowed = tolerance * (1 + np.sqrt(max(worst.beta - target, 0.0)) / const.TURN_RATE)
            try:
                cut_set, is_another = self._tested(worst, allowed)
            except FailedRun as failed:
                self.failure = failed.args[0]
                unsettled.append(worst)
                continue
            if cut_set is worst.cut_set:
                confirmed.append(worst)
            else:
                hidden += [worst] * is_another
                waiting.append(WorstPoint(self.pieces.oracle, cut_set, radii))
        confirmed.sort(key=lambda each: each.beta)
        self._keep(confirmed, hidden + unsettled + waiting, radii.most)
        least = min((each.beta for each in unsettled + waiting), default=np.inf)
        return confirmed if confirmed and confirmed[0].beta <= least else None

    def heed(self, runs: Runs, radii: Radii) -> bool:
        """Begin each cut set that these runs suggest, and that may fail within the sphere.

        A run suggests its own piece. A jump suggests that it lowers the other cut sets too.
        """
        pieces, known, before = self.pieces, self.worst_points(radii), len(self.cut_sets)
        guesses = [(each, each.pieces[-1].run, None) for each in self.cut_sets]
        is_open = np.ones(len(runs.values), dtype=bool)
        for piece in (piece for each in self.cut_sets for piece in each.pieces):
            is_open &= ~pieces.pairs(piece.run, runs).is_one_piece
        for row in np.argsort(runs.values).tolist():
            if is_open[row]:
                is_open &= ~pieces.pairs(run := runs.take(row), runs).is_one_piece
                guesses.append((self._cut_set_of(pieces.through(run)), run, None))
        guesses = guesses[before:] + [
            (own.beyond(jump), run, number)
            for own, run, _ in guesses
            for number, jump in enumerate(self.jumps)
            if not any(jump.is_like(other) for other in own.jumps)
        ]
        for guess, run, number in guesses:
            if (key := (point_key(run.points), number)) not in self._tried:
                worst = WorstPoint(pieces.oracle, guess, radii)
                if worst.beta < radii.most + const.SURPRISE and not any(map(worst.is_like, known)):
                    self._tried.add(key)
                    self.cut_sets.append(worst.cut_set)
                    known.append(worst)
        return len(self.cut_sets) > before

    def _cut_set_of(self, piece: Piece, jump: Jump | None = None) -> CutSet:
        """A run's cut set has its own piece, and those known that it meets in a convex crease."""
        pieces, run, members = self.pieces, piece.run, [piece]
        for other in (other for each in self.cut_sets for other in each.pieces):
            is_new = not any(pieces.pairs(each.run, other.run).is_one_piece for each in members)
            if is_new and not (
                pieces.lies_above(other, run) or pieces.lies_above(piece, other.run)
            ):
                members.append(other)
        jumps = [each for each in self.jumps if each.height(run.points) < 0]
        start = pieces.oracle.points(run.points[None])[0]
        return CutSet(tuple(members), (jump,) if jump else tuple(jumps), start)

    def _keep(self, confirmed: list[WorstPoint], others: list[WorstPoint], reach: float) -> None:
        """A cut set that another hides may come to govern at the next design."""
        kept: list[WorstPoint] = []
        for each in confirmed + sorted(others, key=lambda each: each.beta):
            matters = each.beta < reach + const.RELEVANT or each.cut_set.jumps or not kept
            if matters and not _is_covered(each, kept):
                kept.append(each)
        self.cut_sets = [each.cut_set for each in kept[: const.MOST_CUT_SETS]]

    def _tested(self, worst: WorstPoint, tolerance: float) -> tuple[CutSet, bool]:
        """Test the first member that has no run near the point. Say if another cut set showed."""
        pieces, cut_set = self.pieces, worst.cut_set
        for at, jump in enumerate(cut_set.jumps, len(cut_set.pieces)):
            if worst.is_active[at] and pieces.is_due(
                jump, point := worst.showing(at, tolerance), tolerance
            ):
                return self._with_jump_found(worst, at, point, tolerance)
        values = cut_set.predict(worst.inputs)[0][: len(cut_set.pieces)]
        # Where only an edge holds the point, the piece beyond must still be seen to fail.
        for at in np.flatnonzero(
            worst.is_active[: values.size] | (values == values.max())
        ).tolist():
            piece = cut_set.pieces[at]
            # The farther off its run, the less exactly is it known where this piece begins.
            distance = float(pieces.distance(piece.run.points, worst.inputs))
            depth = max(tolerance / 3, const.SMOOTH_MISMATCH * min(distance, 2.0))
            point = worst.showing(at, depth)
            if pieces.distance(piece.run.points, point) > tolerance:
                return self._absorbed(cut_set, piece, pieces.at(point, depth / 2))
        return cut_set, False

    def _with_jump_found(
        self, worst: WorstPoint, at: int, point: Array, tolerance: float
    ) -> tuple[CutSet, bool]:
        """Measure that member anew. An edge that has turned sharply is another face of a corner."""
        pieces, cut_set = self.pieces, worst.cut_set
        jump = cut_set.jumps[at - len(cut_set.pieces)]
        # Another cut set may have met the same edge here already.
        known = (each for each in self._latest if not pieces.is_due(each, point, tolerance))
        again = next(filter(jump.is_like, known), None)
        again = again or pieces.found_again(
            jump, point, worst.showing(at, 2 * const.STEP), tolerance
        )
        if again is None:
            self._latest = [each for each in self._latest if not jump.is_like(each)]
            return replace(
                cut_set, jumps=tuple(each for each in cut_set.jumps if each is not jump)
            ), False
        self._note(again)
        is_concave = not jump.is_like(again) and jump.height(again.edge.sides[0]) > 0
        jumps = [
            each
            for each in cut_set.jumps
            if not (each.is_like(again) or (each is jump and is_concave))
        ]
        members = (
            again.low if pieces.pairs(p.run, again.low.run).is_one_piece else p
            for p in cut_set.pieces
        )
        return CutSet(tuple(dict.fromkeys(members)), (*jumps, again), cut_set.start), is_concave

    def _absorbed(self, cut_set: CutSet, expected: Piece, seen: Piece) -> tuple[CutSet, bool]:
        """Take in the piece that a run has shown in the place of the one that was expected."""
        pieces = self.pieces
        others = [p for p in cut_set.pieces if not pieces.pairs(p.run, seen.run).is_one_piece]
        if expected not in others:
            return replace(cut_set, pieces=(*others, seen)), False
        is_lower = pieces.lies_above(expected, seen.run)
        is_concave = pieces.lies_above(seen, expected.run, const.CONFIRMS)
        if is_lower and (is_concave or len(others) == len(cut_set.pieces)):
            below = [p for p in others if not pieces.lies_above(p, seen.run)]
            return replace(cut_set, pieces=(*below, seen)), True
        if not (is_lower or is_concave):
            return replace(cut_set, pieces=(*others, seen)), False
        low, high = (seen, expected) if is_lower else (expected, seen)
        others.remove(expected)
        for jump in self._latest:
            is_new = not any(jump.is_like(each) for each in cut_set.jumps)
            if is_new and jump.lies_between(low.run, high.run):
                return CutSet((*others, low), (*cut_set.jumps, jump), cut_set.start), False
        found = pieces.between(low.run, high.run)
        if isinstance(found, Jump):
            self._note(found)
            jumps = [each for each in cut_set.jumps if not each.is_like(found)]
            return CutSet(
                self._joined([*others, low], found.low), (*jumps, found), cut_set.start
            ), False
        members = self._joined(list(self._joined([*others, low], found[0])), found[1])
        return replace(cut_set, pieces=members), False

    def _joined(self, members: list[Piece], piece: Piece) -> tuple[Piece, ...]:
        """Add a piece, in the place of those that are the same, or that its run refutes."""
        pieces = self.pieces
        kept = [
            each
            for each in members
            if not (
                pieces.pairs(each.run, piece.run).is_one_piece
                or pieces.lies_above(each, piece.run, const.CONFIRMS)
            )
        ]
        return (*kept, piece)


def _is_covered(worst: WorstPoint, others: list[WorstPoint]) -> bool:
    return any(worst.is_like(each) and worst.beta > each.beta - const.PRECISION for each in others)
