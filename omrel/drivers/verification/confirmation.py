"""Makes the runs that a verdict on a design needs, a batch at a time.

Any batch may change what the surrogate proposes, so the loop looks again after each.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Mask
from omrel.drivers.constants import BINDING, NEAR, NEGLIGIBLE
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.requirements import Requirements
from omrel.drivers.verification import constants as const
from omrel.drivers.verification.audit import audit
from omrel.drivers.verification.bands import Bands
from omrel.drivers.verification.counterexamples import heed_counterexamples, stray_design_points
from omrel.drivers.verification.design_points import TruePoints, planes, search_afresh
from omrel.drivers.verification.exploration import Exploration
from omrel.drivers.verification.verdict import Verdict, distinct, judge, nearest
from omrel.log import purpose
from omrel.methods.explorer.plans import probe_points
from omrel.methods.first_order.descent import DesignPoints
from omrel.models.surrogate import CARRIES, TrueBranches
from omrel.probability.normal import beta_of, pf_of


class Scope(NamedTuple):
    """The checks that a confirmation makes. Optima for other targets may have made some."""

    covered: float = const.COVERED  # A run this near to a probe, relative to β, stands for it.
    audits: bool = True
    explores: bool = True

    @classmethod
    def after_others(cls, is_between: bool, all_scatter: bool) -> "Scope":
        """Between two confirmed optima, their audits serve. If `all_scatter` of the design
        variables, the design only shifts the outcomes, which those two have explored as well."""
        return cls(const.WELL_APART, not is_between, not (is_between and all_scatter))


WHOLE = Scope()


class Confirmation:
    def __init__(
        self,
        estimate: Estimate,
        needs: Requirements,
        announce: Callable[[str], None],
        bands: Bands,
        scope: Scope,
    ) -> None:
        self.bands, self._scope = bands, scope
        self._estimate, self._needs, self._announce = estimate, needs, announce
        self._surrogate, self._memory = estimate.surrogate, estimate.surrogate.memory
        self._states, self._exploration = self._memory.at(estimate.design), Exploration(estimate)
        self._beta = estimate.least_by_mode(estimate.beta)
        self._bound = _far_bound(self._beta, needs.watched)
        self._is_near = self._beta < self._bound + NEAR
        scatter = self._memory.steepest[: self._beta.size] @ self._states.place.random_spreads
        self._is_flat = (scatter == 0) & (self._memory.modes.by_variable == 0)
        self._known = len(self._memory.points)

    def verdict(self, is_patient: bool) -> Verdict | None:
        """Return None if it `is_patient` and has made runs that the surrogate should see first."""
        estimate, modes = self._estimate, self._surrogate.mode_of

        def has_news() -> bool:
            return is_patient and len(self._memory.points) > self._known

        if self._scope.explores:
            self._explore(self._exploration.probes(self._scope.covered), "probes around the design")
        if not has_news():
            self._explore(self._exploration.covered_branches(), "branches behind others")
        if not has_news() and self._scope.explores:
            self._explore(self._exploration.hiding_places(), "places where a branch may hide", True)
        if not has_news() and self._is_nominal_unsure():
            estimate.margins.nominal.run(TrueBranches(self._surrogate, CARRIES).at(estimate.design))
        if has_news():
            return None
        is_wanted = (estimate.beta < self._bound[modes] + NEAR) & ~self._is_flat[modes]
        points = TruePoints(estimate, np.flatnonzero(is_wanted))
        self._announce(f"{len(points.branches)} design points")
        if is_patient:
            points.share_gradients()
        if has_news():
            return None
        found = points.run()
        if has_news():
            return None
        if points.average_noise(found):
            if is_patient:
                return None
            found = points.run()
        exits = points.saddle_exits(found)
        is_saddle = exits.any(axis=1)
        self._explore(exits[is_saddle], "points off a saddle")
        radius = np.minimum(self._beta, np.maximum(self._targets, const.WELL_WITHIN * self._beta))
        radius = np.where(self._is_near, radius, self._bound) * ~self._is_flat
        unsure = self._exploration.unsure(radius, ~self._is_near)
        self._explore(
            unsure.points[: len(unsure.points) * is_patient], "places where the surrogate is unsure"
        )
        is_constant = self._is_constant()
        if has_news() and (
            unsure.points.size or is_saddle.any() or not is_constant[self._is_flat].all()
        ):
            return None
        found.modes = modes[found.modes]
        is_unshown = np.isin(np.arange(self._beta.size), unsure.modes) & ~self._is_near
        is_unshown |= self._is_flat & ~is_constant
        return self._conclude(found, found.converged & ~is_saddle, is_unshown, is_constant)

    @property
    def _targets(self) -> Array:
        return self._estimate.least_by_mode(self._estimate.margins.targets)

    def _explore(self, points: Array, what: str, is_wary: bool = False) -> None:
        if len(points):
            self._announce(f"{len(points)} {what}")
            with purpose(what):
                (self._exploration.run_warily if is_wary else self._exploration.run)(points)

    def _is_nominal_unsure(self) -> bool:
        """If it is not, its run comes last, and leaves the problem's outputs fresh."""
        estimate, margins = self._estimate, self._estimate.margins
        binds = margins.nominal.is_equality | (estimate.surplus[margins.deterministic] < NEGLIGIBLE)
        std = estimate.posterior.std[estimate.count]
        return bool(binds.any() or std > estimate.tolerances.gain)

    def _is_constant(self) -> Mask:
        """Mark the modes that no random variable has moved, and that none moves far out."""
        if not self._is_flat.any():
            return np.asarray(self._is_flat)
        states = self._states
        probes = const.OUT_OF_REACH * probe_points(states.joint.varies)[:2]
        far = states.values(probes)
        self._estimate.margins.nominal.values(states)
        changes = np.nan_to_num(far - states.nominal_values())
        is_telling = changes[:, self._is_flat].any(axis=1)
        if is_telling.any():
            self._memory.learn(states.inputs((1 - BINDING) * probes[is_telling]), states.place)
        return np.asarray(self._is_flat & ~changes.any(axis=0))

    def _conclude(
        self, found: DesignPoints, is_good: Mask, is_unshown: Mask, is_constant: Mask
    ) -> Verdict:
        """Searches on the true model alone settle whatever the surrogate's runs have not."""
        estimate, states, count = self._estimate, self._states, self._beta.size
        tolerance, targets = estimate.tolerances.design_point, self._targets
        weakest = np.lexsort((estimate.beta, self._surrogate.mode_of))
        weakest = weakest[np.searchsorted(self._surrogate.mode_of[weakest], np.arange(count))]
        bounds = planes(np.arange(count), self._bound, estimate.alpha[weakest])
        bounds.mark_unreachable(np.flatnonzero(is_constant), self._beta[is_constant] > 0)
        is_exact = self._is_near | is_unshown | is_constant
        every = found.take(is_good).joined(bounds.take(~is_exact | is_constant))
        open_modes = np.append(found.modes[~is_good], np.flatnonzero(is_unshown))
        if open_modes.size:
            self._announce(f"searches for {open_modes.size} design points")
            starts = np.concatenate([found.points[~is_good], estimate.points[weakest[is_unshown]]])
            safe_to = np.maximum(targets, np.minimum(self._beta, targets + BINDING))[open_modes]
            more, is_found = search_afresh(states, open_modes, starts, safe_to, tolerance)
            every, is_exact[open_modes[~is_found]] = every.joined(more), False
        if self._scope.audits:
            audit(estimate, states.inputs(found.points[np.argsort(found.beta)[:1]]))
        if self._scope.explores:
            self.bands = self.bands.about(estimate)
        if self.bands.last:
            every = every.joined(self.bands.design_points(estimate))
        every = distinct(every.joined(self._strays(every, is_exact)))
        reach = np.where(is_exact, targets, self._bound)
        closest = nearest(every)
        refuted = heed_counterexamples(self._memory.true, states, closest, reach, tolerance)
        every, is_exact[refuted] = distinct(every.joined(closest.take(refuted))), True
        return judge(states, every, is_exact, estimate, self._needs)

    def _strays(self, every: DesignPoints, is_exact: Mask) -> DesignPoints:
        """Find design points that the surrogate has lost. A far one that it has needs no search."""
        estimate, modes = self._estimate, self._surrogate.mode_of
        far = (estimate.beta >= self._bound[modes]) & (estimate.beta < 2 * self._bound[modes])
        known = every.joined(planes(modes[far], estimate.beta[far], estimate.alpha[far]))
        reach, tolerance = 2 * self._exploration.radius, estimate.tolerances.design_point
        return stray_design_points(
            self._memory.true, self._states, known, is_exact, reach, tolerance
        )


def _far_bound(beta: Array, needs: Requirements) -> Array:
    """Give each mode the index beyond which it cannot matter."""
    least = needs.least_targets
    governing, share = needs.beta_system, const.FAR_SHARE
    if governing is None:
        governing, share = float(np.clip(beta.min(), 0, least.max() + 1)), const.UNREPORTED_SHARE
    return np.asarray(np.maximum(least + NEAR, beta_of(share * pf_of(governing) / beta.size)))
