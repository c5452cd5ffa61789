"""Reliability problems with known probabilities of failure, as models with or without gradients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import openmdao.api as om
from scipy import integrate, special, stats

import omrel


class Vector(om.ExplicitComponent):
    """g = formulas(*x) for scalar inputs, which it differentiates by complex step."""

    def __init__(self, formulas, names, modes):
        super().__init__()
        self.formulas, self.names, self.modes = formulas, names, modes
        self.runs = 0

    def setup(self):
        for name in self.names:
            self.add_input(name, 1.0)
        self.add_output("g", shape=self.modes)
        self.declare_partials("*", "*")

    def compute(self, inputs, outputs):
        self.runs += 1
        outputs["g"] = self.formulas(*inputs.asarray())

    def compute_partials(self, inputs, partials):
        points = inputs.asarray()[:, None] + 1e-30j * np.eye(len(self.names))
        slopes = np.imag(self.formulas(*points)).reshape(self.modes, -1) / 1e-30
        for name, slope in zip(self.names, slopes.T, strict=True):
            partials["g", name] = slope


class Known(NamedTuple):
    """`formulas` takes the variables in order, and gives one g or a list."""

    name: str
    formulas: Callable
    variables: list
    pf: float
    system: Any = None

    def model(self, gradients=False, **options):
        random = {f"x{at}": each for at, each in enumerate(self.variables)}
        if not gradients:
            return omrel.UncertainModel.from_function(
                lambda **x: {"g": np.array(self.formulas(*(x[name] for name in random)))},
                random=random,
                **options,
            )
        modes = np.size(self.formulas(*np.ones(len(random))))
        component = Vector(self.formulas, list(random), modes)
        return omrel.UncertainModel(component, random=random, limit_states=["g"], **options)


def least(*values):
    """A minimum that takes complex steps."""
    values = np.array(values)
    return np.take_along_axis(values, values.real.argmin(axis=0)[None], axis=0)[0]


def normals(count):
    return [omrel.Normal(0, 1)] * count


def mean_over_normal(function):
    return integrate.quad(lambda v: stats.norm.pdf(v) * function(v), -9, 9, epsabs=0, limit=200)[0]


def branches(a, b):
    bend, along = 3 + 0.1 * (a - b) ** 2, (a + b) / 2**0.5
    return [bend - along, bend + along, a - b + 6 / 2**0.5, b - a + 6 / 2**0.5]


def oscillator(mass, first, second, yielding, force, duration):
    frequency = np.sqrt((first + second) / mass)
    return 3 * yielding - 2 * force / (first + second) * np.sin(frequency * duration / 2)


_BRANCHES = mean_over_normal(lambda v: 1 if abs(v) > 3 else 2 * special.ndtr(-3 - 0.2 * v**2))
_SPRINGS = [(1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (1, 0.2)]

# The first three are those of Echard, Gayton and Lemaire, 2011. Where there is no closed form, pf
# is from numerical integration without omrel.
FOUR_BRANCH = Known("four branches", lambda a, b: least(*branches(a, b)), normals(2), _BRANCHES)
OSCILLATOR = Known("oscillator", oscillator, [omrel.Normal(*each) for each in _SPRINGS], 0.02859)
LOGNORMALS = Known(
    "40 lognormals",
    lambda *x: 40 + 0.6 * 40**0.5 - sum(x),
    [omrel.Lognormal(1, 0.2)] * 40,
    1.9815e-3,
)
OTHERS = (
    Known("four modes", branches, normals(2), _BRANCHES),
    Known(
        "parabola at 1e-7",
        lambda a, b, c: 5 - a + 0.1 * (b + c) ** 2 / 2,
        normals(3),
        mean_over_normal(lambda v: special.ndtr(-5 - 0.1 * v**2)),
    ),
    Known(
        "parallel",
        lambda a, b, c: [np.exp(2) - np.exp(a), 2.5 - b + 0.2 * c**2],
        normals(3),
        special.ndtr(-2) * mean_over_normal(lambda v: special.ndtr(-2.5 - 0.2 * v**2)),
        omrel.parallel("g"),
    ),
    Known(
        "nested",
        lambda a, b, c, d: [1.5 - a, np.sinh(2 - b), 27 - c**3, 9 - d**2],
        normals(4),
        1
        - (1 - special.ndtr(-1.5) * special.ndtr(-2)) * special.ndtr(3) * (2 * special.ndtr(3) - 1),
        omrel.series(omrel.parallel("g[0]", "g[1]"), "g[2]", "g[3]"),
    ),
    Known(
        "product of 8",
        lambda *x: 3.2 - np.prod(x, axis=0),
        [omrel.Lognormal(1, 0.15)] * 8,
        stats.lognorm.sf(3.2, np.sqrt(8 * np.log(1.0225)), scale=1.0225**-4),
    ),
    Known(
        "sphere in 5",
        lambda *u: 4.5 - np.sqrt(1e-3 + sum((each - 0.5) ** 2 for each in u)),
        normals(5),
        stats.ncx2.sf(4.5**2 - 1e-3, 5, 1.25),
    ),
    Known(
        "bowl in 20",
        lambda a, *u: 2.5 - a + 0.03 * sum(each**2 for each in u),
        normals(20),
        stats.chi2(19).expect(lambda v: special.ndtr(-2.5 - 0.03 * v)),
    ),
    Known(
        "ripples",
        lambda a, b: 2.5 - a + 0.5 * np.sin(3 * b),
        normals(2),
        mean_over_normal(lambda v: special.ndtr(-2.5 - 0.5 * np.sin(3 * v))),
    ),
    Known(
        "least of 8",
        lambda *u: least(*(3 + 0.1 * at - (each + u[8]) / 2**0.5 for at, each in enumerate(u[:8]))),
        normals(9),
        mean_over_normal(lambda v: 1 - special.ndtr(2**0.5 * (3 + 0.1 * np.arange(8)) - v).prod()),
    ),
    Known(
        "hidden branch",
        lambda a, b, c: least(1 - a / 3.3, 10 * (3.1 - b), 3.5 + c),
        normals(3),
        1 - special.ndtr([3.3, 3.1, 3.5]).prod(),
    ),
)
KNOWN = {each.name: each for each in (FOUR_BRANCH, OSCILLATOR, LOGNORMALS, *OTHERS)}
