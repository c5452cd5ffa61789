"""Makes the runs that a verdict on a design needs, a batch at a time.

Any batch may change what the surrogate proposes, so the loop looks again after each.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from omrel.arrays import FEW, Array, Indices, Mask, norm
from omrel.drivers.constants import BINDING, NEAR, NEGLIGIBLE
from omrel.drivers.first_order.approximation import Approximation
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.requirements import Requirements
from omrel.drivers.verification import constants as const
from omrel.drivers.verification.audit import audit, audit_pieces
from omrel.drivers.verification.bands import Bands
from omrel.drivers.verification.counterexamples import nearest_failures, stray_design_points
from omrel.drivers.verification.design_points import TruePoints
from omrel.drivers.verification.exploration import Exploration
from omrel.drivers.verification.surprises import explain_runs
from omrel.drivers.verification.verdict import Verdict, distinct, judge, nearest
from omrel.errors import ConvergenceError
from omrel.log import purpose
from omrel.methods.explorer.plans import probe_points
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.nonsmooth.constants import UNSEEN_GROWTH
from omrel.methods.nonsmooth.pieces import FailedRun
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
        approximation: Approximation,
        announce: Callable[[str], None],
        bands: Bands,
        scope: Scope,
    ) -> None:
        self.bands, self._scope, self._approximation = bands, scope, approximation
        self._rough = approximation.rough
        self._estimate, self._needs, self._announce = estimate, needs, announce
        self._surrogate, self._memory = estimate.surrogate, estimate.surrogate.memory
        self._states, self._exploration = self._memory.at(estimate.design), Exploration(estimate)
        self._beta = estimate.least_by_mode(estimate.beta)
        self._bound = _far_bound(self._beta, needs.watched)
        self._is_near = self._beta < self._bound + NEAR
        if needs.watched.beta_system is None:
            self._spare_the_crowd(needs.watched.least_targets + NEAR)
        scatter = self._memory.steepest[: self._beta.size] @ self._states.place.random_spreads
        self._is_flat = (scatter == 0) & (self._memory.modes.by_variable == 0)
        self._is_flat[self._rough.modes] = False
        self._known = len(self._memory.points)

    def _spare_the_crowd(self, least: Array) -> None:
        """No run is spent on a system that has no target, but for its few weakest modes.

        The others must be safe to the `least` bounds, and get what more the runs in hand can show.
        """
        is_crowd = (self._beta > least + NEAR) & (self._beta.argsort().argsort() >= FEW)
        if (is_crowd & self._is_near).any():
            estimate = self._estimate
            unseen = UNSEEN_GROWTH * self._exploration.gaps(estimate.points, 2) + NEAR
            shown = estimate.least_by_mode(estimate.beta - unseen)
            self._bound = np.where(is_crowd, np.clip(shown, least, self._bound), self._bound)
            self._is_near &= ~is_crowd

    def verdict(self, is_patient: bool) -> Verdict | None:
        """Return None if it `is_patient` and has made runs that the surrogate should see first."""
        estimate, modes = self._estimate, self._surrogate.mode_of

        def has_news() -> bool:
            return is_patient and len(self._memory.points) > self._known

        if self._scope.explores:
            self._explore(self._exploration.probes(self._scope.covered), "probes around the design")
            while len(points := self._exploration.unmasking_points()):
                self._explore(points, "places where a load case may hide")
        if self._explain() and is_patient:
            return None
        if not has_news() and self._scope.explores:
            self._explore(self._exploration.hiding_places(), "places where a branch may hide", True)
        if not has_news() and self._is_nominal_unsure():
            estimate.margins.nominal.run(TrueBranches(self._surrogate, CARRIES).at(estimate.design))
        answers = self._memory.answers
        if not has_news():
            self._of_rough(self._rough.modes)
        if is_patient and (has_news() or self._memory.answers > answers):
            self._explain()
            return None
        is_smooth = ~np.isin(np.arange(self._beta.size), self._rough.modes) & ~self._is_flat
        is_wanted = (estimate.beta < self._bound[modes] + NEAR) & (is_smooth & self._is_near)[modes]
        true = TruePoints(estimate, np.flatnonzero(is_wanted))
        self._announce(f"{len(true.branches)} design points")
        if is_patient:
            true.share_gradients()
        if has_news():
            return None
        found = true.run()
        if has_news():
            return None
        if true.average_noise(found):
            if is_patient:
                return None
            found = true.run()
        exits = true.saddle_exits(found)
        is_saddle = exits.any(axis=1)
        self._explore(exits[is_saddle], "points off a saddle")
        radius = np.minimum(self._beta, np.maximum(self._targets, const.WELL_WITHIN * self._beta))
        radius = np.where(self._is_near, radius, self._bound) * is_smooth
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

    def _explain(self) -> bool:
        farthest = const.JUST_BEYOND * const.BEYOND * self._exploration.radius
        return explain_runs(self._estimate, self._approximation, farthest)

    def _of_rough(self, modes: Indices) -> list[tuple[DesignPoints, bool]]:
        find, reach = self._rough.design_points, self._bound
        return [find(self._estimate, self._states, mode, reach[mode]) for mode in modes.tolist()]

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
        bounds = DesignPoints.planes(np.arange(count), self._bound, estimate.alpha[weakest])
        bounds.mark_unreachable(np.flatnonzero(is_constant), self._beta[is_constant] > 0)
        is_exact = self._is_near | is_unshown | is_constant
        every = found.take(is_good).joined(bounds.take(~is_exact | is_constant))
        for mode in {*found.modes[~is_good].tolist(), *np.flatnonzero(is_unshown).tolist()}:
            self._adopt(mode)
        if self._scope.audits:
            centre = audit(estimate, states.inputs(found.points[np.argsort(found.beta)[:1]]))
            audit_pieces(estimate, self._rough, centre)
        if self._scope.explores:
            self.bands = self.bands.about(estimate)
            for mode, point in self.bands.inside.items():
                self._rough.adopt_band(estimate, mode, point)
        is_smooth = ~np.isin(np.arange(count), self._rough.modes)
        every = every.joined(self._strays(every, is_exact & is_smooth))
        for is_last in (False, True):
            every = every.take(~np.isin(every.modes, self._rough.modes))
            for more, is_found in self._of_rough(self._rough.modes):
                every, is_exact[more.modes] = every.joined(more), is_found
            every = distinct(every)
            reach = np.minimum(nearest(every).beta, np.where(is_exact, targets, self._bound))
            refuted, points = nearest_failures(self._memory.true, states, reach - tolerance)
            for mode, point in zip(refuted.tolist(), points, strict=True):
                if is_last and nearest(every).beta[mode] > norm(point) + const.SAME:
                    raise ConvergenceError(
                        f"A run shows that β is at most {norm(point):.4g}, but no search finds a "
                        "design point that near. g may have a pole or a narrow band there.",
                        states.modes[mode],
                        states.named(point),
                    )
                if not is_last:
                    self._adopt(mode, point)
            if not refuted.size:
                break
        return judge(states, every, is_exact, estimate, self._needs)

    def _adopt(self, mode: int, point: Array | None = None) -> None:
        bundle, run = self._rough.bundle(self._estimate, mode), None
        with suppress(FailedRun):
            run = None if point is None else bundle.pieces.run(self._states.inputs(point[None])[0])
        self._rough.adopt(self._estimate, bundle, run)

    def _strays(self, every: DesignPoints, is_exact: Mask) -> DesignPoints:
        """Find design points that the surrogate has lost. A far one that it has needs no search."""
        estimate, modes = self._estimate, self._surrogate.mode_of
        far = (estimate.beta >= self._bound[modes]) & (estimate.beta < 2 * self._bound[modes])
        known = every.joined(
            DesignPoints.planes(modes[far], estimate.beta[far], estimate.alpha[far])
        )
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
