"""From text to numbers, or to an error that names the faulty line.

`numpy.loadtxt` converts every number. What it refuses is respelt and tried again.
"""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.limits import MAX_FILE_ENTRIES, check_rows
from .spelling import COMPLEX, respellings, split_fields
from .text import NUMBER, LineError, at_line, check_claims, filled_lines, line_number, shown

# Up to this many numbers on a line make one entry.
_ENTRY_WIDTH = 6
_IMAGINARY_UNITS = bytes.maketrans(b"iIJ", b"jjj")
_ONE_TO_A_LINE = bytes.maketrans(b" \t\r\f\v", b"\n\n\n\n\n")


@dataclass(frozen=True)
class NumberLines:
    """A row of finite values for each line of numbers, and the line in the file of each row."""

    values: NDArray[Any]
    line_of: Callable[[int], int]

    def refuse(self, faults: NDArray[np.bool_], cause: Callable[[NDArray[Any]], str]) -> None:
        """Raise an error for the first faulty row, if there is one."""
        if faults.any():
            row = int(faults.argmax())
            raise at_line(self.line_of(row), cause(self.values[row]))

    def check_size(self, side: int, row: int) -> None:
        """Refuse a matrix that this row makes too large."""
        try:
            check_rows(side)
        except ValueError as error:
            raise at_line(self.line_of(row), str(error)) from None


def is_whole(column: NDArray[Any], low: float, high: float) -> NDArray[np.bool_]:
    """Return which values are whole numbers from `low` to `high`."""
    return (column == np.rint(column.real)) & (column.real >= low) & (column.real <= high)


def read_lines(
    body: bytes,
    first_line: int,
    width: int,
    delimiter: bytes = b" ",
    padded: bool = False,
    decimal: str | None = None,
    real: bool = False,
) -> NumberLines:
    """Read whole lines of `width` numbers each.

    Args:
        padded: Whether empty fields only lay the table out, as runs of spaces do.
        decimal: The decimal mark, if the user has stated it.
        real: Whether to refuse numbers such as 1+2j.
    """
    entries_per_line = width if width > _ENTRY_WIDTH else 1
    if body.count(b"\n") * entries_per_line > MAX_FILE_ENTRIES:
        check_claims((), len(filled_lines(body, delimiter)) * entries_per_line, first_line)
    plain, mark = body, delimiter
    values = None if decimal == "," else _convert(body, width, mark, real)
    if values is None:
        for plain, mark in respellings(body, first_line, delimiter, padded, decimal):
            if (values := _convert(plain, width, mark, real)) is not None:
                break
        else:
            index, cause = _first_fault(body, delimiter, plain, mark, width, real)
            raise at_line(first_line + index, cause)
    numbers = NumberLines(values, lambda row: first_line + int(filled_lines(plain, mark)[row]))
    if not (finite := np.isfinite(values)).all():
        row, column = np.argwhere(~finite)[0]
        line = numbers.line_of(row)
        field = split_fields(_line_at(plain, line - first_line), mark)[column]
        raise at_line(line, f"{shown(field)} is not a finite number")
    return numbers


def read_sequence(body: bytes, first_line: int) -> NumberLines:
    """Read numbers that run on from line to line, with a row for each."""
    column = body.translate(_ONE_TO_A_LINE)

    def line_in_file(line_in_column: int) -> int:
        starts = np.flatnonzero(np.frombuffer(b"\n" + column, np.uint8) == ord("\n"))
        return first_line + body.count(b"\n", 0, starts[line_in_column])

    try:
        numbers = read_lines(column, 0, 1)
    except LineError as error:
        raise at_line(line_in_file(error.line), error.cause) from None
    return NumberLines(numbers.values, lambda row: line_in_file(numbers.line_of(row)))


def check_pattern(body: bytes, first_line: int, pattern: bytes, what: str) -> None:
    """Refuse a text that is not a run of pieces which match the pattern."""
    run = re.match(rb"(?>\s*+(?:%s))*+\s*+" % pattern, body)
    if run and (stop := run.end()) < len(body):
        piece = body[stop : body.find(b"\n", stop)]
        raise at_line(line_number(body, stop, first_line), f"{shown(piece)} is not {what}")


def _convert(plain: bytes, width: int, mark: bytes, real: bool) -> NDArray[Any] | None:
    """Return a row for each line, or None unless all are `width` plain numbers."""
    if not plain or plain.isspace():
        return np.empty((0, width))
    imaginary = not real and any(unit in plain for unit in (b"j", b"J", b"i", b"I"))
    try:
        values = np.loadtxt(
            io.BytesIO(plain.translate(_IMAGINARY_UNITS) if imaginary else plain),
            dtype=complex if imaginary else float,
            delimiter=None if mark == b" " else mark.decode(),
            comments=None,
            ndmin=2,
            encoding="ascii",
        )
    except ValueError:
        return None
    return values if values.shape[1] == width else None


def _first_fault(
    written: bytes, delimiter: bytes, plain: bytes, mark: bytes, width: int, real: bool
) -> tuple[int, str]:
    """Return the first line that is not `width` numbers, counted from 0, and what is wrong."""
    token = NUMBER if real else b"(?>%s|%s)" % (COMPLEX, NUMBER)
    gap = b" +" if mark == b" " else b" *%s *" % re.escape(mark)
    row = b"(?m)^(?! *+(?:%s(?:%s%s){%d} *)?$).+" % (token, gap, token, width - 1)
    if not (fault := re.search(row, plain)):
        return 0, "NumPy cannot read the numbers that start here"
    index = plain.count(b"\n", 0, fault.start())
    line = _line_at(written, index)
    fields, own = split_fields(fault[0], mark), split_fields(line, delimiter)
    odd = next((at for at, field in enumerate(fields) if not re.fullmatch(token, field)), None)
    if odd is None:
        return index, f"{shown(line)} has {len(fields)} fields where {width} belong"
    if not fields[odd]:
        return index, f"field {odd + 1} of {shown(line)} is empty; write 0 for a zero"
    field = (own if len(own) == len(fields) else fields)[odd]
    return index, f"{shown(field)} is not a finite number"


def _line_at(text: bytes, index: int) -> bytes:
    return text.split(b"\n", index + 1)[index]
