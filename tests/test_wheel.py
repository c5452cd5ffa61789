"""The built package, installed into a clean environment."""

import json
import os
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

from omrel.cli import studies
from tests.tiers import campaign

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
NEED_PACKAGES = {"tower", "turbojet", "airliner"}  # see `make packages`
HAVE_OWN_TESTS = {"girder_bridge", "gravity_dam", "mast", "wing"}  # which run from the checkout


def run(*command, **options):
    done = subprocess.run(
        [*map(str, command)], capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def installed(folder, requirement):
    venv.create(folder)
    scripts = folder / ("Scripts" if os.name == "nt" else "bin")
    pip = (sys.executable, "-m", "pip", "--python", scripts / "python")
    run(*pip, "install", "--no-compile", requirement)  # most of what it installs is never imported
    return scripts / "omrel"


@pytest.mark.parametrize("left_out", [HAVE_OWN_TESTS, campaign(set())], ids=["sample", "all"])
def test_the_studies_run_from_the_wheel(tmp_path, left_out):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"omrel"}
    assert "omrel/py.typed" in names
    assert not [name for name in names if "__pycache__" in name]
    command, folder = (
        installed(tmp_path / "clean", f"{wheel}[plot,dymos,wing,fem]"),
        tmp_path / "empty",
    )
    folder.mkdir()
    for name in set(studies()) - left_out - NEED_PACKAGES:
        if name != "gravity_dam" or shutil.which("ccx") or os.environ.get("CI"):
            assert json.loads(run(command, "run", name, "--json", cwd=folder))["success"], name
    assert {path.name for path in folder.iterdir()} <= {"gravity_dam.png", "mast.png"}


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_the_truss_runs_from_a_git_url_with_no_extra(tmp_path):
    command, folder = installed(tmp_path / "clean", f"git+{ROOT.as_uri()}"), tmp_path / "empty"
    folder.mkdir()
    result = json.loads(run(command, "run", "ten_bar_truss", "--json", cwd=folder))
    assert result["objective"] == pytest.approx(1929.99, rel=3e-4)
    assert not list(folder.iterdir())
