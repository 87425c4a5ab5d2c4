"""The pages of a live contest. ``setup`` makes or restores one, and ``page`` holds the views of a seat in it."""
