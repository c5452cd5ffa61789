"""Runs of the model that omrel, OpenTURNS and Dakota need to reach the same optima.

omrel has its defaults throughout. Each peer tries several settings on each problem, and its best
counts. A design passes if its objective is within 0.03% of the optimum and its β hold.
"""

from tests.benchmarks.timing import print_table, timed  # isort: split

import sys
from functools import partial

import numpy as np

import omrel
from tests.benchmarks import peer_dakota, peer_openturns
from tests.benchmarks.peer_cases import CASES, TIMED, Outcome, PeerModel, count_inside

_BETA_TOLERANCE = 0.005


def by_omrel(case):
    targets = {"beta": case.beta, "beta_system": case.beta_system}
    problem = case.study.build(case.start, derivatives=case.derivatives, **targets)
    problem.final_setup()
    counts = count_inside(problem)
    try:
        seconds, result = timed(problem.run_driver)
    except omrel.ModelError:
        return Outcome("defaults", None, counts["runs"], counts["gradients"])
    design = np.concatenate([problem.get_val(name) for name in problem.model.get_design_vars()])
    design = design if result.success else None
    return Outcome("defaults", design, counts["runs"], counts["gradients"], seconds)


def passes(case, design):
    if design is None:
        return False
    model, options = PeerModel(case), case.study.OPTIONS
    if abs(model.values(design, model.means)[0] / case.optimum - 1) > 3e-4:
        return False
    uncertain = omrel.UncertainModel(
        case.study.model,
        random=options["random"],
        correlation=options.get("correlation"),
        limit_states=options.get("limit_states", case.outputs[1:]),
        design=model.design_names,
    )
    parts = np.split(design, len(model.design_names))
    found = omrel.form(uncertain, at=dict(zip(model.design_names, parts, strict=True)))
    shortfalls = [case.beta - found.beta.min()]
    if case.beta_system is not None:
        shortfalls.append(case.beta_system - omrel.system_reliability(found).beta)
    return max(shortfalls) < _BETA_TOLERANCE


def passing(case, attempts):
    return [outcome for outcome in (run() for run in attempts) if passes(case, outcome.design)]


def attempts_of(peer, case):
    return [partial(peer.solve, case, *settings) for settings in peer.SETTINGS]


def row(case, tool, outcomes):
    if not outcomes:
        return case.title, tool, "failed", None, None
    best = min(outcomes, key=lambda outcome: outcome.runs)
    return case.title, tool, best.runs, best.gradients, best.settings


def main():
    rows, times = [], {}
    for case in CASES:
        print(f"solving {case.title}", file=sys.stderr)
        found = {
            "omrel": passing(case, [partial(by_omrel, case)] * (3 if case is TIMED else 1)),
            "OpenTURNS": passing(case, attempts_of(peer_openturns, case)),
        }
        if case is TIMED:
            times = {
                tool: min((o.seconds for o in each), default=np.nan) for tool, each in found.items()
            }
        rows += [row(case, tool, outcomes) for tool, outcomes in found.items()]
        if case.beta_system is None:
            rows.append(row(case, "Dakota", passing(case, attempts_of(peer_dakota, case))))
        else:
            rows.append((case.title, "Dakota", None, None, "no system constraint"))
    headings = ("problem", "tool", "runs", "gradients", "settings")
    print_table("Runs to the optimum, counted inside the model", headings, rows)
    ratio = times["omrel"] / times["OpenTURNS"]
    found = "failed" if np.isnan(ratio) else f"{ratio:.3f}"
    headings = ("problem", "omrel over OpenTURNS", "at most")
    print_table("Time to the optimum, the best of each", headings, [(TIMED.title, found, 0.1)])


if __name__ == "__main__":
    main()
