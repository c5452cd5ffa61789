"""Youn and Choi's problem: two variables, three curved limit states, and a system target."""

from typing import Any

import openmdao.api as om

import omrel
from components.analytic import Analytic
from components.comparison import compare, wants_comparison

LIMIT_STATES = {
    "g1": "x1**2 * x2 / 20 - 1",
    "g2": "(x1 + x2 - 5)**2 / 30 + (x1 - x2 - 12)**2 / 120 - 1",
    "g3": "80 / (x1**2 + 8 * x2 + 5) - 1",
}
OPTIONS: dict[str, Any] = {
    "random": {"x1": omrel.Normal(std=0.3), "x2": omrel.Normal(std=0.3)},
    "beta": 2.0,
    "beta_system": 3.0,
}
# The objective, and the evaluations of single limit states, finite differences included.
PUBLISHED = {
    "nested, system alone": (6.8211, 4730),
    "nested, modes and system": (6.8211, 2744),
    "sequential RIA": (6.8326, 3001),
    "sequential PMA": (6.8368, 1514),
}


def model() -> om.Group:
    formulas = ["cost = x1 + x2", *(f"{name} = {g}" for name, g in LIMIT_STATES.items())]
    group = Analytic(formulas=formulas, inputs={"x1": 5, "x2": 5})
    for name in ("x1", "x2"):
        group.add_design_var(name, lower=0, upper=10)
    group.add_objective("cost")
    for name in LIMIT_STATES:
        group.add_constraint(name, lower=0)
    return group


def build(start: Any = None, **options: Any) -> om.Problem:
    problem = om.Problem(model(), reports=False)
    problem.driver = omrel.SequentialDriver(**OPTIONS | options)
    problem.setup()
    for name, value in zip(("x1", "x2"), (5, 5) if start is None else start, strict=True):
        problem.set_val(name, value)
    return problem


def main() -> None:
    if wants_comparison(__doc__):
        print(compare(model, OPTIONS | {"limit_states": list(LIMIT_STATES)}, PUBLISHED))
        return
    problem = build()
    problem.run_driver()
    print(problem.driver.reliability)


if __name__ == "__main__":
    main()
