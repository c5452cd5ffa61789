"""Draws a rough problem in natural units, in which sizes of 1 are near the optimum for β."""

from dataclasses import dataclass, replace

import numpy as np

from tests.suite.case import Random, numbered
from tests.suite.rough import kinds
from tests.suite.rough.oracle import Oracle, quantile

# The part of a mode that each kind takes. Bounded inputs take none.
_PLACES = {
    "yield": "response",
    "threshold": "response",
    "cap": "load",
    "dead-band": "load",
    "switch": "capacity",
    "table": "either",
    "largest": "load",
    "bounded": None,
    "wrong-slope": "response",
}
KINDS = tuple(_PLACES)

_MOST_RANDOM = 15
_LOADS, _STRENGTHS = ("Normal", "Gumbel", "Lognormal"), ("Normal", "Lognormal", "Weibull")


@dataclass(frozen=True)
class Draft:
    kinds: tuple[str, ...]
    sizes: tuple[str, ...]
    random: dict[str, Random]
    modes: tuple[kinds.Mode, ...]
    prices: tuple[tuple[float, float], ...]  # each size's price, and its power
    beta: float
    pf: float

    def cost(self, sizes):
        return sum(price * x**power for (price, power), x in zip(self.prices, sizes, strict=True))

    def oracle(self, mode, sizes):
        return Oracle(mode, self.random, dict(zip(self.sizes, sizes, strict=True)))


def rounded(value, digits=3):
    """So that another machine's rounding changes no problem."""
    return float(f"{value:.{digits}g}")


