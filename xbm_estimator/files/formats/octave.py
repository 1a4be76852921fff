"""Octave's text format: each variable is some lines of `# key: value`, and then its numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..assembly import assemble, check_count, listed_entries
from ..contents import Contents, Variable
from ..parsing import NumberLines, read_lines
from ..request import Request
from ..text import at_line, check_claims, plain_spaces

_START = re.compile(rb"(?im)^[ \t]*[#%][ \t]*name[ \t]*:.*\n\s*[#%][ \t]*type[ \t]*:")
_KEY = re.compile(rb"[ \t]*[#%][ \t]*(\w+)[ \t]*:(.*)")
_NEXT_LINE = re.compile(rb"\s*.*\n?")
_PAIRS = bytes.maketrans(b"(,)", b"   ")
_DEPTH = 64


@dataclass
class _Record:
    """A variable's keys, and where its numbers lie."""

    line: int
    keys: dict[bytes, bytes] = field(default_factory=dict)
    start: int = 0
    stop: int | None = None
    first_line: int = 0

    @property
    def kind(self) -> list[bytes]:
        return self.keys.get(b"type", b"").lower().split()

    def counts(self, *keys: bytes) -> tuple[int, ...]:
        words = [word for key in keys for word in self.keys.get(key, b"").split() or [b""]]
        if len(words) > _DEPTH or not all(re.fullmatch(rb"\d{1,18}", word) for word in words):
            wanted = " and ".join(f"'# {key.decode()}:'" for key in keys)
            raise at_line(self.line, f"this variable needs whole numbers under {wanted}")
        return tuple(map(int, words))

    def count(self, key: bytes) -> int:
        return self.counts(key)[0]

    @property
    def shape(self) -> tuple[int, ...]:
        if b"ndims" in self.keys:
            return self.counts(b"ndims")
        if b"scalar" in self.kind:
            return 1, 1
        keys = (b"size", b"size") if b"permutation" in self.kind else (b"rows", b"columns")
        return self.count(keys[0]), self.count(keys[1])


def recognize(request: Request) -> Contents | None:
    """Take a text in which a variable's name is followed by its type."""
    if not (start := _START.search(request.head)):
        return None
    request.keywords.refuse()
    return _contents(request.text, start.start())


def _contents(text: bytes, start: int) -> Contents:
    """Return the matrices, with those inside structs and cells named as Octave would reach them."""
    contents: Contents = {}
    lines: dict[str, int] = {}
    records = _records(text, start)

    def visit(record: _Record, path: str, depth: int, owner: str | None = None) -> None:
        kind = record.kind
        if not kind or depth > _DEPTH:
            raise at_line(
                record.line, "it is nested too deeply" if kind else "'# type:' is missing"
            )
        if kind[-1] in (b"matrix", b"scalar") and len(shape := record.shape) == 2:
            check_claims(shape, 0, record.line)
            if path in contents:
                # After `save -append`, Octave takes the last of a name.
                contents[f"{path}@{lines[path]}"] = contents[path]
            lines[path] = record.line
            contents[path] = Variable(shape, partial(_matrix, text, record))
        cell = kind[-1] == b"cell"
        nested = b"length" in record.keys and not kind[-1].endswith(b"string")
        count = math.prod(record.shape) if cell else record.count(b"length") if nested else 0
        for index in range(1, count + 1):
            if (child := next(records, None)) is None:
                raise at_line(record.line, f"the file ends inside {path!r}; it is truncated")
            if not cell:
                # Each field of a struct array is a cell.
                array = kind[-1] == b"struct" and b"scalar" not in kind
                visit(child, f"{path}.{_name(child)}", depth + 1, path if array else None)
            elif owner is None:
                visit(child, f"{path}{{{index}}}", depth + 1)
            else:
                visit(child, path if count == 1 else f"{owner}({index}).{_name(record)}", depth + 1)

    for record in records:
        visit(record, _name(record), 0)
    return contents


def _name(record: _Record) -> str:
    return record.keys[b"name"].decode(errors="replace") or "?"


def _records(text: bytes, position: int) -> Iterator[_Record]:
    record, line, counted = None, 1, 0
    # Numbers hold no colon, and a search for one byte is by far the quickest.
    while (colon := text.find(b":", position)) >= 0:
        start, position = text.rfind(b"\n", 0, colon) + 1, text.find(b"\n", colon) + 1
        if not (match := _KEY.match(plain_spaces(text[start:position]))):
            continue
        line, counted = line + text.count(b"\n", counted, start), start
        key, value = match[1].lower(), match[2].strip()
        if key == b"name":
            if record:
                record.stop = start
                yield record
            record = _Record(line)
        if record is None:
            continue
        if key == b"ndims" and (sides := _NEXT_LINE.match(text, position)):
            value, position = sides[0], sides.end()
        record.keys[key] = value
        record.start, record.first_line = position, line + text.count(b"\n", start, position)
        if key == b"length" and b"".join(record.kind).endswith(b"string"):
            # A string may hold lines that look like keys.
            position = min(position + record.count(key), len(text))
    if record:
        yield record


def _matrix(text: bytes, record: _Record) -> Any:
    kind, (rows, columns) = record.kind, record.shape
    parts, sparse = 1 + (b"complex" in kind), b"sparse" in kind
    if sparse:
        lines, width = record.count(b"nnz"), 2 + parts
    elif b"diagonal" in kind or b"permutation" in kind:
        lines, width = min(rows, columns), parts
    elif b"ndims" in record.keys or not rows * columns:
        lines, width = rows * columns, parts
    else:
        lines, width = rows, columns * parts
    check_claims((), lines if sparse else lines * width // parts, record.line)
    body = text[record.start : record.stop]
    if parts == 2:
        body = body.translate(_PAIRS)
    numbers = read_lines(body, record.first_line, width, real=True)
    values = numbers.values
    check_count(lines, len(values), "lines of numbers", record.line)
    if b"permutation" in kind:
        # It lists the row of each column's 1, or the column of each row's.
        step = -1 if record.keys.get(b"orient", b"").lower() == b"r" else 1
        places = np.column_stack([values[:, 0], np.arange(1.0, rows + 1)][::step])
        numbers, sparse = NumberLines(places, numbers.line_of), True
    if sparse:
        return assemble(listed_entries(numbers, 1, (rows, columns)), "general", numbers.line_of)
    values = values[:, ::2] + 1j * values[:, 1::2] if parts == 2 else values
    if b"diagonal" in kind:
        return sp.coo_array((values[:, 0], (np.arange(lines),) * 2), shape=(rows, columns))
    return values.reshape((rows, columns), order="F" if b"ndims" in record.keys else "C")
