"""panel serve dashboards/app.py [--args DATA], with the reading options of ``qpfexplore serve``."""

import sys

from qpfexplore.cli.serve import page_from_arguments

page_from_arguments(*sys.argv[1:]).servable(title="qpfexplore")
