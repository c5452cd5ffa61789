"""One study of one case, judged by the independent check."""

import signal
import time
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from tests.suite.case import Case
from tests.suite.checks import shortfall
from tests.suite.model import build, design_of, runs_of

UNSAFE = 5e-3  # a shortfall in β: at β = 3, that is 1.7% of the probability


class OutOfTime(BaseException):
    """No `except Exception` in the code under test may catch it."""


@contextmanager
def time_limit(seconds):
    """In processor time, so that a busy machine changes no outcome. None is no limit."""
    if seconds is None:
        yield
        return

    def stop(*_):
        raise OutOfTime(f"over {seconds:g} s")

    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


class Trial(NamedTuple):
    case: Case
    runs: int
    success: bool  # as the tool claims
    error: float  # of the objective, as a share of the optimum
    shortfall: float
    seconds: float
    message: str

    @property
    def is_false_success(self):
        return self.success and not self.shortfall <= UNSAFE

    @property
    def is_solved(self):
        return self.success and not self.is_false_success and abs(self.error) <= self.case.tolerance


def judge(case, design, runs, success, seconds, message=""):
    """`design` is None where the tool left none."""
    if design is None:
        return Trial(case, runs, False, np.nan, np.nan, seconds, message)
    error = (case.objective(design) - case.optimum) / abs(case.optimum)
    return Trial(case, runs, bool(success), error, shortfall(case, design), seconds, message)


def trial(case, derivatives="exact", start=None, max_seconds=None, **driver_options):
    """An error or a time-out is a failed trial, whose message names it."""
    problem, began = build(case, derivatives, start, **driver_options), time.process_time()
    try:
        with time_limit(max_seconds):
            success = problem.run_driver().success
        design, message = design_of(problem), problem.driver.reliability.message
    except (Exception, OutOfTime) as error:
        success, design, message = False, None, f"{type(error).__name__}: {error}"
    return judge(case, design, runs_of(problem), success, time.process_time() - began, message)
