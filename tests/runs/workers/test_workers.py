import gc
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import loky
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import omrel
from omrel.runs.workers.dispatch import ATTEMPTS
from tests.runs.execution_support import (
    BETA,
    Margin,
    from_function,
    margin_model,
    margin_problem,
    margins,
    points,
    sample,
)
from tests.runs.process_support import (
    die,
    finish,
    is_running,
    log,
    logged,
    start_python,
    wait_until,
)

pytestmark = pytest.mark.versions


@pytest.mark.slow
def test_workers_give_the_same_numbers_and_build_once_in_folders_of_their_own(tmp_path):
    serial, model = margin_model(Margin), margin_model(lambda: Margin(folder=tmp_path), workers=2)
    assert len(logged(tmp_path, "build")) == 1  # no worker starts before it is needed

    result, u = omrel.form(model), points(300)
    assert result.beta == pytest.approx(BETA)
    assert result.to_dict() == omrel.form(serial).to_dict()
    assert_array_equal(sample(model, u), sample(serial, u))

    runs, builds = logged(tmp_path, "run"), logged(tmp_path, "build")[1:]
    assert model.runs == len(runs) == serial.runs
    assert model.gradients == len(logged(tmp_path, "gradient")) == serial.gradients
    homes = {(build["pid"], build["cwd"]) for build in builds}
    assert len(builds) == len({cwd for _, cwd in homes} - {str(Path.cwd())}) == 2
    assert {(run["pid"], run["cwd"]) for run in runs} == homes

    del model, result
    gc.collect()
    wait_until(lambda: not any(is_running(pid) for pid, _ in homes), "the workers have ended")
    assert not any(Path(cwd).exists() for _, cwd in homes)


@pytest.mark.parametrize("vectorized", [False, True])
def test_failed_runs_keep_their_places(vectorized):
    def function(strength, load):
        if np.any(load < 1.2):
            raise ValueError("slack")
        return {"g": strength - 3 * load}

    u, model = points(200), from_function(function, vectorized=vectorized, workers=2)
    u[0, 1] = -2.0  # so the outputs are not known after the first run
    assert_allclose(sample(model, u), np.where(u[:, 1:] < -1.6, np.nan, margins(u)))
    assert model.runs == 200
    assert model._at(None).failure(u[0]) == "ValueError: slack"


def test_runs_are_kept_in_the_order_asked_for_whichever_ends_first():
    last_is_done = threading.Event()

    def function(strength, load):
        if strength == 11:
            last_is_done.wait(120)
        elif strength == 14:
            last_is_done.set()
        return {"g": strength}

    with ThreadPoolExecutor(2) as threads:
        model = from_function(function, executor=threads)
        model._at(None).values(np.outer(np.arange(5.0), [1, 0]))
    assert [run.values[0] for run in model._true.store.kept()] == [10, 11, 12, 13, 14]


@pytest.mark.slow
def test_each_thread_has_its_own_model_and_the_folder_stays(tmp_path):
    with ThreadPoolExecutor(3) as threads:
        model, u = margin_model(lambda: Margin(folder=tmp_path), executor=threads), points(200)
        assert_allclose(sample(model, u), margins(u))
        assert threads.submit(int).result() == 0  # still its owner's to use
    builders = [build["thread"] for build in logged(tmp_path, "build")]
    assert len(builders) == len(set(builders)) > 1
    assert {run["cwd"] for run in logged(tmp_path, "run")} == {str(Path.cwd())}


def test_a_factory_may_not_hand_out_one_model_twice():
    problem = margin_problem()
    with ThreadPoolExecutor(2) as threads, pytest.raises(omrel.InputError, match="in use"):
        omrel.form(margin_model(lambda: problem, executor=threads))


def test_a_plain_process_pool_carries_a_large_closure_and_follows_its_changes(tmp_path):
    table, u = np.full(100_000, 3.0), points(40)

    def function(strength, load):
        log(tmp_path, "run")
        return {"g": strength - table[-1] * load}

    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        model = from_function(function, executor=pool)
        assert_allclose(sample(model, u), margins(u))
        table[-1] = 0.0
        assert_allclose(sample(model, u), 10 + u[:, :1])
        assert pool.submit(os.getcwd).result() == str(Path.cwd())
    folders = {run["cwd"] for run in logged(tmp_path, "run")} - {str(Path.cwd())}
    assert folders and not any(Path(folder).exists() for folder in folders)
    assert model.runs == 80


