"""The tokeniser's quick path: text that is plain, checked by NumPy and converted by SciPy.

`scipy.io.mmread` is several times quicker than `numpy.loadtxt`, but it stops at the first
character that it does not expect and ignores the rest of the line. So text goes to it only once
every token is known to be a complete number in its place.
"""

from __future__ import annotations

import io
import os
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.io
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .text import check_claims

_CHUNK_BYTES = 2**20
_FEED, _SPACE = b"\n "
# Up to this many numbers on a line make one entry.
_ENTRY_WIDTH = 6
_VALUE_BYTES = 48
_Result = TypeVar("_Result")


class _Marks(NamedTuple):
    """The bytes that are not digits, and where they are.

    Attributes:
        ends: The marks that end a token.
        opening: Whether each mark is a separator or a token's sign. The digits that follow are a
            whole number if the next mark ends the token.
    """

    octets: NDArray[np.uint8]
    places: NDArray[Any]
    ends: NDArray[Any]
    opening: NDArray[np.bool_]


class _Rows(NamedTuple):
    """Some lines: their leading columns as integers, and their other tokens one to a line."""

    indices: NDArray[np.int32]
    column: NDArray[np.uint8]


def count_if_clean(body: bytes | memoryview, values: int) -> int | None:
    """Count the entries of a Matrix Market coordinate body, or return None if it is unusual.

    It leaves it to SciPy to notice a line with too few tokens, which is the only way that the
    total can be right while a line is wrong.
    """

    def count(octets: NDArray[np.uint8]) -> int | None:
        if (marks := _scan(octets, _SPACE)) is None or len(marks.ends) % (2 + values):
            return None
        integers = marks.opening.take(marks.ends - 1).reshape(-1, 2 + values)
        return len(integers) if integers[:, 0].all() and integers[:, 1].all() else None

    counts = _map_chunks(count, body)
    return None if counts is None else sum(counts)


def convert_if_clean(
    body: bytes | memoryview, first_line: int, width: int, delimiter: bytes, padded: bool
) -> NDArray[Any] | None:
    """Return a row for each line of numbers, or None if anything is unusual."""
    split = partial(_split, width=width, delimiter=ord(delimiter), padded=padded)
    if (parts := _map_chunks(split, body)) is None:
        return None
    rows = sum(part.indices.shape[1] for part in parts)
    check_rows_of_numbers(rows, width, first_line)
    if not rows:
        return np.empty((0, width))
    left = rows * width - sum(part.indices.size for part in parts)
    header = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % left
    text = b"".join([header, *(part.column.data for part in parts)])
    try:
        rest = scipy.io.mmread(io.BytesIO(text)).ravel()
    except ValueError:
        return None
    if width > _ENTRY_WIDTH:
        return rest.reshape(rows, width)
    # A list of entries is used column by column.
    columns, start = np.empty((width, rows)), 0
    for indices, _ in parts:
        known, count = indices.shape
        own, rest = np.split(rest, [count * (width - known)])
        columns[:known, start : start + count] = indices
        columns[known:, start : start + count] = own.reshape(count, width - known).T
        start += count
    return columns.T


def check_rows_of_numbers(rows: int, width: int, first_line: int) -> None:
    """Refuse a table of too many entries."""
    check_claims((), rows * (width if width > _ENTRY_WIDTH else 1), first_line)


def _map_chunks(
    task: Callable[[NDArray[np.uint8]], _Result | None], body: bytes | memoryview
) -> list[_Result] | None:
    """Return the task's result for each run of whole lines, or None if one of them is None."""
    octets, chunks, start = np.frombuffer(body, np.uint8), [], 0
    while start < len(octets):
        feed = re.compile(rb"\n").search(body, start + _CHUNK_BYTES)
        stop = feed.end() if feed else len(octets)
        chunks.append(octets[start:stop])
        start = stop
    # What is unusual mostly shows at once.
    results = [task(chunk) for chunk in chunks[:1]]
    if chunks[1:] and results[0] is not None:
        # SciPy parses on all cores, and NumPy lets other threads run during each pass.
        with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
            results += pool.map(task, chunks[1:])
    found = [result for result in results if result is not None]
    return found if len(found) == len(chunks) else None


