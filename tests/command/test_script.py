"""A script runs as under Python, and nothing that it prints gets into the JSON."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from omrel.cli import main

pytestmark = pytest.mark.versions

SURROUNDINGS = """
import atexit, os, pickle, sys
os.chdir("results")
class Own: pass
def at_exit():
    import beside
    print(beside.__file__, len(pickle.dumps(Own())))
atexit.register(at_exit)
import openmdao.api as om
print(om.Problem(reports=False).setup().get_outputs_dir())
print(__file__, __name__, __package__, __spec__, sys.argv, sys.path[0], "ü".encode())
"""
CHATTER = """
import atexit, ctypes, os, subprocess, sys, threading
atexit.register(subprocess.run, [sys.executable, "-c", "print('from a child')"])
atexit.register(print, "at exit")
threading.Thread(target=lambda: (threading.main_thread().join(), print("from a thread"))).start()
ctypes.CDLL("ucrtbase" if os.name == "nt" else None).puts(b"from C")
print("unflushed", file=sys.__stdout__)
raise KeyError("a bug")
"""


def python(*arguments, **environment):
    environment = os.environ | {"PYTHONUNBUFFERED": ""} | environment
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=environment, check=False)


@pytest.mark.slow
def test_a_script_sees_what_it_sees_under_python():
    for folder in ("results", "code"):
        Path(folder).mkdir()
    Path("code/beside.py").touch()
    Path("code/mine.py").write_bytes(f"# coding: latin-1{SURROUNDINGS}".encode("latin-1"))
    expected = python("code/mine.py", "-x", "1").stdout
    assert "beside.py" in expected
    assert "mine_out" in expected
    assert python("-m", "omrel", "run", "code/mine.py", "--", "-x", "1").stdout == expected


def test_a_caller_gets_its_interpreter_back():
    Path("mine.py").write_text("import os, sys; os.chdir('..'); sys.path.clear()")
    before = Path.cwd(), sys.argv, sys.path.copy(), sys.modules["__main__"]
    assert main(["run", "mine.py"]) == 0
    assert (Path.cwd(), sys.argv, sys.path, sys.modules["__main__"]) == before


@pytest.mark.slow
def test_only_json_is_written_whoever_prints_and_however_the_script_ends():
    Path("mine.py").write_text(CHATTER)
    done = python("-m", "omrel", "run", "mine.py", "--json")
    data = json.loads(done.stdout)
    assert (done.returncode, data["success"], data["message"]) == (1, False, "KeyError: 'a bug'")
    for line in ("from a child", "at exit", "from a thread", "from C", "unflushed", "Traceback"):
        assert line in done.stderr


def test_the_list_and_the_help_print_in_ascii():
    assert "youn_choi" in python("-m", "omrel", "list", PYTHONIOENCODING="ascii").stdout
    assert "--random" in python("-m", "omrel", "run", "-h", PYTHONIOENCODING="ascii").stdout
