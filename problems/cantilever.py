"""A cantilever beam under two random loads, limited in stress and in displacement."""

from typing import Any

import openmdao.api as om

import omrel
from components.analytic import Analytic

OPTIONS: dict[str, Any] = {
    "random": {
        "R": omrel.Normal(40_000, 2000),
        "E": omrel.Normal(2.9e7, 1.45e6),
        "X": omrel.Normal(500, 100),
        "Y": omrel.Normal(1000, 100),
    },
    "beta": 3.0,
}


def model() -> om.Group:
    group = Analytic(
        formulas=[
            "area = w * t",
            "stress = 1 - (600 * Y / (w * t**2) + 600 * X / (w**2 * t)) / R",
            "displacement = 1 - 4e6 * ((Y/t**2)**2 + (X/w**2)**2)**0.5 / (2.2535 * E * w * t)",
        ],
        inputs={"w": 2.5, "t": 2.5, "R": 40_000, "E": 2.9e7, "X": 500, "Y": 1000},
    )
    for name in ("w", "t"):
        group.add_design_var(name, lower=1, upper=10)
    group.add_objective("area")
    for name in ("stress", "displacement"):
        group.add_constraint(name, lower=0)
    return group


def build(start: Any = None, **options: Any) -> om.Problem:
    problem = om.Problem(model(), reports=False)
    problem.driver = omrel.SequentialDriver(**OPTIONS | options)
    problem.setup()
    for name, value in zip(("w", "t"), (2.5, 2.5) if start is None else start, strict=True):
        problem.set_val(name, value)
    return problem


def main() -> None:
    problem = build()
    problem.run_driver()
    print(problem.driver.reliability)


if __name__ == "__main__":
    main()
