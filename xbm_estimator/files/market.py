"""Matrix Market files."""

from __future__ import annotations

import io
import re
from dataclasses import dataclass

import numpy as np
import scipy.io
import scipy.sparse as sp

from .scanning import count_if_clean
from .spelling import repair_market
from .text import at_line, check_claims, filled_lines, plain_spaces, shown
from .triangles import SYMMETRIES, complete

BANNER = re.compile(rb"(?im)^[ \t\"]*%+[ \t]*matrix[ \t]*market(.*)$")
_SIZE_LINE = re.compile(rb"(?m)^(?![ \t\r]*(?:%|$)).+$")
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
    body: bytes | memoryview = memoryview(text)[header.end :]
    whole = "integer" in header.field
    count = count_if_clean(body, *header.columns, whole)
    entries = None if count is None else _parse(header, body, count, text)
    if entries is None:
        body = repair_market(bytes(body), header.line + 1, *header.columns, header.field)
        count = len(filled_lines(body))
        _check_count(header, count)
        entries = _parse(header, body, count)

    def line_of(index: int) -> int:
        return header.line + 1 + int(filled_lines(body)[index])

    if entries is None:
        places = np.loadtxt(io.BytesIO(body), usecols=(0, 1), ndmin=2)
        index = int((places > header.shape).any(axis=1).argmax())
        raise at_line(
            line_of(index),
            f"entry ({places[index, 0]:.0f}, {places[index, 1]:.0f}) lies outside the "
            f"{header.shape[0]} × {header.shape[1]} matrix",
        )
    if whole and (fractional := entries.data % 1 > 0).any():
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
    line = text.count(b"\n", 0, banner.start()) + 1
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
    if len(numbers) != 3 - dense or not all(number.isdigit() for number in numbers):
        wanted = "rows and columns" if dense else "rows, columns and entries"
        raise at_line(line, f"{shown(size[0])} should give the {wanted} as whole numbers")
    rows, columns, *rest = map(int, numbers)
    entries = rest[0] if rest else rows * columns
    check_claims((rows, columns), entries, line)
    return _Header(dense, words[2], words[3], (rows, columns), entries, line, size.end() + 1)


def _allowed_counts(header: _Header) -> list[int]:
    if not header.dense or header.symmetry == "general":
        return [header.entries]
    side = header.shape[0]
    return [side * (side + (-1 if header.symmetry == "skew-symmetric" else 1)) // 2, header.entries]


def _check_count(header: _Header, count: int) -> None:
    if count not in (allowed := _allowed_counts(header)):
        raise at_line(
            header.line,
            f"the header announces {allowed[0]:,} entries but the file has {count:,}; "
            "it is truncated, or its header is wrong",
        )


def _parse(
    header: _Header, body: bytes | memoryview, count: int, text: bytes = b""
) -> sp.coo_array | None:
    """Return the entries just as they are listed, or None if they do not fit the header."""
    if count not in _allowed_counts(header):
        return None
    if not count:
        return sp.coo_array(header.shape)
    field = header.field if header.field in ("complex", "pattern") else "real"
    size = f"{count} 1" if header.dense else f"{header.shape[0]} {header.shape[1]} {count}"
    banner = f"%%MatrixMarket matrix {'array' if header.dense else 'coordinate'} {field} general"
    # A file that already has this banner need not be copied.
    if header.dense or not text.startswith(f"{banner}\n".encode()):
        text = f"{banner}\n{size}\n".encode() + body
    try:
        found = scipy.io.mmread(io.BytesIO(text), spmatrix=False)
    except (ValueError, OverflowError):
        return None
    if not header.dense:
        return found
    if count == header.entries:
        columns, rows = np.divmod(np.arange(count), header.shape[0])
    else:
        columns, rows = np.triu_indices(header.shape[0], int(header.symmetry == "skew-symmetric"))
    return sp.coo_array((found[:, 0], (rows, columns)), shape=header.shape)
