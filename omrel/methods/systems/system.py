"""First-order reliability of a system of modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, ratio
from omrel.errors import InputError, check_choice
from omrel.methods.first_order.curvature import turning_gradient
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.form import FormResult
from omrel.methods.protocol import LimitStates, failed_run
from omrel.methods.systems import cut_sets
from omrel.methods.systems.bounds import Probability
from omrel.methods.systems.joint_gradient import joint_gradient
from omrel.methods.systems.linearization import Linearization, Linearizer, cuts_of_rows
from omrel.probability.events import Cut, EventTree
from omrel.probability.multinormal import Planes
from omrel.probability.normal import beta_of, density
from omrel.results import Columns, Result

CERTAIN_FAILURE = -8.0  # the β below which pf rounds to one
METHODS = tuple(cut_sets.METHODS)


class SystemIndex(NamedTuple):
    """A system's β, and its derivatives by each mode's β and α. They are zero if it is infinite."""

    beta: float
    pf: float
    bounds: tuple[float, float]
    by_beta: Array
    by_alpha: Array

    @classmethod
    def of(cls, probability: Probability) -> "SystemIndex":
        pf, bounds, by_beta, by_alpha = probability
        beta = beta_of(pf)
        factor = ratio(-1.0, density(beta))
        return cls(float(beta), pf, bounds, factor * by_beta, factor * by_alpha)


class FirstOrderSystem:
    """A system over named modes, with the method that gives its probability."""

    def __init__(self, system: Any, modes: Sequence[str], method: str) -> None:
        check_choice("method", method, METHODS)
        tree = EventTree(system, modes)
        self._method, self._cuts, self._linearizer = method, tree.cut_sets(), Linearizer()
        self.members = tree.members  # the modes that the system holds
        self.is_series = cut_sets.is_series(self._cuts)
        self._last: tuple[Any, SystemIndex] | None = None

    def weakest(self, beta: Array) -> int:
        return int(np.where(self.members, beta, np.inf).argmin())

    def index(self, beta: Array, alpha: Array) -> SystemIndex:
        """With each mode linearized at its own design point. It needs no run."""
        return self._index(Planes(beta, alpha), self._cuts)

    def analyse(self, states: LimitStates, found: DesignPoints) -> SystemIndex:
        """From converged design points, of which a mode may have several.

        The derivatives by a plane at a joint design point go to the row of `found` that it is for.
        """
        linear, index = self._analyse(states, found)
        by_beta, by_alpha = np.zeros(len(found.modes)), np.zeros(found.points.shape)
        np.add.at(by_beta, linear.sources, index.by_beta)
        np.add.at(by_alpha, linear.sources, index.by_alpha)
        return index._replace(by_beta=by_beta, by_alpha=by_alpha)

    def design_gradient(
        self, states: LimitStates, found: DesignPoints, tolerance: float = 1e-5
    ) -> Array:
        """The gradient of `analyse`'s β by the design, with the change of correlation."""
        linear, index = self._analyse(states, found)
        weights = np.column_stack([index.by_beta, index.by_alpha])
        rows = np.flatnonzero(self.members[found.modes])
        own = found.take(rows)
        by_design = own.beta_gradient(states.design_gradients(own.points, own.modes))
        total = index.by_beta[rows] @ by_design
        total += turning_gradient(states, own, index.by_alpha[rows], tolerance)
        groups = [group for group in linear.groups if weights[group].any()]
        total += joint_gradient(states, linear.planes, groups, weights, tolerance)
        if not np.isfinite(total).all():
            row = np.isfinite(by_design).all(axis=1).argmin()
            raise failed_run(states, own.points[row], states.modes[own.modes[row]])
        return np.asarray(total)

    def _analyse(
        self, states: LimitStates, found: DesignPoints
    ) -> tuple[Linearization, SystemIndex]:
        found.take(self.members[found.modes]).raise_unless_converged(states)
        cuts = cuts_of_rows(self._cuts, found)
        if self._method == "independent":  # it takes each mode by itself
            linear = Linearization(found, cuts, [], np.arange(len(found.modes)))
        else:
            linear = self._linearizer.linearize(states, found, cuts)
        return linear, self._index(Planes(linear.planes.beta, linear.planes.alpha), linear.cuts)

    def _index(self, planes: Planes, cuts: list[Cut]) -> SystemIndex:
        """An optimizer asks for the value and then for the gradient, which come together."""
        key = (planes.beta.tobytes(), planes.alpha.tobytes(), cuts)
        if self._last is None or self._last[0] != key:
            self._last = key, SystemIndex.of(cut_sets.probability(self._method, planes, cuts))
        index = self._last[1]
        return index._replace(by_beta=index.by_beta.copy(), by_alpha=index.by_alpha.copy())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SystemResult(Result):
    """The system's `pf` and `beta`. `bounds` are the lower and the upper bound on pf."""

    method: str
    beta: float
    pf: float
    bounds: tuple[float, float]

    def _headline(self) -> str:
        return f"System of {len(self.modes)} modes: {self.runs} runs"

    def _tables(self) -> Sequence[Columns]:
        values = (self.method, self.beta, self.pf, *self.bounds)
        titles = ("method", "beta", "pf", "least pf", "most pf")
        return [{title: [value] for title, value in zip(titles, values, strict=True)}]


def system_reliability(
    form_result: FormResult, *, system: Any = None, method: str = "ditlevsen"
) -> SystemResult:
    """The first-order reliability of a `system`, by default all modes in series.

    `method` is "ditlevsen" (the upper bound), "multinormal" (the probability itself) or
    "independent". The first two run the model to find the joint design points of parallel parts.
    """
    if not isinstance(form_result, FormResult):
        raise InputError(f"system_reliability needs the result of form, not {form_result!r}.")
    states, found = form_result._states, form_result._found
    first_order = FirstOrderSystem(system, states.modes, method)
    before = states.runs
    index = first_order.analyse(states, found)
    return SystemResult(
        modes=tuple(compress(form_result.modes, first_order.members[found.modes])),
        runs=form_result.runs + states.runs - before,
        method=method,
        beta=index.beta,
        pf=index.pf,
        bounds=index.bounds,
    )
