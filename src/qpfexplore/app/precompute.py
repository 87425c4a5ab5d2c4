"""Compute all that the dashboard can show, before a class arrives."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

from qpfexplore.app.dashboard import Dashboard
from qpfexplore.app.shell.workspace import Workspace
from qpfexplore.messages import Progress, tell
from qpfexplore.methods.schemes.training import Training


def _views_to_visit(workspace: Workspace) -> list[dict[str, Any]]:
    """List the choices that open Explore with each method, and then every other view as a visitor first sees it."""
    views: list[dict[str, Any]] = [{"tab": "explore", "method": method} for method in workspace.methods]
    views += [{"tab": "forecast", "method": "m4"}, {"tab": "distribution"}]
    views += [{"tab": "strata", "strata_view": part} for part in ("maps", "fits", "designer", "tree")]
    views += [{"tab": "compare", "question": part} for part in ("ranking", "pair", "heavy", "kinds", "signals")]
    return views


def visit_every_view(workspace: Workspace, schemes: Sequence[str], progress: Progress) -> None:
    """Open each view with no browser, at each lead and under each scheme. The results are kept as a visitor's are."""
    setups = []
    for scheme in schemes:
        training = Training.choose(workspace.starts, scheme, None, None)
        leads = [lead for lead in workspace.leads if training.windows(workspace.starts, lead)]
        setups += [{"training": scheme, "lead": lead} for lead in leads]
        if not leads:
            tell(f"The scheme '{training.describe()}' leaves nothing to verify in this record, so it is passed over.")
    # With no server, a change of the state returns only when the open view has been drawn.
    state = Dashboard({"own": (workspace.title, lambda: workspace)}).state
    visits = list(itertools.product(setups, _views_to_visit(workspace)))
    for visits_done, (setup, view) in enumerate(visits):
        progress(visits_done, len(visits))
        state.param.update(**setup, **view)
