"""Every pair of the driver's options, on two rods whose optimum SciPy finds from closed forms.

The margins are linear in normal loads, so first order is exact.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, product

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize, stats

import omrel
from tests.support import Counted, solved
from tests.tiers import campaign, slow

norm = stats.norm
STOCK, LOWER, UPPER = np.arange(4.35, 11, 0.6), 3.0, 12.0
COST, EDGE = 3e3, 4.0  # The model stops where the wear is this many deviations up.
SYSTEM = {"beta": 1.5, "beta_system": 3.0}
OPTIONS = {
    "beta_system": SYSTEM,
    "pf": {"pf": True},
    "pf_system": SYSTEM | {"pf_system": True},
    "calibrate": {"calibrate": 0.02},
    "correlation": {"correlation": {("load1", "load2"): 0.5}},
    "limit_states": {"limit_states": ["g1"]},
    "solve_for": {"solve_for": ["force"]},
    "parallel": SYSTEM | {"system": omrel.parallel("g1", "g2")},
    "multinormal": SYSTEM | {"system_method": "multinormal"},
    "Mean": {"objective": omrel.Mean(k=2)},
    "Quantile": {"objective": omrel.Quantile(0.95)},
    "ExpectedCost": {"objective": omrel.ExpectedCost(COST)},
    "catalogue": {"catalogue": {"a": STOCK, "b": STOCK}},
    "mixed": {"catalogue": {"a": STOCK}},
    "optimizer": {"optimizer": "COBYLA"},
    "ria": {"formulation": "ria"},
    "nearest": SYSTEM | {"allocation": "nearest"},
    "exact": {"surrogate": None},
    "mls": {"surrogate": "mls"},
    "fd": {"derivatives": "fd"},
    "on_error": {"on_error": "fail"},
    "verify": {"verify": 200},
    "max_runs": {"max_runs": 3000},
    "executor": {"executor": True},
    "journal": {"journal": True},
    "trade_off": {"trade_off": True},
}
ALTERNATIVES = [{"Mean", "Quantile", "ExpectedCost"}, {"catalogue", "mixed"}, {"exact", "mls"}]
REFUSED = {("limit_states", "parallel"): "'g2'"}
PAIRS = [p for p in combinations(OPTIONS, 2) if not any({*p} <= each for each in ALTERNATIVES)]


def rods(options):
    def function(a, b, load1, load2, price, wear, force):
        if "on_error" in options and wear.real > EDGE:
            raise om.AnalysisError("it is worn through")
        carried = force if "solve_for" in options else load1
        return {"f": price * (2 * a + b), "g1": a - carried, "g2": b - load2, "gap": force - load1}

    inputs = dict.fromkeys("ab", 9.0) | dict.fromkeys(["load1", "load2", "force"], 4.0)
    part = Counted(
        function, inputs | {"price": 1.0, "wear": 0.0}, {"f": 1, "g1": 1, "g2": 1, "gap": 1}
    )
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("rods", part, promotes=["*"])
    problem.model.add_objective("f")
    for size, margin in (("a", "g1"), ("b", "g2")):
        problem.model.add_design_var(size, lower=LOWER, upper=UPPER)
        problem.model.add_constraint(margin, lower=0)
    if "solve_for" in options:
        problem.model.add_design_var("force")
        problem.model.add_constraint("gap", equals=0)
    return problem


class Reference:
    def __init__(self, options):
        self.options, self.objective = options, options.get("objective")
        self.is_real = bool({"pf", "pf_system", "calibrate"} & options.keys())
        self.rho = 0.5 * ("correlation" in options)
        self.collapse = norm.sf(EDGE) * ("on_error" in options)
        self.is_priced = isinstance(self.objective, omrel.ExpectedCost)

    def system_pf(self, design):
        first, second = norm.sf(np.subtract(design, 4))
        nodes, weights = np.polynomial.hermite_e.hermegauss(60)
        given = np.subtract(design, 4)[:, None] - np.sqrt(self.rho) * nodes
        both = norm.sf(given / np.sqrt(1 - self.rho)).prod(axis=0) @ weights / weights.sum()
        own = both if "system" in self.options else first + second - both
        own = first if "limit_states" in self.options else own
        return own + self.collapse * (1 - own)

    def margins(self, design):
        """Each is in β, or for a deterministic constraint in its own units."""
        pf = norm.sf(np.subtract(design, 4))
        modes = norm.isf(pf + self.is_real * self.collapse * (1 - pf)) - self.options["beta"]
        if "limit_states" in self.options:
            modes[1] = design[1] - 4
        system = norm.isf(self.system_pf(design)) - self.options.get("beta_system", -8)
        return np.append(modes, system)

    def cost(self, design):
        spread = {omrel.Mean: 2, omrel.Quantile: norm.ppf(0.95)}.get(type(self.objective), 0)
        risk = self.is_priced * COST * self.system_pf(design)
        return (1 + 0.1 * spread) * (2 * design[0] + design[1]) + risk

    def least_cost(self):
        is_free = (
            self.is_real or self.is_priced or {"catalogue", "limit_states"} & self.options.keys()
        )
        if "allocation" in self.options and not is_free:  # Like floors lead to like targets.
            size = optimize.brentq(lambda x: self.margins([x, x])[-1], 5, 9)
            return self.cost([size, size])
        stock = self.options.get("catalogue", {})
        costs = []
        for held in product(*(stock.get(name, [None]) for name in "ab")):
            bounds = [(LOWER, UPPER) if each is None else (each, each) for each in held]
            design = np.array([8.0 if each is None else each for each in held])
            if None in held:
                margins = {"type": "ineq", "fun": self.margins}
                design = optimize.minimize(self.cost, design, bounds=bounds, constraints=margins).x
            costs += [self.cost(design)] * bool(self.margins(design).min() > -1e-5)
        return min(costs)


def arguments(options, pool, folder):
    given = {name: value for name, value in options.items() if name != "trade_off"}
    for suffix in ("", "_system"):
        if f"pf{suffix}" in given:
            given[f"pf{suffix}"] = norm.sf(given.pop(f"beta{suffix}"))
    if "optimizer" in given:
        given["optimizer"] = om.ScipyOptimizeDriver(optimizer=given["optimizer"], disp=False)
    if "executor" in given:
        given |= {"executor": pool, "factory": lambda: rods(options)}
    if "journal" in given:
        given["journal"] = folder / "runs.db"
    random = dict.fromkeys(["load1", "load2"], omrel.Normal(4, 1))
    random |= {"price": omrel.Normal(1, 0.1), "wear": omrel.Normal(0, 1)}
    return given | {"random": random, "seed": 0}


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
@pytest.mark.parametrize(
    "pair",
    [(campaign if at % 19 else slow)(pair, id="+".join(pair)) for at, pair in enumerate(PAIRS)],
)
def test_it_is_right_or_refused_by_name_before_any_run(pair, tmp_path):
    options = {"beta": 3.0} | OPTIONS[pair[0]] | OPTIONS[pair[1]]
    problem, reference = rods(options), Reference(options)
    with ThreadPoolExecutor(2) as pool:
        given = arguments(options, pool, tmp_path)
        problem.driver = omrel.SequentialDriver(**given)
        problem.setup()
        if pair in REFUSED:
            with pytest.raises(omrel.InputError, match=REFUSED[pair]):
                problem.run_driver()
            assert not problem.model.rods.points
            return
        if "trade_off" in options:
            name = "pf" if "pf" in given else "beta"
            easier = given[name] * (3 if name == "pf" else 0.5)
            result = omrel.trade_off(problem, **{name: [easier, given[name]]}).results[1]
        else:
            result = solved(problem)
    design = np.hstack([result.design[name] for name in "ab"])
    assert result.status == "confirmed", result.message
    assert all(result.design[name] in STOCK for name in options.get("catalogue", ()))
    # A real pf is checked to 2%, and three times that is 0.02 in β.
    assert reference.margins(design).min() > (-0.02 if reference.is_real else -1e-4)
    tolerance = 4e-3 if reference.is_real or "objective" in options else 1e-3
    assert result.objective == pytest.approx(reference.cost(design), rel=tolerance)
    assert result.objective == pytest.approx(reference.least_cost(), rel=tolerance)