def test_a_death_costs_only_the_run_of_that_worker(tmp_path):
    def function(strength, load):
        log(tmp_path, "start", strength=strength)
        if strength == 11 and not logged(tmp_path, "death"):
            wait_until(lambda: len(logged(tmp_path, "start")) == 3, "the other worker is busy")
            log(tmp_path, "death")
            die()
        if strength == 12:  # outlives the death, and the start of a new worker
            wait_until(lambda: len(logged(tmp_path, "start")) >= 4, "the lost run is tried again")
        return {"g": strength}

    model = from_function(function, workers=2)
    assert_array_equal(sample(model, np.outer([0, 1, 2], [1.0, 0])), [[10], [11], [12]])
    assert sorted(run["strength"] for run in logged(tmp_path, "start")) == [10, 11, 11, 12]
    assert model.runs == 3

    idle = logged(tmp_path, "start")[-1]["pid"]
    os.kill(idle, signal.SIGKILL)
    assert_allclose(sample(model, points(9)), 10 + points(9)[:, :1])


@pytest.mark.slow
def test_a_run_that_always_kills_its_worker_is_an_error_and_the_rest_is_kept(tmp_path):
    def function(strength, load):
        if strength == 11:
            log(tmp_path, "death")
            die()
        if strength == 12:
            wait_until(lambda: len(logged(tmp_path, "death")) == ATTEMPTS, "the last attempt")
        return {"g": strength}

    u, options = np.outer([0, 1, 2], [1.0, 0]), {"journal": tmp_path / "runs.db"}
    with pytest.raises(omrel.ModelError, match=f"lost {ATTEMPTS} times") as caught:
        sample(from_function(function, workers=2, **options), u)
    assert caught.value.point == {"strength": 11, "load": 2}
    assert len(logged(tmp_path, "death")) == ATTEMPTS

    resumed = from_function(function, **options)
    assert_array_equal(sample(resumed, u[[0, 2]]), [[10], [12]])
    assert resumed.runs == 1  # the checking run


def test_an_executor_that_is_gone_is_an_error():
    with ThreadPoolExecutor(1) as threads:
        model = margin_model(Margin, executor=threads)
    with pytest.raises(omrel.ModelError, match="takes no more runs"):
        omrel.form(model)


