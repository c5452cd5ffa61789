"""The ten-bar truss: the least weight, with random areas and strength, at a system target."""

import argparse
from typing import Any

import numpy as np
import openmdao.api as om

import omrel
from components.comparison import compare
from components.decisions import partial_factors, side_by_side, what_to_tighten
from components.truss import cantilever_truss
from components.truss_drawing import add_truss_plot

OPTIONS: dict[str, Any] = {
    "random": {"area": omrel.Normal(cov=0.05), "strength": omrel.Normal(25e3, 1250, units="psi")},
    "limit_states": [omrel.LimitState("abs_stress", upper="strength")],
    "beta": 2.0,
    "beta_system": 2.0,
}
VARIANTS: dict[str, dict[str, Any]] = {
    "the weight's mean plus 2 std": {"objective": omrel.Mean(k=2)},
    "weight + 100,000 lb × pf, no target": {
        "objective": omrel.ExpectedCost(1e5),
        "beta": None,
        "beta_system": None,
    },
    "areas in steps of 0.5 in²": {"catalogue": {"area": np.arange(0.1, 10, 0.5)}},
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


def solve(**options: Any) -> Any:
    problem = build(**options)
    problem.run_driver()
    result = problem.driver.reliability
    add_truss_plot(result, problem.model.options["geometry"])
    return result


def decide() -> None:
    """The plain study comes last, since the command reports on the last one."""
    curve = omrel.trade_off(build(), beta_system=[2.0, 2.15, 2.3, 2.45, 2.6])
    results = {name: solve(**options) for name, options in VARIANTS.items()}
    plain = solve()
    std = np.append(0.05 * plain.design["area"], 1250)
    parts = [
        plain,
        what_to_tighten(plain, std),
        partial_factors(plain, {"strength": 0.05}),
        f"What safety costs: {curve}",
        side_by_side({"the least weight": plain, **results}),
    ]
    print(*(f"\n{part}" for part in parts), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compare", action="store_true", help="solve it by five methods")
    parser.add_argument("--decisions", action="store_true", help="go on from the optimum")
    flags = parser.parse_args()
    if flags.compare:
        # The published sequences treat the bars as independent, and nest from areas of 7.
        print(compare(model, OPTIONS, PUBLISHED, method="independent", nested_start=7.0))
    elif flags.decisions:
        decide()
    else:
        print(solve())


if __name__ == "__main__":
    main()
