"""`python -m tests.suite.rough 1000 1200` stores the optima of the seeds from 1000 to 1199."""

import json
import sys

from tests.suite.rough.generator import draw
from tests.suite.rough.study import OPTIMA, solved, stored_optima


def main(first, end):
    optima = stored_optima() | {seed: solved(draw(seed)) for seed in range(first, end)}
    lines = (f'"{seed}": {json.dumps(optima[seed])}' for seed in sorted(optima))
    OPTIMA.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
