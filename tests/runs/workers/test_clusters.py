"""Dask and MPI for real, on this machine alone."""

import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import omrel
from tests.runs.execution_support import (
    BETA,
    RANDOM,
    Margin,
    margin_model,
    margins,
    points,
    sample,
)
from tests.runs.process_support import die, finish, log, logged, start_python
from tests.support import require

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    require("distributed")
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            # Dask serves its health routes even with no dashboard.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_dask_gives_the_same_numbers(tmp_path, client):
    with pytest.raises(omrel.InputError, match=r"client\.get_executor\(\)"):
        margin_model(Margin, executor=client)
    serial, u = margin_model(Margin), points(100)
    model = margin_model(lambda: Margin(folder=tmp_path), executor=client.get_executor())
    assert omrel.form(model).to_dict() == omrel.form(serial).to_dict()
    for _ in range(2):  # Dask must not answer the second from memory
        assert_array_equal(sample(model, u), sample(serial, u))
    assert model.runs == serial.runs == len(logged(tmp_path, "run"))
    builds = logged(tmp_path, "build")
    assert len(builds) == len({b["pid"] for b in builds}) == len({b["cwd"] for b in builds}) > 1


def test_a_dask_worker_may_die(tmp_path, client):
    u = points(30)

    def function(strength, load):
        if strength == 10 + u[20, 0] and not logged(tmp_path, "death"):
            log(tmp_path, "death")
            die()
        return {"g": strength - 3 * load}

    options = {"random": RANDOM, "executor": client.get_executor()}
    assert_allclose(sample(omrel.UncertainModel.from_function(function, **options), u), margins(u))
    assert logged(tmp_path, "death")


MPI_STUDY = """
import json, os
import openmdao.api as om
from mpi4py.futures import MPIPoolExecutor
import omrel
from tests.runs.execution_support import Margin, margin_model, points, sample

def group():
    return Margin(folder=os.environ["LOG_FOLDER"])

def problem():  # which asks for COMM_WORLD, and would wait in setup for every rank
    built = om.Problem(reports=False)
    built.model.add_subsystem("margin", group(), promotes=["*"])
    built.setup()
    return built

if __name__ == "__main__":
    with MPIPoolExecutor() as executor:
        models = [margin_model(factory, executor=executor) for factory in (group, problem)]
        models.append(margin_model(group, workers=2))
        results = [[omrel.form(m).beta[0], sample(m, points(50)).tolist()] for m in models]
    print(json.dumps(results))
"""


def test_mpi_ranks_each_build_their_own_problem(tmp_path):
    require("mpi4py")
    # MPICH's launcher for one machine, which opens no port.
    launcher = require("mpiexec.gforker", partial(shutil.which, path=Path(sys.executable).parent))
    folder = {"LOG_FOLDER": str(tmp_path)}  # only the first rank sees the script's arguments
    (tmp_path / "study.py").write_text(MPI_STUDY)
    command = ("-m", "mpi4py.futures", "study.py")
    results = finish(start_python(tmp_path, *command, launcher=(launcher, "-n", "3"), env=folder))
    for beta, values in results:
        assert beta == pytest.approx(BETA)
        assert_allclose(np.array(values), margins(points(50)))
    builds, runs = logged(tmp_path, "build"), logged(tmp_path, "run")
    assert {build["ranks"] for build in builds} == {1}
    assert builds[0]["pid"] not in {run["pid"] for run in runs}
    assert len({run["pid"] for run in runs}) > 2
