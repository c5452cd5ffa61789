"""Seeded random design problems, for tuning and testing on problems that nobody chose."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from tests.suite import branches
from tests.suite.case import Case, Random, Range, greatest, kreisselmeier_steinhauser, numbered
from tests.suite.space import Space

OPTIMA = Path(__file__).with_name("generated_optima.json")

_WRITINGS = {
    "ratio": lambda usage: 1 - usage,
    "square": lambda usage: 1 - usage**2,
    "margin": lambda usage: 1 / usage - 1,
    "log": lambda usage: -np.log(usage),
}
_AGGREGATES = {
    "max": greatest,
    "ks": lambda usages: kreisselmeier_steinhauser(usages, rho=50),
    "p-norm": lambda usages: sum(usage**30 for usage in usages) ** (1 / 30),
}


@cache
def stored_optima():
    """By seed: the optimum, whether it seems the only one, and its design."""
    return {int(seed): entry for seed, entry in json.loads(OPTIMA.read_text()).items()}


def generated(seed):
    """`source` lists the case's traits. The optimum is NaN unless it is stored for this seed."""
    optimum, is_unique, _ = stored_optima().get(seed, (np.nan, False, None))
    return replace(draw(seed)[0], optimum=optimum, has_one_optimum=is_unique)


def draw(seed):
    """The case, and its natural design, at which the near modes are about at their target."""
    rng = np.random.default_rng([seed, 1])
    counts = branches.Counts(rng.integers(2, 11), rng.integers(1, 5), rng.integers(1, 3))
    start = rng.choice(["feasible", "infeasible", "anywhere", "tiny"], p=[0.3, 0.3, 0.25, 0.15])
    sizes = _units(rng, counts.sizes, decades=3)
    design = _design(rng, sizes, start)
    parameters, correlation = _parameters(rng, counts)
    targets = _targets(rng)
    case = Case(
        name=f"generated-{seed}",
        formulas=None,
        design=design,
        random=_tolerances(rng, sizes, is_relative=start == "tiny") | parameters,
        correlation=correlation,
        **targets,
    )
    standardized = _standardizer(case, sizes, counts)
    modes, traits = _modes(rng, case, sizes, counts, standardized)
    cost = _cost(rng, counts.sizes)

    def formulas(**values):
        variables = standardized(values)
        return cost(variables.sizes), [mode(variables) for mode in modes]

    traits = [f"{counts.sizes}+{len(parameters)} inputs", f"{len(modes)} modes", *traits]
    traits += [f"{start} start", *targets, *["correlated"] * bool(correlation)]
    return replace(case, formulas=formulas, source=", ".join(traits)), sizes


def _units(rng, count, decades):
    """Wild half of the time."""
    return 10 ** (rng.uniform(-decades, decades, count) * rng.integers(2))


def _design(rng, sizes, start):
    count = len(sizes)
    lower, upper = rng.uniform(0.2, 0.4, count), rng.uniform(2.5, 6, count)
    begin = {
        "feasible": rng.uniform(1.4, 2.2, count),
        "infeasible": rng.uniform(0.45, 0.85, count),
        "anywhere": rng.uniform(lower, upper),
        "tiny": np.where(np.arange(count) % 2, 1.0, 10 ** rng.uniform(-3, -1.5)),
    }[start]
    lower = np.minimum(lower, begin / 2) if start == "tiny" else lower
    refs = sizes.tolist() if rng.random() < 0.5 else [None] * count
    rows = zip(*(sizes * np.array([begin, lower, upper])).tolist(), refs, strict=True)
    return dict(zip(numbered("x", count), (Range(*row) for row in rows), strict=True))


def _tolerances(rng, sizes, is_relative):
    """The scatter of none, some or all of the design variables."""
    share, random = rng.choice([0, 0.5, 1]), {}
    for name, size in zip(numbered("x", len(sizes)), sizes, strict=True):
        family, cov = str(rng.choice(["Normal", "Normal", "Lognormal"])), rng.uniform(0.01, 0.05)
        spread = {"cov": cov} if is_relative or rng.random() < 0.5 else {"std": 0.4 * cov * size}
        if rng.random() < share:
            random[name] = Random(family, **spread)
    return random


