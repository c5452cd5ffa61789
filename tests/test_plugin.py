import subprocess
import sys

import openmdao.api as om
import pytest

import omrel
from problems import short_column

pytestmark = pytest.mark.versions


def output_of(folder, *arguments):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, check=True
    )
    return done.stdout


def openmdao(folder, *arguments):
    return output_of(
        folder, "-c", "from openmdao.utils.om import openmdao_cmd as c; c()", *arguments
    )


@pytest.mark.slow
def test_openmdao_lists_the_entry_points(tmp_path):
    listing = openmdao(tmp_path, "list_installed", "component", "driver", "report", "command")
    for name in ("RIAConstraint", "PMAConstraint", "SystemConstraint", "SequentialDriver"):
        assert name in listing
    assert listing.count("omrel.plugin") == 2


@pytest.mark.slow
def test_the_openmdao_subcommand(tmp_path):
    assert "ten_bar_truss" in openmdao(tmp_path, "omrel", "list")


@pytest.mark.slow
def test_another_users_problem_loads_only_the_entry_point(tmp_path):
    script = (
        "import sys, openmdao.api as om; p = om.Problem(); p.setup(); p.run_driver();"
        "print(*sorted(name for name in sys.modules if name.startswith('omrel')))"
    )
    assert output_of(tmp_path, "-c", script).split() == ["omrel", "omrel.plugin"]
    assert not list(tmp_path.rglob("omrel*"))


@pytest.mark.slow
def test_our_inner_problems_leave_the_report_plugins_to_the_users_first_problem(tmp_path):
    script = """
import sys, omrel, openmdao.api as om
omrel.UncertainModel(om.ExecComp("g = 3 - x"), random={"x": omrel.Normal(0, 1)}, limit_states=["g"])
print("omrel.plugin" in sys.modules)
om.Problem(reports=False)
print("omrel.plugin" in sys.modules)
"""
    assert output_of(tmp_path, "-c", script).split() == ["False", "True"]


@pytest.mark.slow
def test_the_driver_and_plain_sampling_load_without_scipy_stats(tmp_path):
    script = (
        "import sys; from omrel import SequentialDriver, monte_carlo;"
        "print('scipy.stats' in sys.modules)"
    )
    assert output_of(tmp_path, "-c", script).split() == ["False"]


@pytest.mark.parametrize("is_ours", [True, False])
def test_the_openmdao_report(tmp_path, is_ours):
    problem = om.Problem(short_column.model(), reports=["omrel"], work_dir=str(tmp_path))
    if is_ours:
        problem.driver = omrel.SequentialDriver(**short_column.OPTIONS)
    problem.setup().run_driver()
    assert len(list(tmp_path.rglob("omrel.html"))) == is_ours
