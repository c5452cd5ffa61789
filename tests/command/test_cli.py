import json
import subprocess
import sys

import pytest

from omrel.cli import main, studies
from tests.tiers import campaign

SCRIPT = """
import os, openmdao.api as om, omrel
print("chatter"), os.system("echo more chatter")
problem = om.Problem(reports=False)
formulas = om.ExecComp(["f = x", "g = x - u", "never = 1 + x"], x=5.0)
problem.model.add_subsystem("formulas", formulas, promotes=["*"])
problem.model.add_design_var("x", lower=0, upper={upper})
problem.model.add_objective("f")
problem.model.add_constraint("g", lower=0), problem.model.add_constraint("never", lower=0)
problem.driver = omrel.SequentialDriver(random={{"u": omrel.Normal(0, 1)}}, beta=3)
problem.setup().run_driver()
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=False)


def test_help_imports_nothing_heavy():
    done = python("-X", "importtime", "-m", "omrel", "--help")
    assert "examples" in done.stdout
    assert "omrel.cli" in done.stderr
    assert "openmdao" not in done.stderr
    assert "numpy" not in done.stderr


@pytest.mark.slow
def test_a_study_shows_its_cycles_and_one_table_and_leaves_no_litter(capsys, tmp_path):
    assert main(["run", "youn_choi"]) == 0
    output = capsys.readouterr().out
    assert "cycle   2  objective" in output
    assert output.count("design variable") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_plain_script_gives_only_strict_json(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT.format(upper=9))
    done = python("-m", "omrel", "run", "mine.py", "--json", "--optimizer", "cobyla")
    data = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (done.returncode, data["success"]) == (0, True)
    assert data["design"]["x"] == pytest.approx([3], abs=1e-3)
    assert data["beta"] == pytest.approx([3, float("inf")], abs=1e-3)
    assert {"objective", "beta_system", "runs", "gradients"} <= data.keys()
    assert "more chatter" in done.stderr


@pytest.mark.slow
def test_a_failed_study_exits_non_zero_with_its_table_and_report(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(SCRIPT.format(upper=2))
    assert main(["run", "mine.py", "--report", "page.html"]) == 1
    assert "'g' has β = 2" in capsys.readouterr().out
    assert "<strong>No</strong>" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["ten_bar"], "Did you mean 'ten_bar_truss'"),
        (["absent.py"], "no file"),
        (["youn_choi", "--optimizer", "SLSPQ"], "Did you mean 'SLSQP'"),
        (["youn_choi", "--optimizer", "BFGS"], "cannot take constraints"),
        (["youn_choi", "--report", "no/folder.html"], "cannot be written"),
    ],
)
def test_bad_arguments_stop_before_the_study(capsys, arguments, complaint):
    assert main(["run", *arguments]) == 2
    output = capsys.readouterr()
    assert complaint in output.err
    assert not output.out


def test_list_describes_every_study(capsys):
    assert main(["list"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines] == list(studies())
    assert all(len(line.split()) > 4 for line in lines)


@pytest.mark.slow
def test_copied_examples_run_and_are_never_overwritten(tmp_path):
    assert main(["examples", "mine"]) == 0
    study = tmp_path / "mine" / "problems" / "short_column.py"
    study.write_text(study.read_text().replace('"beta": 2.5', '"beta": 2.0'))
    assert main(["examples", "mine"]) == 2
    done = python("-m", "omrel", "run", str(study), "--json")
    assert json.loads(done.stdout)["beta"] == pytest.approx([2], abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "optima"),
    [
        ("youn_choi", [6.82105, 6.82105, 6.8363, 6.8363, 6.82105]),
        campaign("ten_bar_truss", [1929.99, 1929.99, 1936, 1936, 1929.99]),
    ],
)
def test_the_methods_side_by_side(capsys, study, optima):
    assert main(["run", study, "--", "--compare"]) == 0
    lines = capsys.readouterr().out.splitlines()
    rows = [
        line[26:].split() for line in lines if line.startswith(("nested", "sequential", "omrel"))
    ]
    assert [float(row[0]) for row in rows] == pytest.approx(optima, rel=3e-4)
