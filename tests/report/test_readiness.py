"""What would fail after the study fails before its first run."""

import sys
from pathlib import Path

import openmdao.api as om
import pytest

import omrel
from omrel.cli import main
from tests.suite import CASES
from tests.suite.model import model, uncertainty

STUDY = "from pathlib import Path; Path('ran').touch()"


@pytest.fixture(params=["ImportError('DLL load failed')", "ValueError('no such backend')"])
def broken_matplotlib(request, tmp_path, monkeypatch):
    (tmp_path / "matplotlib").mkdir()
    (tmp_path / "matplotlib" / "__init__.py").write_text(f"raise {request.param}")
    om.Problem(reports=False)  # other packages' plugins import matplotlib with the first one
    monkeypatch.syspath_prepend(tmp_path)
    for name in [name for name in sys.modules if name.split(".")[0] == "matplotlib"]:
        monkeypatch.delitem(sys.modules, name)


def reporting_problem():
    problem = om.Problem(model(CASES["small-start-0"]), reports=["omrel"])
    problem.driver = omrel.SequentialDriver(beta=3.0, **uncertainty(CASES["small-start-0"]))
    return problem.setup()


def test_openmdaos_report_asks_for_matplotlib_first(broken_matplotlib):
    problem = reporting_problem()
    with pytest.raises(omrel.InputError, match="matplotlib"):
        problem.run_driver()
    assert problem.model.formulas.runs == 0


@pytest.mark.slow
def test_a_report_that_fails_all_the_same_does_not_cost_the_study(monkeypatch):
    def full_disk(*_, **__):
        raise OSError("No space left on device")

    problem = reporting_problem()
    monkeypatch.setattr(Path, "write_text", full_disk)
    with pytest.warns(UserWarning, match="has no report. No space"):
        assert problem.run_driver().success


def refusal(report, capsys):
    Path("study.py").write_text(STUDY)
    assert main(["run", "study.py", "--report", report]) == 2
    assert not Path("ran").exists()
    return capsys.readouterr().err


def test_the_command_asks_for_matplotlib_first(broken_matplotlib, capsys):
    assert "matplotlib" in refusal("page.html", capsys)


@pytest.mark.parametrize("report", [".", "nowhere/page.html", "study.py/page.html", "x" * 300])
def test_the_command_tries_the_file_first(report, capsys):
    assert "cannot be written" in refusal(report, capsys)


def test_trying_the_file_leaves_it_as_it_was():
    Path("study.py").write_text("raise SystemExit(1)")
    Path("old.html").write_text("old")
    for report in ("old.html", "new.html"):
        assert main(["run", "study.py", "--report", report]) == 1
    assert (Path("old.html").read_text(), Path("new.html").exists()) == ("old", False)
