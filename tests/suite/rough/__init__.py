"""Seeded design problems with creases, flats and jumps, and their true answers.

`python -m tests.benchmarks.bench_rough --help` runs the driver over them.
"""

from tests.suite.rough.generator import KINDS, kinds_of
from tests.suite.rough.study import Rough, rough, rough_trial

__all__ = ["KINDS", "Rough", "kinds_of", "rough", "rough_trial"]
