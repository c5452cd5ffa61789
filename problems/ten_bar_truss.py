"""The ten-bar truss: the least weight, with random areas and strength, at a system target."""

from typing import Any

import numpy as np
import openmdao.api as om

import omrel
from components.comparison import compare, wants_comparison
from components.truss import cantilever_truss
from components.truss_drawing import add_truss_plot

OPTIONS: dict[str, Any] = {
    "random": {"area": omrel.Normal(cov=0.05), "strength": omrel.Normal(25e3, 1250, units="psi")},
    "limit_states": [omrel.LimitState("abs_stress", upper="strength")],
    "beta": 2.0,
    "beta_system": 2.0,
}
# The weight, and the evaluations of single limit states, finite differences included.
PUBLISHED = {
    "nested, modes and system": (1934.78, 590_413),
    "sequential RIA": (1936.54, 11_510),
    "sequential PMA": (1936.59, 6_638),
}


def model() -> om.Group:
    truss = cantilever_truss(bays=2)
    truss.set_input_defaults("area", np.full(10, 5.0), units="inch**2")
    truss.add_design_var("area", lower=0.1, upper=10)
    truss.add_objective("weight")
    truss.add_constraint("abs_stress", upper=25e3)
    return truss


def build(start: Any = None, **options: Any) -> om.Problem:
    problem = om.Problem(model(), reports=False)
    problem.driver = omrel.SequentialDriver(**OPTIONS | options)
    problem.setup()
    problem.set_val("area", 5.0 if start is None else start)
    return problem


def main() -> None:
    if wants_comparison(__doc__):
        # The published sequences treat the bars as independent, and nest from areas of 7.
        print(compare(model, OPTIONS, PUBLISHED, method="independent", nested_start=7.0))
        return
    problem = build()
    problem.run_driver()
    result = problem.driver.reliability
    add_truss_plot(result, problem.model.options["geometry"])
    print(result)


if __name__ == "__main__":
    main()
