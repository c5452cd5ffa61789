"""`--solve-for` and `--design-rule`. At its stall the wing lifts 1.4 for each unit of area."""

import json
import re
import shlex
from pathlib import Path

import pytest

from omrel.cli import main

SCRIPT = """
import openmdao.api as om
prob = om.Problem(driver=om.ScipyOptimizeDriver(disp=False), reports=False)
formulas = [
    "lift = area * (0.2 + 5 * angles[1]) / weight - 1",
    "cruise = angles[0] - 0.01 * weight",
    "stall = 0.24 - angles[1]",
    "mass = area",
]
wing = om.ExecComp(formulas, area=20.0, angles=[0.1, 0.1], weight=12.0, do_coloring=False)
prob.model.add_subsystem("wing", wing, promotes=["*"])
prob.model.add_design_var("area", lower=1, upper=40)
prob.model.add_design_var("angles", lower=0.01, upper=0.5)
prob.model.add_objective("mass")
prob.model.add_constraint("lift", equals=0)
prob.model.add_constraint("cruise", equals=0)
prob.model.add_constraint("stall", lower=0)
prob.setup().run_driver()
"""
AREA = pytest.approx(13.8 / 1.4, rel=1e-4)


@pytest.fixture
def run(capsys):
    Path("wing.py").write_text(SCRIPT)
    Path("inputs.csv").write_text("name,distribution,mean,std\nweight,normal,12,0.6\n")

    def run(flags, status=0):
        words = shlex.split(f"run wing.py --random inputs.csv --beta 3 --json {flags}")
        code, output = main(words), capsys.readouterr()
        assert code == status, output.err
        return json.loads(output.out)

    return run


@pytest.mark.parametrize(
    "flags",
    [
        "--solve-for angles[1]=lift",
        "--solve-for auto",
        "--solve-for angles[1] --design-rule cruise",
    ],
)
def test_the_flags_say_which_equality_is_physics(run, flags):
    told = run(flags)
    assert told["objective"] == AREA
    assert list(told["solve_for"]) == ["angles[1]"]


def test_a_proposal_is_in_flags_that_a_shell_reads(run):
    (flags,) = re.findall(r"most likely (--solve-for \S+)\.", run("", status=1)["message"])
    assert run(flags)["objective"] == AREA


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--solve-for auto --solve-for area", "stands alone"),
        ("--solve-for angles[1]=", "takes NAME, NAME=EQUALITY or auto, not 'angles[1]='"),
        ("--solve-for angles[1]", "as in --solve-for variable=equality, or try --solve-for auto"),
    ],
)
def test_bad_flags_are_refused_in_the_words_of_the_command(run, flags, message):
    assert message in run(flags, status=2)["message"]
