"""Measurements of speed, memory, circuits and shots. `python -m benchmarks` runs them all."""
