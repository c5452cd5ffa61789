"""Design problems with known optima, and checks of a design that share no code with omrel.

`python -m tests.suite --help` runs the driver over them.
"""

from tests.suite.case import Case, Random, Range
from tests.suite.checks import sampled_pf, shortfall, true_indices
from tests.suite.generator import generated, stored_optima
from tests.suite.model import build, design_of, runs_of
from tests.suite.published import PUBLISHED
from tests.suite.table import TABLE
from tests.suite.trial import trial

CASES = {case.name: case for case in (*TABLE, *PUBLISHED)}

__all__ = [
    "CASES",
    "PUBLISHED",
    "TABLE",
    "Case",
    "Random",
    "Range",
    "build",
    "design_of",
    "generated",
    "runs_of",
    "sampled_pf",
    "shortfall",
    "stored_optima",
    "trial",
    "true_indices",
]
