"""Makes the runs that a verdict on a design needs, a batch at a time.

Any batch may change what the surrogate proposes, so the loop looks again after each.
"""

from collections.abc import Callable

import numpy as np

from omrel.arrays import Array, Mask
from omrel.drivers.requirements import Requirements
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.verification.audit import audit
from omrel.drivers.verification.bands import Bands
from omrel.drivers.verification.counterexamples import heed_counterexamples, stray_design_points
from omrel.drivers.verification.design_points import TruePoints, planes, search_afresh
from omrel.drivers.verification.exploration import Exploration
from omrel.drivers.verification.verdict import Verdict, distinct, judge, nearest
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.scouting import probe_points
from omrel.models.surrogate import CARRIES, TrueBranches
from omrel.probability.normal import beta_of, pf_of

# The share of the system's pf that the lower bounds of far modes may add: when it has a target,
# and when it is only reported.
_NEGLIGIBLE, _UNREPORTED = 2e-4, 0.02
_CLEAR = 0.5  # in β: a far mode's bound above its target, and its estimate above that bound
_OUT_OF_REACH = 7.0  # standard deviations, at which a mode that no variable moves is probed


class Confirmation:
    def __init__(
        self, estimate: Estimate, needs: Requirements, announce: Callable[[str], None], bands: Bands
    ) -> None:
        self._bands = bands
        self._estimate, self._needs, self._announce = estimate, needs, announce
        self._surrogate, self._memory = estimate.surrogate, estimate.surrogate.memory
        self._states, self._exploration = self._memory.at(estimate.design), Exploration(estimate)
        self._beta = estimate.least_by_mode(estimate.beta)
        self._bound = _far_bound(self._beta, needs)
        self._is_near = self._beta < self._bound + _CLEAR
        scatter = self._memory.steepest[: self._beta.size] @ self._states.place.random_spreads
        self._is_flat = (scatter == 0) & (self._memory.modes.by_variable == 0)
        self._known = len(self._memory.points)

    def verdict(self, is_patient: bool) -> Verdict | None:
        """None if it has made runs that the surrogate should see first, and `is_patient`."""
        estimate, modes = self._estimate, self._surrogate.mode_of

        def has_news() -> bool:
            return is_patient and len(self._memory.points) > self._known

        self._explore(self._exploration.probes(), "probes around the design")
        if not has_news():
            self._explore(self._exploration.covered_branches(), "branches behind others")
        if not has_news() and len(scouts := self._exploration.scouts()):
            self._announce(f"{len(scouts)} places where a branch may hide")
            self._exploration.run_scouts(scouts)
        if not has_news() and self._is_nominal_in_doubt():
            self._run_nominal()
        if has_news():
            return None
        is_wanted = (estimate.beta < self._bound[modes] + _CLEAR) & ~self._is_flat[modes]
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
        radius = np.minimum(self._beta, np.maximum(self._targets, 0.9 * self._beta))
        radius = np.where(self._is_near, radius, self._bound) * ~self._is_flat
        unsure = self._exploration.unsure(radius, ~self._is_near)
        self._explore(unsure.points[: len(unsure.points) * is_patient], "doubtful places")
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

    def _explore(self, points: Array, what: str) -> None:
        if len(points):
            self._announce(f"{len(points)} {what}")
            self._exploration.run(points)

    def _is_nominal_in_doubt(self) -> bool:
        """If not, its run comes last, and leaves the problem's outputs fresh."""
        estimate, margins = self._estimate, self._estimate.margins
        std = self._surrogate.std(self._states.place.nominal[None], margins.nominal.channels[:1])
        is_held = margins.nominal.is_equality | (estimate.surplus[len(estimate.beta) :] < 1e-3)
        doubt = std[0] * abs(margins.nominal.by_output[0])
        return bool(is_held.any() or doubt > margins.settings.gain * margins.objective_reach)

    def _run_nominal(self) -> None:
        states = TrueBranches(self._surrogate, CARRIES).at(self._estimate.design)
        self._estimate.margins.nominal.run(states)

    def _is_constant(self) -> Mask:
        """The modes that no random variable has moved, and that none moves far out."""
        if not self._is_flat.any():
            return np.asarray(self._is_flat)
        states = self._states
        probes = _OUT_OF_REACH * probe_points(states.joint.varies)[:2]
        far = states.values(probes)
        self._estimate.margins.nominal.values(states)
        changes = np.nan_to_num(far - states.nominal_values())
        is_telling = changes[:, self._is_flat].any(axis=1)
        if is_telling.any():
            self._memory.learn(states.inputs(0.99 * probes[is_telling]), states.place)
        return np.asarray(self._is_flat & ~changes.any(axis=0))

    def _conclude(
        self, found: DesignPoints, is_good: Mask, is_unshown: Mask, is_constant: Mask
    ) -> Verdict:
        """Searches on the true model alone settle whatever the surrogate's runs have not."""
        estimate, states, count = self._estimate, self._states, self._beta.size
        tolerance, targets = estimate.margins.settings.design_point, self._targets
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
            safe_to = np.maximum(targets, np.minimum(self._beta, targets + 0.01))[open_modes]
            more, is_found = search_afresh(states, open_modes, starts, safe_to, tolerance)
            every, is_exact[open_modes[~is_found]] = every.joined(more), False
        if estimate.margins.settings.audits:
            audit(estimate, states.inputs(found.points[np.argsort(found.beta)[:1]]))
        if estimate.margins.settings.seeks_bands:
            self._bands.look(estimate)
        if self._bands.are_followed:
            every = every.joined(self._bands.design_points(estimate))
        every = distinct(every.joined(self._strays(every, is_exact)))
        reach = np.where(is_exact, targets, self._bound)
        closest = nearest(every)
        refuted = heed_counterexamples(self._memory.true, states, closest, reach, tolerance)
        every, is_exact[refuted] = distinct(every.joined(closest.take(refuted))), True
        return judge(states, every, is_exact, estimate, self._needs)

    def _strays(self, every: DesignPoints, is_exact: Mask) -> DesignPoints:
        """Design points that the surrogate has lost. One that it has far out needs no search."""
        estimate, modes = self._estimate, self._surrogate.mode_of
        far = (estimate.beta >= self._bound[modes]) & (estimate.beta < 2 * self._bound[modes])
        known = every.joined(planes(modes[far], estimate.beta[far], estimate.alpha[far]))
        reach, tolerance = 2 * self._exploration.radius, estimate.margins.settings.design_point
        return stray_design_points(
            self._memory.true, self._states, known, is_exact, reach, tolerance
        )


def _far_bound(beta: Array, needs: Requirements) -> Array:
    """By mode, the index beyond which it cannot matter."""
    least = needs.least_targets
    governing, share = needs.beta_system, _NEGLIGIBLE
    if governing is None:
        governing, share = float(np.clip(beta.min(), 0, least.max() + 1)), _UNREPORTED
    return np.asarray(np.maximum(least + _CLEAR, beta_of(share * pf_of(governing) / beta.size)))
