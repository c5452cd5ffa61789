"""Seeded problems whose one output is the least of margins in different units.

The margin with the larger numbers shows only where it fails, so it is easy to miss.
"""

from dataclasses import replace
from math import prod

import numpy as np

from tests.suite.case import Case, Random, Range, least, numbered
from tests.suite.generator import worst_within
from tests.suite.space import Space


def mixed_units(seed):
    """Two or three margins on 3 to 10 variables. At sizes of one, each has a β of 2.3 to 3.7."""
    rng = np.random.default_rng([seed, 11])
    sizes, variables = numbered("x", rng.integers(1, 4)), numbered("p", rng.integers(3, 11))
    sides = rng.permutation((-1) ** np.arange(len(variables)))  # a load, or a resistance
    families = [
        rng.choice(["Normal", "Lognormal", "Gumbel" if s > 0 else "Weibull"]) for s in sides
    ]
    case = Case(
        name=f"mixed-units-{seed}",
        formulas=None,
        design={name: Range(rng.uniform(1.2, 2), 0.5, 3) for name in sizes},
        random={
            name: Random(str(family), 1.0, cov=rng.uniform(0.04, 0.1))
            for name, family in zip(variables, families, strict=True)
        },
        beta=3.0,
    )

    def draw_margin():
        own = rng.permutation(len(variables))[: rng.integers(2, 6)]
        signs = sides[own] * (rng.choice([1, -1], own.size) if seed % 3 == 2 else 1)
        powers = dict(
            zip(np.take(variables, own), signs * rng.choice([0.5, 1, 1, 2], own.size), strict=True)
        )
        powers |= {name: -float(rng.choice([1, 1, 2, 3])) for name in sizes}

        def usage(values):
            return prod(values[name] ** power for name, power in powers.items())

        alone = Space(replace(case, formulas=lambda **values: (0.0, [usage(values)])))
        limit = worst_within(alone, np.ones(len(sizes)), rng.uniform(2.3, 3.7))
        unit = 10 ** rng.uniform(-2, 2)
        return lambda values: unit * (1 - usage(values) / limit)

    margins = [draw_margin() for _ in range(rng.integers(2, 4))]
    prices = dict(zip(sizes, rng.uniform(0.7, 1.4, len(sizes)), strict=True))

    def formulas(**values):
        cost = sum(price * values[name] ** 2 for name, price in prices.items())
        return cost, [least([margin(values) for margin in margins])]

    return replace(case, formulas=formulas)
