"""The driver on the ten-bar truss, with workers and with a journal."""

import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import omrel
from problems import ten_bar_truss
from tests.runs.process_support import finish, start_python
from tests.support import optimum_of
from tests.tiers import campaign

WEIGHT = 1929.99  # by an independent optimization in SciPy


def solve(problem):
    assert problem.run_driver().success
    assert problem.get_val("weight") == pytest.approx(WEIGHT, rel=3e-4)
    return problem.get_val("area"), problem.driver.reliability.runs


@pytest.mark.slow
@pytest.mark.parametrize("derivatives", ["auto", "fd"])
def test_workers_reach_the_very_same_design(derivatives):
    alone = optimum_of(ten_bar_truss, derivatives=derivatives)
    options = {"derivatives": derivatives, "factory": ten_bar_truss.model, "workers": 2}
    spread_area, spread_runs = solve(ten_bar_truss.build(**options))
    assert_array_equal(spread_area, alone.design["area"])
    assert spread_runs - alone.runs in (1, 2)  # the check of the factory, and the last run here


@pytest.mark.slow
def test_a_journal_serves_workers_and_another_start_but_not_another_load(tmp_path):
    options = {"journal": tmp_path / "runs.db", "factory": ten_bar_truss.model}
    with ThreadPoolExecutor(2) as threads:
        area, _ = solve(ten_bar_truss.build(executor=threads, **options))
    replayed_area, runs = solve(ten_bar_truss.build(**options))
    assert_array_equal(replayed_area, area)
    assert runs <= 2  # the checking run, and the one that leaves the outputs fresh
    solve(ten_bar_truss.build(start=7.0, **options))

    heavier = ten_bar_truss.build(**options)
    heavier.set_val("load", 1.1 * heavier.get_val("load"))
    with pytest.raises(omrel.InputError, match="other values of 'load'"):
        heavier.run_driver()


# Each study is a forked process, which spares the time of forty imports.
KILLER = """
import json, multiprocessing, signal, sys, threading, numpy as np
from omrel import SequentialDriver
from components.truss import Stresses
from problems import ten_bar_truss
from tests.runs.process_support import die, log, logged

def study(*arguments):
    process = multiprocessing.get_context("fork").Process(target=solve, args=arguments)
    process.start()
    process.join()
    return process.exitcode

def solve(name, last_run=None, delay=0.0):
    compute = Stresses.compute
    def counted(*arguments):
        log(".", name)
        if len(logged(".", name)) == last_run:
            threading.Timer(delay, die).start()  # in a run, a commit or the driver's own work
        compute(*arguments)
    Stresses.compute = counted
    problem = ten_bar_truss.build(journal=name + ".db")
    success = problem.run_driver().success
    if last_run:
        signal.pause()
    log(".", name + "-end", success=success, area=problem.get_val("area").tolist())

def outcome(name, codes):
    return logged(".", name + "-end")[0] | {"codes": codes, "runs": len(logged(".", name))}

outcomes, generator = [outcome("whole", [study("whole")])], np.random.default_rng(7)
for name in map(str, range(int(sys.argv[1]))):
    moment = generator.integers(1, outcomes[0]["runs"]), generator.uniform(0, 0.01)
    outcomes.append(outcome(name, [study(name, *moment), study(name)]))
print(json.dumps(outcomes))
"""


@pytest.mark.slow
@pytest.mark.parametrize("moments", [2, campaign(20)])
def test_a_study_killed_at_any_moment_resumes_to_the_same_optimum(tmp_path, moments):
    single = {"OPENMDAO_USE_MPI": "0", "OMP_NUM_THREADS": "1"}  # so that forking is safe
    whole, *resumed = finish(start_python(tmp_path, "-c", KILLER, moments, env=single))
    lengths = np.repeat([360, 360 * np.sqrt(2)], [6, 4])
    assert 0.1 * lengths @ whole["area"] == pytest.approx(WEIGHT, rel=3e-4)
    assert len(resumed) == moments
    for study in resumed:
        assert study["codes"] == [-signal.SIGKILL, 0] and study["success"]
        assert study["area"] == whole["area"]
        assert 0 <= study["runs"] - whole["runs"] <= 2  # one in flight, and the checking run
