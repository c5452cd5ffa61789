"""The layer that solves the equalities, so that those above it see a model with a solver inside."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from omrel.arrays import Array, Indices, norm, point_key
from omrel.errors import InputError
from omrel.models.equalities.batches import Running, run_batch, run_in_step
from omrel.models.equalities.equations import Equations, Jacobian
from omrel.models.equalities.newton import (
    SAMPLE_TOLERANCE,
    Ask,
    Asking,
    Context,
    Newton,
    Solution,
    Unsolved,
)
from omrel.models.equalities.prediction import Guess, History
from omrel.models.space import InputSpace, Placement
from omrel.names import listed
from omrel.runs.evaluator import NO_ROWS, Evaluator, Finished, ModelEvaluator

_REMEMBERED = 64  # So many Jacobians are kept, since they can be large.
_SOLVES = 256  # A guess can draw on so many solves.
_LARGEST_WAVE = 4096
_STEP_OF_A_DIFFERENCE = 1e-3  # Such a step is at most so many spreads long.


class EqualitySolver:
    """Each run of the model is passed up to be counted, and each outcome as a replayed run.

    What it asks of `inner` depends only on what it was asked and told before, and not on the
    order in which runs end. So workers change nothing, and a journal can replay it.
    """

    def __init__(
        self,
        model: ModelEvaluator,
        space: InputSpace,
        equations: Equations,
        rows: Indices,
        derivatives: Callable[[], str],
    ) -> None:
        """`rows` are the outputs in use. `derivatives` gives the present state of that option."""
        self.inner: Evaluator = model
        self.equations, self._model, self._space = equations, model, space
        self._rows, self._derivatives = np.union1d(rows, equations.rows), derivatives
        self.is_on_trial = False
        self.forget()

    def forget(self) -> None:
        self._solves, self._samples = History(_SOLVES, 1e-8), History(_SOLVES, 1e-4)
        self._jacobians: deque[Jacobian] = deque(maxlen=_REMEMBERED)
        self._latest: dict[bytes, Solution] = {}  # Their gradients may yet be asked for.
        self._unknowns: dict[bytes, Array] = {}
        self._start: tuple[Placement, Array] | None = None
        self._has_own_start = False

    def begin_at(self, place: Placement, unknowns: Array) -> None:
        """Take this first guess, in place of the values that the problem holds."""
        self.forget()
        self._start, self._has_own_start = (place, unknowns), True

    def unknowns_at(self, inputs: Array) -> Array | None:
        """Return the unknowns as they were solved there, unless only for a sample."""
        return self._unknowns.get(point_key(inputs))

    def unmet(self, point: Array, values: Array) -> str:
        """Name an equality that this run of the whole model misses by more than its noise."""
        inputs, unknowns = np.split(point, [self.equations.inputs])
        context = self._context(inputs, is_sample=False)
        jacobian, sizes = context.nearest_jacobian(inputs), context.sizes(unknowns)
        allowed = max(1e-3, 10 * context.repeatability) * sizes
        if jacobian is None or jacobian.inverse is None:
            return ""
        is_met = (np.abs(jacobian.step(values)) <= allowed).all()
        return "" if is_met else jacobian.worst_residual(values, sizes)

    def evaluate(self, points: Array, rows: Sequence[Indices] | None = None) -> Iterator[Finished]:
        """Without `rows` the points are a sample, which nobody will difference or interpolate."""
        if not len(points):
            return
        context = self._context(points[0], is_sample=rows is None)
        if rows is None:
            yield from self._sample(context, points)
            return
        for at in range(len(points)):
            if (known := self._latest.get(point_key(points[at]))) is not None:
                yield self._answer(at, known, rows[at])
        left = [at for at in range(len(points)) if point_key(points[at]) not in self._latest]
        while left:
            wave, renew = self._next_wave(context, points, left)
            outcomes = [self._outcome(context, points[at], renew) for at in wave]
            results = yield from run_in_step(self.inner, outcomes, self._rows)
            for at, result in zip(wave, results, strict=True):
                self._keep(points[at], result)
                yield self._answer(at, result, rows[at])
            left = sorted(set(left) - set(wave))

    def _context(self, inputs: Array, is_sample: bool) -> Context:
        space, equations, method = self._space, self.equations, self._derivatives()
        if self._start is None or not (self._jacobians or self._has_own_start):
            place = Placement(space, space.design_vector())
            self._start = place, self._model.current()[equations.inputs :]
        place, guess = self._start
        sizes = [port.slots.size for port in equations.ports]
        largest = [np.abs(part).max() for part in np.split(guess, np.cumsum(sizes)[:-1])]
        return Context(
            equations,
            self._jacobians,
            spreads=_spreads(place, inputs),
            least_sizes=np.repeat([0.01 * each or 1.0 for each in largest], sizes),
            repeatability=self._model.repeatability,
            by_model=method != "fd",
            is_checked=method != "auto",
            is_sample=is_sample,
            is_on_trial=self.is_on_trial,
        )

    def _next_wave(
        self, context: Context, points: Array, left: list[int]
    ) -> tuple[list[int], bool]:
        """Say which outcomes go first, and whether they must take new Jacobians for the others.

        The steps of a difference need one run each if one of them pays for a Jacobian.
        """
        if not self._solves:
            return left[:1], False
        clusters = defaultdict(list)
        for at in () if context.by_model else left:
            centre, distance = self._solves.nearest(points[at], context.spreads)
            if distance < _STEP_OF_A_DIFFERENCE and not _has_jacobian(context, points[at]):
                clusters[centre].append(at)
        unknowns = len(self.equations.unknowns)
        leaders = [steps[0] for steps in clusters.values() if 2 * len(steps) >= unknowns]
        return leaders or left, bool(leaders)

    def _outcome(self, context: Context, inputs: Array, renew: bool) -> Asking[Solution | Unsolved]:
        history = self._solves or self._samples
        if history:
            guess = history.guess(inputs, context.spreads, context.by_model)
        else:
            assert self._start is not None
            guess = Guess(self._start[1], self._start[1], np.full(self._start[1].size, np.nan))
        result = yield from Newton(context, inputs, guess, renew).solve()
        if context.is_on_trial:
            return result
        if isinstance(result, Unsolved) and not context.is_checked and _may_lack_partials(result):
            result = yield from self._without_derivatives(context, inputs, guess)
        if isinstance(result, Unsolved) and result.singular and not history:
            raise InputError(
                f"solve_for cannot solve for {listed(self.equations.unknowns)}, since "
                f"{result.reason}. Name other variables, start them from other values, or, if the "
                "model lacks some partials, use derivatives='fd'."
            )
        return result

    def _without_derivatives(
        self, context: Context, inputs: Array, guess: Guess
    ) -> Asking[Solution | Unsolved]:
        """The check of the derivatives needs solved outcomes, so it cannot have come first."""
        differenced = replace(context, by_model=False, is_checked=True)
        result = yield from Newton(differenced, inputs, guess).solve()
        if isinstance(result, Unsolved) or context.is_sample:
            return result
        point = np.append(inputs, result.unknowns)
        (run,) = yield Ask(point[None], linearize=True)
        if run.gradient is None:
            return result
        return result._replace(jacobian=Jacobian.of_model(self.equations, point, run.gradient))

    def _keep(self, inputs: Array, result: Solution | Unsolved) -> None:
        if isinstance(result, Solution):
            self._solves.add(inputs, result.unknowns, result.jacobian.slopes)
            key = point_key(inputs)
            self._unknowns[key], self._latest[key] = result.unknowns, result
            if len(self._latest) > _REMEMBERED:
                del self._latest[next(iter(self._latest))]

    def _answer(self, at: int, result: Solution | Unsolved, rows: Indices = NO_ROWS) -> Finished:
        if isinstance(result, Unsolved):
            return Finished(at, None, result.reason, replayed=True)
        gradient = result.jacobian.reduced(rows) if len(rows) else None
        return Finished(at, result.values[None], "", gradient, True)

    def _sample(self, context: Context, points: Array) -> Iterator[Finished]:
        """Solve in waves that grow with what the earlier ones have taught."""
        start = 0
        while start < len(points):
            size = max(len(self._samples) // 2, 4) if self._samples.room else _LARGEST_WAVE
            jacobian = context.nearest_jacobian(points[start : start + size].mean(axis=0))
            if jacobian is None or not self._samples:
                outcome = self._outcome(context, points[start], renew=False)
                (result,) = yield from run_in_step(self.inner, [outcome], self._rows)
                answers, size = [self._keep_sample(0, points[start], result)], 1
            else:
                answers = yield from self._wave(context, points[start : start + size], jacobian)
            yield from (each._replace(start=start + each.start) for each in answers)
            start += size

    def _wave(self, context: Context, points: Array, jacobian: Jacobian) -> Running[list[Finished]]:
        """Most samples are settled by one run and one correction, all in a few array operations."""
        guess = self._samples.guess_many(points, context.spreads)
        values, errors = yield from run_batch(
            self.inner, np.hstack([points, guess.unknowns]), len(jacobian.by_unknown)
        )
        steps = jacobian.step(values)
        lengths = np.abs(steps / context.units(guess.unknowns, guess.response)).max(axis=1)
        is_near = lengths <= SAMPLE_TOLERANCE
        far = np.flatnonzero(~is_near).tolist()
        outcomes = [
            Newton(context, points[at], guess._replace(unknowns=guess.unknowns[at])).solve(
                Finished(0, None, errors[at]) if at in errors else Finished(0, values[at, None])
            )
            for at in far
        ]
        results = yield from run_in_step(self.inner, outcomes, self._rows)
        answers = [self._keep_sample(at, points[at], r) for at, r in zip(far, results, strict=True)]
        for at in np.flatnonzero(is_near)[: self._samples.room]:
            self._samples.add(points[at], guess.unknowns[at] + steps[at])
        corrected = jacobian.corrected(values, steps)
        edges = np.flatnonzero(np.diff(is_near, prepend=False, append=False)).reshape(-1, 2)
        return answers + [Finished(a, corrected[a:b], replayed=True) for a, b in edges.tolist()]

    def _keep_sample(self, at: int, inputs: Array, result: Solution | Unsolved) -> Finished:
        if isinstance(result, Solution):
            self._samples.add(inputs, result.unknowns)
        return self._answer(at, result)


def _spreads(start: Placement, inputs: Array) -> Array:
    """Scale the start's spreads with each design variable. A random one's may not grow."""
    space, spreads = start.space, np.abs(start.spreads)
    slots, design = space.design_wires.slots, space.design_wires.read(inputs)
    now, then = (np.maximum(np.abs(each), space.least_size) for each in (design, start.design))
    spreads[slots] *= np.minimum(now / then, np.where(start.random_spreads[slots] > 0, 1, np.inf))
    return np.where(spreads > 0, spreads, 0.05 * np.abs(inputs) + (inputs == 0))


def _has_jacobian(context: Context, inputs: Array) -> bool:
    jacobian = context.nearest_jacobian(inputs)
    if jacobian is None:
        return False
    distance = norm((jacobian.point[: inputs.size] - inputs) / context.spreads)
    return bool(distance + jacobian.span < _STEP_OF_A_DIFFERENCE)


def _may_lack_partials(result: Unsolved) -> bool:
    return result.singular is None or result.singular.has_gaps
