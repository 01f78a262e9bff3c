"""``python -m pyomo_asrg`` is the ``pyomo-asrg`` command."""

import sys

from pyomo_asrg.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
