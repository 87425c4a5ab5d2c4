"""How the library speaks to its user: one error type, notes and progress."""

import logging
from collections.abc import Callable

LOG = logging.getLogger("qpfexplore")

Progress = Callable[[int, int], None]
"""Called with the number of steps done and their total."""


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


def tell(note: str) -> None:
    """Say what was assumed or changed. Unless logging is configured, it goes to standard error."""
    LOG.warning(note)
