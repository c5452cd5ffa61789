"""`python -m omrel`."""

import sys

from omrel.cli import main

if __name__ == "__main__":
    sys.exit(main())
