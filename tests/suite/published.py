"""A dozen more problems from the literature.

Papers differ in the scatter and the bounds that they give these, so the data here define each
case, and its optimum comes from `reference.solve`.
"""

from dataclasses import replace

import numpy as np

from tests.suite.case import Case, Random, Range, numbered, ranges, scatter
from tests.suite.classic import YOUN_CHOI


def _normal(**std):
    return {name: Random("Normal", std=value) for name, value in std.items()}


def _welded_beam(weld, length, depth, width):
    """In N and mm."""
    force, span, modulus, rigidity = 26_688, 355.6, 206_850, 82_740
    throat, across = np.sqrt(2) * weld * length, (weld + depth) / 2
    direct = force / throat
    twist = force * (span + length / 2) / (throat * (length**2 / 12 + across**2))
    shear = np.sqrt((direct + twist * length / 2) ** 2 + (twist * across) ** 2)
    buckling = 4.013 * depth * width**3 * np.sqrt(modulus * rigidity) / (6 * span**2)
    buckling = buckling * (1 - depth / (4 * span) * np.sqrt(modulus / rigidity))
    return 6.74135e-5 * weld**2 * length + 2.93585e-6 * depth * width * (span + length), [
        1 - shear / 93.77,
        1 - 6 * force * span / (206.85 * depth**2 * width),
        1 - weld / width,
        1 - 4 * force * span**3 / (6.35 * modulus * depth**3 * width),
        buckling / force - 1,
    ]


