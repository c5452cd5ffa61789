"""The measure of `verify=`: a last sample of the true model, which owes nothing to the surrogate.

It is importance sampling. Half of its points lie about the confirmed design points, and give the
probability of what is known. The other half are blind, and look for what is not. Every design gets
the same random numbers, so the loop cannot pass by drawing again.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import Array, Mask, norm, spaced, unit
from omrel.drivers.calibration.appraisal import kernels_about
from omrel.drivers.calibration.experiment import Meter
from omrel.drivers.calibration.goals import goals_of
from omrel.drivers.collapse.failed_runs import FailedRuns
from omrel.drivers.constants import CONFIDENCE, FARTHEST, NEAR, NEGLIGIBLE
from omrel.drivers.loop.state import Measure, State
from omrel.drivers.requirements import Requirements
from omrel.drivers.status import Status
from omrel.drivers.verification.verdict import Verdict, describe
from omrel.log import purpose
from omrel.methods.protocol import failed_run
from omrel.methods.sampling.mixture import CHUNK, Mixture
from omrel.methods.sampling.sampler import SamplingResult
from omrel.methods.sampling.tally import TAIL, PfEstimate, WeightedTally
from omrel.models.design_model import LimitStatesAt
from omrel.probability.events import EventTree
from omrel.probability.normal import beta_of, pf_of

_MOST_SAMPLES = 6  # Each may send the loop on to another design, and half of them on a suspicion.
_MOST_LEADS = 4  # The loop learns so many of a sample's runs, each with its gradient.


class Sample(NamedTuple):
    """It keeps only the runs at which some mode has failed."""

    design: Array
    points: Array
    weights: Array
    values: Array  # They are −∞ where the model did not run.
    drawn: int  # This counts the points that lay too far out to be worth a run too.
    runs: int
    sees: float  # It has most likely hit any one half-space that is nearer than this.

    def estimate(self, fails: Mask) -> PfEstimate:
        tally = WeightedTally()
        tally.add(self.weights[fails], self.drawn)
        return tally.estimate()


@dataclass(frozen=True)
class LastSample(Measure):
    count: int
    seed: int
    asked: Requirements  # These are of the user's modes.
    system: Any
    cov: float  # The targets hold on the real probability to this cov, or else it is zero.
    failed: FailedRuns
    meter: Meter
    sample: Sample | None = None
    taken: int = 0
    is_refuted: bool = False
    is_judged: bool = False  # The loop has had its answer to the sample.

    def verify(self, state: State, is_feasible: bool) -> State | None:
        if not is_feasible or state.verdict is None or state.verdict.faults:
            return None
        verdict, is_new = self.failed.folded(state.verdict), not self._is_at(state)
        if self.is_judged and not is_new:
            return None
        every, sample = verdict.every, self.sample
        if is_new or not sample:
            sample = self._drawn(verdict.states, every.beta, every.alpha)
        refuted, refutes, is_suspect = (
            self._real_faults(sample) if self.cov else self._index_faults(state, verdict, sample)
        )
        # A region on a side where its mode has no design point may come nearer than any run.
        is_stray = (sample.values < 0) & is_suspect[:, None]
        for mode, beta, alpha in zip(every.modes, every.beta, every.alpha, strict=True):
            is_stray[:, mode] &= (sample.points @ alpha < beta / 2) & (beta > 0)
        leads = self._leads(sample, refutes, np.asarray(is_stray.any(axis=1)))
        most = _MOST_SAMPLES if refuted else _MOST_SAMPLES // 2
        goes_on = is_new and leads.size > 0 and self.taken + 1 < most
        measure = replace(self, sample=sample, taken=self.taken + is_new)
        state = state.having(replace(measure, is_refuted=bool(refuted), is_judged=not goes_on))
        if goes_on:
            return self._sent_on(state, leads)
        if not refuted:
            return state
        return replace(state, status=Status.NOT_SETTLED, reason=unexplained(refuted), visits=())

    def after_floor(self, design: Array, failures: Array) -> tuple["LastSample", list[str]]:
        """Test a design that sampling has found, with points that fail there. The runs that refute
        it go into the memory, where the floor's next search looks first."""
        states = self.failed.true.at(design)
        sample = self._drawn(states, norm(failures), unit(failures))
        refuted, refutes, _ = self._real_faults(sample)
        if refuted:
            self.failed.own_memory.outputs(states.inputs(self._leads(sample, refutes, refutes)))
        return replace(self, sample=sample), refuted

    @property
    def evidence(self) -> str:
        assert self.sample is not None
        pf, _, (low, high) = self._of_system(self.sample)
        power = "is too small to find a failure region that was missed"
        if (sees := self.sample.sees) > 0:
            power = f"would most likely have hit a missed half-space nearer than β = {sees:.2g}"
        return (
            f"a last sample of {self.count:,} runs, which puts the system's real pf at {pf:.2g} "
            f"(95%: {low:.2g} to {high:.2g}), and {power}"
        )

    def findings(self, state: State) -> dict[str, Any]:
        return {"verification": self.result} if self._is_at(state) else {}

    @property
    def result(self) -> SamplingResult:
        sample = self.sample
        assert sample is not None
        estimate, modes = self._of_system(sample), self.failed.true.modes.names
        return SamplingResult(
            modes=tuple(np.array(modes)[self.asked.system.members].tolist()),
            runs=sample.runs,
            method="Verification",
            beta=float(beta_of(estimate.pf)),
            samples=self.count,
            failed_runs=int(np.isinf(sample.values[:, 0]).sum()),
            target_cov=None,
            converged=estimate.pf > 0,
            **estimate._asdict(),
        )

    def _is_at(self, state: State) -> bool:
        return bool(self.sample and np.array_equal(self.sample.design, state.estimate.design))

    def _of_system(self, sample: Sample) -> PfEstimate:
        tree = EventTree(self.system, self.failed.true.modes.names)
        return sample.estimate(tree.margin(sample.values) < 0)

    @purpose("the last sample")
    def _drawn(self, states: LimitStatesAt, distances: Array, ways: Array) -> Sample:
        """The blind normal has the mean square radius of the failures in a half-space at the
        highest target, which makes it the best round one for a direction that is not known."""
        varies = states.joint.varies
        priced = distances.min() if self.asked.failure_cost else 0.0
        beta, size = np.clip(max(*self.asked.every_target, priced), 0, FARTHEST), int(varies.sum())
        wide = float(np.sqrt(1 + beta**2 / size))
        known = kernels_about(distances, ways[:, varies], self.asked.system.is_series)
        blind = Mixture.round(np.zeros((1, size)), wide, np.ones(1))
        # What lies further out cannot count, and a model need not make sense there.
        reach = np.sqrt(special.chdtri(size, NEGLIGIBLE * pf_of(beta)))
        generator, runs = np.random.default_rng([self.seed, self.count]), states.runs
        mixture, parts, left, drawn = blind.blend(known, 1 / 2), [], self.count, 0
        # Each way along an axis stands for any direction. With so many hits on average, a
        # half-space is hit 19 times in 20.
        farthest = np.zeros(int(2 * size * np.ceil(-np.log(2 * TAIL))))
        while left:
            pairs = [each.draw(generator, CHUNK) for each in (blind, known)]
            own = np.hstack(pairs).reshape(-1, size)
            rows = np.flatnonzero(norm(own) < reach)[:left]
            left -= rows.size
            drawn += len(own) if left else int(rows[-1]) + 1
            farthest = np.sort(np.append(farthest, abs(own[rows[rows % 2 == 0]])))[-farthest.size :]
            points = np.zeros((rows.size, varies.size))
            points[:, varies] = own[rows]
            with self.meter.counting():
                values = states.sample(points)
            values[np.isnan(values).any(axis=1)] = -np.inf
            fails = (values < 0).any(axis=1)
            parts.append((points[fails], mixture.weights(own[rows[fails]]), values[fails]))
        points, weights, values = map(np.concatenate, zip(*parts, strict=True))
        sees = float(min(farthest[0], beta))
        return Sample(states.place.design, points, weights, values, drawn, states.runs - runs, sees)

    def _leads(self, sample: Sample, refutes: Mask, is_stray: Array) -> Array:
        """Give the runs to learn: the likeliest in each direction, and first those that refute."""
        is_lost = np.isinf(sample.values[:, 0]) & (self.failed.on_error == "raise")
        for point in sample.points[is_lost & refutes]:
            error = failed_run(self.failed.true.at(sample.design), point)
            error.add_note("To count failed runs as failures instead, pass on_error='fail'.")
            raise error
        order = np.lexsort((-sample.weights, ~refutes))
        leads = sample.points[order[((refutes | is_stray) & ~is_lost)[order]]]
        return np.asarray(leads[spaced(unit(leads), NEAR, _MOST_LEADS)])

    def _index_faults(
        self, state: State, verdict: Verdict, sample: Sample
    ) -> tuple[list[str], Mask, Mask]:
        """A run that fails at a distance r proves that β is at most r. A probability proves
        nothing, since a first-order one may be far off on a curved limit state."""
        estimate, tolerances = state.estimate, state.estimate.tolerances
        targets = estimate.least_by_mode(estimate.margins.targets)[self.failed.own]
        blur = tolerances.design_point + CONFIDENCE * tolerances.noise
        distances = np.where(sample.values < 0, norm(sample.points)[:, None], np.inf)
        is_within = distances < np.minimum(verdict.found.beta, targets) - blur
        refuted = [
            f"a run shows that '{verdict.states.modes[mode]}' has β of at most "
            f"{distances[:, mode].min():.4g}, below {targets[mode]:.4g}"
            for mode in np.flatnonzero(is_within.any(axis=0)).tolist()
        ]
        return refuted, np.asarray(is_within.any(axis=1)), np.ones(len(distances), dtype=bool)

    def _real_faults(self, sample: Sample) -> tuple[list[str], Mask, Mask]:
        """A probability must be over its target beyond doubt, by the errors of both estimates."""
        modes, refuted = self.failed.true.modes.names, list[str]()
        refutes, is_suspect = np.zeros((2, len(sample.points)), dtype=bool)
        for goal in goals_of(self.asked, self.system, modes, np.full(len(modes), -np.inf)):
            fails = goal.tree.margin(sample.values) < 0
            pf, cov, _ = sample.estimate(fails)
            allowed = goal.most * (1 + CONFIDENCE * self.cov)
            is_suspect |= fails & (pf > allowed)
            if pf * np.exp(-CONFIDENCE * cov) > allowed:
                refutes |= fails
                refuted.append(f"{goal.name} samples at a pf of {pf:.3g}, above {goal.most:.3g}")
        return refuted, refutes, is_suspect

    @purpose("what the last sample has found")
    def _sent_on(self, state: State, leads: Array) -> State:
        states = state.estimate.states
        state.approximation.memory.learn(states.inputs(leads), states.place)
        state = replace(state, verdict=None)
        for at in range(len(state.measures)):
            state = state.measures[at].heed(state, leads)
        return state.afresh(checks=1)  # A move that gains little would only repeat the sample.


def unexplained(refuted: list[str]) -> str:
    return f"The search cannot explain what the last sample has found: {describe(refuted)}"
