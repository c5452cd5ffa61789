"""What users give as `objective=`."""

import numbers
from dataclasses import dataclass

import numpy as np

from omrel.errors import InputError, check_positive

_RAREST = 1e-6  # a quantile further out is a reliability target, and no sample can check it


@dataclass(frozen=True)
class Mean:
    """Minimize the objective's mean plus `k` standard deviations, as the driver's `objective`.

    The moments come from the surrogate, and runs of the true model check them to 0.5%.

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


@dataclass(frozen=True)
class Quantile:
    """Minimize the value that the objective stays below with probability `q`.

    Give it as the driver's `objective`. The quantile comes from the surrogate, and runs of the true
    model check it to 0.5%.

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

    def __post_init__(self) -> None:
        if not isinstance(self.q, numbers.Real) or not _RAREST <= self.q <= 1 - _RAREST:
            raise InputError(
                f"The q of Quantile must be a probability such as 0.95, at least {_RAREST:g} away "
                f"from 0 and 1, not {self.q!r}."
            )


@dataclass(frozen=True)
class ExpectedCost:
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


def check_objective(given: object) -> None:
    if not isinstance(given, Mean | Quantile | ExpectedCost | None):
        raise InputError(
            "objective must be omrel.Mean(), omrel.Quantile(q) or omrel.ExpectedCost(cost), "
            f"not {given!r}. The output itself is named by the model's add_objective."
        )
