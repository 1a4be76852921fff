"""Telling shots in the order of time from shots that were rebuilt from counts."""

from __future__ import annotations

import numpy as np

from .._util.bits import Ints, Words, boundaries

_MOST_RUNS = 2**15
_LEAST_CHANGES = 16


def in_order_of_time(bits: Words, lengths: Ints, rng: np.random.Generator) -> bool:
    """Tell whether lists of shots, laid end to end, are mixed as real ones are.

    Any doubt gives False, which only gives up the resistance to bursts.
    """
    starts, owners = boundaries(lengths), np.repeat(np.arange(len(lengths)), lengths)
    new = np.append(True, (bits[1:] != bits[:-1]).any(axis=1))
    new[starts[:-1]] = False
    changes = np.flatnonzero(new)
    # Neighbours differ about as often as any two shots do.
    probes = rng.integers(len(bits), size=min(len(bits), _MOST_RUNS))
    others = starts[owners[probes]] + rng.integers(lengths[owners[probes]])
    if 5 * len(changes) < (bits[probes] != bits[others]).any(axis=1).mean() * len(bits):
        return False
    # They rise as often as they fall, whichever end of the bits counts most.
    after = changes[:: 1 + len(changes) // _MOST_RUNS]
    if len(after) >= _LEAST_CHANGES:
        flips = bits[after] ^ bits[after - 1]
        low, high = (
            flips.astype(bool).argmax(axis=1),
            -1 - flips[:, ::-1].astype(bool).argmax(axis=1),
        )
        lowest = flips[np.arange(len(after)), low]
        rises = bits[after, high] > bits[after - 1, high], bits[after, low] & lowest & -lowest > 0
        if any(abs(found.mean() - 0.5) > 0.35 for found in rises):
            return False
    # If outcomes repeat at all, some come back after others.
    heads = np.sort(np.concatenate([starts[:-1], changes]))
    if len(heads) == len(bits):
        return True
    runs = np.bincount(owners[heads])
    chosen = np.isin(owners[heads], np.argsort(-runs)[:8]).nonzero()[0][:_MOST_RUNS]
    keys = np.column_stack([owners[heads[chosen]].astype(np.uint64), bits[heads[chosen]]])
    keys = keys[np.lexsort(keys.T)]
    return bool((keys[1:] == keys[:-1]).all(axis=1).any())
