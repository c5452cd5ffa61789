"""One small problem for each kind of uncertain input, with a map from u that is not omrel's.

Each has one design variable `d`, which is also the objective, and one limit state `g`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import openmdao.api as om
from scipy import optimize, special, stats

import omrel
from tests.support import Counted, nearest_distance

BETA = 2.5
POINTS = np.linspace(0, 3, 12)
WEIGHTS = np.linspace(1, 2, 12) / 18
TESTS = [3.1, 4.6, 3.9, 5.2, 4.0, 3.4, 4.4]
HISTOGRAM = stats.rv_histogram(([1, 4, 6, 3, 2], np.arange(2.0, 8.0)), density=False)
_values, _vectors = np.linalg.eigh(np.exp(-(((POINTS[:, None] - POINTS) / 2.5) ** 2)))
ROOT = (_vectors * np.sqrt(_values.clip(0)))[:, -6:]


@dataclass
class Kind:
    random: dict
    inputs: Callable  # from the design and u, whose first axis runs over its elements
    size: int = 1
    correlation: dict | None = None

    def component(self):
        start = {"d": 9.0, "x": 4.0, "y": 0.0, "field": np.zeros(POINTS.size)}
        return Counted(lambda **x: {"g": margin(**x), "f": x["d"]}, start, {"g": 1, "f": 1})

    def group(self):
        group = om.Group()
        group.add_subsystem("model", self.component(), promotes=["*"])
        group.add_design_var("d", lower=3, upper=20)
        group.add_objective("f")
        group.add_constraint("g", lower=0)
        return group

    def model(self, **options):
        options |= {"random": self.random, "correlation": self.correlation}
        return omrel.UncertainModel(self.component, limit_states=["g"], design=["d"], **options)

    def vectorized(self):
        def function(d, x=4.0, y=0.0, field=None):
            return {"g": margin(d, x, y, 0 * WEIGHTS if field is None else field)}

        options = {"random": self.random, "correlation": self.correlation, "vectorized": True}
        return omrel.UncertainModel.from_function(function, design={"d": self.optimum}, **options)

    def g(self, d, u):
        return margin(**{"d": d, "x": 4.0, "y": 0.0, "field": 0 * WEIGHTS} | self.inputs(d, u))

    def beta(self, d):
        return nearest_distance(lambda u: self.g(d, u), self.size, starts=2)

    @cached_property
    def optimum(self):
        """Where the least g on the sphere of radius BETA is zero."""
        sphere = {"type": "eq", "fun": lambda u: u @ u - BETA**2}
        starts = np.outer([1, -1], np.full(self.size, BETA / self.size**0.5))

        def least(d):
            found = (
                optimize.minimize(lambda u: self.g(d, u), u, constraints=sphere, tol=1e-11).fun
                for u in starts
            )
            return min(found)

        return optimize.newton(least, 7.0, tol=1e-8)

    @cached_property
    def sample(self):
        return self.g(self.optimum, np.random.default_rng(0).normal(size=(self.size, 300_000)))


def margin(d, x, y, field):
    return d - x - y - field @ WEIGHTS


def _of_x(given, exact):
    return Kind({"x": given}, lambda d, u: {"x": exact.ppf(special.ndtr(u[0]))})


def _clayton(d, u):
    """τ = 0.5 is θ = 2."""
    first, level = special.ndtr(u)
    second = (1 + (level ** (-2 / 3) - 1) / first**2) ** -0.5
    return {"x": 4 + u[0], "y": 0.5 * special.ndtri(second)}


def _field(marginal):
    return omrel.RandomField(
        marginal, points=POINTS, length=2.5, kernel="gaussian", variance=0.9999
    )


_PAIR = {"x": omrel.Normal(4, 1), "y": omrel.Normal(0, 0.5)}
_LOG_STD = np.log(1 + 0.3**2) ** 0.5
KINDS = {
    "cut": _of_x(omrel.Normal(4, 1, lower=3, upper=6.8), stats.truncnorm(-1, 2.8, 4, 1)),
    "histogram": _of_x(HISTOGRAM, HISTOGRAM),
    "fit": _of_x(
        omrel.fit(TESTS, family="normal"),
        stats.t(6, np.mean(TESTS), np.std(TESTS, ddof=1) * (8 / 7) ** 0.5),
    ),
    "tolerance on the design": Kind(
        {"d": omrel.Normal(cov=0.1, within=2), "x": omrel.Normal(4, 0.3)},
        lambda d, u: {
            "d": d * (1 + 0.1 * special.ndtri(special.ndtr([-2, 2]) @ special.ndtr([-u[0], u[0]]))),
            "x": 4 + 0.3 * u[1],
        },
        size=2,
    ),
    "uniform on the design": Kind(
        {"d": omrel.Uniform(cov=0.1), "x": omrel.Normal(4, 0.3)},
        lambda d, u: {"d": d * (1 + 0.03**0.5 * special.erf(u[0] / 2**0.5)), "x": 4 + 0.3 * u[1]},
        size=2,
    ),
    "copula": Kind(_PAIR, _clayton, 2, {("x", "y"): omrel.Copula("clayton", tau=0.5)}),
    "as one": Kind(_PAIR, lambda d, u: {"x": 4 + u[0], "y": -0.5 * u[0]}, 1, {("x", "y"): -1}),
    "field": Kind(
        {"field": _field(omrel.Lognormal(2, cov=0.3)), "x": omrel.Normal(4, 0.3)},
        lambda d, u: {
            "field": 2 * np.exp(_LOG_STD * (ROOT @ u[1:]).T - _LOG_STD**2 / 2),
            "x": 4 + 0.3 * u[0],
        },
        size=7,
    ),
}