def _scan(octets: NDArray[np.uint8], delimiter: int) -> _Marks | None:
    """Return None unless each token is spelt as a plain number."""
    # Digits are fine anywhere, so only the other bytes are looked at, each with the byte and the
    # mark before it. Before the first comes the last, a line feed.
    places = np.flatnonzero(octets - ord("0") > 9)
    marks, before = octets.take(places), np.roll(octets, 1).take(places)
    space, after_space = marks <= _SPACE, before <= _SPACE
    if delimiter > _SPACE:
        space |= marks == delimiter
        after_space |= before == delimiter
    dot, exponent, minus = marks == ord("."), marks | 32 == ord("e"), marks == ord("-")
    after_numeral = (before - ord("0") <= 9) | (before == ord("."))
    ending, opening = space & after_numeral, space | (minus & after_space)
    fine = ending | (opening & after_space) | (dot & np.roll(opening, 1))
    fine |= exponent & after_numeral & np.roll(opening | dot, 1)
    fine |= (minus | (marks == ord("+"))) & (before | 32 == ord("e"))
    # A zero byte after a line's last token crashes SciPy's parser.
    if not (fine.all() and marks.all()):
        return None
    return _Marks(marks, places, np.flatnonzero(ending), opening)


def _split(octets: NDArray[np.uint8], width: int, delimiter: int, padded: bool) -> _Rows | None:
    marks = _scan(octets, delimiter)
    if marks is None or not _is_grid(marks, width, _SPACE if padded else delimiter):
        return None
    rows = len(marks.ends) // width
    if rows and 1 < width <= _ENTRY_WIDTH and (split := _split_entries(octets, marks, width)):
        return split
    separators = (octets <= _SPACE) | (octets == delimiter)
    return _Rows(np.empty((0, rows), np.int32), octets - separators * (octets - _FEED))


def _is_grid(marks: _Marks, width: int, delimiter: int) -> bool:
    """Whether each line has `width` tokens or none, with one delimiter between each two."""
    octets = marks.octets
    feeds = np.flatnonzero(octets == _FEED)
    controls = (octets < _SPACE) & (octets != ord("\t")) & (octets != ord("\r"))
    if len(marks.ends) % width or np.count_nonzero(controls) != len(feeds):
        return False
    ends = marks.ends.reshape(-1, width)
    if len(feeds) != len(ends):
        feeds = feeds[np.searchsorted(feeds, ends[:, 0])]
    if (ends[:, -1] > feeds).any() or (ends[1:, 0] <= feeds[:-1]).any():
        return False
    if delimiter == _SPACE:
        return True
    cuts = octets == delimiter
    ended = cuts.take(ends)
    return np.count_nonzero(cuts) == np.count_nonzero(ended) == ends.size - len(ends) and (
        not ended[:, -1].any()
    )


def _split_entries(octets: NDArray[np.uint8], marks: _Marks, width: int) -> _Rows | None:
    """Read all columns but the last as integers, which takes half of SciPy's time."""
    ends = marks.ends.reshape(-1, width)
    indices = np.zeros((width - 1, len(ends)), np.int32)
    for column, end in zip(indices, ends.T, strict=False):
        previous, stop = end - 1, marks.places[end]
        digits = stop - 1 - marks.places.take(previous)
        digits[0] %= len(octets)
        if not marks.opening.take(previous).all() or (most := int(digits.max())) > 9:
            return None
        for back in range(most, 0, -1):
            column *= 10
            column += (octets.take(stop - back) - ord("0")) * (digits >= back)
        column[marks.octets.take(previous) == ord("-")] *= -1
    # Each last token is cut out by a window of one length, in which the rest is blanked.
    last = marks.places[ends[:, -1]]
    lengths = last - stop - 1
    if (size := int(lengths.max())) > _VALUE_BYTES:
        return None
    text = sliding_window_view(np.append(octets[:size], octets), size + 1)[last]
    text ^= _SPACE
    text *= np.tri(size + 1, dtype=np.uint8)[:, ::-1].take(lengths, axis=0)
    text ^= _SPACE
    text[:, -1] = _FEED
    return _Rows(indices, text.ravel())
