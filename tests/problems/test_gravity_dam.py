import shutil
import tempfile

import numpy as np
import openmdao.api as om
import pytest

import omrel
from components.dam_mesh import dam_mesh
from components.gravity_dam import GravityDam
from problems import gravity_dam
from tests.support import require


@pytest.fixture
def ccx():
    return require("ccx", shutil.which)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty working directory, which takes the temporary files too."""
    work = tmp_path / "work"
    work.mkdir()
    monkeypatch.chdir(work)
    monkeypatch.setattr(tempfile, "tempdir", str(work))
    return work


def problem_of(dam, **inputs):
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("dam", dam, promotes=["*"])
    problem.setup()
    for name, value in inputs.items():
        problem[name] = value
    return problem


@pytest.mark.usefixtures("ccx")
def test_a_slender_wall_on_rigid_rock_follows_beam_theory():
    mesh = dam_mesh(height=100, base=5, crest=5, across=3, up=24)
    moduli = {"inner_modulus": 2e6, "outer_modulus": 2e6, "rock_modulus": 1e12}
    problem = problem_of(GravityDam(mesh=mesh), water_factor=1.5, **moduli)
    problem.run_model()
    stiffness = 2e6 / (1 - 0.18**2) * 5**3 / 12
    assert problem["displacement"].max() == pytest.approx(150 * 100**4 / (30 * stiffness), rel=0.01)
    problem["water_factor"] = 0
    problem.run_model()
    depths = 100 - mesh.centres(mesh.inner)[:, 1]
    assert problem["inner_stress"][3:] == pytest.approx(2.35 * depths[3:], rel=0.01)


@pytest.mark.usefixtures("ccx")
def test_the_error_of_calculix_is_passed_on():
    with pytest.raises(om.AnalysisError, match="Poisson"):
        problem_of(GravityDam(), rock_poisson=0.6).run_model()


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("exit 3", "return_code = 3"),
        ("exit 0", "missing"),
        (": > job.dat", "unfinished"),
        ('"{ccx}" job && head -c -8 job.dat > cut && mv cut job.dat', "unfinished"),
        ('"{ccx}" job && echo "*ERROR: out of disk"', "out of disk"),
        ("exec sleep 60", "Timed out"),
    ],
)
def test_a_bad_run_never_hands_back_the_good_one_before_it(ccx, tmp_path, folder, script, words):
    dam = GravityDam(mesh=dam_mesh(across=3, up=6))
    problem = problem_of(dam)
    problem.run_model()
    broken = tmp_path / "broken"
    broken.write_text(f"#!/bin/sh\n{script.format(ccx=ccx)}\n")
    broken.chmod(0o700)
    dam.options["program"] = str(broken)
    if "sleep" in script:
        dam.options["timeout"] = 0.1
    with pytest.raises(om.AnalysisError, match=words):
        problem.run_model()
    assert np.isnan(problem["displacement"]).all()
    assert not list(folder.iterdir())


def test_without_calculix_the_study_says_how_to_get_it(monkeypatch, folder):
    monkeypatch.setenv("PATH", str(folder))
    with pytest.raises(SystemExit, match="calculix-ccx"):
        gravity_dam.main()
    with pytest.raises(FileNotFoundError, match="calculix-ccx"):
        gravity_dam.strength_model()


@pytest.mark.slow
@pytest.mark.usefixtures("ccx")
def test_the_study_agrees_with_form_on_calculix(monkeypatch, folder, capsys):
    results, analyse = [], omrel.response_surface

    def recorded(*arguments, **options):
        results.append(analyse(*arguments, **options))
        return results[-1]

    monkeypatch.setattr(omrel, "response_surface", recorded)
    gravity_dam.main()
    strength, displacement, confirmed = results
    assert strength.runs <= 19
    assert displacement.runs <= 143
    assert [path.name for path in folder.iterdir()] == ["gravity_dam.png"]
    assert "gravity_dam.png" in capsys.readouterr().out

    node = displacement.beta.argmin()
    assert dam_mesh().nodes[dam_mesh().corners[node], 1] == dam_mesh().height
    direct = omrel.form(gravity_dam.displacement_model([node]), tolerance=0.01)
    assert displacement.beta[node] == pytest.approx(direct.beta[0], rel=0.02)
    assert confirmed.beta == pytest.approx(direct.beta, abs=2e-3)
