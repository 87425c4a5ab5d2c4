"""Compute all that the dashboard can show, before a class arrives."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

from qpfexplore.app.dashboard import Dashboard
from qpfexplore.app.shell.workspace import Workspace
from qpfexplore.messages import Progress, tell
from qpfexplore.methods.schemes.training import Training


def _views(workspace: Workspace) -> list[dict[str, Any]]:
    """Explore with each method, and every other view as it opens."""
    views: list[dict[str, Any]] = [{"tab": "explore", "method": method} for method in workspace.methods]
    views += [{"tab": "forecast", "method": "m4"}, {"tab": "distribution"}]
    views += [{"tab": "strata", "strata_view": part} for part in ("maps", "fits", "designer")]
    return views + [{"tab": "compare", "question": part} for part in ("ranking", "pair", "kinds", "signals")]


def visit_every_view(workspace: Workspace, schemes: Sequence[str], progress: Progress) -> None:
    """Open each view with no browser, at each lead and under each scheme. The results are kept as a visitor's are."""
    setups = []
    for scheme in schemes:
        training = Training.choose(workspace.starts, scheme, None, None)
        leads = [lead for lead in workspace.leads if training.windows(workspace.starts, lead)]
        setups += [{"training": scheme, "lead": lead} for lead in leads]
        if not leads:
            tell(f"The scheme '{training.describe()}' leaves nothing to verify in this record, so it is passed over.")
    state = Dashboard({"own": (workspace.title, lambda: workspace)}).state
    visits = list(itertools.product(setups, _views(workspace)))
    for done, (setup, view) in enumerate(visits):
        progress(done, len(visits))
        state.param.update(**setup, **view)
