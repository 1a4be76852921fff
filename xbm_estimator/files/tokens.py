"""The tokeniser of the text formats: lines of numbers, checked here and converted by SciPy.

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
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import NDArray

from .spelling import COMPLEX, respellings, split_fields
from .text import NUMBER, at_line, check_claims, filled_lines, shown

_CHUNK_BYTES = 2**18
_FEED = ord("\n")
# Up to this many numbers on a line make one entry.
_ENTRY_WIDTH = 6


@dataclass(frozen=True)
class Numbers:
    """A row of finite values for each line of numbers, and the line in the file of each row."""

    values: NDArray[Any]
    line_of: Callable[[int], int]

    def refuse(self, faults: NDArray[np.bool_], cause: Callable[[NDArray[Any]], str]) -> None:
        """Raise an error for the first faulty row, if there is one."""
        if faults.any():
            row = int(faults.argmax())
            raise at_line(self.line_of(row), cause(self.values[row]))


def read_numbers(
    body: bytes | memoryview,
    first_line: int,
    width: int,
    delimiter: bytes = b" ",
    padded: bool = False,
    decimal: str | None = None,
) -> Numbers:
    """Read whole lines of `width` numbers each, or raise an error that names the faulty line.

    Args:
        padded: Whether empty fields only lay the table out, as runs of spaces do.
        decimal: The decimal mark, if the user has stated it.
    """
    plain, mark = body, delimiter
    values = None if decimal == "," else _convert(body, first_line, width, mark, padded)
    if values is None:
        for plain, mark in respellings(bytes(body), first_line, delimiter, padded, decimal):
            if (values := _convert(plain, first_line, width, mark, False)) is not None:
                break
        else:
            _check_lines(bytes(body), bytes(plain), first_line, width, delimiter, mark)
            values = _convert_complex(bytes(plain).replace(mark, b" "), first_line, width)
    numbers = Numbers(values, lambda row: first_line + int(filled_lines(plain, mark)[row]))
    if not (finite := np.isfinite(values)).all():
        numbers.refuse(~finite.all(axis=1), lambda _: "a number is too large to be finite")
    return numbers


def count_if_clean(body: bytes | memoryview, indices: int, values: int, whole: bool) -> int | None:
    """Count the entries of a Matrix Market body, or return None if anything is unusual.

    It leaves it to SciPy to notice a line with too few tokens, which is the only way that the
    total can be right while a line is wrong.
    """

    def count(octets: NDArray[np.uint8]) -> int | None:
        if (found := _scan(octets, ord(" "))) is None:
            return None
        inside, tokens = found[2], indices + values
        ends = np.flatnonzero(~inside)
        if len(ends) % tokens or (whole and inside.any()):
            return None
        if any(inside[ends[column::tokens] - 1].any() for column in range(indices)):
            return None
        return len(ends) // tokens

    return _sum_over_chunks(count, body)


def _sum_over_chunks(
    count: Callable[[NDArray[np.uint8]], int | None], body: bytes | memoryview
) -> int | None:
    octets, chunks, start = np.frombuffer(body, np.uint8), [], 0
    while start < len(octets):
        feed = re.compile(rb"\n").search(body, start + _CHUNK_BYTES)
        stop = feed.end() if feed else len(octets)
        chunks.append(octets[start:stop])
        start = stop
    # What is unusual mostly shows at once.
    counts = [count(chunk) for chunk in chunks[:1]]
    if chunks[1:] and None not in counts:
        # SciPy parses on all cores, and NumPy lets other threads run during each pass.
        with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
            counts += pool.map(count, chunks[1:])
    return None if None in counts else sum(filter(None, counts))


def _scan(octets: NDArray[np.uint8], delimiter: int) -> tuple[NDArray[Any], ...] | None:
    """Look at whole lines, and return None unless each token is spelt as a plain number.

    Returns:
        The bytes that are not digits; which of them end a token; and, for each dot, exponent and
        end of a token in turn, whether it is inside a token.
    """
    # Digits are fine anywhere, so only the other bytes are looked at, each with the one before it.
    # The first byte's is the last, a line feed.
    places = np.flatnonzero(octets - ord("0") > 9)
    marks = octets.take(places)
    places -= 1
    before = octets.take(places)
    space, after_space = marks <= ord(" "), before <= ord(" ")
    if delimiter > ord(" "):
        space |= marks == delimiter
        after_space |= before == delimiter
    dot, exponent = marks == ord("."), marks | 32 == ord("e")
    minus, plus = marks == ord("-"), marks == ord("+")
    after_numeral = (before - ord("0") <= 9) | (before == ord("."))
    fine = dot | ((exponent | space) & after_numeral)
    fine |= ((minus | plus) & (before | 32 == ord("e"))) | ((minus | space) & after_space)
    ending = space & after_numeral
    skeleton = marks.compress(ending | dot | exponent)
    dots = skeleton == ord(".")
    inside = dots | (skeleton | 32 == ord("e"))
    doubled = inside[:-1] & inside[1:] & (dots[:-1] <= dots[1:])
    return (marks, ending, inside) if fine.all() and not doubled.any() else None


def _count_rows(octets: NDArray[np.uint8], width: int, delimiter: int, padded: bool) -> int | None:
    if (found := _scan(octets, delimiter)) is None:
        return None
    marks, ends = found[0], np.flatnonzero(found[1])
    feeds = np.flatnonzero(marks == _FEED)
    controls = (marks < ord(" ")) & (marks != ord("\t")) & (marks != ord("\r"))
    if len(ends) % width or np.count_nonzero(controls) != len(feeds):
        return None
    rows = ends.reshape(-1, width)
    if len(feeds) != len(rows):
        feeds = feeds[np.searchsorted(feeds, rows[:, 0])]
    if (rows[:, -1] > feeds).any() or (rows[1:, 0] <= feeds[:-1]).any():
        return None
    if delimiter != ord(" ") and not padded:
        cuts = np.flatnonzero(marks == delimiter)
        if len(cuts) != rows.size - len(rows):
            return None
        between = cuts.reshape(len(rows), width - 1)
        if (between < rows[:, :-1]).any() or (between >= rows[:, 1:]).any():
            return None
    return len(rows)


def _convert(
    body: bytes | memoryview, first_line: int, width: int, delimiter: bytes, padded: bool
) -> NDArray[Any] | None:
    """Return the rows if the text is clean, by handing it to SciPy as one long column."""
    count = partial(_count_rows, width=width, delimiter=ord(delimiter), padded=padded)
    if not (rows := _sum_over_chunks(count, body)):
        return None if rows is None else np.empty((0, width))
    check_claims((), rows * (width if width > _ENTRY_WIDTH else 1), first_line)
    header = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % (rows * width)
    column = (header, bytes(body).translate(bytes.maketrans(b" \t\r" + delimiter, b"\n" * 4)))
    try:
        return scipy.io.mmread(io.BytesIO(b"".join(column))).reshape(rows, width)
    except ValueError:
        return None


def _convert_complex(plain: bytes, first_line: int, width: int) -> NDArray[Any]:
    rows = len(filled_lines(plain))
    check_claims((), rows * (width if width > _ENTRY_WIDTH else 1), first_line)
    return np.loadtxt(io.BytesIO(re.sub(rb"[iIJ]", b"j", plain)), dtype=complex, ndmin=2)


def _check_lines(
    written: bytes, plain: bytes, first_line: int, width: int, delimiter: bytes, mark: bytes
) -> None:
    token = b"(?>%s|%s)" % (COMPLEX, NUMBER)
    gap = b" +" if mark == b" " else b" *%s *" % re.escape(mark)
    row = b"(?m)^(?! *+(?:%s(?:%s%s){%d} *)?$).+" % (token, gap, token, width - 1)
    if not (fault := re.search(row, plain)):
        return
    index = plain.count(b"\n", 0, fault.start())
    line = written.split(b"\n", index + 1)[index]
    fields, own = split_fields(fault[0], mark), split_fields(line, delimiter)
    odd = next((at for at, field in enumerate(fields) if not re.fullmatch(token, field)), None)
    if odd is None:
        cause = f"{shown(line)} has {len(fields)} fields where {width} belong"
    elif not fields[odd]:
        cause = f"field {odd + 1} of {shown(line)} is empty; write 0 for a zero"
    else:
        cause = f"{shown((own if len(own) == len(fields) else fields)[odd])} is not a finite number"
    raise at_line(first_line + index, cause)