def kinds_of(seed):
    """Even seeds have one kind, and take the kinds in turn. Odd seeds mix two to four."""
    rng = np.random.default_rng([seed, 4])
    mixed = rng.choice(KINDS, rng.choice([2, 2, 3, 4]), replace=False).tolist()
    return sorted(mixed, key=KINDS.index) if seed % 2 else [KINDS[seed // 2 % len(KINDS)]]


def draw(seed):
    rng, chosen = np.random.default_rng([seed, 2]), kinds_of(seed)
    while True:
        if draft := _Builder(rng, chosen).draft():
            return draft


class _Builder:
    def __init__(self, rng, chosen):
        self.rng, self.kinds, self.random = rng, chosen, {}
        self.sizes = numbered("x", rng.integers(1, 7))
        self.wanted = rng.integers(2, _MOST_RANDOM + 1)
        # Both targets rise together, so that one feature lies well within the reach of both.
        level = rng.random()
        self.beta = round(2 + 2 * level, 1)
        rarity = level**0.4 if "bounded" in chosen else level
        self.pf = rounded(10 ** -np.clip(1.8 + 5.4 * rarity, 2, 7), 1)
        # These three are of the mode in the making.
        self.names, self.own_sizes, self.exponents = [], [], {}

    def draft(self):
        """None if the kinds do not fit into the modes, or need too many variables."""
        rng, count = self.rng, self.rng.integers(1, 4)
        plans = self._plans(count)
        if plans is None:
            return None
        order, modes, exponents = rng.permutation(self.sizes).tolist(), [], []
        for number, plan in enumerate(plans):
            own = order[number::count] or [self._any(order)]
            self.own_sizes = own + [x for x in order if x not in own and rng.random() < 0.3]
            self.names, self.exponents = [], dict.fromkeys(self.sizes, 0.0)
            modes.append(self._mode(plan))
            exponents.append(list(self.exponents.values()))
        if len(self.random) > _MOST_RANDOM:
            return None
        modes = self._filled(modes, exponents)
        # At these prices, every mode has a part in the optimum.
        worth = rng.uniform(0.5, 1.5, count) @ exponents * rng.uniform(0.8, 1.25, len(self.sizes))
        powers = rng.choice([1, 1, 2], len(self.sizes))
        prices = tuple(zip(map(rounded, worth / powers), powers.tolist(), strict=True))
        draft = Draft(
            tuple(self.kinds), tuple(self.sizes), self.random, (), prices, self.beta, self.pf
        )
        # A smooth mode must not hide the rough ones where there are too few sizes for all.
        spare = [0.75 if not plan and count > len(self.sizes) else 1.0 for plan in plans]
        scaled = [self._scaled(draft, *each) for each in zip(modes, spare, strict=True)]
        return replace(draft, modes=tuple(scaled))

    def _scaled(self, draft, mode, level):
        oracle = draft.oracle(mode, np.ones(len(self.sizes)))
        overload = max(oracle.worst(cut, self.beta)[0] for cut in mode.cut_sets)
        return replace(mode, scale=rounded(level * self.rng.uniform(0.97, 1.03) / overload))

    def _plans(self, count):
        """For each mode, its kinds by their places. It has two at most."""
        plans, placed = [{} for _ in range(count)], [each for each in self.kinds if _PLACES[each]]

        def put(kind, plan):
            place = _PLACES[kind]
            place = self._any(["response", "capacity"]) if place == "either" else place
            return len(plan) < 2 and place not in plan and plan.setdefault(place, kind)

        if not all(put(kind, self._any(plans)) for kind in placed):
            return None
        for plan in plans:
            if placed and not plan and self.rng.random() < 0.6:
                put(self._any(placed), plan)
        return plans

    def _any(self, choices):
        return choices[self.rng.integers(len(choices))]

    def _between(self, low, high):
        return rounded(self.rng.uniform(low, high))

    def _family(self, families):
        return self._any(("Uniform", "Truncated") if "bounded" in self.kinds else families)

    def _variable(self, stem, families, low, high):
        """A variable with a mean of 1. Modes share some, and more of them where there are few."""
        kin = [name for name in self.random if name.rstrip("0123456789") == stem]
        free = [name for name in kin if name not in self.names]
        if free and self.rng.random() < (0.9 if len(self.random) >= self.wanted else 0.3):
            name = self._any(free)
        else:
            name = f"{stem}{len(kin) + 1}"
            self.random[name] = Random(self._family(families), 1.0, cov=self._between(low, high))
        self.names.append(name)
        return name

    def _perhaps(self, stem, low, high):
        """A variable, or the fixed number 1."""
        is_random = len(self.random) < self.wanted and self.rng.random() < 0.7
        return self._variable(stem, ("Normal", "Lognormal"), low, high) if is_random else 1.0

    def _lever(self, sizes, weight=1.0, share=1.0):
        """Each of the sizes is in one term. `share` is about its part of the mode's stress."""
        groups = np.array_split(self.rng.permutation(sizes), self.rng.integers(1, 4))
        groups = [group.tolist() for group in groups if len(group)]
        terms = []
        for group, part in zip(groups, self.rng.dirichlet([4] * len(groups)), strict=True):
            powers = {x: self._any([1, 1, 2] if len(group) < 3 else [0.5, 1]) for x in group}
            terms.append((rounded(weight * part), powers))
            for x, power in powers.items():
                self.exponents[x] += share * part * power
        return kinds.Lever(tuple(terms))

    def _mode(self, plan):
        load = self._load(plan.get("load"))
        response = self._response(plan.get("response"), "capacity" in plan)
        if isinstance(response, kinds.Threshold):
            strength = self._variable("life", ["Lognormal"], 0.15, 0.3)
        else:
            strength = self._variable("strength", _STRENGTHS, 0.05, 0.1)
        capacity = self._capacity(plan.get("capacity"), strength, response)
        return kinds.Mode(load, response, capacity, tuple(self.names))

    def _load(self, kind):
        if kind == "largest":
            return self._largest()
        lever = self._lever(self.own_sizes)
        if kind == "dead-band":
            name = f"motion{sum(each.startswith('motion') for each in self.random) + 1}"
            self.random[name] = Random(self._family(["Normal"]), self._between(-0.3, 0.3), std=1.0)
            self.names.append(name)
            reach = quantile(self.random[name], self.beta)
            width = rounded(reach * self.rng.uniform(0.25, 0.6))
            gap = self._perhaps("gap", 0.03, 0.1)
            return kinds.DeadBand(name, lever, gap, width, rounded(1.5 / (reach - width)))
        name = self._variable("load", _LOADS, 0.12, 0.25)
        if kind == "cap":
            level = quantile(self.random[name], self.beta * self.rng.uniform(0.15, 0.5))
            return kinds.Capped(name, lever, self._perhaps("relief", 0.01, 0.04), rounded(level))
        return kinds.Load(name, lever)

    def _largest(self):
        """The loads cross on the way to the target, so the largest mean seldom governs."""
        count, loads = self.rng.integers(3, 9), []
        crossing = self.beta * self.rng.uniform(0.3, 0.7)
        shared = self._lever(self.own_sizes) if self.rng.random() < 0.5 else None
        for _ in range(count):
            name = self._variable("load", _LOADS, 0.08, 0.25)
            weight = self.rng.uniform(1.4, 1.6) / quantile(self.random[name], crossing)
            lever = shared or self._lever(self.own_sizes, share=1 / count)
            terms = tuple((rounded(weight * part), powers) for part, powers in lever.terms)
            loads.append(kinds.Load(name, kinds.Lever(terms)))
        return kinds.Largest(tuple(loads))

    def _response(self, kind, can_weaken):
        if kind in ("yield", "wrong-slope"):
            return kinds.Yielding(
                self._perhaps("yield_stress", 0.05, 0.12),
                self._perhaps("hardening", 0.05, 0.1),
                softness=self._between(4, 40),
                ductility=self._between(1.8, 4),
                slip=self._any(["zero", "elastic", "material"]) if kind == "wrong-slope" else None,
            )
        if kind == "threshold":
            limit = self._perhaps("endurance", 0.04, 0.1)
            # A high limit would govern alone, and hide the roughness of the capacity.
            level = self._between(0.7, 0.9) if can_weaken else self._between(1.0, 1.25)
            return kinds.Threshold(limit, level, self._any([3, 4, 5]))
        if kind == "table":
            knots = np.r_[0, np.array([0.6, 0.75, 0.9]) + self.rng.uniform(-0.05, 0.05, 3), 1.5]
            slopes = np.exp(np.cumsum(self.rng.choice([-1, 1], 4) * self.rng.uniform(0.4, 1, 4)))
            values = np.r_[0, np.cumsum(slopes * np.diff(knots))]
            values *= 0.9 / np.interp(0.85, knots, values)
            return kinds.Curve(tuple(map(rounded, knots)), tuple(map(rounded, values)))
        return kinds.Elastic()

    def _capacity(self, kind, strength, response):
        if kind is None:
            return kinds.Capacity(strength)

        means, stresses = dict.fromkeys(self.names, 1.0), np.linspace(0.001, 3, 300)
        borne = stresses[np.argmax(response(means, stresses) >= 1)]

        def left(share):
            """What is left of the capacity, if this share is left of the stress that it bears."""
            if isinstance(response, kinds.Threshold):
                return rounded(share**response.power)
            return rounded(response(means, share * borne) / response(means, borne))

        drop = left(self.rng.uniform(0.4, 0.7))
        if kind == "switch" and self.rng.random() < 0.5:
            level = rounded(borne * self.rng.uniform(0.6, 0.8))
            return kinds.StressSwitch(strength, drop, self._perhaps("onset", 0.04, 0.1), level)
        name = self._variable("temperature", ("Normal", "Gumbel"), 0.05, 0.15)
        side = self._any([-1, 1])
        if kind == "switch":
            z = side * rounded(self.beta * self.rng.uniform(0.4, 0.85))
            edge = float(quantile(self.random[name], z))
            return kinds.InputSwitch(strength, drop, name, edge, z)
        # The factor falls to one side, and then goes on falling, levels off, or recovers.
        z = side * self.beta * (np.array([-0.4, 0.25, 0.6, 1.0]) + self.rng.uniform(-0.1, 0.1, 4))
        dip = self.rng.uniform(0.55, 0.8)
        values = [self.rng.uniform(1, 1.08), 1.0, dip, dip * self.rng.uniform(0.85, 1.3)]
        z, values = tuple(map(rounded, z[::side])), tuple(map(left, values[::side]))
        knots = tuple(quantile(self.random[name], np.array(z)).tolist())
        return kinds.Derated(strength, name, knots, values, z)

    def _filled(self, modes, exponents):
        """Tolerances, side loads and model factors make up the wanted number of variables."""
        share = self._any([0, 0.5, 1])
        for x in self.sizes:
            if len(self.random) < self.wanted and self.rng.random() < share:
                cov = self._between(0.01, 0.04)
                spread = self._any([{"cov": cov}, {"cov": cov}, {"std": rounded(0.4 * cov)}])
                self.random[x] = Random(self._family(["Normal", "Lognormal"]), **spread)
        used = [[x for x, power in zip(self.sizes, row, strict=True) if power] for row in exponents]
        while len(self.random) < self.wanted:
            at = self.rng.integers(len(modes))
            mode, self.names = modes[at], list(modes[at].names)
            if self.rng.random() < 0.5:
                name = self._variable("factor", ("Normal", "Lognormal"), 0.01, 0.05)
                mode = replace(mode, factors=(*mode.factors, name))
            else:
                name = self._variable("side_load", _LOADS, 0.05, 0.15)
                load = kinds.Load(
                    name, self._lever([self._any(used[at])], self._between(0.03, 0.2))
                )
                mode = replace(mode, side_loads=(*mode.side_loads, load))
            modes[at] = replace(mode, names=tuple(self.names))
        return [
            replace(mode, names=(*mode.names, *(x for x in sizes if x in self.random)))
            for mode, sizes in zip(modes, used, strict=True)
        ]
