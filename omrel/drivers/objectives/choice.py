"""From what the user has given as `objective=` to what the loop asks of."""

from omrel.drivers.objectives.failure_cost import FailureCost
from omrel.drivers.objectives.kinds import ExpectedCost, Mean, Quantile
from omrel.drivers.objectives.objective import Objective
from omrel.drivers.objectives.statistic import Statistic
from omrel.drivers.statement import Nominal


def objective_of(kind: Mean | Quantile | ExpectedCost | None, nominal: Nominal) -> Objective:
    if isinstance(kind, ExpectedCost):
        return FailureCost(nominal, float(kind.failure_cost))
    return Objective(nominal) if kind is None else Statistic(nominal, kind)
