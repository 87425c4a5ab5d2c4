"""The paper's own contest: tomorrow's maximum, minimum and rain at one place, day after day for a term.

``rules`` has the calendar, and ``forecasts`` says what an entry is. ``book`` stores a contest, and ``backup`` exports
and restores it. ``tables`` reads the teacher's files, for ``observations``, ``guidance`` and ``climate`` to check.
``scoring`` makes one table of all the penalties, from which come the ``standings`` and each player's ``habits`` and
``width_skill``.

Every value is in the contest's own units. A ``day`` is the date on which an observing day begins.
"""
