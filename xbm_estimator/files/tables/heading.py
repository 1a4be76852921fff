"""What a table's first lines show: the delimiter, and where titles end and numbers start."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..spelling import REMARK, TRAILING_REMARK, split_fields
from ..text import NUMBER, at_line, line_number, plain_spaces, shown
from .sizes import is_plain_statement

_DELIMITERS = (b";", b"\t", b",", b"|", b" ")
_TITLE_LINES, _SAMPLE_LINES, _SAMPLE_BYTES = 200, 24, 2**16
_LINE = re.compile(rb'(?m)^(?![ \t"]*%s|[ \t\r\f,;|"]*$).+' % REMARK)
# Wider than what the tokeniser takes, so that a faulty number is reported and not taken for a word.
_PART = (
    rb"(?:(?:\d|[.,]\d)(?>[\d.,']|\xe2\x80\x99| (?=\d{3}\b))*+(?<!,)(?:[ed][+-]?\d+|[+-]\d{3}\b)?"
    rb"|nan|inf)"
)
_NUMERIC = re.compile(rb"(?i)\(?[+-]?(?:%s(?:[+-]+%s[ij]|[ij])?)\)?" % (_PART, _PART))
MISSING = re.compile(rb"(?i)#?n/?a|null|none|missing|nothing|(?:nan|-?inf)(?:16|32)")


@dataclass(frozen=True)
class LineStyle:
    """How a line of numbers is written. `width` leaves out a label and empty fields."""

    delimiter: bytes
    width: int
    labelled: bool


@dataclass(frozen=True)
class Heading:
    """The byte at which the numbers start, and what stands above them.

    Attributes:
        padded: Whether the same fields are empty on every line.
        names: The fields of the header, or of a title that cannot be told from one.
        unfilled: A name with only empty fields below it.
        numbered: Whether the header has a corner, and numerals that match the first column.
        sizes: A shorter line of whole numbers, and its line.
    """

    start: int
    style: LineStyle
    padded: bool
    names: tuple[bytes, ...]
    unfilled: bytes | None
    numbered: bool
    sizes: tuple[list[int], int] | None


def counts_up(labels: NDArray[Any]) -> bool:
    """Whether these are 0, 1, 2, … or 1, 2, 3, …"""
    if not len(labels) or labels[0] not in (0, 1) or labels[-1] != labels[0] + len(labels) - 1:
        return False
    return bool((np.diff(labels) == 1).all())


def is_numeric(field: bytes) -> bool:
    """Whether a field is meant as a number, even if it is a faulty one."""
    return bool(_NUMERIC.fullmatch(field))


def numbers_columns(names: list[bytes], labels: list[bytes]) -> bool:
    """Whether numerals above the columns match those beside the rows."""
    if not all(re.fullmatch(NUMBER, field) for field in names + labels):
        return False
    columns, rows = np.array(names).astype(float), np.array(labels).astype(float)
    distinct = len(set(columns)) == len(columns) and len(set(rows)) == len(rows)
    return (distinct and set(rows) <= set(columns)) or (counts_up(columns) and counts_up(rows))


def find_heading(text: bytes, start: int, stated: bool) -> Heading:
    """Look for the numbers from `start` on, which is where they are if the user has `stated` it."""
    lines, style = _sample(text, start)
    rows = [split_fields(plain_spaces(_trimmed(line[0])), style.delimiter) for line in lines]
    first = 0 if stated else next(at for at, row in enumerate(rows) if _is_data(row, style))
    numbered, sizes = False, None
    if not stated and rows[first + 1 :] and _style_of(lines[first][0]) != style:
        filled = [field for field in rows[first] if field]
        numbered = not style.labelled and _is_header(filled, rows[first + 1 :], style)
        short = (
            len(filled) < min(4, style.width) and not numbered and all(rows[first][: len(filled)])
        )
        if short and all(re.fullmatch(rb"\d{1,18}", field) for field in filled):
            sizes = list(map(int, filled)), line_number(text, lines[first].start())
        first += bool(numbered or sizes)
    start = lines[first].start()
    gaps = {frozenset(at for at, field in enumerate(row) if not field) for row in rows[first:]}
    padding = gaps.pop() if len(gaps) == 1 else frozenset()
    header = _header(text[:start], style)
    names = tuple(name for at, name in enumerate(header) if at not in padding)
    while names and not names[-1]:
        names = names[:-1]
    if not all(names[1:]) or not any(names):
        header, names = [], ()
    unfilled = next((name for at, name in enumerate(header) if at in padding and name), None)
    unfilled = unfilled if names[1:] else None
    return Heading(start, style, bool(padding), names, unfilled, numbered, sizes)


def _trimmed(line: bytes) -> bytes:
    return re.sub(TRAILING_REMARK, b"", line)


def _sample(text: bytes, start: int) -> tuple[list[re.Match[bytes]], LineStyle]:
    """Return the first lines, and the style that most lines of numbers among them have."""
    styles: list[LineStyle] = []
    lines, size = [], 0
    for line in islice(_LINE.finditer(text, start), _TITLE_LINES):
        lines.append(line)
        size += len(line[0])
        if not is_plain_statement(line[0]):
            styles += filter(None, [_style_of(line[0])])
        if len(styles) == _SAMPLE_LINES or (size > _SAMPLE_BYTES and len(styles) > 2):
            break
    if styles:
        # A tie goes to the later line, since headers come first.
        return lines, Counter(reversed(styles)).most_common(1)[0][0]
    for line in lines:
        words = re.findall(rb'[^\s,;|"]+', line[0])
        odd = [word for word in words[1:] if not _NUMERIC.fullmatch(word)]
        if 0 < 2 * len(odd) < len(words):
            raise at_line(
                line_number(text, line.start()),
                f"{shown(odd[0])} is not a number; only a table's first column may hold text",
            )
    raise at_line(
        line_number(text, lines[0].start() if lines else len(text) - 1),
        "there are no lines of numbers, nor the banner or header of a known matrix format",
    )


def _style_of(written: bytes) -> LineStyle | None:
    written = _trimmed(written).rstrip()
    line = plain_spaces(written)
    for labelled in (False, True):
        for delimiter in _DELIMITERS:
            # Between tabs, a plain space parts two numbers and does not group thousands.
            mixed = delimiter == b"\t" and not labelled and re.search(rb"\d \d", written)
            if (delimiter in line or delimiter == b" ") and not mixed:
                fields = [field for field in split_fields(line, delimiter)[labelled:] if field]
                if fields and all(map(_NUMERIC.fullmatch, fields)):
                    return LineStyle(delimiter, len(fields), labelled)
    return None


def _is_data(fields: list[bytes], style: LineStyle) -> bool:
    """Whether a line is too much like numbers to be passed over as a title."""
    filled = [field for field in fields if field]
    if is_plain_statement(b" ".join(filled)):
        return False
    leading = filled[: style.width]
    is_row = all(is_numeric(field) or MISSING.fullmatch(field) for field in leading)
    is_row = is_row and any(map(is_numeric, leading))
    if is_row and len(leading) == style.width and (style.width > 2 or filled == leading):
        return True
    if 0 <= len(filled) - style.width <= style.labelled:
        numeric = [is_numeric(field) for field in filled[-style.width :]]
        if 2 * sum(numeric) >= style.width or (numeric[0] and style.delimiter != b" "):
            return True
    words = re.findall(rb"[^\s,;|]+", joined := b" ".join(filled))
    numeric = [is_numeric(word) for word in words]
    # Fortran's full fields touch. A date is one word with no point.
    touching = re.fullmatch(rb"[-+]?\d[-+\d .eEdD*]*", joined) and (words[1:] or b"." in joined)
    return bool(touching or (words and numeric[0] and 2 * sum(numeric) > len(words)))


def _is_header(filled: list[bytes], below: list[list[bytes]], style: LineStyle) -> bool:
    """Whether a line holds a corner and then numerals that label the columns."""
    if len(filled) == style.width and not _NUMERIC.fullmatch(filled[0]):
        filled = filled[1:]
    index = [next(filter(None, row), b"") for row in below]
    return len(filled) == style.width - 1 and numbers_columns(filled, index)


def _header(above: bytes, style: LineStyle) -> list[bytes]:
    """Return the fields of the last line above the numbers, which may be a remark.

    A line that names a row and a column is preferred, since units may follow it.
    """
    lines = plain_spaces(above).rsplit(b"\n", 6)[-6:]
    lines = [line for line in lines if line.strip(b" \t\r,;|=-")] or [b""]
    found = [
        split_fields(re.sub(rb'^ *[#%]+ *(?=[\w"])', b"", line), style.delimiter)
        for line in reversed(lines)
    ]
    for fields in found:
        starts = {field[:3].lower() for field in fields}
        if len(fields) == len(found[0]) and ({b"row", b"col"} <= starts or {b"i", b"j"} <= starts):
            return fields
    return found[0]
