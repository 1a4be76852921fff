"""Fortran's formats, such as `(1X,1P,4(E20.12,1X))`: where each number stands on a line."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from .text import shown

_LONGEST_LINE = 1024
_TOO_LONG = f"a format must describe lines of at most {_LONGEST_LINE:,} characters"
_ITEM = re.compile(
    rb"(?P<scale>[+-]?\d{1,2})P"
    rb"|(?P<skip>\d{0,4})X|TR(?P<right>\d{1,4})|T(?P<column>\d{1,4})"
    rb"|(?P<repeat>\d{0,4})(?:E[SN]?|[IDFG])(?P<width>\d{1,4})(?:\.(?P<decimals>\d{1,4})(?:E\d)?)?"
    # These only say how signs and blanks are written.
    rb"|[,:]|S[PS]?|B[NZ]"
)


class Field(NamedTuple):
    """The columns of one number, counted from 0.

    Attributes:
        decimals: The places by which Fortran shifts a number that has no point.
        scale: The power of ten by which Fortran divides a number that has no exponent.
    """

    start: int
    stop: int
    decimals: int
    scale: int


@dataclass(frozen=True)
class LineFormat:
    """The fields of the first line and of the others. Fortran repeats only the last group."""

    first: list[Field]
    others: list[Field]


def split_formats(line: bytes) -> list[bytes]:
    """Return the formats on a line, each without its spaces and outer brackets."""
    line = re.sub(rb"\s", b"", line[:_LONGEST_LINE].upper())
    return [line[start + 1 : stop] for start, stop in _outer_brackets(line)]


def parse_format(items: bytes) -> LineFormat:
    """Return the fields of a format from `split_formats`."""
    first, scale = _fields(items, 0)
    groups = _outer_brackets(items)
    again = len(items[: groups[-1][0]].rstrip(b"0123456789")) if groups else 0
    return LineFormat(first, _fields(items[again:], scale)[0])


def _outer_brackets(text: bytes) -> list[tuple[int, int]]:
    pairs, opened = [], []
    for bracket in re.finditer(rb"[()]", text):
        if bracket[0] == b"(":
            opened.append(bracket.start())
        elif opened:
            start = opened.pop()
            if not opened:
                pairs.append((start, bracket.start()))
    return pairs


def _written_out(items: bytes) -> bytes:
    """Replace each group, from the innermost, by its repeats."""
    while group := re.search(rb"(\d{0,4})\(([^()]*)\)", items):
        repeats = b"," + (group[2] + b",") * int(group[1] or 1)
        items = items[: group.start()] + repeats + items[group.end() :]
        if len(items) > 16 * _LONGEST_LINE:
            raise ValueError(_TOO_LONG)
    return items


def _fields(items: bytes, scale: int) -> tuple[list[Field], int]:
    """Return a line's fields, and the scale that holds after them."""
    items, position = _written_out(items), 0
    fields: list[Field] = []
    column = 0
    while position < len(items):
        if not (item := _ITEM.match(items, position)):
            raise ValueError(f"{shown(items[position:])} is not understood in a Fortran format")
        position = item.end()
        if item["width"]:
            width, decimals = int(item["width"]), int(item["decimals"] or 0)
            for _ in range(int(item["repeat"] or 1)):
                fields.append(Field(column, column + width, decimals, scale))
                column += width
        elif item["scale"]:
            scale = int(item["scale"])
        elif item["column"]:
            column = max(int(item["column"]) - 1, 0)
        elif item["skip"] is not None or item["right"]:
            column += int(item["skip"] or item["right"] or 1)
        if column > _LONGEST_LINE:
            raise ValueError(_TOO_LONG)
    if not fields or any(field.start == field.stop for field in fields):
        raise ValueError("a format needs fields for numbers, each at least one character wide")
    return fields, scale
