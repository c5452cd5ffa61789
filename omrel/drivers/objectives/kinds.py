"""What users give as `objective=`."""

import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from omrel.arrays import Array
from omrel.drivers.constants import ROUNDING
from omrel.drivers.objectives.constants import LEAST_WIDTH, RAREST, WINDOW
from omrel.drivers.statement import Nominal
from omrel.errors import InputError, check_positive


class Objective:
    """The model's objective, with the random variables at their means."""

    def _name(self, nominal: Nominal) -> str:
        return nominal.names[0]


class Statistic(Objective, ABC):
    """A statistic of the objective's distribution. A new kind needs only its `_influence`."""

    @property
    def _width(self) -> float:
        """The outcomes that matter lie about this many standard deviations out."""
        return LEAST_WIDTH

    @property
    def _sharpened(self) -> "Statistic":
        """Smooth less, for an objective with creases or steps, which smoothing would move."""
        return self

    @abstractmethod
    def _influence(self, values: Array, weights: Array) -> Array:
        """Differentiate the statistic by each weighted value, of which larger ones are worse.

        The statistic is the product of the answer with the values.
        """


@dataclass(frozen=True)
class Mean(Statistic):
    """Minimize the objective's mean plus `k` standard deviations, as the driver's `objective`.

    The moments come from the surrogate, and runs of the true model check them to 0.4%.

    Parameters
    ----------
    k : float, default 0
        What scatter costs. It counts against the design, so an objective that is maximized, by a
        negative `scaler` or `ref`, has `k` standard deviations taken off its mean.

    Examples
    --------
    >>> import openmdao.api as om
    >>> import omrel
    >>> prob = om.Problem(reports=False)
    >>> pump = om.ExecComp(["cost = size + demand / size", "spare = 3 * size - demand"], size=3.0)
    >>> _ = prob.model.add_subsystem("pump", pump, promotes=["*"])
    >>> prob.model.add_design_var("size", lower=1, upper=10)
    >>> prob.model.add_objective("cost")
    >>> prob.model.add_constraint("spare", lower=0)
    >>> prob.driver = omrel.SequentialDriver(
    ...     random={"demand": omrel.Normal(5, 1)}, beta=2, objective=omrel.Mean(k=4)
    ... )
    >>> _ = prob.setup().run_driver()
    >>> print(prob["size"].round(1), round(prob.driver.reliability.objective, 2))
    [3.] 6.0
    """

    k: float = 0

    def __post_init__(self) -> None:
        if not isinstance(self.k, numbers.Real) or not 0 <= self.k < np.inf:
            raise InputError(
                f"The k of Mean must be a number of at least zero, not {self.k!r}. It counts "
                "against the design, also where the objective is maximized."
            )

    def _name(self, nominal: Nominal) -> str:
        sign = "+" if nominal.objective_sign > 0 else "-"
        return f"mean{f' {sign} {self.k:g} std' if self.k else ''} of {nominal.names[0]}"

    def _influence(self, values: Array, weights: Array) -> Array:
        deviations = values - weights @ values
        std = np.sqrt(weights @ deviations**2)
        is_constant = std <= ROUNDING * np.abs(values).max()
        return weights if is_constant else np.asarray(weights * (1 + self.k * deviations / std))


@dataclass(frozen=True)
class Quantile(Statistic):
    """Minimize the value that the objective stays below with probability `q`.

    Give it as the driver's `objective`. The quantile comes from the surrogate, and runs of the true
    model check it to 0.4%.

    Parameters
    ----------
    q : float
        The probability that the objective is no worse than the value. For an objective that is
        maximized, `Quantile(0.95)` is thus the value that it exceeds in 95% of outcomes.

    Examples
    --------
    >>> import openmdao.api as om
    >>> import omrel
    >>> prob = om.Problem(reports=False)
    >>> pump = om.ExecComp(["cost = size + demand / size", "spare = 3 * size - demand"], size=3.0)
    >>> _ = prob.model.add_subsystem("pump", pump, promotes=["*"])
    >>> prob.model.add_design_var("size", lower=1, upper=10)
    >>> prob.model.add_objective("cost")
    >>> prob.model.add_constraint("spare", lower=0)
    >>> prob.driver = omrel.SequentialDriver(
    ...     random={"demand": omrel.Normal(5, 1)}, beta=2, objective=omrel.Quantile(0.99)
    ... )
    >>> _ = prob.setup().run_driver()
    >>> print(prob["size"].round(1), round(prob.driver.reliability.objective, 2))
    [2.7] 5.41
    """

    q: float
    _window = WINDOW

    def __post_init__(self) -> None:
        if not isinstance(self.q, numbers.Real) or not RAREST <= self.q <= 1 - RAREST:
            raise InputError(
                f"The q of Quantile must be a probability such as 0.95, at least {RAREST:g} away "
                f"from 0 and 1, not {self.q!r}."
            )

    def _name(self, nominal: Nominal) -> str:
        q = self.q if nominal.objective_sign > 0 else 1 - self.q
        return f"{100 * q:g}% quantile of {nominal.names[0]}"

    @property
    def _width(self) -> float:
        return max(LEAST_WIDTH, abs(float(special.ndtri(self.q))))

    @property
    def _sharpened(self) -> Statistic:
        return _SharpQuantile(self.q)

    def _influence(self, values: Array, weights: Array) -> Array:
        order, result = np.argsort(values, kind="stable"), np.empty(values.size)
        scores = special.ndtri(np.cumsum(weights[order]).clip(max=1))
        below = special.ndtr((scores - special.ndtri(self.q)) * np.sqrt(values.size) / self._window)
        below[-1] = 1.0
        result[order] = np.diff(below, prepend=0.0)
        return result


class _SharpQuantile(Quantile):
    _window = 1.0


@dataclass(frozen=True)
class ExpectedCost(Objective):
    """Minimize the objective plus `failure_cost` times the system's probability of failure.

    Give it as the driver's `objective`. It finds how safe it pays to be, so targets are optional;
    any that are given still hold. The probability is first-order unless the driver calibrates.

    Parameters
    ----------
    failure_cost : float
        What a failure costs, in the units of the objective. It is taken off an objective that is
        maximized.

    Examples
    --------
    >>> import openmdao.api as om
    >>> import omrel
    >>> prob = om.Problem(reports=False)
    >>> rod = om.ExecComp(["margin = area - load", "cost = 2 * area"], area=9.0)
    >>> _ = prob.model.add_subsystem("rod", rod, promotes=["*"])
    >>> prob.model.add_design_var("area", lower=1, upper=20)
    >>> prob.model.add_objective("cost")
    >>> prob.model.add_constraint("margin", lower=0)
    >>> prob.driver = omrel.SequentialDriver(
    ...     random={"load": omrel.Normal(4, 1)}, objective=omrel.ExpectedCost(1e4)
    ... )
    >>> _ = prob.setup().run_driver()
    >>> result = prob.driver.reliability
    >>> print(round(result.beta_system, 1), round(result.objective, 1))
    3.9 16.3
    """

    failure_cost: float

    def __post_init__(self) -> None:
        check_positive("The failure_cost of ExpectedCost", self.failure_cost)

    def _name(self, nominal: Nominal) -> str:
        return f"{nominal.names[0]} with the cost of failure"


def as_objective(given: object) -> Objective:
    if not isinstance(given, Objective | None):
        raise InputError(
            "objective must be omrel.Mean(), omrel.Quantile(q) or omrel.ExpectedCost(cost), "
            f"not {given!r}. The output itself is named by the model's add_objective."
        )
    return given or Objective()
