"""The model's own derivatives are held against its values, to tell wrong ones from noise.

The miss of a wrong derivative grows with the step, and that of a loose solver does not.
"""

from collections.abc import Callable, Iterator

import numpy as np

from omrel.arrays import Array, Indices, Mask, norm, ratio
from omrel.models.derivatives.steps import MATTERS, SHORT, Steps
from omrel.runs.store import Run, RunStore

# Lengths are in spreads.
STEP = 0.05
NEIGHBOURS = 0.1  # between runs this near, curvature cannot pass for noise
_LONGER = 0.5, 1.0, 2.0
_TOLERANCE = 2e-3
_STRAIGHT = 0.1
_CUBIC = 200.0  # a miss that grows so much with a tenfold step is curvature, and not noise


class DerivativeCheck:
    def __init__(self, store: RunStore, rounding: Callable[[Array], Array]) -> None:
        self._store, self._rounding = store, rounding
        # It holds, by row, the largest miss that proved to be noise.
        self.excused: dict[int, float] = {}

    def linearized(self, point: Array, rows: Indices) -> Run:
        return self._store.fetch(np.tile(point, (len(rows), 1)), rows)[0]

    def wrong_at_first(self, steps: Steps, rows: Indices, modes: Indices) -> Indices:
        """Return the rows whose derivatives are wrong. Right ones take one more run to show.

        The step is judged by the gradients at both ends, so that a partial that is missing shows
        even where its true value starts at zero. It goes far in the inputs that no row of `modes`
        seems to need, since a component's own differences are zero for an input that it rounds.
        """
        start, near = steps.centre, STEP * steps.generic
        zeros = (_gradients(start, modes) == 0) & steps.active
        blind = [zeros.all(axis=0)]
        if (zeros == steps.active).all(axis=1).any() and (blind[0] != steps.active).any():
            blind.append(steps.active)
        far = [self.linearized(start.point + np.where(b, steps.far, near), rows) for b in blind]
        if len(far) == 1 and not self.misses(start, far[0], rows).any():
            return rows[:0]
        end = self.linearized(start.point + near, rows)
        wrong = self.wrong(steps, rows[self.misses(start, end, rows) > 0], bool(end.error))
        for run, inputs in zip(far, blind, strict=True):
            wrong = np.union1d(wrong, self._blind(steps, end, run, modes, inputs))
        return wrong

    def _blind(self, steps: Steps, near: Run, far: Run, rows: Indices, inputs: Mask) -> Indices:
        """Return the rows that `inputs` move, although their slopes by them are zero at both
        ends."""
        if near.values is None or far.values is None:
            return rows[:0]
        slopes = _gradients(near, rows)
        is_flat = ~((slopes != 0) | (_gradients(far, rows) != 0))[:, inputs].any(axis=1)
        least = MATTERS * steps.sizes(slopes) + 10 * self._rounding(near.values)[rows]
        least += 3 * np.array([self.excused.get(row, 0.0) for row in rows.tolist()])
        is_moved = is_flat & (np.abs(far.values - near.values)[rows] > least)
        if is_moved.any():
            # A rounded input moves it in many steps. A single one is a switch, and has no slope.
            middle = self.linearized((near.point + far.point) / 2, rows)
            if middle.values is not None:
                is_moved &= ~_gradients(middle, rows)[:, inputs].any(axis=1)
                for end in (near.values, far.values):
                    is_moved &= np.abs(middle.values - end)[rows] > least / 2
        return np.asarray(rows[is_moved])

    def wrong(self, steps: Steps, rows: Indices, backwards: bool = False) -> Indices:
        """Return the rows that missed a step, for which neither a kink nor noise is to blame."""
        if not rows.size:
            return rows
        start, direction = steps.centre, steps.generic * (-1 if backwards else 1)

        def run_at(length: float) -> Run:
            offset = length * direction
            offset = offset.clip(-steps.room[1], steps.room[0]) if length > STEP else offset
            return self.linearized(start.point + offset, rows)

        # Beside far larger elements of an array, rounding would hide the usual short step.
        seen = _TOLERANCE * steps.sizes(_gradients(start, rows))
        length = np.clip(ratio(self._rounding(steps.values)[rows], seen).max(), SHORT, STEP / 10)
        noise = self.misses(start, run_at(length), rows, kink=0.5)
        is_missing = self._keeps_moving(start, length, run_at, rows, noise)
        # Rounding may hide the short step from a row that has no slope to be wrong about.
        doubted = (noise > 0) | ~(_gradients(start, rows).any(axis=1) | backwards)
        is_short_exact, is_bend = noise == 0, np.zeros(rows.size, dtype=bool)
        for miss in self._longer_misses(start, run_at, rows) if doubted.any() else ():
            if not np.isfinite(miss).all():
                break
            is_excused = doubted & (miss <= 2 * noise)
            is_bend |= is_short_exact & (noise > 0) & (miss > _CUBIC * noise)
            noise, doubted = (
                np.where(doubted, np.maximum(noise, miss), noise),
                doubted & ~is_excused,
            )
            is_noisy = is_excused & ~is_bend
            for row, size in zip(rows[is_noisy].tolist(), noise[is_noisy], strict=True):
                self.excused[row] = max(self.excused.get(row, 0.0), size)
            if not doubted.any():
                break
        return np.asarray(rows[doubted | is_missing])

    def _keeps_moving(
        self, start: Run, length: float, run_at: Callable[[float], Run], rows: Indices, miss: Array
    ) -> Mask:
        """Say whether a value moves in proportion to the step, and not as its slopes say.

        No noise does that. The miss may level off all the same, where the wrong piece ends.
        """
        short = run_at(length)
        if start.values is None or short.values is None or not miss.any():
            return np.zeros(rows.size, dtype=bool)
        # The start may lie right on a kink, so the slopes are those at the end of the step.
        said = np.nan_to_num(_gradients(short, rows)) @ (short.point - start.point)
        change = (short.values - start.values)[rows]
        longer = self.misses(start, run_at(STEP), rows)
        growth = ratio(np.where(np.isfinite(longer), longer, 0.0), miss) * length / STEP
        is_off, is_steady = np.abs(change - said / 2) > np.abs(said), np.abs(growth - 1) < 0.5
        # A loose solver that stands still misses steadily too, but it adds no slope.
        for at in np.flatnonzero(is_steady & ~is_off).tolist():
            is_idle = _gradients(short, rows[[at]])[0] == 0
            aside = self.linearized(np.where(is_idle, run_at(STEP).point, short.point), rows[[at]])
            if aside.values is not None:
                moved = abs(aside.values[rows[at]] - short.values[rows[at]])
                is_off[at] = abs(ratio(moved, longer[at]) - 1) < 0.5
        return np.asarray(is_off & is_steady)

    def _longer_misses(
        self, start: Run, run_at: Callable[[float], Run], rows: Indices
    ) -> Iterator[Array]:
        yield self.misses(start, run_at(STEP), rows)
        yield self.misses(start, run_at(_LONGER[0]), rows)
        middle, end = map(run_at, _LONGER[1:])
        if start.values is not None and middle.values is not None and end.values is not None:
            # This is Simpson's rule, trusted to a fifth of what it adds to the trapezoid rule.
            halves = sum(_terms(*pair, rows) for pair in ((start, middle), (middle, end)))
            whole = _terms(start, end, rows)
            bend = 4 / 3 * (halves - whole).sum(axis=1)
            miss = np.abs((end.values - start.values)[rows] - whole.sum(axis=1) - bend)
            yield miss * (miss > _TOLERANCE * norm(whole) + np.abs(bend) / 5)

    def misses(self, start: Run, end: Run, rows: Indices, kink: float = 0.0) -> Array:
        """Return by how much each row's change misses the trapezoid rule's, or zero if it does not.

        Across a `kink`, it may be off by that share of what the two gradients differ by.
        """
        if start.values is None or end.values is None:
            return np.full(len(rows), np.inf)
        terms, step = _terms(start, end, rows), end.point - start.point
        miss = np.abs((end.values - start.values)[rows] - terms.sum(axis=1))
        allowed = _TOLERANCE * norm(terms) + self._rounding(start.values)[rows]
        if kink:
            turns = _gradients(end, rows) - _gradients(start, rows)
            allowed += kink * np.abs(np.where(step != 0, turns, 0.0) @ step)
        return np.where(miss <= allowed, 0.0, np.nan_to_num(miss, nan=np.inf))


