"""Runs, time and memory as the truss grows, beside the last release; and Ditlevsen's bound."""

from tests.benchmarks.timing import least_times, print_table  # isort: split

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from omrel.methods.systems.bounds import ditlevsen

_RELEASE = "614af44"
_ROOT, _STUDY = Path(__file__).parents[2], Path(__file__).with_name("long_truss_study.py")


def unpack_release(folder):
    command = ["git", "archive", _RELEASE, "omrel", "components", "problems"]
    archive = subprocess.run(command, cwd=_ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)


def cost(root, bays):
    """In a process of its own, so that the peak of memory is this truss's."""
    done = subprocess.run(
        [sys.executable, "-P", _STUDY, str(bays)],
        cwd=root,
        env=os.environ | {"PYTHONPATH": str(root)},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def compare(sizes):
    rows = []
    with tempfile.TemporaryDirectory() as release:
        unpack_release(release)
        for bays in sizes:
            now, then = cost(_ROOT, bays), cost(release, bays)
            ratio = round(now["omrel s"] / then["omrel s"], 2)
            rows.append(("this checkout", 5 * bays, *now.values(), ratio))
            rows.append((f"release {_RELEASE}", 5 * bays, *then.values(), None))
    print_table("The lengthened truss", ("omrel", "bars", *now, "time over the release's"), rows)


def time_ditlevsen():
    generator = np.random.default_rng(0)
    beta, alpha = generator.uniform(3, 5, 1000), generator.normal(0.5, 1, (1000, 100))
    alpha /= np.linalg.norm(alpha, axis=1, keepdims=True)
    (seconds,) = least_times([lambda: ditlevsen(beta, alpha)])
    print_table(
        "Ditlevsen's bound with its gradient", ("modes", "seconds"), [(1000, round(seconds, 2))]
    )


if __name__ == "__main__":
    compare(list(map(int, sys.argv[1:])) or (2, 10, 20, 40))  # bays, of five bars each
    time_ditlevsen()
