"""Run the command as ``python -m bayesmort``."""

import sys

from bayesmort.cli import main

if __name__ == "__main__":
    sys.exit(main())
