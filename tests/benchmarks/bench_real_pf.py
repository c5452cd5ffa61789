"""The real probability of failure: what it costs to find, and to design for.

Name some of the tables on the command line to print only those.
"""

from tests.benchmarks.timing import print_table  # isort: split

import sys
import time
import warnings

import numpy as np
from scipy.special import ndtr

import omrel
from tests.suite import CASES, build, design_of, runs_of, sampled_pf
from tests.suite.probabilities import FOUR_BRANCH, KNOWN, LOGNORMALS, OSCILLATOR

DESIGNS = (
    "speed-reducer",
    "side-impact",
    "side-impact-system",
    "quartic",
    "sine-2",
    "sine-3",
    "youn-choi-min",
    "steel-column",
    "ten-bar-bound-5",
)
WRONG = 0.1  # five times the cov that is asked for


def learnt(known, gradients, seed):
    with warnings.catch_warnings(action="ignore"):
        return omrel.active_learning(known.model(gradients), system=known.system, seed=seed)


def summary(known, pairs):
    """The median runs and the largest error of some pairs of pf and runs."""
    pf, runs = np.transpose(pairs)
    return f"{np.median(runs):.0f}", f"{np.abs(pf / known.pf - 1).max():.1%}".replace(
        "nan%", "none"
    )


def published(seeds=5):
    from tests.benchmarks.peer_egra import egra

    rows = []
    for known, gradients in ((FOUR_BRANCH, False), (OSCILLATOR, False), (LOGNORMALS, True)):
        own = [learnt(known, gradients, seed) for seed in range(seeds)]
        peer = [egra(known, 0)]
        peer += [egra(known, seed) for seed in range(1, seeds) if np.isfinite(peer[0][0])]
        pairs = [(each.pf, each.runs) for each in own]
        rows.append((known.name, *summary(known, pairs), *summary(known, peer)))
    headings = "problem", "runs", "largest error", "EGRA's runs", "its largest error"
    print_table(f"Active learning beside Dakota, over {seeds} seeds", headings, rows)


def coverage(seeds=8):
    rows = []
    for known in KNOWN.values():
        results = [learnt(known, seed % 2 == 0, seed) for seed in range(seeds)]
        held = sum(each.interval[0] <= known.pf <= each.interval[1] for each in results)
        pairs = [(each.pf, each.runs) for each in results]
        rows.append((known.name, *summary(known, pairs), sum(r.converged for r in results), held))
    title = f"95% intervals hold {sum(row[-1] for row in rows)} times in {seeds * len(rows)}"
    headings = "problem", "runs", "largest error", "converged", "held"
    print_table(f"{title}, with gradients at every other seed", headings, rows)


def outside(seed=0):
    from tests.benchmarks.outside_suite import problems

    rows = []
    for known in problems():
        result = learnt(known, False, seed)
        error = result.pf / known.pf - 1
        verdict = ("WRONG" if abs(error) > WRONG else "yes") if result.converged else "no"
        size = len(known.variables)
        rows.append((known.name, size, f"{known.pf:.3g}", f"{error:+.1%}", result.runs, verdict))
    title = f"otbenchmark: {sum(row[-1] == 'WRONG' for row in rows)} wrong while converged"
    print_table(title, ("problem", "variables", "pf", "error", "runs", "converged"), rows)


def designed(case, seed=0):
    """The design is judged by a large sample that shares no code with omrel."""
    given = {"pf": case.beta, "pf_system": case.beta_system}
    targets = {name: ndtr(-beta) for name, beta in given.items() if beta is not None}
    problem, began = build(case, seed=seed, **targets), time.process_time()
    success = problem.run_driver().success
    seconds, design = time.process_time() - began, design_of(problem)
    real = sampled_pf(case, design, samples=2_000_000)
    found = {"pf": real.pf.max(), "pf_system": real.pf_system}
    return (
        case.name,
        success,
        runs_of(problem),
        problem.driver.reliability.sampling_runs,
        f"{(case.objective(design) - case.true_optimum) / abs(case.true_optimum):+.2%}",
        f"{max(found[name] / target for name, target in targets.items()):.3f}",
        f"{seconds:.0f}",
    )


def designs():
    rows = [designed(CASES[name]) for name in DESIGNS]
    headings = "problem", "success", "runs", "for sampling", "objective", "pf / target", "seconds"
    print_table("SequentialDriver with pf= and pf_system=, against the true optima", headings, rows)


if __name__ == "__main__":
    tables = {each.__name__: each for each in (published, designs, coverage, outside)}
    for name in sys.argv[1:] or tables:
        tables[name]()
