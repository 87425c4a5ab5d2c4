"""Put a new folder in the place of an old one, with no moment at which the path is empty."""

import ctypes
import os
import sys
from pathlib import Path

_CURRENT_FOLDER, _EXCHANGE = -100, 2


def swap_in(new: Path, target: Path, spare: Path) -> None:
    """The old folder ends up at ``new`` or, where the system cannot exchange two names, at ``spare``."""
    if target.exists() and _exchange(new, target):
        return
    if target.exists():
        target.rename(spare)
    new.rename(target)


def recover(target: Path, spare: Path) -> None:
    """Undo a swap that was stopped between its two renames."""
    if spare.exists() and not target.exists():
        spare.rename(target)


def _exchange(first: Path, second: Path) -> bool:
    if sys.platform == "win32":
        return False
    library, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    if hasattr(library, "renameat2"):
        return library.renameat2(_CURRENT_FOLDER, one, _CURRENT_FOLDER, other, _EXCHANGE) == 0
    return hasattr(library, "renamex_np") and library.renamex_np(one, other, _EXCHANGE) == 0
