"""Tables from Julia's `writedlm` that hold numbers which only Julia spells so.

4.0 - 0.5im    1.5f-3    Float16(1.5)    1//3    1//2 + 1//3*im    true
"""

from __future__ import annotations

import re

from ..contents import Contents, only
from ..request import Request
from ..tables.layouts import read_table
from ..text import plain_spaces

# Each starts with a literal, which makes the search through a whole file quick.
_SIGNS = (
    rb"im(?<=[\d)*]im)\b",
    rb"IM(?<=\dIM)\b",
    rb"f(?<=\df)-?\d",
    rb"//(?<=\d//)\d",
    rb"Float16\(",
    # MATLAB and Octave space a complex number in the same way.
    rb" \+ [\d.e+-]++[ij]\b",
    rb" - [\d.e+-]++[ij]\b",
)
_TRUTH_TABLE = re.compile(rb"(?>(?:true|false)[\s,;]+)++")


def recognize(request: Request) -> Contents | None:
    """Take a text that holds such a number."""
    text = request.text
    if _TRUTH_TABLE.fullmatch(text):
        return only(
            lambda: read_table(text.replace(b"true", b"1").replace(b"false", b"0"), request)
        )
    if not any(re.search(sign, text) for sign in _SIGNS):
        return None
    return only(lambda: read_table(_respelt(text), request))


def _respelt(text: bytes) -> bytes:
    """Return the text with its numbers as Python spells them, line for line."""
    text = plain_spaces(text)
    text = re.sub(rb"Float16\(([^()\n]*)\)", rb"\1", text)
    text = re.sub(rb"f(?<=\df)(?=-?\d+(?:im)?\b)", b"e", text)
    if b"//" in text:
        text = re.sub(rb"(?<![\d.])(\d{1,99})//(\d{1,99})(?![\d.])", _quotient, text)
    imaginary = rb"(?=(?i:[\d.e+-]++|nan\d*|inf\d*)\*?(?i:im|i|j)\b)"
    text = re.sub(rb" \+ " + imaginary, b"+", text)
    text = re.sub(rb" - " + imaginary, b"-", text)
    text = text.replace(b"*im", b"im").replace(b"NaNim", b"NaNj").replace(b"Infim", b"Infj")
    text = re.sub(rb"im(?<=[\d.]im)\b", b"j", text)
    return re.sub(rb"IM(?<=[\d.]IM)\b", b"j", text)


def _quotient(match: re.Match[bytes]) -> bytes:
    numerator, denominator = int(match[1]), int(match[2])
    return repr(numerator / denominator).encode() if denominator else b"Inf"
