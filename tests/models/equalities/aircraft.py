"""An aircraft that the optimizer trims, and its optimum with the angle of attack eliminated."""

from functools import cache

import numpy as np
import openmdao.api as om
from scipy import optimize

import omrel
from tests.support import Counted

RANDOM = {"weight": omrel.Normal(12e3, 600), "density": omrel.Normal(1.0, 0.05)}
START = {"area": 20.0, "engine": 3e3, "alpha": 0.1, "weight": 12e3, "density": 1.0}
LIMITS = ["stall_margin", "thrust_margin"]


def flight(area, engine, alpha, weight, density):
    lift, force = 0.2 + 5 * alpha - 4 * alpha**3, 800 * density * area
    drag = force * (0.025 + 0.04 * lift**2) + 0.05 * weight
    return {
        "mass": 20 * area + 0.08 * engine,
        "excess_lift": force * lift / weight - 1,
        "stall_margin": 0.25 - alpha,
        "thrust_margin": 1 - drag / (engine * density),
    }


def trim(area, weight, density):
    """The middle root of the cubic, by Viète's formula."""
    lift = weight / (800 * density * area)
    reach = np.sqrt(5 / 12)
    return 2 * reach * np.sin(np.arcsin(np.minimum((lift - 0.2) / (8 * reach**3), 1)) / 3)


def margins(area, engine, u):
    weight, density = 12e3 + 600 * u[0], 1 + 0.05 * u[1]
    outputs = flight(area, engine, trim(area, weight, density), weight, density)
    return np.array([outputs[name] for name in LIMITS])


@cache
def optimum(most_alpha=0.5):
    """Area and engine, with both margins kept all round the circle of radius 3."""
    angles = np.linspace(0, 2 * np.pi, 4000)
    circle, scale = 3 * np.array([np.cos(angles), np.sin(angles)]), np.array([10, 1e3])

    def slack(x):
        room = most_alpha - trim(10 * x[0], 12e3, 1.0)
        return np.append(margins(*x * scale, circle).min(axis=1), room)

    found = optimize.minimize(
        lambda x: 2 * x[0] + 0.8 * x[1],
        [2, 3],
        constraints={"type": "ineq", "fun": slack},
        tol=1e-9,
    )
    assert found.success
    return found.x * scale


def model(partials="exact", most_alpha=0.5, physics=flight):
    group = om.Group()
    shapes = dict.fromkeys(flight(**START), 1)
    group.add_subsystem("aircraft", Counted(physics, START, shapes, partials), promotes=["*"])
    group.add_design_var("area", lower=5, upper=40, ref=20)
    group.add_design_var("engine", lower=500, upper=5e3, ref=3e3)
    group.add_design_var("alpha", lower=-0.1, upper=most_alpha, ref=0.1)
    group.add_objective("mass", ref=500)
    group.add_constraint("excess_lift", equals=0)
    for name in LIMITS:
        group.add_constraint(name, lower=0)
    return group


def study(group=None, **options):
    problem = om.Problem(group or model(), reports=False)
    problem.driver = omrel.SequentialDriver(
        **{"random": RANDOM, "beta": 3, "solve_for": ["alpha"]} | options
    )
    return problem.setup()


def analysis(source=model, **options):
    defaults = {"random": RANDOM, "limit_states": LIMITS, "design": ["area", "engine"]}
    return omrel.UncertainModel(source, **defaults | {"solve_for": ["alpha"]} | options)
