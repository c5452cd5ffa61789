"""What a model or a surrogate says of one design: the indices, and what is still missed."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, Mask, missed_by, ratio
from omrel.constraints.searches import IndexSearch
from omrel.drivers.constants import BINDING, FARTHEST, NEGLIGIBLE, ROUNDING
from omrel.drivers.first_order.constants import BEARABLE_SHARE, RELEVANT, VANISHED
from omrel.drivers.first_order.margins import Margins
from omrel.drivers.requirements import Requirements
from omrel.drivers.trust_region import Box
from omrel.methods.first_order.descent import DesignPoints
from omrel.models.surrogate import TrueBranches
from omrel.probability.normal import LARGEST_BETA, beta_of, pf_of


class Correction(NamedTuple):
    """What the system's index has beyond that of the modes' own tangent planes, as a plane."""

    design: Array
    offset: float
    slope: Array

    @classmethod
    def none(cls, design: Array) -> "Correction":
        return cls(design, 0.0, np.zeros(design.size))

    def at(self, design: Array) -> float:
        return float(self.offset + self.slope @ (design - self.design))


class OutputPosterior(NamedTuple):
    """Where each output counts, and how sure the surrogate is there, in the margins' units.

    The outputs are the branches, the objective and the deterministic constraints.
    """

    points: Array  # These are the branches' alone, in standard normal space.
    inputs: Array
    std: Array


class Estimate:
    """Its arrays run over the modes of the model in `margins`, which are branches."""

    def __init__(
        self,
        margins: Margins,
        needs: Requirements,
        correction: Correction,
        starts: Array | None = None,
    ) -> None:
        """`starts` are earlier design points, which stay apart where the targets' points merge."""
        self.margins, self.needs, self.correction, at = margins, needs, correction, margins.start
        self.design, self.states, self.tolerances = at.design, at.states, margins.tolerances
        model, self.count = margins.model, len(margins.targets)
        self.surrogate = model.surrogate if isinstance(model, TrueBranches) else model
        above = ratio(at.found.values, at.found.slope)
        above = np.where(at.found.slope > 0, above, np.where(at.found.values < 0, -np.inf, np.inf))
        self.beta = np.clip(margins.targets + above, -LARGEST_BETA, LARGEST_BETA)
        self.alpha, self.points = at.found.alpha, at.found.points.copy()
        self.by_design = ratio(at.gradients[1 : self.count + 1], at.found.slope[:, None])
        self.by_design[np.abs(self.beta) >= LARGEST_BETA] = 0.0
        self._at_targets, self.normals = margins.surplus(self.design), margins.jacobian(self.design)
        # This is one for a branch whose β has a meaning, and less for one that hardly scatters.
        self.scatter = at.found.slope / margins.scale[: self.count]
        self.found: DesignPoints | None = None
        near = np.flatnonzero(np.abs(above) < RELEVANT)
        if near.size and (needs.beta_system is not None or not model.is_exact):
            is_single = starts is None or len(set(self.states.modes)) == self.count
            self._search(near, (self.points if starts is None or is_single else starts)[near])
        self.surplus = self.surplus_for(needs)

    def _search(self, near: Array, starts: Array) -> None:
        """Replace the indices that were extrapolated from the performances by exact ones."""
        margins = self.margins
        search = IndexSearch(margins.model, near, margins.search_tolerance, starts)
        found = search.solve(self.states)
        found = found.take(found.converged & np.isfinite(found.beta))
        if (rows := found.modes).size:
            self.found, self.beta[rows], self.alpha[rows] = found, found.beta, found.alpha
            self.points[rows] = found.points
            by_design = self.states.design_gradients(found.points, rows)
            self.by_design[rows] = found.beta_gradient(by_design)
            above = self.scatter * (self.beta - margins.targets)
            self._at_targets[rows] = above[rows] - self.tolerances.margin
            self.normals[rows] = self.scatter[rows, None] * self.by_design[rows] * margins.size

    def surplus_for(self, needs: Requirements) -> Array:
        """Say how far each constraint lies above its aim, with the branches at their floors."""
        surplus, has_floor = self._at_targets.copy(), np.isfinite(needs.least_targets)
        lowered = np.where(has_floor, self.margins.targets - needs.least_targets, 0.0)
        surplus[: self.count] += lowered * self.scatter
        surplus[: self.count][~has_floor] = LARGEST_BETA
        return surplus

    @property
    def bounds(self) -> Box:
        return Box(self.surrogate.space.lower, self.surrogate.space.upper, self.margins.size)

    @property
    def is_first_order(self) -> bool:
        """Say whether all its constraints are smooth branches, or deterministic."""
        is_smooth = not self.surrogate.is_followed.any()
        return is_smooth and self.surplus.size == self.margins.deterministic.stop

    def least_by_mode(self, values: Array) -> Array:
        least = np.full(len(self.surrogate.memory.modes.names), np.inf)
        np.minimum.at(least, self.surrogate.mode_of, values)
        return least

    @property
    def is_weakest(self) -> Mask:
        """Mark each branch than which no other of its mode is less safe."""
        return np.asarray(self.beta <= self.least_by_mode(self.beta)[self.surrogate.mode_of])

    def system_index(self, beta: Array) -> tuple[float, Array]:
        """Give the index for these directions, and its gradient. SLSQP needs both to be finite."""
        index = self.needs.system.index(beta, self.alpha)
        if index.beta > -np.inf:
            return min(index.beta, LARGEST_BETA), index.by_beta
        weakest = self.needs.system.weakest(beta)
        return min(beta[weakest], 0.0) - FARTHEST, 1.0 * (np.arange(beta.size) == weakest)

    @cached_property
    def beta_system(self) -> float:
        own = self.needs.system.index(self.beta, self.alpha).beta
        return own + self.correction.at(self.design)

    @cached_property
    def objective(self) -> float:
        """It is what the loop minimizes, with any cost of failure."""
        cost = self.needs.failure_cost
        return self.margins.start.objective + (cost and cost * float(pf_of(self.beta_system)))

    @cached_property
    def objective_scale(self) -> float:
        """It is the gradient's size, with a floor for an optimum that no constraint holds."""
        margins, memory, nominal = self.margins, self.surrogate.memory, self.margins.nominal
        wires, own = memory.space.design_wires, margins.start
        slopes = memory.steepest[nominal.channels[0], wires.slots] / np.abs(wires.scale)
        largest = abs(nominal.by_output[0]) * float(slopes @ margins.size)
        floor = VANISHED * np.clip(abs(own.objective), VANISHED * largest, largest)
        reach = np.abs([own.gradients[0], nominal.gradients(self.states)[0]]) @ margins.size
        return float(max(reach.max(), floor)) or 1.0

    @property
    def least_gain(self) -> float:
        """A smaller fall of the objective is not worth a cycle. A constant in it does not count."""
        scale = self.objective_scale
        return self.tolerances.gain * float(np.clip(abs(self.objective), BINDING * scale, scale))

    def room(self, share: float) -> Array:
        """Say how far each β may fall before it meets its floor or adds `share` to the system."""
        needs = self.needs.watched
        room, in_system = self.surplus_for(needs)[: self.count], self._at_targets[: self.count]
        if needs.beta_system is None:
            return room
        if needs.system.is_series:
            harmful = beta_of(np.minimum(pf_of(self.beta) + share * pf_of(needs.beta_system), 1))
            in_system = np.where(np.abs(self.beta) < LARGEST_BETA, self.beta - harmful, np.inf)
        return np.where(needs.system.members, np.minimum(room, in_system), room)

    @cached_property
    def output_units(self) -> Array:
        """Give the margins' units in those of the outputs, in the order of `posterior`."""
        margins, by_branch = self.margins, self.surrogate.modes.by_output
        scale = np.insert(
            margins.scale[: margins.deterministic.stop], self.count, self.objective_scale
        )
        return np.asarray(scale / np.abs(np.append(by_branch, margins.nominal.by_output)))

    @property
    def relevant_channels(self) -> Indices:
        """Give the true model's channels but those of modes that are far, by fits that are sure."""
        room, is_near = self.room(NEGLIGIBLE), np.ones(self.output_units.size, dtype=bool)
        is_near[: self.count] = (room < RELEVANT) | (
            self.posterior.std[: self.count] > BEARABLE_SHARE * room
        )
        return np.unique(self.surrogate.true_channels[is_near])

    def bearable_errors(self) -> Array:
        """Give each channel of the true model the error of its fit that changes no decision."""
        rows, least = self.margins.deterministic, self.tolerances.feasibility
        slack = np.append(0.0, self.surplus[rows] * ~self.margins.is_equality[rows])
        room = np.append(self.room(NEGLIGIBLE), slack).clip(0, LARGEST_BETA)
        errors = np.full(self.surrogate.memory.channels.size, np.inf)
        own = self.output_units * (least + BEARABLE_SHARE * room)
        np.minimum.at(errors, self.surrogate.true_channels, own)
        return errors

    @cached_property
    def posterior(self) -> OutputPosterior:
        margins, surrogate, count = self.margins, self.surrogate, self.count
        is_near = np.abs(self.beta - margins.targets) < 0.5
        points = np.where(is_near[:, None], self.points, margins.start.found.points)
        means = np.tile(self.states.place.nominal, (len(margins.nominal.channels), 1))
        inputs = np.concatenate([self.states.inputs(points), means])
        std = surrogate.std(inputs, np.arange(len(inputs))) / self.output_units
        # No run can tell more of a branch that another hides.
        std[:count] *= surrogate.is_exposed(inputs[:count], np.arange(count)) & margins.is_held
        return OutputPosterior(points, inputs, std)

    @cached_property
    def missed(self) -> Array:
        """Say by how much each constraint misses what was asked for, and last the system."""
        margins, goal = self.margins, self.needs.beta_system
        missed = missed_by(self.surplus, margins.is_equality) - margins.leeway
        system = 0.0 if goal is None else goal - max(self.beta_system, -LARGEST_BETA)
        return np.asarray(np.append(missed, system) - ROUNDING).clip(0)

    @property
    def violation(self) -> float:
        return float(self.missed.sum())
