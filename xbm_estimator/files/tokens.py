"""The tokeniser of the text formats: lines of numbers, or an error that names the faulty one."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.limits import check_rows
from .scanning import check_rows_of_numbers, convert_if_clean
from .spelling import COMPLEX, respellings, split_fields
from .text import NUMBER, at_line, filled_lines, shown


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

    def check_size(self, side: int, row: int) -> None:
        """Refuse a matrix that this row makes too large."""
        try:
            check_rows(side)
        except ValueError as error:
            raise at_line(self.line_of(row), str(error)) from None


def whole(column: NDArray[Any], low: float, high: float) -> NDArray[np.bool_]:
    """Return which values are whole numbers from `low` to `high`."""
    return (column == np.rint(column.real)) & (column.real >= low) & (column.real <= high)


def read_numbers(
    body: bytes | memoryview,
    first_line: int,
    width: int,
    delimiter: bytes = b" ",
    padded: bool = False,
    decimal: str | None = None,
    real: bool = False,
) -> Numbers:
    """Read whole lines of `width` numbers each, or raise an error that names the faulty line.

    Args:
        padded: Whether empty fields only lay the table out, as runs of spaces do.
        decimal: The decimal mark, if the user has stated it.
        real: Whether to refuse numbers such as 1+2j.
    """
    plain, mark = body, delimiter
    values = None if decimal == "," else convert_if_clean(body, first_line, width, mark, padded)
    if values is None:
        for plain, mark in respellings(bytes(body), first_line, delimiter, padded, decimal):
            if (values := convert_if_clean(plain, first_line, width, mark, False)) is not None:
                break
        else:
            token = NUMBER if real else b"(?>%s|%s)" % (COMPLEX, NUMBER)
            _check_lines(bytes(body), bytes(plain), first_line, width, delimiter, mark, token)
            values = _convert_complex(bytes(plain), first_line, width, mark)
    numbers = Numbers(values, lambda row: first_line + int(filled_lines(plain, mark)[row]))
    if not (finite := np.isfinite(values)).all():
        numbers.refuse(~finite.all(axis=1), lambda _: "a number is too large to be finite")
    return numbers


def _convert_complex(plain: bytes, first_line: int, width: int, mark: bytes) -> NDArray[Any]:
    plain = plain.replace(mark, b" ")
    check_rows_of_numbers(len(filled_lines(plain)), width, first_line)
    return np.loadtxt(io.BytesIO(re.sub(rb"[iIJ]", b"j", plain)), dtype=complex, ndmin=2)


def _check_lines(
    written: bytes,
    plain: bytes,
    first_line: int,
    width: int,
    delimiter: bytes,
    mark: bytes,
    token: bytes,
) -> None:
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
