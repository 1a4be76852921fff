"""Finding the numbers in a table: its delimiter, and the title, header and labels around them."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .hints import Hints
from .spelling import REMARK, split_fields
from .text import at_line, plain_spaces, shown
from .tokens import Numbers, read_numbers

_DELIMITERS = (b";", b"\t", b",", b"|", b" ")
_TITLE_LINES, _SAMPLE_LINES, _SAMPLE_BYTES = 200, 24, 2**16
_LINE = re.compile(rb'(?m)^(?![ \t"]*%s|[ \t\r\f,;|"]*$).+' % REMARK)
# Wider than what the tokeniser takes, so that a faulty number is reported and not taken for a word.
_PART = rb"(?:\d|[.,]\d)(?:[\d.,']|\xe2\x80\x99| (?=\d{3}\b))*+(?<!,)(?:[ed][+-]?\d+|[+-]\d{3}\b)?"
_NUMERIC = re.compile(rb"(?i)\(?[+-]?(?:%s(?:[+-]+%s[ij]|[ij])?|nan|inf)\)?" % (_PART, _PART))
_INDEX_NAMES = re.compile(rb"(?i)|#|index|idx|id|n[or]\.?|unnamed: 0")


@dataclass(frozen=True)
class Table(Numbers):
    """A table's numbers.

    Attributes:
        names: The header's name for each column, if there is a header.
        labels: The index column, if one has been taken off.
        sizes: A shorter line of whole numbers above the table, and its line.
    """

    names: tuple[bytes, ...] = ()
    labels: NDArray[Any] | None = None
    sizes: tuple[list[int], int] | None = None

    def without_first_row(self) -> Table:
        """Take the first row as the header."""
        names = tuple(b"%.17g" % value for value in self.values[0].real)
        labels = None if self.labels is None else self.labels[1:]
        return Table(self.values[1:], lambda row: self.line_of(row + 1), names, labels, self.sizes)

    def without_first_column(self) -> Table:
        """Take the first column as the labels."""
        if self.values.shape[1] == 1:
            raise at_line(self.line_of(0), "there are no numbers beside the index column")
        values, labels = self.values[:, 1:], self.values[:, 0].real
        return replace(self, values=values, names=self.names[1:], labels=labels)


@dataclass(frozen=True)
class _Style:
    """How a line of numbers is written. `width` leaves out a label and empty fields."""

    delimiter: bytes
    width: int
    labelled: bool


def counts(labels: NDArray[Any]) -> bool:
    """Whether these are 0, 1, 2, … or 1, 2, 3, …"""
    if not len(labels) or labels[0] not in (0, 1) or labels[-1] != labels[0] + len(labels) - 1:
        return False
    return bool((np.diff(labels) == 1).all())


def doubtful_header(line: int, what: str) -> ValueError:
    """Return the error for a line that may or may not belong to the matrix."""
    return at_line(
        line,
        f"this line could be {what} or part of the matrix; pass header_lines={line} to skip it or "
        f"header_lines={line - 1} to read it",
    )


def read_table(text: bytes, hints: Hints) -> Table:
    """Return the numbers, without the header and labels that the way of writing gives away."""
    skipped = min(int(hints.header_lines or 0), len(text))
    start = sum(map(len, text.split(b"\n", skipped)[:-1])) + skipped if skipped else 0
    lines, style = _sample(text, start)
    rows = [split_fields(plain_spaces(line[0]), style.delimiter) for line in lines]
    first = next(at for at, fields in enumerate(rows) if _is_data(fields, style))
    start, sizes, numerals = lines[first].start(), None, None
    line = text.count(b"\n", 0, start) + 1
    if hints.header_lines is not None:
        first = 0
    elif first + 1 < len(lines) and _style_of(lines[first][0]) != style:
        filled = [field for field in rows[first] if field]
        if not style.labelled and _is_header(rows[first], rows[first + 1 :], style):
            numerals = line
        elif len(filled) < min(4, style.width) and all(
            re.fullmatch(rb"\d{1,18}", f) for f in filled
        ):
            sizes = [int(field) for field in filled], line
        first += bool(numerals or sizes)
    start = lines[first].start()
    line = text.count(b"\n", 0, start) + 1

    gaps = {tuple(at for at, field in enumerate(row) if not field) for row in rows[first:]}
    padding = gaps.pop() if len(gaps) == 1 else ()
    body: bytes | memoryview = memoryview(text)[start:]
    labels = None
    if style.labelled:
        body, labels = _take_labels(bytes(body), style.delimiter)
    numbers = read_numbers(body, line, style.width, style.delimiter, bool(padding), hints.decimal)
    if not len(numbers.values):
        raise at_line(line, "there are no numbers beside the labels")
    if labels is not None and len(labels) != len(numbers.values):
        raise at_line(line, "a label in the table that starts here has no numbers beside it")
    names = _names(text[:start], style, padding)
    table = Table(numbers.values, numbers.line_of, names, labels, sizes)
    if style.labelled or hints.index_column is False:
        return replace(table, names=names[-style.width :] if len(names) >= style.width else ())
    if len(names) == style.width - 1 and counts(table.values[:, 0]):
        # R, and pandas on a terminal, write no name above the index.
        names = (b"", *names) if numerals or len(table.values) != style.width else ()
    table = replace(table, names=names if len(names) == style.width else ())
    named = style.width > 1 and table.names and _INDEX_NAMES.fullmatch(names[0])
    return table.without_first_column() if hints.index_column or numerals or named else table


def _sample(text: bytes, start: int) -> tuple[list[re.Match[bytes]], _Style]:
    """Return the first lines, and the style that most lines of numbers among them have."""
    styles: list[_Style] = []
    lines, size = [], 0
    for line in islice(_LINE.finditer(text, start), _TITLE_LINES):
        lines.append(line)
        size += len(line[0])
        styles += filter(None, [_style_of(line[0])])
        if len(styles) == _SAMPLE_LINES or (size > _SAMPLE_BYTES and len(styles) > 2):
            break
    if not styles:
        culprit = next((line for line in lines if re.match(rb"\W*\d", line[0])), None)
        where = culprit or (lines[0] if lines else None)
        raise at_line(
            text.count(b"\n", 0, where.start() if where else len(text) - 1) + 1,
            (f"{shown(where[0])} is not a row of numbers" if where else "the file ends")
            + ", and no banner, header or table of a known matrix format was found",
        )
    # A tie goes to the later line, since headers come first.
    return lines, Counter(reversed(styles)).most_common(1)[0][0]


def _style_of(line: bytes) -> _Style | None:
    line = plain_spaces(line)
    for labelled in (False, True):
        for delimiter in _DELIMITERS:
            if delimiter in line or delimiter == b" ":
                fields = [field for field in split_fields(line, delimiter)[labelled:] if field]
                spaced = delimiter == b"\t" and any(b" " in field for field in fields)
                if fields and not spaced and all(map(_NUMERIC.fullmatch, fields)):
                    return _Style(delimiter, len(fields), labelled)
    return None


def _is_data(fields: list[bytes], style: _Style) -> bool:
    """Whether a line is too much like numbers to be passed over as a title."""
    filled = [field for field in fields if field]
    if len(filled) >= style.width and (fields := filled[-style.width :]):
        numeric = sum(bool(_NUMERIC.fullmatch(field)) for field in fields)
        if len(filled) <= style.width + style.labelled and 2 * numeric >= style.width:
            return True
    words = re.findall(rb"[^\s,;|]+", b" ".join(filled))
    found = [bool(_NUMERIC.fullmatch(word)) for word in words]
    return bool(found) and found[0] and 2 * sum(found) > len(found)


def _is_header(fields: list[bytes], below: list[list[bytes]], style: _Style) -> bool:
    """Whether a line holds a corner and then numerals that label the columns."""
    filled = [field for field in fields if field]
    if len(filled) == style.width and not _NUMERIC.fullmatch(filled[0]):
        filled = filled[1:]
    if len(filled) != style.width - 1:
        return False
    index = [next(filter(None, row), b"") for row in below]
    if (
        len(set(filled)) == len(filled)
        and set(index) <= set(filled)
        and len(set(index)) == len(index)
    ):
        return True
    return all(
        all(re.fullmatch(rb"\d{1,9}", label) for label in labels)
        and counts(np.array(list(map(int, labels))))
        for labels in (filled, index)
    )


def _names(above: bytes, style: _Style, padding: tuple[int, ...]) -> tuple[bytes, ...]:
    """Return the fields of the last line above the numbers, which may be a remark."""
    line = plain_spaces(above).rstrip(b" \t\r\n,;|-=").rpartition(b"\n")[2]
    fields = split_fields(re.sub(rb"^ *[#%]+ *(?=[\w\"])", b"", line), style.delimiter)
    names = tuple(field for at, field in enumerate(fields) if at not in padding)
    return names if any(names) and all(names[1:]) else ()


def _take_labels(body: bytes, delimiter: bytes) -> tuple[bytes, NDArray[Any]]:
    label = rb"\S+" if delimiter == b" " else rb"[^\n%s]*" % delimiter
    pattern = re.compile(
        rb'(?m)^(?![ \t"]*%s|[ \t\r\f,;|"]*$) *+("[^"\n]*"|%s)%s'
        % (REMARK, label, rb"[ \t]" if delimiter == b" " else b" *" + re.escape(delimiter))
    )
    labels = np.array([found.strip(b'" ') for found in pattern.findall(body)], dtype=object)
    return pattern.sub(b"", body), labels
