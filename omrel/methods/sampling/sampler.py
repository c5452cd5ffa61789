"""What the sampling methods share: their options, the runs, the rule for stopping, the result."""

import numbers
import secrets
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from omrel.arrays import TINY, Array
from omrel.errors import InputError, ModelError, check_choice, check_count, check_positive
from omrel.methods.progress import ProgressLine
from omrel.methods.protocol import Model, failed_run, limit_states
from omrel.methods.sampling.tally import PfEstimate
from omrel.probability.events import EventTree, check_system
from omrel.probability.normal import beta_of
from omrel.results import Columns, Result

DEFAULT_COV = 0.05
_FIRST_BATCH = 128
_CHUNK_NUMBERS = 2**16  # So many numbers keep a chunk's arrays in the processor's cache.
_LEAST_CHUNK = 1024
_BATCH_SECONDS = 2.0
_TRIES_TO_RUN = 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SamplingResult(Result):
    """What the sampling methods return.

    Attributes
    ----------
    modes : tuple of str
        Those that the system is made of.
    method : str
        The method's name.
    pf, beta : float
        The estimate, and −Φ⁻¹(pf). If no failure was seen they are 0 and ∞, and only the upper
        end of `interval` means anything.
    cov : float
        The coefficient of variation of pf.
    interval : tuple of float
        A 95% interval for pf.
    samples, runs : int
        The points drawn, and the runs of the model, which include those of any search.
    failed_runs : int
        How many runs failed, and were counted as failures.
    target_cov : float or None
        The cov that was aimed at.
    converged : bool
        False if sampling ended short of `target_cov`, saw no failure, or left a region unsampled.
    """

    method: str
    pf: float
    beta: float
    cov: float
    interval: tuple[float, float]
    samples: int
    failed_runs: int
    target_cov: float | None
    converged: bool

    def _remarks(self) -> Iterator[str]:
        if self.pf == 0:
            yield f"No failure was seen: all that is known is pf < {self.interval[1]:.3g}."
        elif self.cov == np.inf:
            yield "There are regions of failure that were not sampled: pf may be far too low."
        if self.target_cov is not None and not self.converged:
            yield f"The target cov of {self.target_cov:g} was NOT reached. Allow more samples."
        if self.failed_runs:
            yield f"{self.failed_runs:,} failed runs of the model were counted as failures."

    def _headline(self) -> str:
        first = f"{self.method}: {self.samples:,} samples, {self.runs:,} runs"
        return "\n".join([first, *self._remarks()])

    def _tables(self) -> Sequence[Columns]:
        values = (self.pf, self.beta, self.cov, *self.interval)
        titles = ("pf", "beta", "cov", "95% from", "95% to")
        return [{title: [value] for title, value in zip(titles, values, strict=True)}]


