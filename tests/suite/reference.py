"""A case's first-order optimum by SciPy alone, spending runs freely.

`python -m tests.suite.reference 0 60` stores those of the generated seeds from 0 to 59.
"""

import json
import sys
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tests.suite.checks import DesignPoint, nearest_point, system_index, true_indices
from tests.suite.generator import OPTIMA, draw, stored_optima
from tests.suite.space import Space

_ROUNDS, _ACCURACY = 25, 1e-4  # in β


class NoOptimum(Exception):
    """The solver did not settle."""


class Optimum(NamedTuple):
    objective: float
    design: np.ndarray
    is_unique: bool  # among those that a few other starts reach


def solve(case, start):
    """`start` should be of the optimum's size, since it sets the scales."""
    solver = _Solver(case, np.asarray(start, dtype=float))
    beta = case.beta if case.beta_system is None else max(case.beta or 0, case.beta_system + 0.2)
    design, is_unique = solver.for_modes(beta)
    if case.beta_system is not None:
        design = solver.for_system(design)
    return Optimum(case.objective(design), design, is_unique)


class _Solver:
    def __init__(self, case, start):
        self.case, self.space, self.start = case, Space(case), start
        self.size = np.where(start == 0, 1.0, np.abs(start))
        self.cost = abs(case.objective(start)) or 1.0

    def for_modes(self, beta):
        """Keep a growing set of points at the distance β safe, until no nearer one fails."""
        design, kept = self.start, []
        for round_ in range(_ROUNDS):
            found = true_indices(self.case, design, horizon=beta + (2 if round_ else 6))
            if round_ and found.beta.min() > beta - _ACCURACY:
                others = self._from_other_starts(design, kept)
                gains = [self.case.objective(design) - self.case.objective(d) for d in others]
                if max(gains, default=0) < 5e-5 * self.cost:
                    return design, min(gains, default=0) > -1e-4 * self.cost
                design = others[np.argmax(gains)]
                continue
            kept += [point._replace(beta=beta) for point in found.points]
            kept += [] if round_ else self._steepest(design, beta)
            design = self._minimize(design, self._distances(design, kept), reach=0.5 + round_).x
        raise NoOptimum(self.case.name)

    def for_system(self, design):
        """Alternate between the design points and the design, with the points' directions held."""
        case, points = self.case, []
        for round_ in range(_ROUNDS):
            points = points or true_indices(case, design, case.beta_system + 2.5).points
            spare = self._spare(design, points)
            last, design = design, self._minimize(design, spare, reach=0.3 * 0.85**round_).x
            if abs(case.objective(design) - case.objective(last)) < 3e-6 * self.cost:
                found = true_indices(case, design, case.beta_system + 2.5)
                gaps = found.beta_system - case.beta_system, found.beta.min() - (case.beta or 0)
                if abs(min(gaps)) < 2 * _ACCURACY:
                    return design
            moved = [nearest_point(self.space, design, p.mode, 1.0, p.u) for p in points]
            is_followed = all(moved) and round_ % 3 < 2
            points = moved if is_followed and _are_apart(moved) else []
        raise NoOptimum(case.name)

    def _steepest(self, design, beta):
        from_origin = self.space.linearized(design, np.zeros(self.space.size))[1]
        lengths = np.linalg.norm(from_origin, axis=1)
        return [
            DesignPoint(mode, beta, -from_origin[mode] / lengths[mode])
            for mode in np.flatnonzero(lengths > 0)
        ]

    def _distances(self, design, points):
        """The margin at each fixed point as a function of the design, in units of β."""
        u, modes = np.array([p.u for p in points]), [p.mode for p in points]
        slopes = [np.linalg.norm(self.space.linearized(design, p.u)[1][p.mode]) for p in points]
        slopes = np.where(np.array(slopes) > 0, slopes, 1.0)
        return lambda d: self.space.margins(d, u)[np.arange(len(u)), modes] / slopes

    def _spare(self, design, points):
        distances = self._distances(design, points)

        def spare(d):
            beta = np.array([point.beta for point in points]) + distances(d)
            moved = [p._replace(beta=each) for p, each in zip(points, beta, strict=True)]
            return np.r_[beta - (self.case.beta or 0), system_index(moved) - self.case.beta_system]

        return spare

    def _from_other_starts(self, design, points):
        starts = [(design + self.case.random_start(seed)) / 2 for seed in range(2)]
        distances = self._distances(design, points)
        results = [self._minimize(start, distances, reach=np.inf) for start in starts]
        return [each.x for each in results if each.success and distances(each.x).min() > -_ACCURACY]

    def _minimize(self, design, spare, reach):
        lower, upper = self.case.bounds / self.size
        x = design / self.size
        result = optimize.minimize(
            lambda x: 10 * self.case.objective(x * self.size) / self.cost,
            x,
            method="SLSQP",
            bounds=np.c_[np.maximum(lower, x - reach), np.minimum(upper, x + reach)],
            constraints={
                "type": "ineq",
                "fun": lambda x: np.nan_to_num(spare(x * self.size), nan=-1e3),
            },
            options={"ftol": 1e-7, "maxiter": 80},
        )
        result.x = result.x * self.size
        return result


def _are_apart(points):
    pairs = ((a, b) for i, a in enumerate(points) for b in points[:i] if a.mode == b.mode)
    return all(a.alpha @ b.alpha < 0.999 for a, b in pairs)


def main(first, end):
    optima = dict(stored_optima())
    for seed in range(first, end):
        try:
            found = solve(*draw(seed))
        except NoOptimum:
            print(f"seed {seed} did not settle", flush=True)
            continue
        design = [float(f"{value:.7g}") for value in found.design]
        optima[seed] = [float(f"{found.objective:.7g}"), bool(found.is_unique), design]
        lines = (f'"{key}": {json.dumps(optima[key])}' for key in sorted(optima))
        OPTIMA.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
