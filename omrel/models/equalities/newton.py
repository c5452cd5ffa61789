"""Newton's method for one outcome. It asks for its runs, so that many outcomes share a batch."""

from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from omrel.arrays import Array, norm
from omrel.models.equalities.equations import Equations, Jacobian
from omrel.models.equalities.prediction import Guess
from omrel.names import listed
from omrel.runs.evaluator import Finished

# Steps and errors are in units of how far each unknown moves for one spread of the inputs.
SAMPLE_TOLERANCE = 1e-3
TOLERANCE = 1e-6
_DIFFERENCED_TOLERANCE = 1e-7  # differences of the outputs will magnify their error
_NOISE = 1e-3  # a step this short that brings no progress has met the model's own noise
_SLOW = 0.3  # Above this ratio of two steps, an old Jacobian is renewed.
_MOST_STEPS = 40
_LEAST_DAMPING = 2.0**-8


class Ask(NamedTuple):
    points: Array
    linearize: bool = False


T = TypeVar("T")
Asking = Generator[Ask, list[Finished], T]


class Solution(NamedTuple):
    unknowns: Array
    values: Array
    jacobian: Jacobian


class Unsolved(NamedTuple):
    reason: str
    singular: Jacobian | None = None


@dataclass(frozen=True)
class Context:
    """It holds what the outcomes of one request share."""

    equations: Equations
    jacobians: deque[Jacobian]  # These are the latest, to which each outcome adds its own.
    spreads: Array  # These are the inputs' spreads.
    least_sizes: Array  # No unknown's size is taken as less.
    repeatability: float
    by_model: bool  # It says whether to use the model's derivatives, and not differences.
    is_checked: bool  # It says whether those can be believed.
    is_sample: bool
    is_on_trial: bool  # A step that needs damping then ends the solve.

    def sizes(self, unknowns: Array) -> Array:
        return np.asarray(np.maximum(np.abs(unknowns), self.least_sizes))

    def units(self, unknowns: Array, response: Array) -> Array:
        sizes = self.sizes(unknowns)
        response = np.where(np.isnan(response), 1e-3 * sizes, response)
        return np.asarray(np.clip(response, 1e-6 * sizes, 0.1 * sizes))

    def nearest_jacobian(self, inputs: Array) -> Jacobian | None:
        """One from the model will not do once its derivatives are in doubt."""
        usable = [each for each in self.jacobians if self.by_model or each.by_input is None]
        if not usable:
            return None
        offsets = np.array([each.point[: inputs.size] for each in usable]) - inputs
        return usable[::-1][int(norm(offsets / self.spreads)[::-1].argmin())]


class _Iterate(NamedTuple):
    unknowns: Array
    values: Array
    jacobian: Jacobian
    is_fresh: bool  # It says whether the Jacobian was taken at this very point.

    @property
    def step(self) -> Array:
        return self.jacobian.step(self.values)