class Neighbours:
    """It finds pairs of linearized runs that lie close together, which test derivatives at no
    cost."""

    _RECENT = 32

    def __init__(self, store: RunStore) -> None:
        self._store, self._read, self._first = store, 0, list[Run]()
        self._recent: dict[int, list[Run]] = {}

    def recall(self, run: Run) -> None:
        for row in run.gradients:
            self._recent.setdefault(row, []).append(run)

    def new_pairs(self, spreads: Array, within: float) -> list[tuple[Run, Run, Indices]]:
        """Return each run since the last call with its latest neighbours, and the rows that they
        share."""
        runs, scale, pairs = self._store.kept(), ratio(1.0, np.abs(spreads)), []
        if not (runs and self._first and runs[0] is self._first[0]):  # the store has forgotten
            self._read, self._first, self._recent = 0, runs[:1], {}
        for run in runs[self._read :]:
            is_near: dict[int, bool] = {}
            shared: dict[int, tuple[Run, list[int]]] = {}
            for row in run.gradients:
                recent = self._recent.setdefault(row, [])
                for other in reversed(recent):
                    if id(other) not in is_near:
                        gap = float(norm((other.point - run.point) * scale))
                        is_near[id(other)] = 1e-3 < gap < within
                    if is_near[id(other)]:
                        shared.setdefault(id(other), (other, []))[1].append(row)
                        break
                recent[:] = [*recent[1 - self._RECENT :], run]
            pairs += [(other, run, np.array(rows)) for other, rows in shared.values()]
        self._read = len(runs)
        return pairs


def may_be_noise(misses: Array, start: Run, end: Run, rows: Indices, spreads: Array) -> Mask:
    """A miss is a crease if the gradient turns, and a jump if it is more than a spread's change."""
    first, second = (np.nan_to_num(_gradients(run, rows)) * spreads for run in (start, end))
    return np.asarray((norm(second - first) <= _STRAIGHT * norm(first)) & (misses <= norm(first)))


def _gradients(run: Run, rows: Indices) -> Array:
    return np.array([run.gradients[row] for row in rows.tolist()]).reshape(-1, run.point.size)


def _terms(start: Run, end: Run, rows: Indices) -> Array:
    """Return each input's part in the trapezoid rule."""
    step, slopes = end.point - start.point, (_gradients(start, rows) + _gradients(end, rows)) / 2
    return np.asarray(np.where(step != 0, slopes, 0.0) * step)