class StoppingRule:
    """It says when to stop: at `samples` or at `target_cov`, whichever comes first."""

    def __init__(self, samples: Any, target_cov: float | None, default_most: int) -> None:
        if isinstance(samples, float) and samples.is_integer():
            samples = int(samples)  # people write 1e6
        if samples is not None:
            check_count("samples", samples)
        if target_cov is not None:
            check_positive("target_cov", target_cov)
            if target_cov >= 1:
                raise InputError(f"target_cov is a fraction, such as 0.05, not {target_cov!r}.")
        self.is_open = samples is None
        self.most = default_most if samples is None else int(samples)
        self.cov = DEFAULT_COV if samples is None and target_cov is None else target_cov

    def is_met(self, estimate: PfEstimate) -> bool:
        """A cov of zero, as when all samples fail, counts only with an interval to match."""
        if self.cov is None:
            return estimate.cov < np.inf
        shortfall = estimate.pf - estimate.interval[0]
        return estimate.cov <= self.cov and shortfall <= 3 * self.cov * estimate.pf

    def wanted(self, estimate: PfEstimate | None, count: int, used: int) -> int:
        """Say how many more to draw, after `used` in all, of which `count` gave the estimate."""
        if self.cov is None:
            return self.most - used
        if estimate is None:
            return min(_FIRST_BATCH, self.most - used)
        if self.is_met(estimate):
            return 0
        # Stop short of what the cov so far predicts, so that few runs are spent past the target.
        growth = np.clip(0.7 * (min(estimate.cov / self.cov, 10) ** 2 - 1), 0.03, 1.0)
        return min(max(int(growth * count), _FIRST_BATCH // 4), self.most - used)


class Sampler:
    """It runs one system of a model at drawn points. As a context, it clears its progress line."""

    def __init__(
        self,
        method: str,
        model: Model,
        at: Mapping[str, Any] | None,
        system: Any,
        seed: int | None,
        on_error: str,
    ) -> None:
        check_system(system)
        check_choice("on_error", on_error, ("raise", "fail"))
        is_whole = isinstance(seed, numbers.Integral) and not isinstance(seed, bool)
        if seed is not None and not (is_whole and seed >= 0):
            raise InputError(f"seed must be a whole number of at least 0, or None, not {seed!r}.")
        self.states = limit_states(model, at, takes_discrete=True)
        seed = self.states.agreed(secrets.randbits(128)) if seed is None else seed
        self.generator = np.random.default_rng(seed)
        self.chunk = max(_CHUNK_NUMBERS // self.states.dimension, _LEAST_CHUNK)
        self.samples = self.failed_runs = 0
        self.method, self._system, self.on_error = method, system, on_error
        self._runs_before, self._batch = self.states.runs, _FIRST_BATCH
        self._line, self._status = ProgressLine(), ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._line.clear()

    @cached_property
    def tree(self) -> EventTree:
        return EventTree(self._system, self.states.modes)

    def normals(self, count: int) -> Array:
        """Draw standard normal points, stored by variable, which is how models read them."""
        return self.generator.standard_normal((self.states.dimension, count)).T

    def margins(self, points: Array, scales: Array | None = None) -> Array:
        """Return the system's margin at each point, with each mode's g divided by its scale."""
        batches = (values if scales is None else values / scales for values in self.run(points))
        return np.concatenate([self.tree.margin(values) for values in batches])

    def probe(self, points: Array, scales: Array | float = 1.0) -> Array:
        """Do as `margins` far out, where a model need not run. These points are no samples."""
        values = self.states.sample(points) / scales
        if_failed = -np.inf if self.on_error == "fail" else np.inf
        return np.where(np.isnan(values).any(axis=1), if_failed, self.tree.margin(values))

    def run(self, points: Array) -> Iterator[Array]:
        """Yield the modes' g in batches, with −∞ for a failed run that counts as a failure.

        Batches start small and stay short, so that an error or a mistyped name costs few runs.
        """
        done = 0
        if "tree" not in vars(self):
            values = self._first_runs(points)
            done = len(values)
            yield values
        while done < len(points):
            batch, started = points[done : done + self._batch], time.monotonic()
            values = self._accepted(batch, self.states.sample(batch))
            rate = len(batch) / max(time.monotonic() - started, TINY)
            most = max(16 * _CHUNK_NUMBERS // values.shape[1], _FIRST_BATCH)
            size = int(np.clip(min(rate * _BATCH_SECONDS, self.samples), _FIRST_BATCH, most))
            self._batch = self.states.agreed(size)
            self._line.show(f"{self.method}: {self.samples:,} samples{self._status}")
            done += len(batch)
            yield values

    def _first_runs(self, points: Array) -> Array:
        """Try one at a time until one has run, since only then can a function name its modes."""
        tries = min(len(points), _TRIES_TO_RUN) if self.on_error == "fail" else 1
        for count in range(1, tries + 1):
            try:
                last = self.states.sample(points[count - 1 : count])
            except ModelError:
                continue
            values = np.full((count, self.tree.members.size), np.nan)
            values[-1] = last
            return self._accepted(points[:count], values)
        raise failed_run(self.states, points[tries - 1])

    def _accepted(self, points: Array, values: Array) -> Array:
        self.samples += len(points)
        if np.isnan(values.min()):
            failed = np.isnan(values.min(axis=1))
            if self.on_error == "raise":
                error = failed_run(self.states, points[failed.argmax()])
                error.add_note("To count failed runs as failures instead, pass on_error='fail'.")
                raise error
            self.failed_runs += int(failed.sum())
            values = np.where(failed[:, None], -np.inf, values)
        return values

    def note(self, estimate: PfEstimate) -> PfEstimate:
        """Put an estimate on the progress line."""
        self._status = f", pf {estimate.pf:.4g}, cov {estimate.cov:.3g}"
        return estimate

    def result(self, estimate: PfEstimate, goal: StoppingRule) -> SamplingResult:
        result = SamplingResult(
            modes=tuple(np.array(self.states.modes)[self.tree.members].tolist()),
            runs=self.states.runs - self._runs_before,
            _launch_notice=self.states.launch_notice(),
            method=self.method,
            pf=estimate.pf,
            beta=float(beta_of(estimate.pf)),
            cov=estimate.cov,
            interval=estimate.interval,
            samples=self.samples,
            failed_runs=self.failed_runs,
            target_cov=goal.cov,
            converged=goal.is_met(estimate),
        )
        if goal.is_open and not result.converged:  # the user set no limit, so expects no shortfall
            warnings.warn(result._headline().replace("\n", ". ", 1), stacklevel=3)
        return result
