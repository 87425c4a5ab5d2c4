"""Forecast contests after Hamill and Wilks (1995). Nothing here knows of the dashboard.

One kind replays past rain: ``drawing`` picks the cases, ``entries`` says what an answer is, ``score_book`` stores the
answers, and ``standings`` scores and ranks them. The other, in ``live``, is on tomorrow's weather for a whole term.
Both keep their ``seats`` in one ``database``.
"""
