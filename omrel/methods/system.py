"""First-order reliability of a system of modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, ratio
from omrel.errors import InputError, check_choice
from omrel.methods.bounds import Probability, ditlevsen, independent
from omrel.methods.curvature import turning_gradient
from omrel.methods.descent import DesignPoints
from omrel.methods.form import FormResult
from omrel.methods.protocol import LimitStates
from omrel.probability.normal import beta_of, density
from omrel.results import Columns, Result

_METHODS = {"ditlevsen": ditlevsen, "independent": independent}
METHODS = tuple(_METHODS)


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
        self._probability = _METHODS[method]
        self.members = np.ones(len(modes), dtype=bool)  # the modes that the system holds
        self.is_series = True

    def index(self, beta: Array, alpha: Array) -> SystemIndex:
        """With each mode linearized at its own design point. It needs no run."""
        return SystemIndex.of(self._probability(beta, alpha))

    def analyse(self, states: LimitStates, found: DesignPoints) -> SystemIndex:
        """From converged design points, of which a mode may have several."""
        return self.index(found.beta, found.alpha)

    def design_gradient(
        self, states: LimitStates, found: DesignPoints, tolerance: float = 1e-5
    ) -> Array:
        """The gradient of `analyse`'s β by the design, with the change of correlation."""
        index = self.analyse(states, found)
        by_design = found.beta_gradient(states.design_gradients(found.points, found.modes))
        turning = turning_gradient(states, found, index.by_alpha, tolerance)
        return np.asarray(index.by_beta @ by_design + turning)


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
    """The first-order reliability of a `system`, by default all modes in series."""
    if not isinstance(form_result, FormResult):
        raise InputError(f"system_reliability needs the result of form, not {form_result!r}.")
    states, found = form_result._states, form_result._found
    first_order = FirstOrderSystem(system, states.modes, method)
    found.take(first_order.members[found.modes]).raise_unless_converged(states)
    before = states.runs
    index = first_order.analyse(states, found)
    return SystemResult(
        modes=form_result.modes,
        runs=form_result.runs + states.runs - before,
        method=method,
        beta=index.beta,
        pf=index.pf,
        bounds=index.bounds,
    )
