"""Runs of the model that omrel, OpenTURNS and Dakota need to reach the same optima.

omrel has its defaults throughout. Each peer tries several settings on each problem, and its best
counts. One independent check judges all three: the objective must be right to the case's tolerance,
and every true β must hold. Name tools as arguments to run only those.
"""

from tests.benchmarks.timing import print_table  # isort: split

import sys
from functools import partial

import numpy as np

from tests.benchmarks import peer_dakota, peer_openturns
from tests.benchmarks.peer_model import PeerModel
from tests.suite import PUBLISHED, TABLE, trial
from tests.suite.trial import judge

_MOST_RUNS = {"exact": 5_000, "fd": 25_000}
_MOST_SECONDS = 300
_TITLES = {"exact": "with exact gradients", "fd": "by differences"}


def by_peer(peer, case, derivatives):
    """Its cheapest solution, or else its nearest miss. None if it cannot state the problem."""
    if case.beta_system is not None and not peer.TAKES_SYSTEMS:
        return None
    trials, most_runs = [], _MOST_RUNS[derivatives]
    for settings in peer.SETTINGS:
        design, runs = peer.solve(PeerModel(case, derivatives, most_runs), *settings)
        trials.append(judge(case, design, runs, True, np.nan, ", ".join(map(str, settings))))
        if trials[-1].is_solved:
            most_runs = runs  # no later setting needs more to show that it is worse
    solved = [each for each in trials if each.is_solved]
    if solved:
        return min(solved, key=lambda each: each.runs)
    return min(trials, key=lambda each: (not each.success, each.is_false_success, abs(each.error)))


TOOLS = {
    "omrel": partial(trial, max_seconds=_MOST_SECONDS),
    "OpenTURNS": partial(by_peer, peer_openturns),
    "Dakota": partial(by_peer, peer_dakota),
}


def entry(outcome):
    if outcome is None:
        return "no system target"
    if outcome.is_solved:
        return outcome.runs
    if outcome.is_false_success:
        return f"β short by {outcome.shortfall:.2g}"
    return f"objective {outcome.error:+.2%}" if outcome.success else "failed"


def over_all(statistic, outcomes):
    """A problem that was not solved counts as infinitely many runs."""
    return statistic([each.runs if each.is_solved else np.inf for each in outcomes if each])


def compare(tools, derivatives):
    cases, found = (*TABLE, *PUBLISHED), {tool: [] for tool in tools}
    rows = []
    for case in cases:
        for tool in tools:
            found[tool].append(TOOLS[tool](case, derivatives))
        rows.append((case.name, *(entry(found[tool][-1]) for tool in tools)))
        print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    published = [over_all(np.median, found[tool][len(TABLE) :]) for tool in tools]
    rows.append(("median of the last dozen", *published))
    rows.append(("median of all", *(over_all(np.median, found[tool]) for tool in tools)))
    rows.append(("worst of all", *(over_all(max, found[tool]) for tool in tools)))
    stated = [list(filter(None, found[tool])) for tool in tools]
    rows.append(("solved", *(f"{sum(t.is_solved for t in s)} of {len(s)}" for s in stated)))
    title = f"Runs to the optimum {_TITLES[derivatives]}, counted inside the model"
    print_table(title, ("problem", *tools), rows)


def main(tools):
    for derivatives in _TITLES:
        compare(tools, derivatives)


if __name__ == "__main__":
    main(sys.argv[1:] or list(TOOLS))