def _parameters(rng, counts):
    random = {}
    for stem, count, families, covs in (
        ("load", counts.loads, ["Normal", "Gumbel", "Lognormal", "Gamma"], (0.08, 0.25)),
        ("strength", counts.strengths, ["Normal", "Lognormal", "Weibull"], (0.04, 0.1)),
    ):
        for name, mean in zip(numbered(stem, count), _units(rng, count, decades=6), strict=True):
            family, cov = str(rng.choice(families)), rng.uniform(*covs)
            random[name] = Random(family, mean, cov=min(cov, 0.1) if family == "Normal" else cov)
    if rng.random() < 0.3:
        random["side"] = Random("Normal", 0.0, std=_units(rng, 1, decades=3)[0])
    is_correlated = counts.loads > 1 and rng.random() < 0.5
    return random, {("load1", "load2"): rng.uniform(-0.4, 0.7)} if is_correlated else {}


def _targets(rng):
    beta = round(rng.uniform(2, 4), 1)
    choices = [{"beta": beta}, {"beta_system": beta}, {"beta": beta, "beta_system": beta}]
    return choices[rng.choice(3, p=[0.65, 0.2, 0.15])]


def _standardizer(case, sizes, counts):
    def standardized(values):
        def over_mean(stem, count):
            return [values[name] / case.random[name].mean for name in numbered(stem, count)]

        return branches.Variables(
            [values[name] / size for name, size in zip(case.design, sizes, strict=True)],
            over_mean("load", counts.loads),
            over_mean("strength", counts.strengths),
            values["side"] / case.random["side"].std if "side" in values else None,
        )

    return standardized


def _cost(rng, count):
    prices, powers = rng.uniform(0.3, 3, count), rng.choice([1, 1, 2], count)
    unit, coupling = _units(rng, 1, decades=6)[0], rng.choice([0, 1])

    def cost(sizes):
        terms = zip(prices, sizes, powers, strict=True)
        return unit * (sum(c * x**k for c, x, k in terms) + coupling * sizes[0] * sizes[1])

    return cost


def _modes(rng, case, sizes, counts, standardized):
    """Functions of the standardized variables that fail below zero, and words for their traits."""
    beta, traits = case.beta or case.beta_system, set()

    def branch(kind, lead, level=1.0):
        usage, radius = kind(rng, counts, lead), beta + rng.uniform(0, 1)
        alone = replace(case, formulas=lambda **values: (0.0, [usage(standardized(values))]))
        scale = level / worst_within(Space(alone), sizes, radius)
        return lambda variables: scale * usage(variables)

    def written(usage, writing):
        unit = _units(rng, 1, decades=6)[0] if writing == "ratio" else 1.0
        traits.add(writing)
        return lambda variables: unit * _WRITINGS[writing](usage(variables))

    def any_positive():
        return branches.POSITIVE[rng.integers(len(branches.POSITIVE))]

    leads = list(rng.permutation(counts.sizes)[: rng.integers(-(-counts.sizes // 2), 11)])
    writing, modes = str(rng.choice(list(_WRITINGS))), []
    if "side" in case.random:
        traits.add("mirror")
        modes.append(written(branch(branches.mirrored, leads.pop()), writing))
    if leads and rng.random() < 0.4:
        traits.add("quadratic")
        modes.append(written(branch(branches.quadratic, leads.pop()), "ratio"))
    if len(leads) > 1 and rng.random() < 0.4:
        name, count = str(rng.choice(list(_AGGREGATES))), rng.integers(2, len(leads) + 1)
        parts = [branch(any_positive(), leads.pop()) for _ in range(count)]
        traits.add(f"{name} of {count}")
        modes.append(written(lambda v: _AGGREGATES[name]([part(v) for part in parts]), writing))
    modes += [written(branch(any_positive(), lead), writing) for lead in leads]
    for lead in rng.integers(counts.sizes, size=rng.choice([0, 0, 3, 15])):
        traits.add("far modes")
        modes.append(written(branch(any_positive(), lead, rng.uniform(0.1, 0.6)), writing))
    return modes, sorted(traits)


def worst_within(space, design, radius):
    """About the largest value of a case's one output at a distance from the origin."""
    u = np.full(space.size, 0.5)
    for _ in range(4):
        slope = space.linearized(design, u)[1][0]
        u = radius * slope / np.linalg.norm(slope)
    return float(f"{space.margins(design, u)[0]:.4g}")  # so that rounding changes no problem
