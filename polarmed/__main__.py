"""``python -m polarmed`` is the ``polarmed`` command."""

import sys

from polarmed.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
