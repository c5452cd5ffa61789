"""A gearbox and a car's side structure: many modes, of which few bind."""

from dataclasses import replace

import numpy as np

from tests.suite.case import Case, Random, Range, numbered, scatter


def _speed_reducer(b, m, z, l1, l2, d1, d2):
    gears = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934)
    usage = [27 / (b * m**2 * z), 397.5 / (b * m**2 * z**2), m * z / 40, 5 * m / b, b / (12 * m)]
    shafts = 0.0
    for span, d, torque, limit, clearance in (l1, d1, 16.9e6, 110, 1.5), (l2, d2, 157.5e6, 85, 1.1):
        shafts = shafts + d**2 * (7.477 * d + 0.7854 * span - 1.508 * b)
        usage += [
            1.93 * span**3 / (m * z * d**4),
            np.sqrt((745 * span / (m * z)) ** 2 + torque) / (limit * d**3),
            (clearance * d + 1.9) / span,
        ]
    return gears + shafts, [1 - each for each in usage]


def _from_midpoints(**bounds):
    return {name: Range((low + high) / 2, low, high) for name, (low, high) in bounds.items()}


_GEARBOX = _from_midpoints(
    b=(2.6, 3.6), m=(0.7, 0.8), z=(17, 28), l1=(7.3, 8.3), l2=(7.3, 8.3), d1=(2.9, 3.9), d2=(5, 5.5)
)

SPEED_REDUCER = Case(
    name="speed-reducer",
    source="Golinski, 1970; Lee and Lee, 2005",
    formulas=_speed_reducer,
    design=_GEARBOX,
    random=scatter(_GEARBOX, std=0.005),
    beta=3.0,
    optimum=3038.61,
    true_optimum=3038.61,
)

# Each response is a polynomial: its limit, its constant, and the coefficient of each product.
# fmt: off
_WEIGHT = (1.98, {(1,): 4.9, (2,): 6.67, (3,): 6.98, (4,): 4.01, (5,): 1.78, (7,): 2.73})
_INJURIES = (
    (1.0, 1.16, {(2, 4): -0.3717, (2, 10): -0.00931, (3, 9): -0.484, (6, 10): 0.01343}),
    (32.0, 28.98, {(3,): 3.818, (1, 2): -4.2, (5, 10): 0.0207, (6, 9): 6.63, (7, 8): -7.7,
                   (9, 10): 0.32}),
    (32.0, 33.86, {(3,): 2.95, (10,): 0.1792, (1, 2): -5.057, (2, 8): -11, (5, 10): -0.0215,
                   (7, 8): -9.98, (8, 9): 22}),
    (32.0, 46.36, {(2,): -9.9, (1, 8): -12.9, (3, 10): 0.1107}),
    (0.32, 0.261, {(1, 2): -0.0159, (1, 8): -0.188, (2, 7): -0.019, (3, 5): 0.0144,
                   (5, 10): 0.0008757, (6, 9): 0.08045, (8, 11): 0.00139, (10, 11): 0.00001575}),
    (0.32, 0.214, {(5,): 0.00817, (1, 8): -0.131, (1, 9): -0.0704, (2, 6): 0.03099, (2, 7): -0.018,
                   (3, 8): 0.0208, (3, 9): 0.121, (5, 6): -0.00364, (5, 10): 0.0007715,
                   (6, 10): -0.0005354, (8, 11): 0.00121}),
    (0.32, 0.74, {(2,): -0.61, (2, 2): 0.227, (3, 8): -0.163, (3, 10): 0.001232, (7, 9): -0.166}),
    (4.01, 4.72, {(4,): -0.5, (2, 3): -0.19, (4, 10): -0.0122, (6, 10): 0.009325,
                  (11, 11): 0.000191}),
    (9.9, 10.58, {(1, 2): -0.674, (2, 8): -1.95, (3, 10): 0.02054, (4, 10): -0.0198,
                  (6, 10): 0.028}),
    (15.69, 16.45, {(3, 7): -0.489, (5, 6): -0.843, (9, 10): 0.0432, (9, 11): -0.0556,
                    (11, 11): -0.000786}),
)
# fmt: on


def _side_impact(**x):
    def polynomial(total, terms):
        for numbers, term in terms.items():
            for number in numbers:
                term = term * x[f"x{number}"]
            total = total + term
        return total

    return polynomial(*_WEIGHT), [limit - polynomial(*rest) for limit, *rest in _INJURIES]


SIDE_IMPACT = Case(
    name="side-impact",
    source="Youn, Choi, Yang and Gu, 2004, with the bounds and limits of Dakota's test",
    formulas=_side_impact,
    design=_from_midpoints(
        x1=(0.5, 1.5),
        x2=(1.1, 1.35),
        x3=(0.5, 1.5),
        x4=(1.0, 1.5),
        x5=(0.875, 2.625),
        x6=(0.9, 1.2),
        x7=(0.4, 1.2),
    ),
    random={
        **scatter(numbered("x", 7), std=0.03),
        "x8": Random("Normal", 0.345, 0.006),
        "x9": Random("Normal", 0.192, 0.006),
        **scatter(["x10", "x11"], mean=0.0, std=10.0),
    },
    beta=3.0,
    optimum=29.3222,
    true_optimum=30.65,
)

# The pubic force has two design points. With only one of them the optimum would be 24.873, where
# the real probability is 0.174 against the target's 0.10.
SIDE_IMPACT_SYSTEM = replace(
    SIDE_IMPACT,
    name="side-impact-system",
    beta=None,
    beta_system=1.2815516,
    optimum=25.1052,
    true_optimum=25.192,
)
