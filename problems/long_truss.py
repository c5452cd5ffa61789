"""The ten-bar truss lengthened to any number of bays, with every bar a mode."""

import argparse
from typing import Any

import numpy as np
import openmdao.api as om

import omrel
from components.truss import cantilever_truss
from components.truss_drawing import add_truss_plot


def build(bays: int = 10, **options: Any) -> om.Problem:
    """Five bars to a bay. The moment at the wall, and so the largest area, grows as bays²."""
    truss, largest = cantilever_truss(bays), 10.0 * bays * (bays + 1) / 3
    truss.add_design_var("area", lower=0.1, upper=largest)
    truss.add_objective("weight")
    defaults: dict[str, Any] = {
        "random": {"area": omrel.Normal(cov=0.05), "strength": omrel.Normal(25e3, 1250)},
        "limit_states": [omrel.LimitState("abs_stress", upper="strength")],
        "beta": 2.0,
        "beta_system": 2.0,
    }
    problem = om.Problem(truss, reports=False)
    problem.driver = omrel.SequentialDriver(**defaults | options)
    problem.setup()
    problem.set_val("area", np.full(5 * bays, largest / 2))
    return problem


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bays", type=int, default=10)
    problem = build(parser.parse_args().bays)
    problem.run_driver()
    result = problem.driver.reliability
    add_truss_plot(result, problem.model.options["geometry"])
    print(result)


if __name__ == "__main__":
    main()
