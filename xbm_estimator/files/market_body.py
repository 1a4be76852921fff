"""Making sure that SciPy will read the body of a Matrix Market file as it was meant.

`scipy.io.mmread` stops at the first character that it does not expect and ignores the rest of the
line. So a body goes to it only once every token is known to be a whole number in its place.
"""

from __future__ import annotations

import os
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from .text import NUMBER, at_line, plain_exponents, plain_spaces, shown

_CHUNK_BYTES = 2**20
_INDEX = rb"0*[1-9]\d*"
_THOUSANDS = rb"(?<![\d.,])[1-9]\d{0,2},\d{3}(?![\d.,eE])"


def count_if_clean(text: bytes, start: int, indices: int, values: int, whole: bool) -> int | None:
    """Count the entries from `start` on, or return None if anything is unusual.

    This is the quick check, a few passes over the bytes. It leaves it to SciPy to notice a line
    with too few tokens, which is the only way that the total can be right while a line is wrong.
    """
    cuts = [start]
    while cuts[-1] < len(text):
        cuts.append(text.find(b"\n", cuts[-1] + _CHUNK_BYTES) + 1 or len(text))

    def count(first: int, stop: int) -> int:
        # Each chunk takes in the line feed before it, so every byte has a predecessor.
        octets = np.frombuffer(text, np.uint8, stop - first + 1, first - 1)
        return _count_chunk(octets, indices, indices + values, whole)

    # SciPy parses on all cores, and NumPy lets other threads run during each pass.
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        counts = list(pool.map(count, cuts, cuts[1:]))
    return None if -1 in counts else sum(counts)


def _count_chunk(octets: NDArray[np.uint8], indices: int, tokens: int, whole: bool) -> int:
    """Return the entries in whole lines of text, or -1."""
    # Digits are fine anywhere, so only the other bytes are looked at, each with the one before it.
    places = np.flatnonzero(octets[1:] - ord("0") > 9)
    marks, before = octets[1:].take(places), octets.take(places)
    space, dot, exponent = marks <= ord(" "), marks == ord("."), marks | 32 == ord("e")
    minus, plus = marks == ord("-"), marks == ord("+")
    after_numeral = (before - ord("0") <= 9) | (before == ord("."))
    after_space, after_exponent = before <= ord(" "), before | 32 == ord("e")
    fine = dot | ((exponent | space) & after_numeral) | ((minus | plus) & after_exponent)
    fine |= (minus | space) & after_space
    # The skeleton keeps each dot and exponent, and the byte that ends each token.
    skeleton = marks.take(np.flatnonzero((space & after_numeral) | dot | exponent))
    inside, dots = skeleton > ord(" "), skeleton == ord(".")
    doubled = inside[:-1] & inside[1:] & (dots[:-1] <= dots[1:])
    ends = np.flatnonzero(~inside)
    if not fine.all() or len(ends) % tokens or doubled.any() or (whole and inside.any()):
        return -1
    if any(inside[ends[column::tokens] - 1].any() for column in range(indices)):
        return -1
    return len(ends) // tokens


def repair(body: bytes, first_line: int, indices: int, values: int, field: str) -> bytes:
    """Respell the body plainly, line for line, or raise an error that names the faulty line."""

    def line_at(position: int) -> int:
        return first_line + body.count(b"\n", 0, position)

    body = re.sub(rb"%.*", b"", plain_spaces(body)).translate(bytes.maketrans(b"\t\r\f\v", b"    "))
    if b"," in body:
        doubtful = re.search(_THOUSANDS, body)
        if doubtful and (b"." in body or b"," not in re.sub(_THOUSANDS, b"", body)):
            raise at_line(
                line_at(doubtful.start()),
                f"the comma in {shown(doubtful[0])} could mark decimals or thousands; "
                "write numbers with a decimal point and no grouping",
            )
    written = body
    body = plain_exponents(re.sub(rb"(?<=\d),(?=\d)", b".", body))
    body = re.sub(rb"(?<![^ \n])\+(?=[\d.])", b"", body)
    tokens = [_INDEX] * indices + [NUMBER] * values
    if fault := re.search(rb"(?m)^(?! *(?:" + b" +".join(tokens) + rb")? *$).+", body):
        line = line_at(fault.start())
        raise at_line(
            line, _cause(written.split(b"\n")[line - first_line], fault[0], tokens, indices, field)
        )
    return body


def _cause(written: bytes, respelt: bytes, tokens: list[bytes], indices: int, field: str) -> str:
    if len(written.split()) != len(tokens):
        return (
            f"{shown(written)} has {len(written.split())} fields, but the header's {field!r} calls "
            f"for {len(tokens)} separated by spaces; correct the line or the header"
        )
    column = next(
        at for at, token in enumerate(respelt.split()) if not re.fullmatch(tokens[at], token)
    )
    wanted = "an index counted from 1" if column < indices else "a finite number"
    return f"{shown(written.split()[column])} is not {wanted}"