class Newton:
    """The last step is not run: it corrects the outputs, once its own error is small enough.

    That error is the step times the Jacobian's relative error, which is taken to grow by one for
    each spread of distance from where the Jacobian was found, up to one.
    """

    def __init__(self, context: Context, inputs: Array, guess: Guess, renew: bool = False) -> None:
        """`renew` asks for a Jacobian at the first run, even by differences."""
        self._context, self._inputs, self._guess = context, inputs, guess
        self._linearizes = context.by_model and not context.is_sample
        self._old, self._renew = context.nearest_jacobian(inputs), renew
        self._tolerance = TOLERANCE if context.by_model else _DIFFERENCED_TOLERANCE
        if context.is_sample:
            self._tolerance = SAMPLE_TOLERANCE

    def solve(self, first: Finished | None = None) -> Asking[Solution | Unsolved]:
        """`first` is a run at the guess. A guess that leads astray gives way to a known root."""
        guess = self._guess
        result = yield from self._solve_from(guess.unknowns, first)
        if self._is_astray(result) and not np.array_equal(guess.unknowns, guess.nearest):
            result = yield from self._solve_from(guess.nearest, None)
        return result

    def _is_astray(self, result: Solution | Unsolved) -> bool:
        if isinstance(result, Unsolved):
            return True
        return self._old is not None and result.jacobian.orientation != self._old.orientation

    def _solve_from(self, unknowns: Array, run: Finished | None) -> Asking[Solution | Unsolved]:
        old = None if self._renew else self._old
        run = run or (yield from self._run(unknowns, self._linearizes or old is None))
        now, damping = (yield from self._iterate(unknowns, run, old)), 1.0
        for _ in range(_MOST_STEPS):
            if isinstance(now, Unsolved):
                return now
            if self._error(now) <= self._tolerance:
                return self._finish(now)
            unknowns = now.unknowns + damping * now.step
            run = yield from self._run(unknowns, self._linearizes)
            contraction = self._contraction(now, run)
            if contraction <= 1 - damping / 4:
                old = None if contraction > _SLOW else now.jacobian
                now = yield from self._iterate(unknowns, run, old, now)
                damping = min(1.0, 2 * damping)
            elif not now.is_fresh:
                now = yield from self._iterate(now.unknowns, Finished(0, now.values[None]), None)
            elif run.values is not None and self._is_noise(now):
                return self._finish(now)
            elif (damping := damping / 2) < _LEAST_DAMPING or self._context.is_on_trial:
                break
        return now if isinstance(now, Unsolved) else self._give_up(now, run.error)

    def _run(self, unknowns: Array, linearize: bool) -> Asking[Finished]:
        point = np.append(self._inputs, unknowns)
        (run,) = yield Ask(point[None], linearize and self._context.by_model)
        return run

    def _iterate(
        self, unknowns: Array, run: Finished, old: Jacobian | None, last: _Iterate | None = None
    ) -> Asking[_Iterate | Unsolved]:
        """Pair this run with a Jacobian: its own, or else the `old` one, or else a new one."""
        context, point = self._context, np.append(self._inputs, unknowns)
        if run.values is not None and run.gradient is None and old is not None:
            values = run.values[0]
            old = self._secant(last, unknowns, values) if last else old
            if old.inverse is not None:
                return _Iterate(unknowns, values, old, False)
        if run.values is not None and run.gradient is None and context.by_model:
            run = yield from self._run(unknowns, True)
        if run.values is None:
            return Unsolved(run.error)
        if run.gradient is None:
            jacobian = yield from self._differences(point, run.values[0])
        else:
            jacobian = Jacobian.of_model(context.equations, point, run.gradient)
        if jacobian.inverse is None:
            return Unsolved(jacobian.singularity(), jacobian)
        return _Iterate(unknowns, run.values[0], jacobian, True)

    def _secant(self, last: _Iterate, unknowns: Array, values: Array) -> Jacobian:
        step = unknowns - last.unknowns
        jacobian = last.jacobian.updated(step, values - last.values, self._context.sizes(unknowns))
        if step.size > 1:
            return jacobian
        # With one unknown, the secant is a whole new Jacobian.
        span = self._length(step, unknowns)
        return replace(jacobian, point=np.append(self._inputs, unknowns), span=span)

    def _differences(self, point: Array, values: Array) -> Asking[Jacobian]:
        """Long steps follow if short ones show nothing, as when the outputs are rounded."""
        context, unknowns = self._context, point[self._inputs.size :]
        sizes = context.sizes(unknowns)
        short = np.minimum(1e-5 * sizes, 1e-2 * self._units(unknowns))
        for steps in (np.maximum(short, context.repeatability * sizes), 0.05 * sizes):
            moves = np.pad(np.diag(steps), ((0, 0), (self._inputs.size, 0)))
            runs = yield Ask(point + moves)
            if failed := [at for at, run in enumerate(runs) if run.values is None]:
                steps[failed] *= -1
                for at, run in zip(failed, (yield Ask(point - moves[failed])), strict=True):
                    runs[at] = run
            ends = np.array([values if run.values is None else run.values[0] for run in runs])
            jacobian = Jacobian(context.equations, point, (ends - values).T / steps)
            if not jacobian.has_gaps:
                break
        return jacobian

    def _units(self, unknowns: Array) -> Array:
        return self._context.units(unknowns, self._guess.response)

    def _length(self, step: Array, unknowns: Array) -> float:
        return float(np.abs(step / self._units(unknowns)).max())

    def _error(self, now: _Iterate) -> float:
        jacobian, length = now.jacobian, self._length(now.step, now.unknowns)
        if not (self._context.is_checked and np.isfinite(jacobian.by_unknown).all()):
            return length
        inputs, unknowns = np.split(jacobian.point, [self._inputs.size])
        distance = float(norm((inputs - self._inputs) / self._context.spreads)) + jacobian.span
        distance += self._length(unknowns - now.unknowns, now.unknowns)
        return length * min(1.0, distance + length)

    def _contraction(self, now: _Iterate, run: Finished) -> float:
        """Apply Deuflhard's test of progress, which does not depend on the equalities' units."""
        if run.values is None:
            return np.inf
        sizes = self._context.sizes(np.abs(now.unknowns) + np.abs(now.step))
        return float(norm(now.jacobian.step(run.values[0]) / sizes) / norm(now.step / sizes))

    def _is_noise(self, now: _Iterate) -> bool:
        context = self._context
        repeatable = context.repeatability * context.sizes(now.unknowns)
        return bool(
            (np.abs(now.step) <= np.maximum(_NOISE * self._units(now.unknowns), repeatable)).all()
        )

    def _finish(self, now: _Iterate) -> Solution:
        jacobian, step = now.jacobian, now.step
        if jacobian is not self._old and (now.is_fresh or not self._context.is_sample):
            self._context.jacobians.append(jacobian)
        return Solution(now.unknowns + step, jacobian.corrected(now.values, step), jacobian)

    def _give_up(self, now: _Iterate, error: str) -> Unsolved:
        unknowns, sizes = self._context.equations.unknowns, self._context.sizes(now.unknowns)
        return Unsolved(
            f"no values of {listed(unknowns)} were found that meet the equalities, and "
            + now.jacobian.worst_residual(now.values, sizes)
            + (f" ({error})" if error else "")
        )
