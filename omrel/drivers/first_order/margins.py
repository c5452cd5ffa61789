"""The objective and all constraints of one model at fixed targets, scaled to order one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from omrel.arrays import Array, Mask, combined, missed_by
from omrel.constraints.searches import PerformanceSearch
from omrel.drivers.constants import LEAST_SCATTER
from omrel.drivers.first_order.constants import LARGEST_MARGIN
from omrel.drivers.statement import Nominal
from omrel.drivers.tolerances import Tolerances
from omrel.models.design_model import LimitStatesAt
from omrel.models.surrogate import Surrogate, TrueBranches


class Term(Protocol):
    """What a measure adds to the problem near one design, as a smooth function of the design.

    Its first row is added to the objective. Each further one is a β less its target.
    """

    def values(self, states: LimitStatesAt) -> Array: ...

    def gradients(self, states: LimitStatesAt) -> Array: ...


def joined(parts: Sequence[Array]) -> Array:
    """Sum the first rows, and append the others."""
    return np.concatenate([sum(part[:1] for part in parts), *(part[1:] for part in parts)])


class Evaluation:
    """The unscaled values at one design."""

    def __init__(self, margins: "Margins", search: PerformanceSearch, design: Array) -> None:
        self.design, self._terms = design, margins.all_terms
        self.states = margins.model.at(design)
        values = joined([term.values(self.states) for term in self._terms])
        self.found = search.solve(self.states, margins.targets)
        self.objective = float(values[0])
        self.constraints = np.concatenate([self.found.values, values[1:]])

    @cached_property
    def gradients(self) -> Array:
        """The first row is the objective's, and the others are the constraints'."""
        smooth = joined([term.gradients(self.states) for term in self._terms])
        by_design = self.states.design_gradients(self.found.points, self.found.modes)
        return np.concatenate([smooth[:1], by_design, smooth[1:]])


@dataclass(eq=False)
class Margins:
    """The constraints are the branches, the deterministic ones, and then those of the `terms`.

    Scales are taken at `design`, so that a branch's margin is about its β less its target.
    """

    model: Surrogate | TrueBranches
    nominal: Nominal
    terms: Sequence[Term]
    tolerances: Tolerances
    design: Array
    size: Array
    targets: Array
    is_held: Mask  # Another branch is followed at its target, but constrains nothing.
    starts: Array
    search_tolerance: float

    def __post_init__(self) -> None:
        count, self.all_terms = len(self.targets), (self.nominal, *self.terms)
        self._search = PerformanceSearch(
            self.model, np.arange(count), self.search_tolerance, self.starts
        )
        self.start = self._last = Evaluation(self, self._search, self.design)
        reach, rows = combined(self.start.gradients[1:] * self.size), self.start.constraints.size
        self.deterministic = slice(count, count + self.nominal.is_equality.size)
        reach[:count] = np.maximum(self.start.found.slope, LEAST_SCATTER * reach[:count])
        reach[self.deterministic.stop :] = 1.0
        self.scale = np.maximum(reach, np.abs(self.start.constraints) / LARGEST_MARGIN)
        self.scale[self.scale == 0] = 1.0
        self.is_equality, self.allowed = np.zeros(rows, dtype=bool), np.zeros(rows)
        self.is_equality[self.deterministic] = self.nominal.is_equality
        self.allowed[self.deterministic] = self.tolerances.feasibility
        self.aim = np.where(self.allowed, 0.0, self.tolerances.margin)
        self.leeway = self.aim + self.allowed  # A design that misses its aims by this still holds.
        self.held = np.flatnonzero(np.append(self.is_held, np.ones(rows - count)))

    def moved(self, design: Array) -> "Margins":
        """Take the scales at another design."""
        return replace(self, design=design, starts=self.at(design).found.points)

    def at(self, design: Array) -> Evaluation:
        if np.array_equal(design, self.design):
            return self.start
        if not np.array_equal(design, self._last.design):
            self._last = Evaluation(self, self._search, design.copy())
        return self._last

    def surplus(self, design: Array) -> Array:
        """Say how far each constraint lies above what is aimed at."""
        return np.asarray(self.at(design).constraints / self.scale - self.aim)

    def jacobian(self, design: Array) -> Array:
        """Differentiate `surplus` by the design, in units of `size`."""
        return np.asarray(self.at(design).gradients[1:] * self.size / self.scale[:, None])

    def missed(self, design: Array) -> Array:
        """Say by how much each constraint that is held misses its aim."""
        return np.asarray(missed_by(self.surplus(design), self.is_equality)[self.held].clip(0))
