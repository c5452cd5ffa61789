"""Quick runs travel to a worker in groups, which must cost neither runs nor balance."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import omrel
from omrel.runs.evaluator import Finished
from omrel.runs.workers.dispatch import ATTEMPTS
from omrel.runs.workers.pace import Pace
from omrel.runs.workers.pools import ExecutorPool, LocalPool
from omrel.runs.workers.spool import Spool
from tests.runs.execution_support import Margin, from_function, margin_model, sample
from tests.runs.process_support import die, log, logged

pytestmark = pytest.mark.versions

STRENGTHS = np.arange(10.0, 50.0)
U = np.outer(STRENGTHS - 10, [1, 0])


@pytest.fixture
def tasks(monkeypatch):
    """The strengths in each task that is handed over."""
    handed = []
    for pool in (LocalPool, ExecutorPool):

        def submit(self, job, points, *rest, submit=pool.submit):
            handed.append(points[:, 0].tolist())
            return submit(self, job, points, *rest)

        monkeypatch.setattr(pool, "submit", submit)
    return handed


@pytest.fixture
def long_tasks(monkeypatch):
    """So that the size of a task does not hang on the speed of the machine."""
    monkeypatch.setattr(LocalPool, "task_seconds", 1e6)
    monkeypatch.setattr("omrel.runs.workers.pace._LEAST_FRACTION", 0.5)


def timed_once(model):
    sample(model, -U[1:4])
    return model


def is_amid_a_task(strength, tasks):
    return any(strength in task[1:-1] for task in tasks)


def test_a_death_amid_a_task_costs_only_the_run_under_way(tmp_path, tasks, long_tasks):
    def function(strength, load):
        log(tmp_path, "start", strength=strength)
        if strength == 15 and not logged(tmp_path, "death"):
            log(tmp_path, "death")
            die()
        if strength == 12:
            raise ValueError("no mesh")
        return {"g": strength}

    model = timed_once(from_function(function, workers=2))
    assert_array_equal(sample(model, U)[:, 0], np.where(STRENGTHS == 12, np.nan, STRENGTHS))
    assert is_amid_a_task(15, tasks)
    started = sorted(run["strength"] for run in logged(tmp_path, "start")[3:])
    assert started == sorted([*STRENGTHS, 15])
    assert model.runs == 3 + len(U)
    assert model._at(None).failure(U[2]) == "ValueError: no mesh"


@pytest.mark.slow
def test_gradients_outlive_their_worker_too(tmp_path, tasks, long_tasks):
    class Mortal(Margin):
        def compute(self, inputs, *rest):
            if inputs["strength"] == 15 and not logged(tmp_path, "death"):
                log(tmp_path, "death")
                die()
            super().compute(inputs, *rest)

    model = timed_once(margin_model(lambda: Mortal(folder=tmp_path), workers=2))
    points = np.column_stack([STRENGTHS, np.full(len(U), 2.0)])
    runs = model._true.store.fetch(points, np.zeros(len(U), dtype=int))
    assert is_amid_a_task(15, tasks) and logged(tmp_path, "death")
    assert_array_equal([run.values[0] for run in runs], STRENGTHS - 6)
    assert_array_equal([run.gradients[0] for run in runs], [[1, -3]] * len(U))
    assert model.gradients == len(logged(tmp_path, "gradient")) == len(U)


def test_a_deadly_run_amid_a_task_is_named_after_its_own_attempts(tmp_path, tasks, long_tasks):
    def function(strength, load):
        if strength == 15:
            log(tmp_path, "death")
            die()
        return {"g": strength}

    with pytest.raises(omrel.ModelError, match=f"lost {ATTEMPTS} times") as caught:
        sample(timed_once(from_function(function, workers=2)), U)
    assert is_amid_a_task(15, tasks)
    assert caught.value.point == {"strength": 15, "load": 2}
    assert len(logged(tmp_path, "death")) == ATTEMPTS


def test_a_vectorized_task_is_halved_to_find_its_deadly_run():
    def function(strength, load):
        if 11 in strength:
            die()
        return {"g": strength}

    with pytest.raises(omrel.ModelError, match="lost") as caught:
        sample(from_function(function, vectorized=True, workers=2), U[:5])
    assert caught.value.point == {"strength": 11, "load": 2}


def test_runs_that_turn_slow_are_handed_back_and_shared(tmp_path, tasks, monkeypatch):
    monkeypatch.setattr(ExecutorPool, "width", 2)
    monkeypatch.setattr(ExecutorPool, "task_seconds", 0.25)
    monkeypatch.setattr(Pace, "runs_per_task", lambda self, share: 9)

    def function(strength, load):
        log(tmp_path, "start", strength=strength)
        if strength == 10:
            time.sleep(0.6)
        return {"g": strength}

    with ThreadPoolExecutor(2) as threads:
        model = from_function(function, executor=threads)
        sample(model, -U[1:2])  # a function's first run is made in the script
        assert_array_equal(sample(model, U)[:, 0], STRENGTHS)
    assert [task for task in tasks if 11 in task] == [list(range(10, 19)), [11, 12, 13, 14]]
    assert model.runs == len(logged(tmp_path, "start")) == 1 + len(U)


@pytest.mark.parametrize(
    ("seconds", "share", "size"),
    [
        ([], 100, 1),  # nothing is known yet
        ([3.0, 3.0], 100, 1),
        ([0.125, 0.125], 100, 8),
        ([0.125, 0.125], 5, 5),
        ([0.125, 0.125], 0, 1),
        ([0.0, 0.125], 6, 3),  # twice the mean may happen again
        ([0.0] * 999 + [0.125], 400, 100),
        ([0.0, 0.0], 100, 1),  # a coarse clock
    ],
)
def test_a_task_fills_a_second_unless_that_could_leave_other_workers_idle(seconds, share, size):
    pace = Pace(1.0)
    pace.note([Finished(0, np.zeros((1, 1)))] * len(seconds), seconds)
    assert pace.runs_per_task(share) == size


def test_quick_failures_do_not_put_slow_runs_into_one_task():
    pace = Pace(1.0)
    pace.note([Finished(0, None, "no mesh")] * 9, [0.001] * 9)
    assert pace.runs_per_task(100) == 1
    pace.note([Finished(0, np.zeros((1, 1)))], [0.75])
    assert pace.runs_per_task(100) == 1


def test_with_a_journal_each_run_is_a_task(tmp_path, tasks, long_tasks):
    sample(timed_once(from_function(workers=2, journal=tmp_path / "runs.db")), U)
    assert max(map(len, tasks)) == 1


def test_no_spool_is_left_behind(long_tasks):
    def function(strength, load):
        return {"g": len(list(Path.cwd().parent.glob("task-*")))}

    model = timed_once(from_function(function, workers=2))
    assert sample(model, U).max() > 0
    assert sample(model, U[:1]) == 0


RUNS = [Finished(start, np.full((1, 50), float(start))) for start in range(3)]


def test_a_record_that_was_cut_short_is_dropped(tmp_path):
    spool = Spool(tmp_path, 1)
    assert spool.salvage() is None
    list(spool.keeping(iter(RUNS)))
    (file,) = tmp_path.iterdir()
    whole = file.read_bytes()
    for size in range(len(whole) + 1):
        file.write_bytes(whole[:size])
        assert [run.start for run in spool.salvage()] == [0, 1, 2][: 3 * size // len(whole)]
    assert_array_equal([run.values for run in spool.salvage()], [run.values for run in RUNS])


@pytest.mark.parametrize("fault", ["no folder", "full disk"])
def test_a_run_that_cannot_be_spooled_ends_its_task(tmp_path, fault):
    folder = tmp_path / "gone"
    if fault == "full disk":
        if not Path("/dev/full").exists():
            pytest.skip("needs /dev/full")
        folder.mkdir()
        (folder / "task-1").symlink_to("/dev/full")
    assert [run.start for run in Spool(folder, 1).keeping(iter(RUNS))] == [0]