def test_a_bug_on_a_worker_is_raised_with_its_traceback(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deck.txt").write_text("3")
    model = from_function(
        lambda strength, load: {"g": strength - float(Path("deck.txt").read_text()) * load},
        workers=2,
    )
    with pytest.raises(FileNotFoundError) as caught:
        omrel.form(model)
    notes = "\n".join(caught.value.__notes__)
    assert "read_text" in notes and "absolute paths" in notes


def test_workers_that_miss_a_change_to_a_module_are_caught(tmp_path, monkeypatch):
    source = "LEVER = 3\ndef g(strength, load): return {'g': strength - 6 - LEVER * (load - 2)}\n"
    (tmp_path / "changed_module.py").write_text("NOTE = ''\n" + source)
    monkeypatch.syspath_prepend(tmp_path)
    module, u = __import__("changed_module"), points(10)
    monkeypatch.setitem(sys.modules, "changed_module", sys.modules.pop("changed_module"))
    model = from_function(module.g, workers=2)
    sample(model, u)
    assert model.runs == 10

    module.NOTE = "harmless"
    for _ in range(2):
        assert_allclose(sample(model, u), margins(u))
    assert model.runs == 32  # a run here and one there have shown that it is harmless

    module.LEVER = 4  # which makes no difference at the mean, where FORM starts
    with pytest.raises(omrel.InputError, match="workers have another model"):
        omrel.form(model)


@pytest.mark.parametrize("asked", [None, "4096"])
def test_workers_share_the_cores(monkeypatch, asked):
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    for name in names:
        monkeypatch.setenv(name, asked) if asked else monkeypatch.delenv(name, raising=False)
    model = from_function(
        lambda strength, load: {"g": [int(os.environ.get(name, 0)) for name in names]}, workers=2
    )
    assert (sample(model, points(3))[1:] == max(1, loky.cpu_count() // 2)).all()


def test_only_our_own_workers_set_their_imports_aside_from_garbage_collection(request):
    gc.unfreeze()  # the first run is made here, where conftest.py has done the same
    request.addfinalizer(gc.freeze)

    def function(strength, load):
        return {"g": [int(gc.isenabled()), int(gc.get_freeze_count() > 10_000)]}

    assert sample(from_function(function, workers=2), points(3))[1:].all()
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        theirs = sample(from_function(function, executor=pool), points(3))
    assert_array_equal(theirs, [[1, 0]] * 3)


@pytest.mark.slow
@pytest.mark.parametrize("asked", [None, "pdf"])
def test_workers_load_no_pyplot_and_write_no_reports(tmp_path, monkeypatch, asked):
    monkeypatch.setenv("MPLBACKEND", asked) if asked else monkeypatch.delenv("MPLBACKEND", False)
    monkeypatch.delenv("OPENMDAO_REPORTS", raising=False)

    def factory():
        from openmdao.utils.reports_system import get_reports_to_activate

        state = {"pyplot": "matplotlib.pyplot" in sys.modules, "reports": get_reports_to_activate()}
        log(tmp_path, "state", backend=os.environ.get("MPLBACKEND"), **state)
        return Margin()

    sample(margin_model(factory, workers=2), points(3))
    workers = [(s["pyplot"], s["reports"], s["backend"]) for s in logged(tmp_path, "state")[1:]]
    code = "import sys, openmdao.api; sys.exit('matplotlib.pyplot' in sys.modules)"
    alone = subprocess.run([sys.executable, "-c", code], env=os.environ | {"MPLBACKEND": "agg"})
    by_openmdao = bool(alone.returncode)  # as version 3.40 does
    assert workers == [(by_openmdao, [], asked or "agg")] * 2


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_imports_from_its_folder(tmp_path):
    (tmp_path / "lever.py").write_text("LEVER = 3\n")
    script = """
import omrel
def demand(load):
    from lever import LEVER  # found through the relative entry '' of sys.path
    return LEVER * load
random = {"strength": omrel.Normal(10, 1), "load": omrel.Normal(2, 0.5)}
function = lambda strength, load: {"g": strength - demand(load)}
print(omrel.form(omrel.UncertainModel.from_function(function, random=random, workers=2)).beta[0])
"""
    assert finish(start_python(tmp_path, "-c", script)) == pytest.approx(BETA)


STUCK = """
import signal, subprocess, sys, numpy as np, omrel
from tests.runs.execution_support import RANDOM, sample
from tests.runs.process_support import log
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
folder = sys.argv[1]
def function(strength, load):
    if strength > 12 and sys.argv[2] == "stuck":
        solver = subprocess.Popen(["sleep", "300"], start_new_session=True)
        log(folder, "stuck", solver=solver.pid)
        solver.wait()
    return {"g": strength}
model = omrel.UncertainModel.from_function(function, random=RANDOM, workers=2, journal="runs.db")
try:
    sample(model, np.outer(np.arange(5.0), [1, 0]))
except KeyboardInterrupt:
    log(folder, "interrupted")
    signal.pause()  # the workers must be gone while the script lives on
print(model.runs)
"""


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["Ctrl-C", "SIGKILL"])
def test_stopping_the_script_stops_the_workers_and_keeps_the_journal(tmp_path, stop):
    process = start_python(tmp_path, "-c", STUCK, tmp_path, "stuck")
    try:
        wait_until(lambda: len(logged(tmp_path, "stuck")) == 2, "both workers are in a run")
        os.killpg(process.pid, signal.SIGINT) if stop == "Ctrl-C" else process.kill()
        stuck = logged(tmp_path, "stuck")
        pids = [run[key] for run in stuck for key in ("pid", "solver")]
        wait_until(lambda: not any(map(is_running, pids)), "workers and solvers have ended")
        wait_until(lambda: not any(Path(run["cwd"]).exists() for run in stuck), "no folder is left")
        if stop == "Ctrl-C":
            wait_until(lambda: logged(tmp_path, "interrupted"), "the script has caught it")
    finally:
        process.kill()
        finish(process, -signal.SIGKILL)
    assert finish(start_python(tmp_path, "-c", STUCK, tmp_path, "free")) == 2 + 1
