"""Bit strings, caches, limits, the progress bar, and a job that runs in a thread."""
