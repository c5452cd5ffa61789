"""One run on two MPI ranks, with real PETSc. `make test-ranks` has the environment for it."""

import json
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.runs.process_support import finish, printed, start_python
from tests.runs.ranks.models import SHARES, START

if find_spec("petsc4py") is None:
    pytest.skip("PETSc is not installed; see `make test-ranks`", allow_module_level=True)

# MPICH's launcher for one machine, which opens no port.
LAUNCHER = (Path(sys.executable).with_name("mpiexec.gforker"), "-n", "2")
KINDS = ("parallel", "approximated", "coupled", "distributed")
FAULTS = {
    "parallel analysis": "beyond the table",
    "parallel value": "beyond the table",
    "parallel nan": "",
    "parallel unconverged": "failed to converge",
    "distributed analysis": "beyond the table",
}


def launch(folder, *studies):
    # Run by mpi4py, an error on one rank ends the others.
    command = ("-m", "mpi4py", "-m", "tests.runs.ranks.studies", *studies)
    return start_python(folder, *command, launcher=LAUNCHER)


def agreed(found):
    first, second = found["ranks"]
    assert first == second
    return first


@pytest.mark.parametrize("kind", KINDS)
def test_the_driver_and_the_analyses_give_the_serial_result(tmp_path, kind):
    optimum, analysis = finish(launch(tmp_path, f"optimize {kind}", f"analyse {kind}")).values()
    found = agreed(optimum)
    assert found["success"] and found["area"] == pytest.approx(7 * SHARES, rel=2e-4)
    assert found["area"] == pytest.approx(optimum["alone"]["area"], rel=1e-6)
    assert found["runs"] == optimum["alone"]["runs"]

    found = agreed(analysis)
    assert found["beta"] == pytest.approx([2.5] * 3, abs=1e-5)
    assert found["pf"] == analysis["alone"]["pf"] > 0
    assert found["area"] == START.tolist()


def test_with_no_seed_the_ranks_still_draw_alike(tmp_path):
    assert min(agreed(finish(launch(tmp_path, "unseeded"))["unseeded"])) > 0


def test_inputs_that_one_rank_holds_can_be_set_and_solved_for(tmp_path):
    changed, solved = finish(launch(tmp_path, "changed", "solved")).values()
    assert agreed(changed) == pytest.approx([5, 2, 7, 10.5], rel=2e-4)
    assert agreed(solved) == pytest.approx(2.5, abs=1e-4)


def test_a_run_that_fails_on_one_rank_fails_on_all(tmp_path):
    results = finish(launch(tmp_path, *(f"fail {each}" for each in FAULTS)))
    for result, cause in zip(results.values(), FAULTS.values(), strict=True):
        found = agreed(result)
        assert found["raised"][0] == result["alone"]["raised"][0] and cause in found["raised"][1]
        assert found["failed"] == result["alone"]["failed"] > 0
        assert found["later"] == pytest.approx([0.5] * 3, abs=1e-5)


def test_a_bug_on_one_rank_is_raised_on_all(tmp_path):
    for result in finish(launch(tmp_path, "fail parallel bug", "fail parallel partials")).values():
        found = agreed(result)
        assert found["raised"][0] == "KeyError" and "beyond the table" in found["raised"][1]
        assert found["later"] == pytest.approx([0.5] * 3, abs=1e-5)


def test_only_the_first_rank_writes_and_prints(tmp_path):
    process = launch(tmp_path, "write")
    *lines, last = printed(process)
    first, second = json.loads(last)["write"]["ranks"]
    assert first.pop("files") == ["page.html", "runs.db"] and second.pop("files") == []
    assert first == second and first["again"]["area"] == first["first"]["area"]
    assert first["again"]["runs"] <= 2 < first["first"]["runs"]
    assert sum(line.startswith("cycle") for line in lines) == first["cycles"]
    assert len(list(tmp_path.glob("*_out/reports/omrel.html"))) == 1


def test_what_cannot_work_is_refused_on_every_rank(tmp_path):
    workers, journal, seeds, order = agreed(finish(launch(tmp_path, "refuse"))["refuse"])
    assert "Drop workers=" in workers and "folder that exists" in journal
    assert "ask for different runs" in seeds and "before that is computed" in order


SCRIPT = """
import openmdao.api as om
from tests.runs.ranks.models import parallel

om.Problem(parallel(), om.ScipyOptimizeDriver(disp=False)).setup().run_driver()
"""


def test_the_command_prints_one_result(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    (tmp_path / "random.csv").write_text("name,distribution,mean,std\nload,normal,4,1\n")
    flags = ("--random", "random.csv", "--beta", "3", "--json", "--report", "page.html")
    command = ("-m", "mpi4py", "-m", "omrel", "run", "study.py", *flags)
    (line,) = printed(start_python(tmp_path, *command, launcher=LAUNCHER))
    assert json.loads(line)["design"]["area"] == pytest.approx(7 * SHARES, rel=2e-4)
    assert (tmp_path / "page.html").exists()
