"""Checks the oracle on the model as a black box, with no knowledge of its pieces.

`python -m tests.suite.rough.brute_force 1000 1036` compares them at the optima of those seeds.
"""

import sys

import numpy as np

from tests.suite.rough.oracle import quantile
from tests.suite.rough.study import rough


def fails(case, design, u):
    values = case.nominal(design)
    for (name, each), z in zip(case.random.items(), u.T, strict=True):
        values[name] = quantile(each, z, values[name])
    return case.margins(values) < 0


def plain_pf(case, design, count):
    u = np.random.default_rng(1).normal(size=(count, len(case.random)))
    return fails(case, design, u).mean(axis=0)


def annealed(case, design, mode, count=10_000, narrowest=1.0):
    """A mode's pf, and the distance of the nearest failure seen.

    Failures are drawn from a wide normal, and walk within the failing region as it narrows. Their
    weights down to a spread of 1 give pf. Below that, they gather at the design point.
    """
    rng, size, spread, step = np.random.default_rng(1), len(case.random), 3.0, 0.5
    u = spread * rng.normal(size=(20 * count, size))
    has_failed = fails(case, design, u)[:, mode]
    pf, u = has_failed.mean(), u[has_failed]
    while len(u) and spread > narrowest:
        narrower = max(0.93 * spread, 1.0) if spread > 1 else 0.85 * spread
        logs = size * np.log(spread / narrower) - (u**2).sum(1) * (narrower**-2 - spread**-2) / 2
        weights = np.exp(logs - logs.max())
        pf *= np.exp(logs).mean() if spread > 1 else 1.0
        u, spread = rng.choice(u, count, p=weights / weights.sum()), narrower
        for _ in range(8):
            moved = (1 - step**2) ** 0.5 * u + step * spread * rng.normal(size=u.shape)
            is_kept = fails(case, design, moved)[:, mode]
            u[is_kept] = moved[is_kept]
            step = min(step * np.exp(is_kept.mean() - 0.35), 1.0)
    return pf, np.linalg.norm(u, axis=1).min(initial=np.inf)


def main(first, end):
    for problem in map(rough, range(first, end)):
        case, best = problem.case, problem.best
        beta, pf = problem.beta(best["beta"]), problem.pf(best["pf"])
        modes = np.flatnonzero(beta < problem.draft.beta + 1)
        gaps = [annealed(case, best["beta"], at, 1000, 0.02)[1] - beta[at] for at in modes]
        modes = np.flatnonzero(pf > 0.1 * problem.draft.pf)
        ratios = [annealed(case, best["pf"], at)[0] / pf[at] for at in modes]
        print(f"{problem.name:45} β {np.round(gaps, 4)} pf {np.round(ratios, 3)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
