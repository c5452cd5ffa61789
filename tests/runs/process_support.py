"""Watching other processes. Workers import this, so it imports nothing slow."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
# Any om.Problem() starts MPI if mpi4py is installed, and MPICH then listens on every interface.
# These keep it to shared memory, here and in every process that the tests start.
os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ucx")
os.environ.setdefault("UCX_TLS", "self,sm")


def log(folder, event, **details):
    if folder is not None:
        who = {"pid": os.getpid(), "thread": threading.get_ident(), "cwd": str(Path.cwd())}
        with (Path(folder) / f"{event}.log").open("a") as file:
            file.write(json.dumps(who | details) + "\n")


def logged(folder, event):
    file = Path(folder) / f"{event}.log"
    return [json.loads(line) for line in file.read_text().split("\n")[:-1]] if file.exists() else []


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def wait_until(condition, what):
    """The limit only ends a test that has failed; it measures nothing."""
    limit = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < limit, f"gave up waiting until {what}"
        time.sleep(0.005)


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.returncode == 0 and not state.stdout.strip().startswith("Z")


def start_python(folder, *arguments, launcher=(), env=None):
    """In a process group of its own, as a terminal would start it."""
    path = os.pathsep.join([str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])])
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": path, "OPENMDAO_REPORTS": "0"} | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def printed(process, code=0):
    """The lines of its standard output, once it has ended with this code."""
    try:
        output, errors = process.communicate(timeout=900)
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == code, output + errors
    return output.splitlines()


def finish(process, code=0):
    """What the process has printed on its last line, as JSON."""
    lines = printed(process, code)
    return json.loads(lines[-1]) if code == 0 else None
