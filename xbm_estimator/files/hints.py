"""What the caller says about a file that does not say it itself."""

from __future__ import annotations

from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import scipy.sparse as sp
from numpy.typing import NDArray

from .text import check_claims
from .triangles import SYMMETRIES

_CHOICES: dict[str, tuple[Any, ...]] = {
    "layout": ("triplets", "dense", "abaqus"),
    "symmetry": SYMMETRIES,
    "index_base": (0, 1),
    "index_column": (True, False),
    "decimal": (".", ","),
    "dtype": ("float32", "float64", "complex64", "complex128"),
}


@dataclass(frozen=True)
class Hints:
    """The keywords of `load_matrix`, which describes them. None leaves a matter to the file."""

    layout: str | None = None
    symmetry: str | None = None
    index_base: int | None = None
    shape: tuple[int, int] | None = None
    header_lines: int | None = None
    index_column: bool | None = None
    decimal: str | None = None
    dtype: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise ValueError(f"{name} must be one of {choices}, not {value!r}")
        if self.header_lines is not None and not _is_count(self.header_lines):
            raise ValueError(f"header_lines must be 0 or more lines, not {self.header_lines!r}")
        if (shape := self.shape) is not None:
            if not (isinstance(shape, tuple | list) and len(shape) == 2):
                raise ValueError(f"shape must be (rows, columns), not {shape!r}")
            if not all(map(_is_count, shape)):
                raise ValueError(f"shape must hold two whole numbers, not {shape!r}")
            check_claims(shape, 0)
            object.__setattr__(self, "shape", tuple(map(int, shape)))

    def refuse(self, kind: str, *but: str) -> None:
        """Raise an error if a keyword was given that this kind of file has no use for."""
        for field in fields(self):
            if getattr(self, field.name) is not None and field.name not in (*but, "shape"):
                raise ValueError(f"{field.name}= does not apply to {kind}; leave it out")


@dataclass(frozen=True)
class Loaded:
    """A matrix, and how its file numbers the rows.

    Attributes:
        index_base: The first index, if the file lists triplets.
        dofs: A key for each row's node and degree of freedom, rising, if the file names them.
    """

    matrix: sp.csr_array
    index_base: int | None = None
    dofs: NDArray[Any] | None = None


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) >= 0
