"""Two small additions to argparse: errors of one line, and values that start with a minus sign."""

import argparse
import re
from collections.abc import Sequence
from typing import NoReturn

STARTS_AS_NEGATIVE_NUMBER = re.compile(r"-\.?\d")
PLAIN_NEGATIVE_NUMBER = re.compile(r"-\d+|-\d*\.\d+")
"""argparse takes these for values by itself."""


class OneLineParser(argparse.ArgumentParser):
    """Reports a mistake in one line, as every other failure is, and not with the whole usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see '{self.prog} --help'\n")


def attach_negative_values(arguments: Sequence[str]) -> list[str]:
    """Turn ``--region -105,25,-80,37`` into ``--region=-105,25,-80,37``, and likewise ``--time-zone -05:00``.

    Otherwise argparse would take such a value for an option.
    """
    attached: list[str] = []
    for argument in arguments:
        looks_like_option = STARTS_AS_NEGATIVE_NUMBER.match(argument) and not PLAIN_NEGATIVE_NUMBER.fullmatch(argument)
        follows_option = attached and re.fullmatch(r"--[\w-]+", attached[-1])
        if looks_like_option and follows_option:
            attached[-1] += f"={argument}"
        else:
            attached.append(argument)
    return attached


def numbers(text: str) -> list[float]:
    """Read a list such as ``0.1,0.5,0.9``. argparse quotes this function's name when the text is no such list."""
    return [float(part) for part in text.split(",")]
