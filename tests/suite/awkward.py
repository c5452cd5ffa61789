"""Problems that each hold one difficulty: an aggregate, far modes, a mirror image, a tiny start."""

import numpy as np
from scipy.special import ndtr, ndtri

from tests.suite.case import (
    Case,
    Random,
    Range,
    kreisselmeier_steinhauser,
    numbered,
    ranges,
    scatter,
)

_AREAS, _LOADS = numbered("area", 8), numbered("load", 8)


def _rods(strength, **x):
    lengths = np.linspace(2, 1, 8)
    weight = 7.85e-3 * sum(length * x[area] for length, area in zip(lengths, _AREAS, strict=True))
    excess = [x[p] / (x[a] * strength) - 1 for p, a in zip(_LOADS, _AREAS, strict=True)]
    return weight, [kreisselmeier_steinhauser(excess, rho=50)]


KS_RODS = Case(
    name="ks-constraint",
    formulas=_rods,
    design=ranges(600, 50, 2000, _AREAS, ref=500),
    random={
        **scatter(_AREAS, cov=0.03),
        **{name: Random("Normal", 4e4 + 1e4 * i, cov=0.1) for i, name in enumerate(_LOADS)},
        "strength": Random("Normal", 250, cov=0.06),
    },
    upper=0.0,
    beta=3.0,
    optimum=37.1549,
    tolerance=2e-3,
)


def _mast(base, top, wall, wind, drag, pull, head, strength, modulus, gauge):
    """A tapered tube 30 m high, with a cable at 6 m, that may yield or buckle at 50 stations."""
    thickness, pressure, yielding, buckling = wall * gauge, 0.6 * drag * wind**2, [], []
    for height in 0.6 * np.arange(50):
        diameter, above = base + (top - base) * height / 30, 30 - height
        by_wind = pressure * above * (4 + above * (diameter + 2 * top) / 6)
        moment = np.sqrt(by_wind**2 + (pull * max(6 - height, 0)) ** 2)
        stress = (4 * moment / diameter + head) / (np.pi * diameter * thickness)
        yielding.append(stress / strength)
        buckling.append(2 * stress * diameter / (modulus * thickness))
    return 7850 * 15 * np.pi * (base + top) * wall, yielding + buckling


FAR_MODES = Case(
    name="far-modes",
    formulas=_mast,
    design={
        "base": Range(0.9, 0.3, 2, ref=0.9),
        "top": Range(0.8, 0.7, 2, ref=0.8),
        "wall": Range(0.012, 0.004, 0.04, ref=0.012),
    },
    random={
        "wind": Random("Normal", 30, 3),
        "drag": Random("Normal", 0.8, 0.06),
        "pull": Random("Normal", 2e5, 3e4),
        "head": Random("Normal", 1.5e5, 1.5e4),
        "strength": Random("Normal", 355e6, 14e6),
        "modulus": Random("Normal", 210e9, 5e9),
        "gauge": Random("Normal", 1, 0.02),
    },
    upper=1.0,
    beta=3.0,
    optimum=3064.16,
)

_BOTH_TAILS = float((-10 * ndtri(ndtr(-3) / 2)) ** (2 / 3))

MIRROR_POINT = Case(
    name="mirror-point",
    formulas=lambda size, load: (size**2, [1 - (load / size**3) ** 2]),
    design={"size": Range(4, 1, 10)},
    random={"load": Random("Normal", 0, 10)},
    beta_system=3.0,
    optimum=_BOTH_TAILS,
    true_optimum=_BOTH_TAILS,
)


def _panel(skin, doubler, load):
    return skin**2 + 2 * doubler**2, [50 * (skin + doubler) / load - 1]


SMALL_STARTS = tuple(
    Case(
        name=f"small-start-{count}",
        formulas=_panel,
        design={"skin": Range(skin, -10, 10, ref=1), "doubler": Range(doubler, -10, 10, ref=1)},
        random={"load": Random("Normal", 100, 10)},
        beta=3.0,
        optimum=2 / 3 * 2.6**2,
        true_optimum=2 / 3 * 2.6**2,
    )
    for count, (skin, doubler) in enumerate([(1, 1), (1, 1e-4), (1e-4, 1e-4)])
)
