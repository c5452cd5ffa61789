"""Dakota's efficient global reliability analysis, EGRA, on a problem of one output."""

import contextlib
import multiprocessing
import os
import re
import resource
import tempfile
from pathlib import Path

import dakota.environment
import numpy as np

from tests.benchmarks.peer_dakota import listed

_MOST_SECONDS = 60  # of processor time
_PROBABILITY = re.compile(r"Probability Level.*?\n[- ]+\n\s*\S+\s+(\S+)", re.DOTALL)


def study_input(known, seed):
    """All of the problem's variables are of one family."""
    family = type(known.variables[0]).__name__.lower()
    joint = known.model()._at(None).joint
    means, stds = joint.mean, joint.std
    return f"""
        method global_reliability x_gaussian_process seed {seed + 1}
          response_levels 0 distribution cumulative
        variables {family}_uncertain {len(means)}
          means {listed(means)} std_deviations {listed(stds)}
        interface python analysis_drivers 'peer' deactivate restart_file
        responses response_functions 1 no_gradients no_hessians
    """


def run_study(known, seed, runs):
    def callback(request):
        runs.value += 1
        return {"fns": [float(known.formulas(*request["cv"]))]}

    resource.setrlimit(resource.RLIMIT_CPU, (_MOST_SECONDS, _MOST_SECONDS))
    output = os.open("output", os.O_WRONLY | os.O_CREAT)
    for stream in (1, 2):
        os.dup2(output, stream)
    dakota.environment.study(callback=callback, input_string=study_input(known, seed)).execute()


def egra(known, seed):
    """The probability, or NaN if Dakota gives none in time, and the runs."""
    context = multiprocessing.get_context("fork")
    runs = context.RawValue("q")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        process = context.Process(target=run_study, args=(known, seed, runs))
        process.start()
        process.join()
        found = _PROBABILITY.search(Path("output").read_text())
    return float(found[1]) if found else np.nan, runs.value
