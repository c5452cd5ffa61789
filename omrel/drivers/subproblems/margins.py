"""The objective and all constraints of one model at fixed targets, scaled to order one."""

from functools import cached_property

import numpy as np
from scipy import optimize

from omrel.arrays import Array, Mask, norm
from omrel.constraints.searches import PerformanceSearch
from omrel.drivers.settings import Settings
from omrel.drivers.statement import Nominal
from omrel.drivers.subproblems.trust_region import Box
from omrel.models.design_model import DesignModel

_AT_BOUND = 2e-5  # of its size: making a design feasible can lift a variable this far off its bound


class Evaluation:
    """Unscaled values at one design. The constraints are the modes, then the deterministic ones."""

    def __init__(self, search: PerformanceSearch, nominal: Nominal, design: Array, targets: Array):
        self.design, self._nominal = design, nominal
        self.states = search.model.at(design)
        values = nominal.values(self.states)
        self.found = search.solve(self.states, targets)
        self.objective = float(values[0])
        self.constraints = np.concatenate([self.found.values, values[1:]])

    @cached_property
    def _nominal_gradients(self) -> Array:
        return self._nominal.gradients(self.states)

    @property
    def objective_gradient(self) -> Array:
        return np.asarray(self._nominal_gradients[0])

    @cached_property
    def jacobian(self) -> Array:
        by_design = self.states.design_gradients(self.found.points, self.found.modes)
        return np.concatenate([by_design, self._nominal_gradients[1:]])


class Margins:
    """Scales are taken at `design`. A mode's margin is about β − target."""

    def __init__(
        self,
        model: DesignModel,
        nominal: Nominal,
        settings: Settings,
        *,
        design: Array,
        size: Array,
        targets: Array,
        starts: Array,
        search_tolerance: float,
    ) -> None:
        self.model, self.nominal, self.targets, self.size = model, nominal, targets, size
        self.settings, self.search_tolerance = settings, search_tolerance
        count = len(targets)
        self._search = PerformanceSearch(model, np.arange(count), self.search_tolerance, starts)
        self.start = self._last = Evaluation(self._search, nominal, design, targets)
        self.is_equality: Mask = np.concatenate([np.zeros(count, dtype=bool), nominal.is_equality])
        reach, values = norm(self.start.jacobian * size), np.abs(self.start.constraints)
        # A mode that hardly scatters is scaled as a deterministic constraint would be.
        reach[:count] = np.maximum(self.start.found.slope, 0.01 * reach[:count])
        self.scale = np.maximum(reach, values / 100)
        self.scale[self.scale == 0] = 1.0
        self.objective_reach = float(np.abs(self.start.objective_gradient) @ size)
        is_mode = np.arange(values.size) < count
        self.aim = np.where(is_mode, settings.margin, 0.0)
        self.weights = np.ones(values.size)  # what it costs to miss each, where some must be missed
        self.allowed = np.where(is_mode, 0.0, settings.feasibility)

    def moved(self, design: Array, targets: Array | None = None) -> "Margins":
        """The same, with the scales of another design, and perhaps with other targets."""
        known = self.at(design) if targets is None else self.start
        return Margins(
            self.model,
            self.nominal,
            self.settings,
            design=design,
            size=self.size,
            targets=self.targets if targets is None else targets,
            starts=known.found.points,
            search_tolerance=self.search_tolerance,
        )

    def at(self, design: Array) -> Evaluation:
        if np.array_equal(design, self.start.design):
            return self.start
        if not np.array_equal(design, self._last.design):
            self._last = Evaluation(self._search, self.nominal, design.copy(), self.targets)
        return self._last

    def surplus(self, design: Array) -> Array:
        """Each constraint above what is aimed at."""
        return np.asarray(self.at(design).constraints / self.scale - self.aim)

    def jacobian(self, design: Array) -> Array:
        """Of `surplus`, by the design in units of `size`."""
        return np.asarray(self.at(design).jacobian * self.size / self.scale[:, None])

    def missed(self, design: Array) -> Array:
        """By how much each constraint misses its aim."""
        surplus = self.surplus(design)
        return np.where(self.is_equality, np.abs(surplus), np.maximum(-surplus, 0))

    def is_on_aim(self, design: Array) -> bool:
        return bool((self.missed(design) <= 0.05 * self.aim + 0.5 * self.allowed).all())

    def is_feasible(self, design: Array) -> bool:
        return bool(self.violation(design).max() <= 1e-6)

    def violation(self, design: Array) -> Array:
        """By how much each constraint misses what the user asked for."""
        return np.asarray(np.maximum(self.missed(design) - self.aim - self.allowed, 0))


def multipliers(gradient: Array, normals: Array, box: Box, design: Array) -> tuple[Array, float]:
    """Of the active constraints with these `normals`, and the part of `gradient` left over."""
    near = np.minimum(_AT_BOUND * box.size, 0.01 * (box.upper - box.lower))
    axes = np.eye(design.size)
    bounds = [axes[design <= box.lower + near], -axes[design >= box.upper - near]]
    columns = np.concatenate([normals, *bounds, np.zeros((1, design.size))]).T
    if not (np.isfinite(columns).all() and np.isfinite(gradient).all()):
        return np.zeros(len(normals)), np.nan
    prices, left = optimize.nnls(columns, gradient, maxiter=100 * columns.shape[1])
    return prices[: len(normals)], float(left)
