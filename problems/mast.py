"""The topology of a mast in the wind, with 10,000 design variables, on scikit-fem."""

import argparse
from importlib.util import find_spec
from typing import Any

import openmdao.api as om

import omrel

LIMIT = 60.0  # The compliance may be no more.
RANDOM = {
    "wind": omrel.Normal(0, 0.25),
    "weight": omrel.Normal(1, 0.1),
    "modulus": omrel.Lognormal(1, cov=0.08),
}
IN_THE_WIND: dict[str, Any] = {"random": RANDOM, "beta": 3.0}
# At β = 0 a normal variable stays at its mean, so these options give the deterministic optimum.
AT_THE_MEANS: dict[str, Any] = {"random": {"weight": RANDOM["weight"]}, "beta": 0.0}
PLOT = "mast.png"


def build(side: int = 100, power: float = 3.0, **options: Any) -> om.Problem:
    from components.sheet import Sheet

    problem = om.Problem(reports=False)
    problem.model.add_subsystem("sheet", Sheet(side=side, power=power), promotes=["*"])
    problem.model.add_design_var("density", lower=1e-3, upper=1)
    problem.model.add_objective("volume")
    problem.model.add_constraint("compliance", upper=LIMIT)
    problem.driver = omrel.SequentialDriver(**IN_THE_WIND | options)
    return problem.setup()


def index_in_the_wind(problem: om.Problem) -> float:
    """Give β of the design that is in the problem."""
    failure = omrel.LimitState("compliance", upper=LIMIT)
    model = omrel.UncertainModel(problem, random=RANDOM, limit_states=[failure])
    return float(omrel.form(model).beta[0])


def draw(problem: om.Problem, title: str, ax: Any) -> None:
    picture = problem.model.sheet.picture(problem["density"])
    ax.imshow(picture, origin="lower", cmap="Greys", vmin=0, vmax=1)
    ax.set(xticks=[], yticks=[], title=title)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=100, help="the elements along each edge")
    side = parser.parse_args().side
    if find_spec("skfem") is None:
        raise SystemExit("This study needs scikit-fem: pip install 'omrel[fem]'")
    designs = {"At the means": build(side, **AT_THE_MEANS), "Reliable": build(side)}
    titles = []
    for name, problem in designs.items():
        if not problem.run_driver().success:
            raise SystemExit(problem.driver.reliability.message)
        volume = problem.driver.reliability.objective
        titles.append(f"{name}: volume {volume:.3f}, β = {index_in_the_wind(problem):.2f}")
    print(designs["Reliable"].driver.reliability, "", *titles, sep="\n")
    if find_spec("matplotlib") is None:
        print("For the picture, install matplotlib: pip install 'omrel[plot]'")
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.4), layout="constrained")
    for problem, title, ax in zip(designs.values(), titles, figure.subplots(1, 2), strict=True):
        draw(problem, title, ax)
    figure.savefig(PLOT, dpi=90)
    print(f"The two shapes are in {PLOT}")


if __name__ == "__main__":
    main()
