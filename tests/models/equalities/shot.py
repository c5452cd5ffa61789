"""A shot in three steps, whose first speed is the design and whose others follow from defects.

It arrives at v[0] (1 − drag)³, which must be 5 or more.
"""

import ast
from contextlib import suppress

import numpy as np
import openmdao.api as om

import omrel

DRAG = {"drag": omrel.Normal(0.1, 0.01)}
LAUNCH = 5 / (1 - 0.13) ** 3


def model():
    group, speeds = om.Group(), np.linspace(9, 6, 4)
    formulas = ["defect = v[1:] - v[:-1] * (1 - drag)", "energy = v[0]**2", "arrival = v[-1]"]
    flight = om.ExecComp(formulas, v=speeds, defect=np.zeros(3), drag=0.1, do_coloring=False)
    group.add_subsystem("shot", flight, promotes=["*"])
    group.add_design_var("v", lower=0, upper=50)
    group.add_objective("energy")
    group.add_constraint("defect", equals=0)
    group.add_constraint("arrival", lower=5)
    return group


def study(**options):
    driver = omrel.SequentialDriver(**{"random": DRAG, "beta": 3} | options)
    return om.Problem(model(), driver, reports=False).setup()


def pasted(message, option="solve_for"):
    """The list or dict that a message proposes last, as Python reads it."""
    text = message.rpartition(f"{option}=")[2]
    for end in range(1, len(text) + 1):
        with suppress(SyntaxError):
            return ast.literal_eval(text[:end])
    raise AssertionError(f"No {option} is proposed in: {message}")
