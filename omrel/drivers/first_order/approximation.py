"""Turns the runs so far into an estimate of one design. After the first, it makes no run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from omrel.arrays import Array
from omrel.drivers.constants import FINE_SEARCH, ROUGH_SEARCH
from omrel.drivers.first_order.branches import Branches, find_branches
from omrel.drivers.first_order.estimate import Correction, Estimate
from omrel.drivers.first_order.margins import Margins, Term
from omrel.drivers.first_order.noise import allowing_for_noise
from omrel.drivers.first_order.rough import RoughModes
from omrel.drivers.first_order.sizes import Sizes
from omrel.drivers.requirements import Requirements
from omrel.drivers.statement import Nominal, check_nominal
from omrel.drivers.tolerances import Tolerances
from omrel.log import purpose
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.nonsmooth.constants import PRECISION
from omrel.models.fitting import Fitting
from omrel.models.memory import Memory
from omrel.models.surrogate import TrueBranches


@dataclass(frozen=True)
class Approximation:
    """The fits of `memory`, which are the one thing that every measure and step shares."""

    memory: Memory
    nominal: Nominal
    sizes: Sizes
    rough: RoughModes
    fitting: Fitting

    @purpose("a start")
    def begin(self, design: Array) -> None:
        """Make the run at the means that a first fit needs."""
        states = self.memory.at(design)
        check_nominal(states, self.memory.learn(states.place.nominal[None], states.place))
        self.nominal.gradients(states)
        self.memory.adopt_linearized_runs()

    def estimate(
        self,
        design: Array,
        needs: Requirements,
        tolerances: Tolerances,
        last: Estimate | None = None,
        terms: Sequence[Term] = (),
        is_precise: bool = False,
        true: DesignPoints | None = None,
    ) -> Estimate:
        """Follow the branches and targets of `last`, and any design points of the `true` model."""
        first = needs.first_targets
        states = self.memory.at(design)
        tracked, foci = _tracked(last, needs, states.dimension)
        if true is not None and len(true.modes):
            targets = tracked.inherited(true.modes, true.points, first)
            more = Branches(true.modes, true.points, targets)
            tracked, foci = tracked.joined(more), foci.joined(more)
        size = self.sizes.at(design, self.memory, self.nominal)
        is_thorough = is_precise | (np.bincount(tracked.modes) > 1)
        blends = self.rough.blends(design, size, tracked.modes, tracked.targets)
        bearable = last.bearable_errors() if last else np.zeros(self.memory.channels.size)
        for is_last in (False, True):
            near, spacing = (foci.modes, states.inputs(foci.points)), tolerances.spacing
            surrogate = self.fitting.surrogate(states.place, size, near, spacing, blends, bearable)
            surrogate, branches = find_branches(surrogate, design, tracked, first, is_thorough)
            # A fit holds about its foci. What it says elsewhere, the runs in hand may refute.
            inputs = states.inputs(branches.points)
            if is_last or not (strays := surrogate.has_overlooked(inputs, branches.modes)).any():
                break
            foci = foci.joined(branches.take(strays))
            self.fitting.doubt(branches.modes[strays])
        if self.rough.has_jumps:  # An edge is known no more finely than bisection has found it.
            tolerances = tolerances.widened(max(PRECISION / tolerances.margin, 1.0))
        tolerances = allowing_for_noise(tolerances, surrogate, self.nominal, branches, design, size)
        needs, search = needs.over(branches.modes), FINE_SEARCH if is_precise else ROUGH_SEARCH
        held = branches.targets, needs.holds(branches.targets), branches.points
        margins = Margins(surrogate, self.nominal, terms, tolerances, design, size, *held, search)
        return Estimate(margins, needs, last.correction if last else Correction.none(design))


def _tracked(last: Estimate | None, needs: Requirements, size: int) -> tuple[Branches, Branches]:
    """Give the points at which the searches start, and those near which the fits must hold."""
    first = needs.first_targets
    if last is None:
        origins = Branches(np.arange(first.size), np.zeros((first.size, size)), first)
        return origins, origins
    modes, targets = last.surrogate.mode_of, first[last.surrogate.mode_of]
    if needs.beta_system is not None and last.needs.beta_system is not None:
        allocated = np.maximum(last.margins.targets, needs.least_targets[modes])
        targets = np.where(needs.system.members[modes], allocated, targets)
    tracked = Branches(modes, last.margins.start.found.points, targets)
    return tracked, tracked.joined(tracked._replace(points=last.points))


def on_true_model(estimate: Estimate, needs: Requirements) -> Estimate:
    """Search the true model for the same branches, less those that others hide."""
    margins, surrogate = estimate.margins, estimate.surrogate
    points, every = margins.start.found.points, np.arange(estimate.count)
    is_shown = surrogate.is_exposed(estimate.states.inputs(points), every)
    rows = np.flatnonzero(estimate.is_weakest | (is_shown & (estimate.beta < margins.targets + 2)))
    exact = replace(
        margins,
        model=TrueBranches(surrogate.branched(rows)),
        targets=margins.targets[rows],
        is_held=margins.is_held[rows],
        starts=points[rows],
        search_tolerance=FINE_SEARCH,
    )
    return Estimate(exact, needs.over(surrogate.mode_of[rows]), estimate.correction)
