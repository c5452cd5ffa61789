"""`omrel run --random` on scripts that know nothing of omrel.

With a load of N(4, 1), the least area that holds `area >= load` at an index β is 4 + β.
"""

import json
import re
from pathlib import Path

import openmdao.api as om
import openpyxl
import pytest
from scipy import special

from omrel.cli import main
from tests.support import genetic_driver

pytestmark = pytest.mark.versions

MODEL = """
import os, numpy as np, openmdao.api as om

class Own(om.ScipyOptimizeDriver):
    runs = 0
    def run(self):
        Own.runs += 1
        return super().run()

def build(formulas=(), reports=False):
    prob = om.Problem(reports=reports)
    formulas = ["g = area - load - extra", "room = 20 - area - 3 * load", *formulas]
    formulas.append("f = 2 * area + (taper - 1)**2")
    rod = om.ExecComp(formulas, area=5.0, load=4.0, extra=0.0, taper=0.5, do_coloring=False)
    prob.model.add_subsystem("rod", rod, promotes=["*"])
    prob.model.add_design_var("area", lower=1, upper=20, ref=10)
    prob.model.add_design_var("taper", lower=0, upper=2)
    prob.model.add_objective("f")
    prob.model.add_constraint("g", lower=0)
    prob.driver = Own(tol=1e-8)
    return prob
"""
PLAIN = "prob = build().setup()\nprob.run_driver()\n"
RANDOM = ["--random", "inputs.csv"]


@pytest.fixture(autouse=True)
def _table():
    Path("inputs.csv").write_text("Variable;Distribution;Mean;Std\nload;Gaussian;4,0;1\n")


@pytest.fixture
def run(capsys):
    def run(lines, *flags, status=0):
        Path("mine.py").write_text(MODEL + lines)
        code, original = main(["run", "mine.py", "--json", *flags]), om.Problem.run_driver
        output = capsys.readouterr()
        assert code == status, output.err
        assert not hasattr(original, "__wrapped__")
        return json.loads(output.out) | {"printed": output.err}

    return run


def test_later_lines_see_the_reliable_design_and_their_own_driver(run):
    lines = """
prob = build(reports=["optimizer", "scaling"])
own = prob.driver
own.declare_coloring()
own.add_recorder(om.SqliteRecorder("cases.sql"))
prob.setup()
prob.run_model()
result = prob.run_driver()
assert result.success and prob.driver is own and own.result.success and not own.fail
assert Own.runs > 0
assert own.options["disp"] and own.options["tol"] == 1e-8, own.options
prob.list_driver_vars(), prob.cleanup()
case = om.CaseReader(prob.get_outputs_dir() / "cases.sql").get_cases("driver")[-1]
seen = [prob["area"], prob["f"] / 2, 10 * own.get_design_var_values()["area"], case["area"]]
assert np.allclose(seen, 7, atol=1e-3), seen
assert np.allclose(prob.compute_totals()["f", "area"], 2)
"""
    data = run(lines, *RANDOM, "--beta", "3")
    assert data["beta"] == pytest.approx([3], abs=1e-3)
    assert "Optimization terminated" not in data["printed"]


@pytest.mark.slow
def test_each_optimization_is_made_reliable_but_no_sweep_and_none_inside_a_model(run):
    lines = """
class Inner(om.ExplicitComponent):
    def setup(self):
        self.add_output("plain")
    def compute(self, inputs, outputs):
        inner = build().setup()
        inner.run_driver()
        outputs["plain"] = inner["area"]

sweep = build()
sweep.driver = om.DOEDriver([[("taper", 2.0)]])
sweep.setup().run_driver()
assert sweep["taper"] == 2 and sweep["area"] == 5
prob = build()
prob.model.add_subsystem("inner", Inner())
prob.setup().run_model()
assert np.isclose(prob["inner.plain"], 4)
for extra in (0, 1):
    prob["extra"] = extra
    prob.run_driver()
    assert np.allclose([*prob["area"], *prob["inner.plain"]], [7 + extra, 4], atol=1e-3)
"""
    assert run(lines, *RANDOM, "--beta-system", "3")["objective"] == pytest.approx(16, abs=1e-2)


