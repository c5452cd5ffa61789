"""Small sizing problems whose best choice is found by trying all, with no help from omrel.

Each stress is a product of powers of lognormal variables and of the sizes, so its β is exact.
"""

from itertools import product

import numpy as np
from scipy import optimize, special

import omrel
from tests.support import problem_of

COV = 0.12
SIGMA = np.sqrt(np.log1p(COV**2))
STEPS = {"fine": np.arange(1, 8.1, 0.5), "coarse": np.array([1, 1.5, 2.2, 3, 4.5, 6, 8])}


class Sizing:
    """Mode i holds while load_i ≤ Σ_k share_ik · Π_j x_j^power_ijk. Its loads are independent."""

    def __init__(self, seed, sizes=3, modes=2, steps="coarse", is_system=False):
        draws = np.random.default_rng(seed)
        self.names, self.values = [f"x{j}" for j in range(sizes)], STEPS[steps]
        self.powers = draws.choice([0, 0.5, 1, 2], (modes, 2, sizes))
        self.powers[np.arange(modes), 0, np.arange(modes) % sizes] += 1
        self.shares = (draws.uniform(0.4, 1.2, (modes, 2)) / 3 ** self.powers.sum(axis=2)).round(6)
        self.prices, self.is_system = draws.uniform(1, 3, sizes).round(2), is_system

    def problem(self, catalogued=None, **options):
        def term(share, powers):
            return "*".join(
                [f"{share}", *(f"{x}**{p}" for x, p in zip(self.names, powers, strict=True))]
            )

        cost = " + ".join(f"{c}*{x}" for c, x in zip(self.prices, self.names, strict=True))
        formulas, loads = [f"f = {cost} + x0*x1/2"], {}
        for mode, terms in enumerate(zip(self.shares, self.powers, strict=True)):
            formulas.append(f"g{mode} = 1 - load{mode} / ({' + '.join(map(term, *terms))})")
            loads[f"load{mode}"] = omrel.Lognormal(1, cov=COV)
        options = {"beta_system" if self.is_system else "beta": 3, "random": loads} | options
        return problem_of(
            formulas,
            dict.fromkeys(self.names, (1, 5, 8)),
            [f"g{mode}" for mode in range(len(loads))],
            catalogue=dict.fromkeys(self.names[:catalogued], self.values),
            **options,
        )

    def cost(self, x):
        return self.prices @ x + x[0] * x[1] / 2

    def beta(self, x):
        """That of the system, or of the weakest mode."""
        strength = (self.shares * (x**self.powers).prod(axis=2)).sum(axis=1)
        beta = np.log(strength) / SIGMA + SIGMA / 2
        return -special.ndtri(1 - special.ndtr(beta).prod()) if self.is_system else beta.min()

    def choices(self):
        return map(np.array, product(self.values, repeat=len(self.names)))

    def least_cost(self):
        return min(self.cost(x) for x in self.choices() if self.beta(x) >= 3)

    def least_mixed_cost(self):
        """With the last size continuous. Safety and cost both rise with it."""
        costs = []
        for chosen in product(self.values, repeat=len(self.names) - 1):

            def surplus(last, chosen=chosen):
                return min(self.beta(np.append(chosen, last)), 8) - 3

            if surplus(8) >= 0:
                last = 1 if surplus(1) >= 0 else optimize.bisect(surplus, 1, 8)
                costs.append(self.cost(np.append(chosen, last)))
        return min(costs)
