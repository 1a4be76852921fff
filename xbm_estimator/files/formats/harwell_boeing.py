"""Harwell-Boeing and Rutherford-Boeing files.

`scipy.io.hb_read` takes only real unsymmetric files without a right-hand side, and does not name
the line of a fault, so the three sections of numbers are cut out here for the tokeniser.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..assembly import assemble, check_square
from ..contents import Contents, only
from ..parsing import is_whole
from ..request import Request
from ..text import NUMBER, at_line, check_claims, filled_lines, plain_exponents, plain_spaces, shown

# The line of section lengths, then the one with the type and the size.
_HEADER = re.compile(
    rb"(?im)^((?:[ \t]*\d+\b){4,5})\s*\n"
    rb"[ \t]*([rcpi])([suhzr])([ae])[ \t]+(\d+)[ \t]+(\d+)[ \t]+(\d+).*\n"
)
_FORMAT = re.compile(rb"(?i)\((?:(-?\d\d?)P,?)?(\d*)\(?(?:I|ES?|D|F|G)(\d+)(?:\.(\d+))?[^()]*\)")
_ONE_TO_A_LINE = bytes.maketrans(b"dDE, \t\r\f\v", b"eee.\n\n\n\n\n")
_SYMMETRIES = {b"s": "symmetric", b"h": "hermitian", b"z": "skew-symmetric"}


@dataclass(frozen=True)
class _Section:
    """Fortran fields on some lines, with each line's number in the file."""

    text: bytes
    numbers: NDArray[Any]
    scale: int
    per_line: int
    width: int
    decimals: int

    def line_of(self, index: int) -> int:
        return int(self.numbers[min(index // self.per_line, len(self.numbers) - 1)])

    def integers(self, count: int, what: str) -> NDArray[Any]:
        digits = not self.text.translate(None, b"0123456789 \r\n")
        values: NDArray[Any] = np.fromstring(self.text if digits else b"", np.int64, sep=" ")
        if len(values) != count:
            values, _ = self._read(count, what)
        if (odd := ~is_whole(values, 0, 2**31 - 1)).any():
            index = int(odd.argmax())
            raise at_line(
                self.line_of(index), f"{values[index]:.15g} is not valid among the {what}"
            )
        return values.astype(np.int32)

    def floats(self, count: int) -> NDArray[Any]:
        values, plain = self._read(count, "values")
        if (
            np.count_nonzero(np.frombuffer(plain, np.uint8) == ord("e" if self.scale else "."))
            == count
        ):
            return values
        fields = np.array(plain.split(), dtype=bytes)
        bare = np.strings.find(fields, b"e") < 0
        odd = bare & (np.strings.find(fields, b".") < 0) & (values != 0)
        if self.decimals and odd.any():
            index = int(odd.argmax())
            raise at_line(
                self.line_of(index),
                f"{shown(fields[index])} has no decimal point, so Fortran would shift it by "
                f"{self.decimals} places; write the point",
            )
        # Fortran's scale factor applies only to numbers without an exponent.
        return np.where(bare, values / np.float64(10) ** self.scale, values)

    def _read(self, count: int, what: str) -> tuple[NDArray[Any], bytes]:
        """Return the numbers, and their text with one to a line."""
        column = self.text.translate(_ONE_TO_A_LINE)
        if len(filled_lines(column)) != count:
            # Full fields touch, so cut them by their width.
            lines = np.array(self.text.split(b"\n"), f"S{self.per_line * self.width}")
            fields = np.strings.strip(lines.view(f"S{self.width}"))
            fields = fields[fields != b""]
            if len(fields) != count:
                raise at_line(
                    self.line_of(len(fields)), f"there are {len(fields):,} {what}, not {count:,}"
                )
            column = (
                b"\n".join([*fields.tolist(), b""]).replace(b" ", b"+").translate(_ONE_TO_A_LINE)
            )
        plain = plain_exponents(re.sub(rb"(?m)^\+(?=[\d.])", b"", column))
        if fault := re.search(rb"(?m)^(?!%s$).+" % NUMBER, plain):
            index = len(filled_lines(plain[: fault.start()]))
            raise at_line(self.line_of(index), f"{shown(fault[0])} is not valid among the {what}")
        return np.array(plain.split(), dtype=bytes).astype(float), plain


def recognize(request: Request) -> Contents | None:
    """Take a text in which a line of section lengths is followed by a matrix's type and size."""
    if not (header := _HEADER.search(request.head)):
        return None
    request.keywords.refuse()
    return only(lambda: _read(request.text, header))


def _read(text: bytes, header: re.Match[bytes]) -> sp.csr_array:
    """Return the matrix. Right-hand sides that follow it are not part of it."""
    line = text.count(b"\n", 0, header.end())
    field, storage = header[2].lower(), header[4].lower()
    symmetry = _SYMMETRIES.get(header[3].lower(), "general")
    rows, columns, entries = (int(header[group]) for group in (5, 6, 7))
    if storage == b"e":
        raise at_line(line, "the matrix is stored as unassembled elements; assemble it first")
    check_claims((rows, columns), entries, line)
    check_square((rows, columns), symmetry, line)
    pointers_at, indices_at, *values_at = _sections(text, header, line, 2 if field == b"p" else 3)
    pointers = pointers_at.integers(columns + 1, "column pointers") - 1
    steps = np.diff(pointers, prepend=0)
    if pointers[0] or pointers[-1] != entries or (steps < 0).any():
        where = pointers_at.line_of(int((steps < 0).argmax()))
        raise at_line(where, f"the column pointers must rise from 1 to {entries + 1}")
    indices = indices_at.integers(entries, "row indices") - 1
    if (outside := (indices < 0) | (indices >= rows)).any():
        index = int(outside.argmax())
        raise at_line(
            indices_at.line_of(index), f"row {indices[index] + 1} is not from 1 to {rows}"
        )
    each = 1 + (field == b"c")
    values = values_at[0].floats(each * entries) if values_at else np.ones(entries)
    places = indices, np.repeat(np.arange(columns), steps[1:])
    listed = sp.coo_array(
        (values.view(complex if each > 1 else float), places), shape=(rows, columns)
    )
    named = values_at[0] if values_at else indices_at
    return assemble(listed, symmetry, lambda at: named.line_of(each * at))


def _sections(text: bytes, header: re.Match[bytes], line: int, count: int) -> list[_Section]:
    lengths = [*map(int, header[1].split()), 0]
    rest = text[header.end() :]
    rest = rest if rest.isascii() else plain_spaces(rest)
    octets = np.frombuffer(rest, np.uint8)
    starts = np.append(0, np.flatnonzero(octets == ord("\n")) + 1)
    filled = np.flatnonzero(np.maximum.reduceat(octets, starts[:-1]) > ord(" "))

    def lines(own: NDArray[Any]) -> bytes:
        return rest[starts[own[0]] : starts[own[-1] + 1]] if len(own) else b""

    formats = _FORMAT.findall(lines(filled[:1]).replace(b" ", b""))
    if len(formats) < count:
        raise at_line(line + 1, f"{count} Fortran formats such as (16I5) or (4E20.12) belong here")
    # A file with right-hand sides has one more header line.
    start, sections = 1 + bool(lengths[4]), []
    for length, (scale, per_line, width, decimals) in zip(
        lengths[1 : 1 + count], formats, strict=False
    ):
        own = filled[start : start + length]
        if len(own) < length:
            raise at_line(line + 1 + int(filled[-1]), "the file ends early; it is truncated")
        layout = int(scale or 0), int(per_line or 1), int(width), int(decimals or 0)
        if not 0 < layout[1] * layout[2] <= 1024:
            raise at_line(line + 1, "a format must describe lines of 1 to 1,024 characters")
        numbers = line + 1 + (own if length else filled[:1])
        sections.append(_Section(lines(own), numbers, *layout))
        start += length
    return sections
