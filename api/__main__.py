"""`python -m latentqr`."""

import sys

from latentqr.cli import main

if __name__ == "__main__":
    sys.exit(main())
