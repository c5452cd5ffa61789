"""`omrel run --random` on scripts that optimize in threads and in other processes.

With a load of N(4, 1), the area is 7 at an index of 3. A deterministic optimization leaves it at 4.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from omrel.cli import main

pytestmark = pytest.mark.versions

MODEL = """
import multiprocessing, os, subprocess, sys, threading, time, openmdao.api as om
from concurrent.futures import ThreadPoolExecutor

def solve(upper=20, name="load", extra=None):
    prob = om.Problem(reports=False, driver=om.ScipyOptimizeDriver(disp=False))
    rod = om.ExecComp([f"g = area - {name}", "f = area"], area=5.0, do_coloring=False, **{name: 4.})
    prob.model.add_subsystem("rod", rod, promotes=["*"])
    if extra:
        prob.model.add_subsystem("extra", extra)
    prob.model.add_design_var("area", lower=1, upper=upper)
    prob.model.add_objective("f")
    prob.model.add_constraint("g", lower=0)
    prob.setup().run_driver()
    return round(prob["area"].item(), 2)

def say(label, *arguments):
    os.write(2, f"GOT {label} {solve(*arguments)}\\n".encode())

def in_process(method, *arguments):
    child = multiprocessing.get_context(method).Process(target=say, args=(method, *arguments))
    child.start()
    return child

def program(label):
    return [sys.executable, "-c", f"from mine import say; say('{label}')"]

if __name__ == "__main__":
"""
WORDS = ["run", "mine.py", "--random", "inputs.csv", "--beta", "3", "--json"]
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="forks")


def write(lines):
    Path("mine.py").write_text(MODEL + lines)
    Path("inputs.csv").write_text("name,distribution,mean,std\nload,normal,4,1\n")


def areas(printed):
    lines = (line.split() for line in printed.splitlines() if line.startswith("GOT"))
    return {label: float(area) for _, label, area in lines}


def command(lines, *flags):
    write(lines)
    words = [sys.executable, "-m", "omrel", *WORDS, *flags]
    return subprocess.run(words, capture_output=True, encoding="utf-8", timeout=120)


@pytest.mark.parametrize("flags", [[], ["--optimizer", "SLSQP"]])
def test_studies_in_threads_overlap_and_are_all_counted(capfd, flags):
    write("""
    gate = threading.Barrier(2, timeout=60)
    class Meeting(om.ExplicitComponent):
        def setup(self):
            self.add_output("y")
            self.has_met = False
        def compute(self, inputs, outputs):
            if not self.has_met:
                self.has_met = gate.wait() >= 0
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda label: say(label, 20, "load", Meeting()), "ab"))
    print("still heard")
""")
    assert main([*WORDS, *flags]) == 0
    printed = capfd.readouterr().err
    assert areas(printed) == {"a": 7, "b": 7}
    assert "still heard" in printed
    assert "ran 2 studies, of which 0 failed" in printed


@pytest.mark.slow
@needs_fork
def test_every_kind_of_child_is_followed_even_if_the_script_does_not_wait():
    done = command("""
    in_process("fork"), in_process("spawn")
    subprocess.run(program("program"), env={"OMP_NUM_THREADS": "1"})
    threading.Thread(target=lambda: (threading.main_thread().join(), say("late"))).start()
""")
    assert done.returncode == 0, done.stderr
    assert areas(done.stderr) == dict.fromkeys(["fork", "spawn", "program", "late"], 7)
    assert "ran 4 studies" in done.stderr
    assert json.loads(done.stdout)["beta"] == pytest.approx([3], abs=1e-3)


@pytest.mark.slow
@needs_fork
@pytest.mark.parametrize(
    ("arguments", "status", "complaint"), [("6", 1, "'g'"), ("20, 'lod'", 2, "Did you mean 'lod'")]
)
def test_what_goes_wrong_in_a_child_fails_the_command(arguments, status, complaint):
    done = command(f"    in_process('fork', {arguments}).join(), solve()")
    assert done.returncode == status
    assert complaint in json.loads(done.stdout)["message"]


@pytest.mark.slow
@needs_fork
def test_what_the_model_starts_is_part_of_the_model():
    done = command("""
    import functools, shlex
    class Nested(om.ExplicitComponent):
        def setup(self):
            self.add_output("y")
        def compute(self, inputs, outputs):
            self.start_once()
        @functools.cache
        def start_once(self):
            with ThreadPoolExecutor(1) as pool:
                pool.submit(say, "thread").result()
            in_process("spawn").join()
            subprocess.run(program("program"), env=dict(os.environ))
            os.system(shlex.join(program("shell")))
    say("outer", 20, "load", Nested())
""")
    assert done.returncode == 0, done.stderr
    inner = dict.fromkeys(["thread", "spawn", "program", "shell"], 4)
    assert areas(done.stderr) == {"outer": 7, **inner}
    assert "that the model itself starts is part of it" in done.stderr


@pytest.mark.slow
def test_a_child_that_outlives_the_command_refuses_to_optimize(monkeypatch):
    write("    say('orphan')")
    monkeypatch.setenv("OMREL_RUN", "gone")
    done = subprocess.run([sys.executable, "mine.py"], capture_output=True, encoding="utf-8")
    assert done.returncode == 1
    assert "would stay deterministic" in done.stderr
