"""panel serve dashboards/app.py [--args DATA]"""

import sys

import qpfexplore

qpfexplore.dashboard(sys.argv[1] if len(sys.argv) > 1 else None).servable(title="qpfexplore")
