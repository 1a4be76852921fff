"""Matrix Market files."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.io
import scipy.sparse as sp

from .scanning import count_if_clean
from .text import at_line, check_claims, filled_lines, line_number, plain_spaces, shown
from .tokens import Numbers, read_numbers
from .triangles import SYMMETRIES, check_square, complete, joined, listed_entries

BANNER = re.compile(rb"(?im)^[ \t\"]*%+[ \t]*matrix[ \t]*market(.*)$")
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
    def columns(self) -> tuple[int, int]:
        """The indices and the values on each line."""
        return 0 if self.dense else 2, _VALUES[self.field]


def read_market(text: bytes, banner: re.Match[bytes]) -> sp.csr_array:
    """Return the matrix, or raise an error that names the line."""
    header = _read_header(text, banner)
    body = memoryview(text)[header.end :]
    if (entries := _parse_if_clean(header, text)) is not None:
        return _assembled(header, entries, lambda at: header.line + 1 + int(filled_lines(body)[at]))
    numbers = read_numbers(
        _with_points(bytes(body), header.line + 1), header.line + 1, sum(header.columns), real=True
    )
    return _assembled(header, _entries(header, numbers), numbers.line_of)


def _assembled(
    header: _Header, entries: sp.coo_array, line_of: Callable[[int], int]
) -> sp.csr_array:
    if "integer" in header.field and (fractional := entries.data % 1 > 0).any():
        index = int(fractional.argmax())
        raise at_line(
            line_of(index),
            f"{entries.data[index]} is not an integer; change the header from integer to real",
        )
    matrix = complete(entries, header.symmetry, line_of)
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


def _parse_if_clean(header: _Header, text: bytes) -> sp.coo_array | None:
    """Return the entries as SciPy lists them, or None if anything is unusual."""
    body = memoryview(text)[header.end :]
    if (
        header.dense
        or not header.entries
        or count_if_clean(body, header.columns[1]) != header.entries
    ):
        return None
    field = header.field if header.field in ("complex", "pattern") else "real"
    banner = f"%%MatrixMarket matrix coordinate {field} general\n".encode()
    # A file that already has this banner need not be copied.
    if not text.startswith(banner):
        text = b"%s%d %d %d\n" % (banner, *header.shape, header.entries) + body
    try:
        return scipy.io.mmread(io.BytesIO(text), spmatrix=False)
    except (ValueError, OverflowError):
        return None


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


def _entries(header: _Header, numbers: Numbers) -> sp.coo_array:
    count, side, skew = len(numbers.values), header.shape[0], header.symmetry == "skew-symmetric"
    halved = header.dense and header.symmetry != "general"
    announced = side * (side + 1) // 2 - skew * side if halved else header.entries
    if count not in (announced, header.entries):
        raise at_line(
            header.line,
            f"the header announces {announced:,} entries but the file has {count:,}; "
            "it is truncated, or its header is wrong",
        )
    if not header.dense:
        return listed_entries(numbers, 1, header.shape)
    if count == header.entries:
        columns, rows = np.divmod(np.arange(count), side)
    else:
        columns, rows = np.triu_indices(side, int(skew))
    return sp.coo_array((joined(numbers.values), (rows, columns)), shape=header.shape)
