"""The geometry of a stencil: which classes an offset touches, and which rows have it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import accumulate, product

import numpy as np

from ..._util.bits import Ints
from ..._util.limits import check_classes

Offset = tuple[int, ...]


def opposite(offset: Offset) -> Offset:
    """Return the offset of the mirrored entries."""
    return tuple(-step for step in offset)


def axis_starts(axes: tuple[int, ...]) -> list[int]:
    """Return the lowest qubit of each axis."""
    return [0, *accumulate(axes[:-1])]


def unwrapped(
    offset: Offset, axes: tuple[int, ...], periodic: tuple[bool, ...]
) -> Iterator[Offset]:
    """Yield offsets that give the same entries without wrapping.

    On a ring of N points, a step d is a step d where that stays on the grid, and d - N elsewhere.
    """
    choices = []
    for step, bits, wraps in zip(offset, axes, periodic, strict=True):
        size = 1 << bits
        steps = (step % size, step % size - size) if wraps else (step,)
        choices.append([choice for choice in steps if abs(choice) < size])
    check_classes(math.prod(map(len, choices)))
    return product(*choices)


def stencil_masks(offsets: Iterable[Offset], axes: tuple[int, ...]) -> dict[Offset, list[int]]:
    """Return the masks of each offset and of its opposite, unless they are too many in all."""
    masks: dict[Offset, list[int]] = {}
    classes: set[int] = set()
    # Long offsets have the most classes, so they reach the limit soonest.
    for offset in sorted(offsets, key=lambda offset: -sum(map(abs, offset))):
        if offset not in masks:
            masks[offset] = masks[opposite(offset)] = offset_masks(offset, axes)
            classes.update(masks[offset])
            check_classes(len(classes))
    return masks


def offset_masks(offset: Offset, axes: tuple[int, ...]) -> list[int]:
    """Return every `row XOR column` that the offset gives on the grid."""
    per_axis = [
        [mask << start for mask in _axis_masks(step, bits)]
        for step, bits, start in zip(offset, axes, axis_starts(axes), strict=True)
    ]
    check_classes(math.prod(map(len, per_axis)))
    return [sum(masks) for masks in product(*per_axis)]


def _axis_masks(step: int, bits: int) -> list[int]:
    # Flipping bit j adds 2^j or subtracts it, so the masks are the ways to write the step in
    # binary with digits -1, 0 and 1. An odd remainder forces a flip, an even one forbids it.
    masks, rests = np.zeros(1, dtype=np.int64), np.array([step], dtype=np.int64)
    for bit in range(bits):
        odd = rests & 1
        halves = np.column_stack([rests >> 1, (rests >> 1) + 1])
        possible = abs(halves) < 1 << (bits - bit - 1)
        possible[:, 1] &= odd == 1
        chosen = np.flatnonzero(possible)
        masks, rests = (masks | odd << bit)[chosen >> 1], halves.ravel()[chosen]
        check_classes(len(masks))
    return masks.tolist()


def row_ranges(offset: Offset, axes: tuple[int, ...]) -> list[tuple[int, int]]:
    """Return, for each axis, the half-open range of rows whose column is on the grid."""
    return [
        (max(0, -step), (1 << bits) - max(0, step)) for step, bits in zip(offset, axes, strict=True)
    ]


def all_rows(offset: Offset, axes: tuple[int, ...]) -> list[Ints]:
    """Return the coordinates of every row that has the offset."""
    grids = np.meshgrid(*(np.arange(*limits) for limits in row_ranges(offset, axes)), indexing="ij")
    return [grid.ravel() for grid in grids]


def probe_rows(offset: Offset, axes: tuple[int, ...], most: int = 1024) -> list[Ints]:
    """Return all those rows if they are few; else the ends, the middle and a fixed scatter."""
    limits = row_ranges(offset, axes)
    if math.prod(stop - start for start, stop in limits) <= most:
        return all_rows(offset, axes)
    # A bit generator's raw stream is the same in every NumPy release, and so is the digest.
    noise = (np.random.PCG64(0).random_raw((len(axes), most - 3)) >> np.uint64(1)).view(np.int64)
    return [
        np.concatenate([[start, stop - 1, (start + stop) // 2], start + scatter % (stop - start)])
        for (start, stop), scatter in zip(limits, noise, strict=True)
    ]
