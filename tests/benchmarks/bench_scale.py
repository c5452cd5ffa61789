"""Runs, time and memory of large studies, and own time beside a release and beside OpenTURNS."""

from tests.benchmarks.timing import median_times, print_table  # isort: split

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from omrel.methods.systems.bounds import ditlevsen
from tests.benchmarks import peer_openturns
from tests.benchmarks.peer_model import OpenMDAOPeerModel, PeerModel
from tests.suite import build
from tests.suite.trial import judge
from tests.suite.truss import TEN_BAR_FORMS

_RELEASE = "1bdba0e"
_ROOT, _STUDY = Path(__file__).parents[2], Path(__file__).with_name("large_study.py")
# Each work has its goal, and says whether the optimization at the means stands beside it.
_LARGE = (
    ("beam", 100_000, "beta", "60 runs, 0.2%, 1,000 MB", True),
    ("beam", 10_000, "pf", "100 runs", True),
    ("mast", 10_000, "beta", "150 runs, 2%, half the model's time", True),
    ("planes", 2_500, "beta", "60 runs, 600 MB", False),
)
_BESIDE_RELEASE = (
    ("suite", 43, 0.33),
    ("truss", 50, None),
    ("truss", 100, None),
    ("truss", 200, 0.25),
)


def unpack_release(folder):
    command = ["git", "archive", _RELEASE, "omrel", "components", "problems"]
    archive = subprocess.run(command, cwd=_ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)


def cost(name, size, target="beta", root=_ROOT):
    """In a process of its own, so that the peak of memory is this study's."""
    done = subprocess.run(
        [sys.executable, "-P", _STUDY, name, str(size), target],
        cwd=root,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (root, _ROOT)))},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def shown(found):
    error = "" if found["error"] is None else f"{found['error']:.3%}"
    times = {name: round(found[name], 2) for name in ("model s", "omrel s")}
    return (found | times | {"error": error}).values()


def large_studies():
    rows, own_times = [], []
    for name, size, target, goal, has_means in _LARGE:
        found = cost(name, size, target)
        rows.append((f"{name}, {target}=", size, *shown(found), goal))
        own_times.append(found["omrel s"])
        if has_means:
            rows.append(("  at the means", size, *shown(cost(name, size, "means")), ""))
    print_table("Large studies", ("work", "size", *found, "goal"), rows)
    growth = round(own_times[0] / cost("beam", 10_000)["omrel s"], 1)
    print_table("Ten times the size", ("work", "time over", "goal"), [("beam", growth, 15)])


def beside_release():
    rows = []
    with tempfile.TemporaryDirectory() as release:
        unpack_release(release)
        for name, size, goal in _BESIDE_RELEASE:
            now, then = cost(name, size), cost(name, size, root=release)
            ratio = round(now["omrel s"] / then["omrel s"], 2)
            rows.append((name, size, *shown(now), ratio, goal))
            rows.append((f"  release {_RELEASE}", size, *shown(then), None, None))
    print_table("Own time beside the release", ("work", "size", *now, "ratio", "goal"), rows)


def beside_openturns():
    """Both on one OpenMDAO model, and OpenTURNS with its fastest settings that solve it."""
    rows = []
    for case in TEN_BAR_FORMS[1::2]:
        peers = [
            lambda settings=settings, case=case: peer_openturns.solve(
                OpenMDAOPeerModel(case), *settings
            )
            for settings in peer_openturns.SETTINGS
            if judge(case, *peer_openturns.solve(PeerModel(case), *settings), True, 0).is_solved
        ]
        ours, *theirs = median_times([lambda case=case: build(case).run_driver(), *peers])
        best = min(theirs, default=np.nan)
        rows.append((case.name, round(ours, 2), round(best, 2), round(ours / best, 2), 0.2))
    print_table("Time to the optimum", ("wording", "omrel s", "OpenTURNS s", "ratio", "goal"), rows)


def time_ditlevsen():
    generator = np.random.default_rng(0)
    beta, alpha = generator.uniform(3, 5, 1000), generator.normal(0.5, 1, (1000, 100))
    alpha /= np.linalg.norm(alpha, axis=1, keepdims=True)
    (seconds,) = median_times([partial(ditlevsen, beta, alpha)])
    print_table(
        "Ditlevsen's bound with its gradient", ("modes", "seconds"), [(1000, round(seconds, 2))]
    )


if __name__ == "__main__":
    large_studies()
    beside_release()
    beside_openturns()
    time_ditlevsen()
