"""`python -m pysae`."""

import sys

from pysae.cli import main

if __name__ == "__main__":
    sys.exit(main())
