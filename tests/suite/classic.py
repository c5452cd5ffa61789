"""The small problems by which papers on reliability-based design compare their methods."""

from dataclasses import replace

import numpy as np

from tests.suite.case import Case, Random, Range, least, ranges, scatter


def _youn_choi(x1, x2):
    ellipse = (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120
    return x1 + x2, [x1**2 * x2 / 20 - 1, ellipse - 1, 80 / (x1**2 + 8 * x2 + 5) - 1]


YOUN_CHOI = Case(
    name="youn-choi",
    source="Youn and Choi, 2004",
    formulas=_youn_choi,
    design=ranges(5, 0, 10, ["x1", "x2"]),
    random=scatter(["x1", "x2"], std=0.3),
    beta=3.0,
    optimum=6.72566,
    tolerance=3e-4,
)

YOUN_CHOI_SYSTEM = replace(
    YOUN_CHOI, name="youn-choi-system", beta=2.0, beta_system=3.0, optimum=6.82105
)


def _worst_of_youn_choi(x1, x2):
    cost, margins = _youn_choi(x1, x2)
    return cost, [least(margins)]


YOUN_CHOI_MIN = replace(
    YOUN_CHOI,
    name="youn-choi-min",
    formulas=_worst_of_youn_choi,
    true_optimum=6.8232,
    tolerance=1e-3,
)


def _quartic(x1, x2):
    y, z = 0.9063 * x1 + 0.4226 * x2 - 6, 0.4226 * x1 - 0.9063 * x2
    margins = _youn_choi(x1, x2)[1]
    margins[1] = 1 - z - y**2 * (1 + y - 0.6 * y**2)
    return -((x1 + x2 - 10) ** 2) / 30 - (x1 - x2 + 10) ** 2 / 120, margins


QUARTIC = replace(
    YOUN_CHOI,
    name="quartic",
    formulas=_quartic,
    optimum=-1.72474,
    true_optimum=-1.73278,
    tolerance=1e-3,
    has_one_optimum=False,
)


def _sine(x1, x2):
    waves = x1 * np.sin(4 * x1) + 1.1 * x2 * np.sin(2 * x2)
    return (x1 - 3.7) ** 2 + (x2 - 4) ** 2, [-waves, x1 + x2 - 3]


SINE_2 = Case(
    name="sine-2",
    source="Lee and Jung, 2008",
    formulas=_sine,
    design={"x1": Range(2.5, 0, 3.7), "x2": Range(2.5, 0, 4)},
    random=scatter(["x1", "x2"], std=0.1),
    beta=2.0,
    optimum=1.30383,
    true_optimum=1.32591,
    has_one_optimum=False,
)

SINE_3 = replace(SINE_2, name="sine-3", beta=3.0, optimum=1.54697, true_optimum=1.58963)


def _short_column(b, h, P, M, Y):
    squash_load = b * h * Y
    return b * h, [1 - 4 * M / (squash_load * h) - (P / squash_load) ** 2]


SHORT_COLUMN = Case(
    name="short-column",
    source="Kuschel and Rackwitz, 1997",
    formulas=_short_column,
    design={"b": Range(10, 5, 15), "h": Range(15, 15, 25)},
    random={
        "P": Random("Normal", 500, 100),
        "M": Random("Normal", 2000, 400),
        "Y": Random("Lognormal", 5, 0.5),
    },
    correlation={("P", "M"): 0.5},
    beta=2.5,
    optimum=216.7125,
    tolerance=3e-4,
)


def _cantilever(w, t, R, E, X, Y):
    stress = 600 * (Y / t + X / w) / (w * t)
    deflection = 4e6 * np.sqrt(Y**2 / t**4 + X**2 / w**4) / (E * w * t)
    return w * t, [1 - stress / R, 1 - deflection / 2.2535]


CANTILEVER = Case(
    name="cantilever",
    source="Wu, Shin, Sues and Cesare, 2001",
    formulas=_cantilever,
    design=ranges(2.5, 1, 10, "wt"),
    random={
        "R": Random("Normal", 40_000, 2000),
        "E": Random("Normal", 2.9e7, 1.45e6),
        "X": Random("Normal", 500, 100),
        "Y": Random("Normal", 1000, 100),
    },
    beta=3.0,
    optimum=9.52025,
    tolerance=3e-4,
)


def _steel_column(b, t, h, Fs, E, F0, P1, P2, P3):
    """The published modulus puts the whole study beyond the pole at the Euler load."""
    force, inertia = P1 + P2 + P3, b * t * h**2 / 2
    amplification = 1 / (1 - force * 7500**2 / (np.pi**2 * E * inertia))
    return b * t + 5 * h, [Fs - force / (b * t) * (0.5 + amplification * F0 / h)]


STEEL_COLUMN = Case(
    name="steel-column",
    source="Kuschel and Rackwitz, 1997",
    formulas=_steel_column,
    design={"b": Range(300, 200, 400), "t": Range(20, 10, 30), "h": Range(300, 100, 500)},
    random={
        "b": Random("Lognormal", std=3),
        "t": Random("Lognormal", std=2),
        "h": Random("Lognormal", std=5),
        "Fs": Random("Lognormal", 400, 35),
        "E": Random("Weibull", 21_000, 4200),
        "F0": Random("Normal", 30, 10),
        "P1": Random("Normal", 5e5, 5e4),
        **scatter(["P2", "P3"], "Gumbel", mean=6e5, std=9e4),
    },
    beta=3.132,
    optimum=3999.96,
    true_optimum=4058.0,
    has_one_optimum=False,
)
