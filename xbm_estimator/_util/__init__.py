"""Bit strings, caches, limits and the progress bar."""
