"""Matrix Market files.

`scipy.io.mmread` is not used, since it ignores what follows a character that it does not expect.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..assembly import SYMMETRIES, assemble, check_count, check_square, joined_parts, listed_entries
from ..contents import Contents, only
from ..parsing import NumberLines, read_lines
from ..request import HEAD_BYTES, Request
from ..text import at_line, check_claims, line_number, plain_spaces, shown

_BANNER = re.compile(rb"(?im)^[ \t\"]*%+[ \t]*matrix[ \t]*market(.*)$")
_SIZE_LINE = re.compile(rb"(?m)^(?![ \t\r]*(?:%|$)).+$")
_THOUSANDS = rb"(?<![\d.,])[1-9]\d{0,2},\d{3}(?![\d.,eE])"
_VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}


@dataclass(frozen=True)
class _Header:
    """The banner and the size line. The body starts at byte `end`, on line `line + 1`."""

    dense: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    line: int
    end: int

    @property
    def numbers_per_line(self) -> int:
        return (0 if self.dense else 2) + _VALUES[self.field]


def recognize(request: Request) -> Contents | None:
    """Take a text that has the banner."""
    if not (banner := _BANNER.search(request.text, 0, HEAD_BYTES)):
        return None
    request.keywords.refuse()
    return only(lambda: _read(request.text, banner))


def _read(text: bytes, banner: re.Match[bytes]) -> sp.csr_array:
    header = _read_header(text, banner)
    body = _with_points(text[header.end :], header.line + 1)
    numbers = read_lines(body, header.line + 1, header.numbers_per_line, real=True)
    entries, line_of = _entries(header, numbers), numbers.line_of
    if "integer" in header.field and (fractional := entries.data % 1 > 0).any():
        index = int(fractional.argmax())
        raise at_line(
            line_of(index),
            f"{entries.data[index]} is not an integer; change the header from integer to real",
        )
    matrix = assemble(entries, header.symmetry, line_of)
    if header.field == "pattern":
        np.sign(matrix.data, out=matrix.data)
    return matrix


def _read_header(text: bytes, banner: re.Match[bytes]) -> _Header:
    line = line_number(text, banner.start())
    if (stray := _SIZE_LINE.search(text, 0, banner.start())) and re.match(rb"\s*[-+.\d]", stray[0]):
        raise at_line(line, "the banner comes after data; it belongs on the first line")
    words = plain_spaces(banner[1]).decode(errors="replace").lower().split()
    allowed = (("matrix",), ("coordinate", "array"), tuple(_VALUES), SYMMETRIES)
    if len(words) != len(allowed):
        raise at_line(
            line, "the banner needs the form '%%MatrixMarket matrix coordinate real general'"
        )
    for word, choices in zip(words, allowed, strict=True):
        if word not in choices:
            raise at_line(line, f"the banner has {word!r} where one of {choices} belongs")
    dense = words[1] == "array"
    if dense and words[2] == "pattern":
        raise at_line(line, "an array cannot be a pattern")
    if not (size := _SIZE_LINE.search(text, banner.end())):
        raise at_line(line, "no line with the matrix's size follows the banner")
    line += text.count(b"\n", banner.end(), size.start())
    numbers = plain_spaces(size[0]).split(b"%")[0].split()
    if len(numbers) != 3 - dense or not all(
        re.fullmatch(rb"\d{1,99}", number) for number in numbers
    ):
        wanted = "rows and columns" if dense else "rows, columns and entries"
        raise at_line(line, f"{shown(size[0])} should give the {wanted} as whole numbers")
    rows, columns, *rest = map(int, numbers)
    check_square((rows, columns), words[3], line)
    entries = rest[0] if rest else rows * columns
    check_claims((rows, columns), entries, line)
    return _Header(dense, words[2], words[3], (rows, columns), entries, line, size.end() + 1)


def _with_points(body: bytes, first_line: int) -> bytes:
    """Drop the remarks, and take a comma for a decimal mark unless it could group thousands."""
    body = re.sub(rb"%.*", b"", body)
    if b"," not in body:
        return body
    doubtful = re.search(_THOUSANDS, body)
    if doubtful and (b"." in body or b"," not in re.sub(_THOUSANDS, b"", body)):
        raise at_line(
            line_number(body, doubtful.start(), first_line),
            f"the comma in {shown(doubtful[0])} could mark decimals or thousands; "
            "write numbers with a decimal point and no grouping",
        )
    return body.replace(b",", b".")


def _entries(header: _Header, numbers: NumberLines) -> sp.coo_array:
    count, side, skew = len(numbers.values), header.shape[0], header.symmetry == "skew-symmetric"
    halved = header.dense and header.symmetry != "general"
    announced = side * (side + 1) // 2 - skew * side if halved else header.entries
    if count != header.entries:
        check_count(announced, count, "entries", header.line)
    if not header.dense:
        return listed_entries(numbers, 1, header.shape)
    if count == header.entries:
        columns, rows = np.divmod(np.arange(count), side)
    else:
        columns, rows = np.triu_indices(side, int(skew))
    return sp.coo_array((joined_parts(numbers.values), (rows, columns)), shape=header.shape)
