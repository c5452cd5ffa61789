"""Run under mpiexec: makes the named studies, and prints what each rank found, as JSON."""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import openmdao.api as om
from mpi4py import MPI

import omrel
from tests.runs.ranks import models

MODELS = {
    "parallel": models.parallel,
    "approximated": partial(models.parallel, is_approximated=True),
    "chained": models.chained,
    "coupled": models.coupled,
    "distributed": models.distributed,
}


def random_of(kind):
    return {"load": omrel.Normal(np.full(3, 4.0) if kind == "distributed" else 4.0, 1)}


def problem_of(comm, kind, driver=None, reports=False, **options):
    return om.Problem(MODELS[kind](**options), driver, comm=comm, reports=reports).setup()


def uncertain(problem, kind, **options):
    problem.final_setup()
    limits = [omrel.LimitState(name, upper=1.0) for name in problem.model.get_constraints()]
    return omrel.UncertainModel(problem, random=random_of(kind), limit_states=limits, **options)


def optimize(comm, kind, **options):
    driver = omrel.SequentialDriver(random=random_of(kind), **{"beta": 3.0} | options)
    problem = problem_of(comm, kind, driver)
    success, result = problem.run_driver().success, driver.reliability
    if comm.rank == 0:  # so none of these may wait for another rank
        str(result), result.to_dict()
    area = problem.get_val("area", get_remote=True)
    return {"success": success, "area": area.tolist(), "runs": result.runs}


def analyse(comm, kind):
    problem = problem_of(comm, kind)
    model = uncertain(problem, kind, design=["area"])
    found = omrel.form(model, at={"area": 6.5 * models.SHARES})
    if comm.rank == 0:
        str(found), found.to_dict()
    sampled = omrel.monte_carlo(model, at={"area": 5 * models.SHARES}, samples=150, seed=1)
    area = problem.get_val("area", get_remote=True)
    return {"beta": found.beta.tolist(), "pf": sampled.pf, "area": area.tolist()}


def unseeded(comm):
    model = uncertain(problem_of(comm, "parallel"), "parallel")
    methods = omrel.importance_sampling, omrel.active_learning
    found = [method(model, target_cov=0.2).pf for method in methods]
    return found + optimize(comm, "parallel", beta=None, beta_system=3.0, calibrate=0.2)["area"]


def changed(comm):
    """Values that are set later, of inputs that only one rank holds."""
    random = {f"{name}.load": omrel.Normal(4, 1) for name in "ab"}
    driver = omrel.SequentialDriver(random=random, beta=3.0)
    problem = om.Problem(models.apart(), driver, comm=comm, reports=False).setup()
    model = omrel.UncertainModel(
        problem, random=random, limit_states=[omrel.LimitState("b.stress", upper=1.0)]
    )
    before = omrel.form(model).beta.item()
    problem.set_val("b.share", 1.5)
    after = omrel.form(model).beta.item()
    problem.run_driver()
    return [before, after, *(problem.get_val(f"{n}.area", get_remote=True).item() for n in "ab")]


def solved(comm):
    """On the second rank, the area is solved for a stress of 1, and so equals the load."""
    model = omrel.UncertainModel(
        om.Problem(models.apart(equals=1.0), comm=comm, reports=False).setup(),
        random={"b.load": omrel.Normal(4, 1)},
        limit_states=[omrel.LimitState("total.mass", upper=9 + 6.5)],
        solve_for={"b.area": "b.stress"},
    )
    return omrel.form(model).beta.item()


def fail(comm, kind, fault):
    options = {"most": 5.0} if kind == "distributed" else {"most": 5.0, "fault": fault}
    model = uncertain(problem_of(comm, kind, **options), kind, design=["area"])
    try:
        omrel.form(model)
    except (omrel.ModelError, omrel.ConvergenceError, KeyError) as error:
        raised = [type(error).__name__, str(error)]
    later = omrel.form(model, at={"area": 4.5 * models.SHARES}).beta.tolist()
    if fault in ("bug", "partials"):
        return {"raised": raised, "later": later}
    sampled = omrel.monte_carlo(model, samples=60, seed=1, on_error="fail")
    return {"raised": raised, "later": later, "failed": sampled.failed_runs}


def write(comm):
    """Each rank works in a folder of its own, which shows who has written."""
    journal = Path(f"rank{comm.rank}", "runs.db")
    journal.parent.mkdir()
    first, again = (optimize(comm, "parallel", journal=journal) for _ in range(2))
    driver = omrel.SequentialDriver(random=random_of("parallel"), beta=3.0, disp=True)
    driver.add_recorder(om.SqliteRecorder("cases.sql", record_viewer_data=False))
    problem = problem_of(comm, "parallel", driver, reports=["omrel"])
    problem.run_driver()
    problem.cleanup()
    driver.reliability.report(journal.with_name("page.html"))
    files = sorted(path.name for path in journal.parent.iterdir())
    return {"first": first, "again": again, "files": files, "cycles": driver.iter_count}


def refuse(comm):
    messages, model = [], uncertain(problem_of(comm, "parallel"), "parallel", design=["area"])
    for attempt in (
        lambda: optimize(comm, "parallel", workers=2, factory=models.parallel),
        lambda: optimize(comm, "parallel", journal="missing/runs.db"),
        lambda: omrel.monte_carlo(model, samples=10, seed=comm.rank),
        lambda: omrel.form(uncertain(problem_of(comm, "chained"), "chained")),
    ):
        try:
            attempt()
        except omrel.InputError as error:
            messages.append(str(error))
    return messages


def run(name, *arguments):
    """On all ranks together, and then, if it has arguments, by the first alone."""
    study = globals()[name]
    found = {"ranks": MPI.COMM_WORLD.allgather(study(MPI.COMM_WORLD, *arguments))}
    if arguments and MPI.COMM_WORLD.rank == 0:
        found["alone"] = study(MPI.COMM_SELF, *arguments)
    return found


if __name__ == "__main__":
    results = {words: run(*words.split()) for words in sys.argv[1:]}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results))
