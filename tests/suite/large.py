"""Problems of any size whose optima are known: in closed form, or by SciPy alone.

They use public names alone, so that an earlier release can run them too.
"""

import numpy as np
import openmdao.api as om
from scipy import optimize

import omrel

LOAD = omrel.Lognormal(1, cov=0.2)
RANDOM = {"load": LOAD, "modulus": omrel.Lognormal(1, cov=0.08)}
_SPREAD = np.sqrt(np.log1p(0.2**2))


def load_at(beta):
    return np.exp(beta * _SPREAD - _SPREAD**2 / 2)


class Formulas(om.ExplicitComponent):
    """Its `function` maps the inputs to each output's value and its partials by name."""

    def __init__(self, function, inputs):
        super().__init__()
        self.function, self.starts, self.runs = function, inputs, 0

    def setup(self):
        for name, start in self.starts.items():
            self.add_input(name, start)
        for name, (value, partials) in self.function(**self.starts).items():
            self.add_output(name, np.atleast_1d(value))
            self.declare_partials(name, list(partials))

    def compute(self, inputs, outputs):
        self.runs += 1
        for name, (value, _) in self.function(**inputs).items():
            outputs[name] = value

    def compute_partials(self, inputs, jacobian):
        for name, (_, partials) in self.function(**inputs).items():
            for by, slopes in partials.items():
                jacobian[name, by] = slopes


def problem_of(function, start, bounds, random, inputs=None, constraints=None, **options):
    """It minimizes f by the array x, and g is its limit state."""
    inputs = {"x": start} | (inputs or {name: np.ones(1) for name in random})
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("formulas", Formulas(function, inputs), promotes=["*"])
    problem.model.add_design_var("x", lower=bounds[0], upper=bounds[1])
    problem.model.add_objective("f")
    for name, bound in (constraints or {}).items():
        problem.model.add_constraint(name, **bound)
    if not {"pf", "pf_system", "beta_system", "objective"} & options.keys():
        options.setdefault("beta", 3.0)
    problem.driver = omrel.SequentialDriver(random=random, limit_states=["g"], seed=0, **options)
    return problem.setup()


def mean_of(x):
    return x.mean(), {"x": np.full(x.size, 1 / x.size)}


class Beam:
    """A cantilever under a tip load, whose pieces each have a height. Their mean is to be least.

    Its limit state is a plane in standard normal space, so first order is exact.
    """

    def __init__(self, pieces):
        self.arm = (np.arange(pieces) + 0.5) / pieces

    def __call__(self, x, load, modulus):
        terms = load * self.arm**2 / (modulus * x**3 * x.size)
        sag = terms.sum()
        partials = {
            "x": 3 * terms / x,
            "load": -sag / load,
            "modulus": np.full(1, sag) / modulus[0],
        }
        if modulus.size > 1:
            partials["modulus"] = terms / modulus
        return {"f": mean_of(x), "g": (1 - sag, partials)}

    def problem(self, random=RANDOM, modulus=(1.0,), **options):
        inputs = {"load": np.ones(1), "modulus": np.array(modulus)}
        return problem_of(self, np.full(self.arm.size, 2.0), (1e-3, 10), random, inputs, **options)

    def at_the_means(self):
        """At β = 0 a normal variable stays at its mean."""
        return self.problem({"load": omrel.Normal(1, 0.2)}, beta=0.0)

    def optimum_for(self, load_over_modulus):
        """Each height goes as the root of its arm."""
        return load_over_modulus ** (1 / 3) * np.sqrt(self.arm).mean() ** (4 / 3)

    def optimum(self, beta):
        of_load, of_modulus = np.log1p([0.2**2, 0.08**2])
        exponent = (of_modulus - of_load) / 2 + beta * np.sqrt(of_load + of_modulus)
        return self.optimum_for(np.exp(exponent))


class Planes:
    """Each of many modes is linear, in five design variables and three standard normal ones."""

    def __init__(self, modes):
        generator = np.random.default_rng(0)
        self.by_design = generator.uniform(0.1, 1, (modes, 5))
        self.by_random = generator.normal(size=(modes, 3))
        self.by_random /= np.linalg.norm(self.by_random, axis=1, keepdims=True)
        self.loads = generator.uniform(2, 6, modes)

    def __call__(self, x, u):
        partials = {"x": self.by_design, "u": -self.by_random}
        return {
            "f": (x.sum(), {"x": np.ones(5)}),
            "g": (self.beta(x) - self.by_random @ u, partials),
        }

    def beta(self, x):
        return self.by_design @ x - self.loads

    def problem(self, **options):
        random, inputs = {"u": omrel.Normal(np.zeros(3), 1)}, {"u": np.zeros(3)}
        return problem_of(self, np.full(5, 10.0), (0.1, 50), random, inputs, **options)

    def optimum(self, beta):
        program = np.ones(5), -self.by_design, -self.loads - beta
        return optimize.linprog(*program, bounds=(0.1, 50)).fun
