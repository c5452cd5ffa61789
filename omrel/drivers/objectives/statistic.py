"""A mean or a quantile as the objective, and its check on the true model.

To first order, the statistic's error is the fit's error at each point of the cubature times that
point's influence. Runs at a few points, drawn by their influence, estimate this sum and its
scatter. They are compared with a fit that has not seen them, and then join the next one.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import Array, Indices, ratio
from omrel.drivers.objectives.cubature import tail_score
from omrel.drivers.objectives.kinds import Mean, Quantile
from omrel.drivers.objectives.objective import Objective
from omrel.drivers.objectives.premium import Outcomes, Premium, WithPremium
from omrel.drivers.statement import Nominal
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.verification.verdict import Verdict
from omrel.errors import ConvergenceError, ModelError
from omrel.models.surrogate import Surrogate

_TOLERANCE = 0.004  # of the statistic, at 95% confidence
_BATCHES = (4, 4, 4, 4, 8, 8, 16, 32, 64, 128)  # the runs of a check, by how many have failed
_GROWTH = 1.4  # of the count of runs, from one fit to the next
_CARRIES = 0.02  # the relative change of the design over which a check holds


class _Check(NamedTuple):
    design: Array
    size: Array
    premium: Premium  # the fit that was checked
    correction: float

    def holds_at(self, design: Array) -> bool:
        return bool((np.abs(design - self.design) <= _CARRIES * self.size).all())


class Statistic(Objective):
    def __init__(self, nominal: Nominal, kind: Mean | Quantile) -> None:
        super().__init__(nominal)
        self._kind, self._failures = kind, 0
        self._premium: Premium | None = None
        self._fitted_runs = 0
        self._passed: list[_Check] = []
        self._draws = np.random.default_rng(0)  # the same every time, so that a journal replays

    @property
    def name(self) -> str:
        kind, is_minimized = self._kind, self.nominal.objective_sign > 0
        if isinstance(kind, Quantile):
            return f"{100 * (kind.q if is_minimized else 1 - kind.q):g}% quantile of {super().name}"
        scatter = f" {'+' if is_minimized else '-'} {kind.k:g} std" if kind.k else ""
        return f"mean{scatter} of {super().name}"

    def near(self, surrogate: Surrogate, design: Array) -> Nominal:
        """The fit is renewed ever more rarely, and by each check, so that the design can settle."""
        runs = len(surrogate.memory.points)
        if self._premium is None or not self._fitted_runs <= runs < _GROWTH * self._fitted_runs:
            self._premium = Premium(self._kind, self.nominal, surrogate, design)
            self._fitted_runs = runs
        return WithPremium.of(self.nominal, self._premium)

    def make_runs(self, estimate: Estimate) -> bool:
        if self._check_of(estimate.design):
            return False
        nominal, margins = estimate.margins.nominal, estimate.margins
        assert isinstance(nominal, WithPremium)
        outcomes = nominal.premium.at(estimate.states.place)
        correction, error = self._compare(estimate, nominal.premium, outcomes)
        self._premium = None
        # A constant in the objective must not loosen the check, nor a value near zero tighten it.
        size = np.clip(
            abs(estimate.objective), outcomes.std, 20 * outcomes.std + margins.objective_reach
        )
        if error <= _TOLERANCE * size + 1e-9 * abs(outcomes.at_means):
            self._passed.append(_Check(estimate.design, margins.size, nominal.premium, correction))
            self._failures = 0
        elif (failures := self._failures + 1) < len(_BATCHES):
            self._failures = failures
        else:
            self._failures = 0
            raise ConvergenceError(
                f"The true model did not confirm the {self.name}: it may be off by {error:.3g}, "
                "since the surrogate cannot follow the objective over its whole distribution."
            )
        return True

    def confirmed(self, verdict: Verdict) -> float:
        check = self._check_of(verdict.states.place.design)
        if check is None:
            return np.nan
        premium = check.premium.precise(verdict.states.place).statistic + check.correction
        return self.at_means(verdict) + self.nominal.objective_sign * premium

    def trouble(self, verdict: Verdict) -> str:
        is_checked = self._check_of(verdict.states.place.design) is not None
        return "" if is_checked else f"The {self.name} was not checked on the true model."

    def _check_of(self, design: Array) -> _Check | None:
        return next((check for check in self._passed[::-1] if check.holds_at(design)), None)

    def _compare(
        self, estimate: Estimate, premium: Premium, outcomes: Outcomes
    ) -> tuple[float, float]:
        """The correction that new runs give to the premium, and the error that it may leave."""
        place, count = outcomes.place, _BATCHES[self._failures]
        rows, odds = self._draw(premium, outcomes, count)
        # The slope at the centre of influence is that of the statistic, if the output is bilinear.
        centre = place.inputs(place.joint.to_physical(outcomes.influence[None] @ outcomes.points))
        inputs = np.vstack([centre, outcomes.inputs[rows], place.nominal])
        misses = self._run(estimate, inputs) - premium.predict(inputs)[0]
        misses, weights = misses[1:-1] - misses[-1], outcomes.influence[rows] / odds
        terms = weights * misses
        error = special.stdtrit(count - 1, 0.975) * terms.std(ddof=1) / np.sqrt(count)
        # To second order, what the fit leaves out widens the distribution.
        widening = np.hypot(outcomes.std, misses.std(ddof=1)) - outcomes.std
        # A fit that needs a large correction has a wrong optimum too.
        bias = abs(terms.mean()) * _BATCHES[0] / count
        return float(terms.mean()), float(error + abs(tail_score(self._kind)) * widening + bias)

    def _draw(self, premium: Premium, outcomes: Outcomes, count: int) -> tuple[Indices, Array]:
        """Points by their influence and the fit's doubt, stratified by value; and their odds."""
        order, influence = np.argsort(outcomes.values, kind="stable"), np.abs(outcomes.influence)
        doubt = premium.doubt(outcomes.inputs)
        odds = influence * (1 + ratio(doubt * influence.sum(), influence @ doubt))
        odds /= odds.sum()
        levels = (np.arange(count) + self._draws.random(count)) / count
        rows = order[np.searchsorted(np.cumsum(odds[order])[:-1], levels)]
        return rows, odds[rows]

    def _run(self, estimate: Estimate, inputs: Array) -> Array:
        memory, place = estimate.surrogate.memory, estimate.states.place
        channels = np.full(len(inputs), memory.channels[self.nominal.channels[0]])
        values = memory.channel_values(inputs, channels, place)
        for point in inputs[~np.isfinite(values)]:
            raise ModelError(
                f"The {self.name} is not defined, since the model fails in a likely outcome: "
                f"{memory.failure(point)}.",
                None,
                place.space.named_inputs(point),
            )
        sloped = 2 if memory.has_costly_gradients else len(inputs)
        memory.channel_gradients(inputs[:sloped], channels[:sloped], place, True)
        return np.asarray(self.nominal.by_output[0] * values)