def test_a_workbook_with_correlations_and_one_limit_state_of_two(run):
    book, header = openpyxl.Workbook(), ["name", "distribution", "mean", "std"]
    sheets = {
        "old": [header, ["load", "normal", 1, 1]],
        "new": [header, ["load", "normal", 4, 0.5], ["extra", "normal", 0, 0.5]],
        "pairs": [["load", "extra", 0.5]],
    }
    for title, rows in sheets.items():
        list(map(book.create_sheet(title).append, rows))
    book.save("book.xlsx")
    lines = "prob = build()\nprob.model.add_constraint('room', lower=0)\nprob.setup().run_driver()"
    flags = ["--random", "book.xlsx:new", "--correlation", "book.xlsx:pairs", "--beta", "3"]
    data = run(lines, *flags, "--limit-state", "g")
    assert data["modes"] == ["g"]
    assert data["design"]["area"] == pytest.approx([4 + 3 * 0.75**0.5], abs=1e-3)


def test_the_readme_gives_one_design_both_ways(capsys):
    page = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    code, table = (re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("python", "csv"))
    code = code.replace("om.Problem()", "om.Problem(reports=False)")
    plain = code.replace("import omrel", "")
    plain = re.sub(
        r"omrel.SequentialDriver\(.*?\n\)", "om.ScipyOptimizeDriver()", plain, flags=re.S
    )
    Path("mine.py").write_text(plain)
    Path("swapped.py").write_text(code)
    Path("table.csv").write_text(table)
    designs = []
    for words in (re.search("^omrel (run mine.py .*)", page, re.M)[1], "run swapped.py"):
        assert main([*words.split(), "--json"]) == 0
        designs.append(json.loads(capsys.readouterr().out)["design"]["area"])
    assert designs[0] == pytest.approx(designs[1], rel=1e-4)


def test_verify_adds_a_sample_to_the_evidence(run):
    data = run(PLAIN, *RANDOM, "--beta", "3", "--verify", "40")
    assert (data["status"], data["verification"]["samples"]) == ("confirmed", 40)
    assert "a last sample of 40 runs" in data["message"]
    assert data["message"] in data["printed"]
    assert (
        "--verify must be"
        in run(PLAIN, *RANDOM, "--beta", "3", "--verify", "0", status=2)["message"]
    )


def test_solve_for(run):
    lines = """
prob = build(["balance = extra - load / 2"])
prob.model.add_design_var("extra", lower=-9, upper=9)
prob.model.add_constraint("balance", equals=0)
prob.setup().run_driver()
"""
    data = run(lines, *RANDOM, "--beta", "3", "--solve-for", "extra")
    assert data["design"]["area"] == pytest.approx([1.5 * 7], abs=2e-3)


@pytest.mark.parametrize("flag", ["--pf", "--pf-system"])
def test_a_probability_as_the_target(run, flag):
    (area,) = run(PLAIN, *RANDOM, flag, "1e-3")["design"]["area"]
    assert special.ndtr(4 - area) == pytest.approx(1e-3, rel=0.1)


def test_a_journal_stays_where_it_was_named_and_spares_the_runs(run):
    Path("elsewhere").mkdir()
    flags = [*RANDOM, "--beta", "3", "--journal", "runs.db"]
    count = "print('solves', prob.model.rod.iter_count, '.')"
    first, second = (run(f"os.chdir('elsewhere')\n{PLAIN}{count}", *flags) for _ in range(2))
    assert Path("runs.db").is_file()
    assert second["design"] == first["design"]
    solves = [int(each["printed"].split("solves ")[1].split()[0]) for each in (first, second)]
    assert solves[1] < solves[0]


def test_another_optimizer_takes_the_place_of_one_that_cannot_serve(run):
    lines = "prob = build()\nprob.driver.options['optimizer'] = 'BFGS'\nprob.setup().run_driver()"
    assert "cannot take constraints" in run(lines, *RANDOM, "--beta", "3", status=2)["message"]
    data = run(lines, *RANDOM, "--beta", "3", "--optimizer", "SLSQP")
    assert data["design"]["area"] == pytest.approx([7], abs=1e-3)


def test_a_target_out_of_reach_is_a_failure_to_the_script_too(run):
    lines = "prob = build()\nprob.model.set_design_var_options('area', upper=6, ref=10)\n"
    data = run(f"{lines}assert prob.setup().run_driver().success", *RANDOM, "--beta", "3", status=1)
    assert "AssertionError" in data["printed"]
    assert "design variable" in data["printed"]
    assert "'g'" in data["message"]


