"""A short column under correlated axial load and bending, with a lognormal yield stress."""

from typing import Any

import openmdao.api as om

import omrel
from components.analytic import Analytic

OPTIONS: dict[str, Any] = {
    "random": {
        "P": omrel.Normal(500, 100),
        "M": omrel.Normal(2000, 400),
        "Y": omrel.Lognormal(5, 0.5),
    },
    "correlation": {("P", "M"): 0.5},
    "beta": 2.5,
}


def model() -> om.Group:
    group = Analytic(
        formulas=["area = b * h", "g = 1 - 4 * M / (b * h**2 * Y) - P**2 / (b * h * Y)**2"],
        inputs={"b": 10, "h": 15, "P": 500, "M": 2000, "Y": 5},
    )
    group.add_design_var("b", lower=5, upper=15)
    group.add_design_var("h", lower=15, upper=25)
    group.add_objective("area")
    group.add_constraint("g", lower=0)
    return group


def build(start: Any = None, **options: Any) -> om.Problem:
    problem = om.Problem(model(), reports=False)
    problem.driver = omrel.SequentialDriver(**OPTIONS | options)
    problem.setup()
    for name, value in zip(("b", "h"), (10, 15) if start is None else start, strict=True):
        problem.set_val(name, value)
    return problem


def main() -> None:
    problem = build()
    problem.run_driver()
    print(problem.driver.reliability)


if __name__ == "__main__":
    main()