def _spring(wire, coil, turns):
    shear = coil * (4 * coil - wire) / (12_566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    return (turns + 2) * coil * wire**2, [
        coil**3 * turns / (71_785 * wire**4) - 1,
        1 - shear,
        140.45 * wire / (coil**2 * turns) - 1,
        1 - (wire + coil) / 1.5,
    ]


def _hock_schittkowski(x1, x2, x3, x4, x5, x6, x7, x8, x9, x10):
    rest = (x3, x4, x5, x6, x7, x8, x9, x10)
    terms = zip((1, 4, 1, 2, 5, 7, 2, 1), rest, (10, 5, 3, 1, 0, 11, 10, 7), strict=True)
    cost = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + 45
    return cost + sum(weight * (x - centre) ** 2 for weight, x, centre in terms), [
        1 - (4 * x1 + 5 * x2 - 3 * x7 + 9 * x8) / 105,
        8 * x2 + 17 * x7 - 10 * x1 - 2 * x8,
        1 - (2 * x2 - 8 * x1 + 5 * x9 - 2 * x10) / 12,
        1 - (3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4) / 120,
        1 - (5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4) / 40,
        1 - (0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6) / 30,
        2 * x1 * x2 + 6 * x6 - x1**2 - 2 * (x2 - 2) ** 2 - 14 * x5,
        3 * x1 - 6 * x2 - 12 * (x9 - 8) ** 2 + 7 * x10,
    ]


def _bracket(strut, beam, depth, load, modulus, strength, density, span):
    """A beam that may yield, on a strut at 60° that may buckle. In N and m."""
    own_weight, sine = 9.81 * density * beam * depth * span, np.sqrt(3) / 2
    stress = 6 * span * (load / 3 + own_weight / 18) / (beam * depth**2)
    euler_load = np.pi**2 * modulus * depth * strut**3 / 12 * (1.5 * sine / span) ** 2
    mass = density * depth * span * (strut / (1.5 * sine) + beam)
    return mass, [strength - stress, euler_load - (3 * load + 1.5 * own_weight)]


def _roof_truss(steel, concrete, load, span, steel_modulus, concrete_modulus):
    flexibility = 3.81 / (concrete * concrete_modulus) + 1.13 / (steel * steel_modulus)
    return 20_224 * steel + 364 * concrete, [0.03 - load * span**2 / 2 * flexibility]


def _front_axle(web, flange, thickness, height, moment, torque):
    clear = height - 2 * thickness
    bending = 6 * height * moment / (flange * height**3 - (flange - web) * clear**3)
    shear = torque / (0.8 * flange * thickness**2 + 0.4 * web**3 * clear / thickness)
    return web * clear + 2 * flange * thickness, [460 - np.sqrt(bending**2 + 3 * shear**2)]


def _two_bars(area, reach, load, strength):
    length = np.sqrt(1 + reach**2)
    usage = 5 * load * length / (np.sqrt(65) * strength * area)
    return area * length, [1 - usage * (8 + 1 / reach), 1 - usage * (8 - 1 / reach)]


def _three_bars(outer, middle, load, strength):
    usage = load / (strength * outer * (np.sqrt(2) * outer + 2 * middle))
    shares = np.sqrt(2) * outer + middle, middle, np.sqrt(2) * outer
    return 100 * (np.sqrt(8) * outer + middle), [1 - usage * share for share in shares]


def _pressure_vessel(shell, head, radius, length):
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return cost + shell**2 * (3.1661 * length + 19.84 * radius), [
        shell - 0.0193 * radius,
        head - 0.00954 * radius,
        np.pi * radius**2 * (length + 4 * radius / 3) - 1_296_000,
        240 - length,
    ]


def _exponential(x1, x2):
    margin = (np.exp(0.8 * x1 - 1.2) + np.exp(0.7 * x2 - 0.6) - 5) / 10
    return (x1 + 2) ** 2 + (x2 + 2) ** 2 - 2 * x1 * x2, [margin]


_HS_START = dict(
    zip(numbered("x", 10), (2.17, 2.36, 8.77, 5.1, 0.99, 1.43, 1.32, 9.83, 8.28, 8.38), strict=True)
)

PUBLISHED = (
    Case(
        name="welded-beam",
        source="Lee and Lee, 2005",
        formulas=_welded_beam,
        design={
            "weld": Range(6.208, 3.175, 50.8),
            "length": Range(157.8, 10, 254),
            "depth": Range(210.6, 10, 254),
            "width": Range(6.208, 1, 50.8),
        },
        random=_normal(weld=0.1693, length=0.1693, depth=0.0107, width=0.0107),
        beta=3.0,
        optimum=2.59132,
    ),
    Case(
        name="spring",
        source="Arora, 1989, with scatter",
        formulas=_spring,
        design={
            "wire": Range(0.05, 0.03, 0.1),
            "coil": Range(0.5, 0.25, 1),
            "turns": Range(10, 5, 15),
        },
        random=_normal(wire=0.001, coil=0.01, turns=0.3),
        beta=3.0,
        optimum=0.021715,
    ),
    Case(
        name="hock-schittkowski-113",
        source="Hock and Schittkowski, 1981; Lee and Lee, 2005",
        formulas=_hock_schittkowski,
        design={name: Range(start, 0, 15) for name, start in _HS_START.items()},
        random=scatter(_HS_START, std=0.02),
        beta=3.0,
        optimum=27.7466,
    ),
    Case(
        name="bracket",
        source="Chateauneuf and Aoues, 2008",
        formulas=_bracket,
        design=ranges(0.2, 0.05, 0.3, ["strut", "beam", "depth"]),
        random={
            **scatter(["strut", "beam", "depth"], cov=0.05),
            "load": Random("Gumbel", 1e5, cov=0.15),
            "modulus": Random("Gumbel", 2e11, cov=0.08),
            "strength": Random("Lognormal", 225e6, cov=0.08),
            "density": Random("Weibull", 7860, cov=0.1),
            "span": Random("Normal", 5, cov=0.05),
        },
        beta=2.0,
        optimum=1381.74,
    ),
    Case(
        name="roof-truss",
        source="Song, Lu and Qiao, 2009; Rashki, Miri and Moghaddam, 2014",
        formulas=_roof_truss,
        design={"steel": Range(1e-3, 6e-4, 1.2e-3), "concrete": Range(0.042, 0.018, 0.063)},
        random={
            **_normal(steel=5.9852e-5, concrete=0.0048),
            "load": Random("Normal", 20_000, 1400),
            "span": Random("Normal", 12, 0.12),
            "steel_modulus": Random("Normal", 1e11, 6e9),
            "concrete_modulus": Random("Normal", 2e10, 1.2e9),
        },
        beta=2.5,
        optimum=34.3417,
    ),
    Case(
        name="front-axle",
        source="An I-beam in bending and torsion, after Zhang and Liu, 2002",
        formulas=_front_axle,
        design={
            "web": Range(12, 10, 20),
            "flange": Range(75, 60, 120),
            "thickness": Range(12, 10, 20),
            "height": Range(85, 70, 120),
        },
        random={
            **_normal(web=0.06, flange=0.325, thickness=0.07, height=0.425),
            "moment": Random("Normal", 3.5e6, 7.5e5),
            "torque": Random("Normal", 3.1e6, 5.5e5),
        },
        beta=3.0,
        optimum=2145.64,
        has_one_optimum=False,  # thick flanges can carry the torque in place of a thick web
    ),
    Case(
        name="two-bar-truss",
        source="Jin, Du and Chen, 2003",
        formulas=_two_bars,
        design={"area": Range(10, 0.2, 20), "reach": Range(1, 0.1, 1.6)},
        random={
            **scatter(["area", "reach"], cov=0.02),
            "load": Random("Gumbel", 800, 200),
            "strength": Random("Lognormal", 1050, 250),
        },
        beta=3.0,
        optimum=16.4773,
    ),
    Case(
        name="three-bar-truss",
        source="Nowacki, 1974, with scatter",
        formulas=_three_bars,
        design=ranges(1, 0.1, 3, ["outer", "middle"]),
        random={
            **scatter(["outer", "middle"], cov=0.02),
            "load": Random("Gumbel", 2, 0.2),
            "strength": Random("Lognormal", 2, 0.1),
        },
        beta=3.0,
        optimum=397.760,
    ),
    Case(
        name="pressure-vessel",
        source="Sandgren, 1990, with scatter",
        formulas=_pressure_vessel,
        design={
            **ranges(1.5, 0.1, 3, ["shell", "head"]),
            "radius": Range(60, 10, 200),
            "length": Range(100, 10, 200),
        },
        random=_normal(shell=0.02, head=0.02, radius=0.5, length=1.0),
        beta=3.0,
        optimum=7103.43,
    ),
    Case(
        name="product",
        source="Aoues and Chateauneuf, 2010",
        formulas=lambda d1, d2, x1, x2: (d1**2 + d2**2, [d1 * d2 * x2**2 / 5 - x1]),
        design=ranges(12, 0, 15, ["d1", "d2"]),
        random={"x1": Random("Normal", 5, cov=0.3), "x2": Random("Normal", 3, cov=0.3)},
        beta=2.32,
        optimum=63.0932,
    ),
    Case(
        name="exponential",
        source="Youn, Choi and Du, 2005",
        formulas=_exponential,
        design=ranges(5, 0, 10, ["x1", "x2"]),
        random=scatter(["x1", "x2"], std=0.6),
        beta=3.0,
        optimum=37.3957,
    ),
    replace(
        YOUN_CHOI,
        name="youn-choi-gumbel",
        random=scatter(["x1", "x2"], "Gumbel", std=0.6),
        optimum=7.34699,
        tolerance=1e-3,
    ),
)