@pytest.mark.parametrize(
    "lines", [PLAIN, "try:\n    build().setup().run_driver()\nexcept Exception:\n    pass"]
)
def test_a_misspelt_name_lists_the_nearest_inputs(run, lines):
    Path("inputs.csv").write_text("name,distribution,mean,std\nLod,normal,4,1\n")
    message = run(lines, *RANDOM, "--beta", "3", status=2)["message"]
    assert "'Lod'. Did you mean 'load'? Or 'rod.load'?" in message


@pytest.mark.parametrize(
    ("lines", "flags", "complaint"),
    [
        ("1 / 0", RANDOM, "needs a target"),
        ("1 / 0", ["--beta-system", "3"], "--beta-system needs --random"),
        ("1 / 0", ["--random", "absent.csv", "--beta", "3"], "absent.csv cannot be read"),
        ("1 / 0", [*RANDOM, "--beta", "nan"], "beta"),
        ("1 / 0", [*RANDOM, "--beta", "3", "--journal", "no/runs.db"], "cannot be written"),
        ("build().setup().run_model()", [*RANDOM, "--beta", "3"], "ran no optimization"),
        (PLAIN, [*RANDOM, "--beta", "3", "--limit-state", "gg"], "Did you mean 'g'"),
        (
            "from problems import cantilever; cantilever.main()",
            [*RANDOM, "--beta", "3"],
            "SequentialDriver of its own",
        ),
    ],
)
def test_bad_input(run, lines, flags, complaint):
    assert complaint in run(lines, *flags, status=2)["message"]


def test_the_inputs_are_printed_as_they_were_read(run):
    rows = ["Variable;Dist.;Mean;%CV;Std", "load;Gaussian;4,0;25;", "extra;normal;;;0,125"]
    Path("inputs.csv").write_text("\n".join(rows))
    Path("pairs.csv").write_text("load;extra;50 %")
    printed = run(PLAIN, *RANDOM, "--correlation", "pairs.csv", "--beta", "3")["printed"]
    assert [" ".join(line.split()) for line in printed.splitlines()[:6]] == [
        "input, as read distribution mean std cov units",
        "load normal 4 - 0.25 the input's",
        "extra normal the input's 0.125 - the input's",
        "",
        "pair, as read dependence",
        "load, extra Pearson 0.5",
    ]


def test_what_run_driver_returns_outlives_the_study(run):
    lines = """
import gc
prob = build().setup()
result = prob.run_driver()
gc.collect()
assert result is prob.driver.result and result.success and result["model_evals"] > 0
print("RESULT", repr(result))
"""
    assert "RESULT Problem" in run(lines, *RANDOM, "--beta", "3")["printed"]


def test_record_derivatives_says_why_it_records_nothing(run):
    lines = """
prob = build()
prob.driver.add_recorder(om.SqliteRecorder("cases.sql"))
prob.driver.recording_options["record_derivatives"] = True
prob.setup().run_driver()
prob.cleanup()
"""
    with pytest.warns(UserWarning, match="record_derivatives records nothing.*subproblems"):
        run(lines, *RANDOM, "--beta", "3")


@pytest.mark.parametrize(
    ("lines", "name"),
    [
        (
            "prob.driver.options['optimizer'] = 'differential_evolution'\n"
            "prob.driver.opt_settings['integrality'] = [False, True]",
            "taper",
        ),
        ("prob.driver = om.SimpleGADriver(bits={'taper': 8})", "area"),
        (
            "prob.driver = om.SimpleGADriver(bits={'taper': 8, 'area': 8})\n"
            "prob.model.add_subsystem('count', om.IndepVarComp()).add_discrete_output('n', 2)\n"
            "prob.model.add_design_var('count.n', lower=1, upper=4)",
            "count.n",
        ),
    ],
)
@pytest.mark.parametrize("flags", [[], ["--optimizer", "SLSQP"]])
@pytest.mark.filterwarnings("ignore:The `SimpleGADriver` is deprecated")
def test_whole_numbers_are_refused_by_name(run, lines, name, flags):
    genetic_driver()
    script = f"prob = build()\n{lines}\nprob.setup().run_driver()"
    message = run(script, *RANDOM, "--beta", "3", *flags, status=2)["message"]
    assert f"takes '{name}' for integers" in message


def test_a_driver_of_unknown_purpose_is_not_left_as_it_is_in_silence(run):
    lines = """
from openmdao.core.driver import Driver
class Search(Driver):
    def run(self):
        return False
other = build()
other.driver = Search()
other.setup().run_driver()
"""
    printed = run(lines + PLAIN, *RANDOM, "--beta", "3")["printed"]
    assert "Search does not say that it optimizes" in printed
