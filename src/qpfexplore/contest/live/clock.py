"""The server's clock, which alone decides whether a deadline has passed. Tests step it by replacing ``now``."""

from datetime import UTC, datetime


def now() -> datetime:
    return datetime.now(UTC)
