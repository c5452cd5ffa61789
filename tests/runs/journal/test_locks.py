"""A file system without locks, as many clusters have."""

import errno
import os
import platform
import subprocess
import sys
import threading

import pytest

from omrel.runs.journal import locks
from tests.runs.execution_support import BETA
from tests.runs.process_support import finish, start_python

pytestmark = pytest.mark.versions

# SQLite lets a test replace its system calls, by a method at the end of its struct sqlite3_vfs.
STUDY = """
import _sqlite3, ctypes, fcntl, json, sys
from concurrent.futures import ThreadPoolExecutor
import omrel

Call = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_void_p, use_errno=True)
Setter = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_char_p, Call)
real, refused = Call(("fcntl", ctypes.CDLL(None))), []

class Vfs(ctypes.Structure):
    _fields_ = [("head", ctypes.c_int * 3), ("methods", ctypes.c_void_p * 16), ("set", Setter)]

@Call
def without_locks(descriptor, command, argument):
    if command not in (fcntl.F_GETLK, fcntl.F_SETLK, fcntl.F_SETLKW):
        return real(descriptor, command, argument)
    refused.append(command)
    ctypes.set_errno(int(sys.argv[1]))
    return -1

find = ctypes.CDLL(getattr(_sqlite3, "__file__", None)).sqlite3_vfs_find
find.restype = ctypes.POINTER(Vfs)
find(None).contents.set(find(None), b"fcntl", without_locks)

def study(_):
    random = {"strength": omrel.Normal(10, 1), "load": omrel.Normal(2, 0.5)}
    margin = lambda strength, load: {"g": strength - 3 * load}
    found = omrel.form(omrel.UncertainModel.from_function(margin, random=random, journal="runs.db"))
    return found.beta[0], found.runs

with ThreadPoolExecutor(3) as threads:
    results = list(threads.map(study, range(3)))
print(json.dumps([results, study(None), len(refused)]))
"""


@pytest.mark.quick_cases(1)
@pytest.mark.skipif(sys.platform != "linux", reason="replaces a system call of Linux")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK], ids=["Lustre", "NFS"])
def test_studies_share_a_journal_and_resume(tmp_path, code):
    together, resumed, refusals = finish(start_python(tmp_path, "-c", STUDY, code))
    assert [beta for beta, _ in together] == pytest.approx([BETA] * 3)
    assert resumed == pytest.approx([BETA, 1]) and refusals > 0
    assert [path.name for path in tmp_path.iterdir()] == ["runs.db"]


def test_the_lock_of_a_process_that_has_died_is_broken(tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    file = tmp_path / "runs.db.lock"
    file.write_text(f"{ended.pid} {platform.node()}")
    with locks.LockFile(tmp_path / "runs.db").held():
        assert file.read_text().startswith(f"{os.getpid()} ")
    assert not file.exists()


def test_a_lock_that_is_held_is_waited_for(tmp_path):
    order = []

    def second():
        with locks.LockFile(tmp_path / "runs.db").held():
            order.append("second")

    with locks.LockFile(tmp_path / "runs.db").held():
        waiting = threading.Thread(target=second)
        waiting.start()
        waiting.join(0.1)
        order.append("first")
    waiting.join()
    assert order == ["first", "second"]
