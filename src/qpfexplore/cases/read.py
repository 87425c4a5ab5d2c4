"""An older path to ``qx.source_names`` and ``qx.open_cases``, kept for the programs that import it."""

from typing import Any

import qpfexplore


def __getattr__(name: str) -> Any:
    if name in ("source_names", "open_cases"):
        return getattr(qpfexplore, name)
    raise AttributeError(name)
