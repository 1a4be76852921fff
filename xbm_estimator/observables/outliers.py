"""Entries far above all the others, such as penalties on fixed nodes.

The states that users look for nearly vanish there, so shots should not be planned around them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Outliers lie beyond a gap of this factor, and are at most this share of the entries.
_GAP, _MOST_SHARE = 50.0, 0.25
_SAMPLE = 2**13


def ceiling(entries: NDArray[Any], peaks: NDArray[Any]) -> float:
    """Return a magnitude that only outliers pass, or infinity if there are none.

    Args:
        entries: Non-zero values. Many are judged from a sample.
        peaks: Large magnitudes among them, which a sample could miss.
    """
    sample = np.sort(abs(entries[:: 1 + len(entries) // _SAMPLE]))
    if not len(sample):
        return math.inf
    upper = sample[math.ceil((1 - _MOST_SHARE) * len(sample)) - 1 :]
    sizes = np.sort(np.concatenate([upper, peaks[peaks > upper[0]]]))
    gaps = np.flatnonzero(sizes[1:] / _GAP > sizes[:-1])
    return float(sizes[gaps[0]] * math.sqrt(_GAP)) if len(gaps) else math.inf


def name_rows(rows: Sequence[Any]) -> str:
    """List the first few rows, for a message."""
    more = f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""
    return f"rows {', '.join(map(str, rows[:8]))}{more}"
