"""From the entries that a file lists to the whole matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..observables.source import HERMITIAN_RTOL
from .parsing import NumberLines
from .text import at_line

_MIRRORS: dict[str, Callable[[NDArray[Any]], NDArray[Any]]] = {
    "symmetric": np.asarray,
    "hermitian": np.conj,
    "skew-symmetric": np.negative,
}
SYMMETRIES = ("general", *_MIRRORS)


def listed_entries(numbers: NumberLines, base: int, shape: tuple[int, int]) -> sp.coo_array:
    """Return the entries in the file's order, from lines of row, column and value."""
    values = numbers.values
    rows, columns = (values[:, axis].real.astype(np.int32) for axis in (0, 1))
    faults = (rows != values[:, 0]) | (columns != values[:, 1])
    faults |= (np.minimum(rows, columns) < base) | (rows >= shape[0] + base)
    numbers.refuse(
        faults | (columns >= shape[1] + base),
        lambda row: (
            f"entry ({row[0]:.15g}, {row[1]:.15g}) has no place in a {shape[0]} × {shape[1]} "
            f"matrix counted from {base}"
        ),
    )
    return sp.coo_array((joined_parts(values[:, 2:]), (rows - base, columns - base)), shape=shape)


def joined_parts(parts: NDArray[Any]) -> NDArray[Any]:
    """Return a value for each row: 1 for no column, or a real and maybe an imaginary part."""
    if parts.shape[1] == 2:
        return parts[:, 0] + 1j * parts[:, 1]
    return parts[:, 0] if parts.shape[1] else np.ones(len(parts))


def check_square(shape: tuple[int, ...], symmetry: str, line: int | None = None) -> None:
    """Refuse a symmetry that the shape rules out."""
    if symmetry != "general" and shape[0] != shape[1]:
        raise at_line(line, f"a {symmetry} matrix must be square, not {shape[0]} × {shape[1]}")


def check_count(announced: int, found: int, what: str, line: int) -> None:
    """Refuse a file that holds more or less than its header announces."""
    if found != announced:
        raise at_line(
            line,
            f"the header announces {announced:,} {what} but the file has {found:,}; it is "
            "truncated, or its header is wrong",
        )


def assemble(
    entries: sp.coo_array,
    symmetry: str,
    line_of: Callable[[int], int | None],
    label: Callable[[int], object] = lambda index: index + 1,
) -> sp.csr_array:
    """Sum duplicates and fill in the triangle that the symmetry implies.

    Args:
        entries: In the file's order.
        line_of: The line of the entry with this index.
        label: What the file calls the row or column with this index.
    """
    rows, columns, values = entries.row, entries.col, entries.data

    def refuse(faults: NDArray[np.bool_], cause: str) -> None:
        if faults.any():
            at = int(faults.argmax())
            place = f"{label(rows[at])}, {label(columns[at])}"
            raise at_line(line_of(at), f"entry ({place}) is {values[at]}, {cause}")

    refuse(~np.isfinite(values), "which is not a finite number")
    if symmetry == "general":
        return entries.tocsr()
    check_square(entries.shape, symmetry)
    mirrored = _MIRRORS[symmetry](values)
    diagonal, upper = rows == columns, rows < columns
    if symmetry != "symmetric":
        wrong = diagonal & (abs(mirrored - values) > HERMITIAN_RTOL * abs(values))
        need = "real" if symmetry == "hermitian" else "zero"
        refuse(wrong, f"but the diagonal of a {symmetry} matrix must be {need}")
    if upper.any() and (rows > columns).any():
        keys = rows.astype(np.int64) * entries.shape[0] + columns
        twice = ~diagonal & np.isin(columns.astype(np.int64) * entries.shape[0] + rows, keys)
        if twice.any():
            stored = entries.tocsr()
            own, other = stored[rows, columns], _MIRRORS[symmetry](stored[columns, rows])
            refuse(
                twice & (abs(own - other) > HERMITIAN_RTOL * abs(own)),
                f"and its mirror in the other triangle disagrees although the matrix is said to "
                f"be {symmetry}; correct one of them, or declare it general",
            )
            keep = ~(twice & upper)
            rows, columns, values, mirrored = (
                part[keep] for part in (rows, columns, values, mirrored)
            )
    off = np.flatnonzero(rows != columns)
    rows, columns, values = (
        np.concatenate([own, other.take(off)])
        for own, other in ((rows, columns), (columns, rows), (values, mirrored))
    )
    return sp.csr_array((values, (rows, columns)), shape=entries.shape)
