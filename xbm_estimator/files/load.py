"""Reading a matrix from a file, whose format is known by its content."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._util.limits import check_bytes
from .._util.progress import Progress
from ..observables.matrix.arrays import finite_csr
from .archives import Source, suffix_of, unpack
from .binary import npz_contents, read_array
from .contents import Contents, Variable, choose
from .foreign import refuse_binary, refuse_text
from .harwell_boeing import HEADER, read_harwell_boeing
from .hints import Hints, Loaded
from .layouts import read_layout
from .market import BANNER, read_market
from .matlab import matlab_contents
from .octave import OCTAVE_START, octave_contents
from .petsc import PETSC_STARTS, petsc_contents
from .tables import refuse_cut_number
from .text import as_text, check_claims

_HEAD_BYTES = 2**14
_Path: TypeAlias = str | os.PathLike[str]


def load_matrix(
    path: _Path,
    *,
    name: str | None = None,
    like: _Path | tuple[_Path, str | None] | None = None,
    layout: Literal["triplets", "dense", "abaqus"] | None = None,
    symmetry: Literal["general", "symmetric", "hermitian", "skew-symmetric"] | None = None,
    index_base: int | None = None,
    shape: tuple[int, int] | None = None,
    header_lines: int | None = None,
    index_column: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    dtype: Literal["float32", "float64", "complex64", "complex128"] | None = None,
) -> sp.csr_array:
    """Read a matrix file, with both triangles filled in and duplicates summed.

    It reads Matrix Market, Harwell-Boeing, Abaqus, CalculiX, PETSc, MATLAB, Octave and NumPy files,
    and triplets or dense tables as text or CSV, each also compressed or in an archive. Nothing is
    unpickled or written to disk. The keywords from `layout` on are for a file that does not settle
    its own meaning, and the error for such a file names the one to pass.

    Args:
        path: The file.
        name: One of several matrices, such as "K" or "model.K", or a file in an archive.
        like: The file whose numbering and size to use: for a mass file, which may leave rows out,
            the stiffness file. A pair `(path, name)` picks one of several matrices.
        layout: Whether a table is the matrix, or lists row, column and value, or lists node, dof,
            node, dof and value.
        symmetry: How the triangle that a table or a PETSc file leaves out follows from the other.
        index_base: The index of the first row in triplets, 0 or 1.
        shape: The size of a matrix of triplets. Any other matrix is checked against it.
        header_lines: How many lines stand above a table's numbers.
        index_column: Whether a table's first column only labels the lines.
        decimal: A table's decimal mark. The other mark may then group thousands.
        dtype: The scalars of the PETSc build that wrote the file.

    Returns:
        A `csr_array` of float64, or of complex128 if an entry is complex. It may have any shape.

    Raises:
        ValueError: The file is faulty, ambiguous or too large. The message names the file, the
            line if it has lines, and the cause.
        ImportError: The file is in MATLAB's 7.3 format and h5py is not installed.
    """
    if not isinstance(name, str | None):
        raise TypeError(f"name must be a string such as 'K', not {name!r}")
    hints = Hints(layout, symmetry, index_base, shape, header_lines, index_column, decimal, dtype)
    model = None if like is None else _load_model(like, hints)
    return _load(Path(path), name, hints, model).matrix


def _load_model(like: _Path | tuple[_Path, str | None], hints: Hints) -> Loaded:
    """Read the file given as `like`, with the caller's keywords only if it needs them."""
    path, name = like if isinstance(like, tuple) and len(like) == 2 else (like, None)
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"like must be a path or (path, name), not {type(like).__name__}; give the stiffness "
            "file, since a loaded matrix has lost its numbering"
        )
    try:
        try:
            return _load(Path(path), name, Hints(), None, size_only=True)
        except ValueError:
            if hints == Hints():
                raise
            return _load(Path(path), name, hints, None, size_only=True)
    except ValueError as error:
        raise ValueError(f"like={error}".replace("with name=", "with like=(path, name)")) from None


def _load(
    file: Path, name: str | None, hints: Hints, like: Loaded | None, size_only: bool = False
) -> Loaded:
    member = None
    try:
        # What overflows is refused as not finite.
        with Progress(f"Loading {file.name}"), np.errstate(over="ignore", invalid="ignore"):
            check_bytes(file.stat().st_size)
            source = unpack(Source(file.read_bytes(), suffix_of(file.name), name))
            member = source.member
            loaded = _read(source, hints, like, size_only)
            _check_fit(loaded, hints, like)
            return replace(loaded, matrix=finite_csr(loaded.matrix, copy=False))
    except ValueError as error:
        where = f"{file} ({member})" if member else file
        raise ValueError(f"{where}: {error}") from None


def _read(source: Source, hints: Hints, like: Loaded | None, size_only: bool) -> Loaded:
    # For its size and numbering, a file need not say which triangle it means.
    symmetry = hints.symmetry or ("general" if size_only else None)
    if source.content.startswith(PETSC_STARTS):
        hints.refuse("a PETSc file", "dtype", "symmetry")
        contents: Contents | None = petsc_contents(source.content, hints.dtype, symmetry)
    else:
        if (contents := _binary_contents(source)) is None:
            text = as_text(source.content)
            contents = _text_contents(text)
        if contents is not None:
            hints.refuse("a file that describes itself")
    if contents is not None:
        return Loaded(_checked(choose(contents, source.name, size_only)))
    refuse_text(text[:_HEAD_BYTES])
    if source.content[-1:].isdigit() or source.content.endswith(b"."):
        refuse_cut_number(text)
    hints = replace(hints, symmetry=symmetry)
    table = Variable((), lambda: read_layout(text, source.suffix, hints, like))
    try:
        return choose({"": table}, source.name, size_only)
    except ValueError:
        # These may stand far down in a model.
        if b"DMIG" in text or b"\n*" in text:
            refuse_text(text)
        raise


def _binary_contents(source: Source) -> Contents | None:
    content = source.content
    if content.startswith(b"\x93NUMPY"):
        return {"": Variable((), lambda: read_array(content))}
    if content.startswith(b"PK\x03\x04"):
        return npz_contents(content)
    refuse_binary(content)
    # MATLAB's version 4 has no magic bytes, but starts with a small integer.
    old = source.suffix == ".mat" and b"\0\0" in (content[:2], content[2:4])
    if (content.startswith(b"MATLAB ") and b"\0" in content[:1024]) or old:
        return matlab_contents(content, source.name)
    return None


def _text_contents(text: bytes) -> Contents | None:
    if text.isspace():
        raise ValueError("the file is empty")
    if banner := BANNER.search(text, 0, _HEAD_BYTES):
        return {"": Variable((), lambda: read_market(text, banner))}
    if header := HEADER.search(text, 0, _HEAD_BYTES):
        return {"": Variable((), lambda: read_harwell_boeing(text, header))}
    if start := OCTAVE_START.search(text, 0, _HEAD_BYTES):
        return octave_contents(text, start.start())
    return None


def _checked(matrix: Any) -> Any:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufc":
        raise ValueError(
            f"it holds a {matrix.ndim}-D array of {matrix.dtype}, not a numeric matrix"
        )
    check_claims(matrix.shape, 0)
    if hasattr(matrix, "check_format"):
        # SciPy trusts stored indices, and would read out of bounds.
        matrix.check_format(full_check=True)
    return matrix


def _check_fit(loaded: Loaded, hints: Hints, like: Loaded | None) -> None:
    if like and (loaded.dofs is None) != (like.dofs is None):
        raise ValueError(
            "only one of it and the file given as like= names nodes and dofs, so their rows cannot "
            "be matched; export both in one format"
        )
    for origin, shape in (("shape=", hints.shape), ("like=", like and like.matrix.shape)):
        if shape and shape != loaded.matrix.shape:
            raise ValueError(
                f"its matrix has the shape {loaded.matrix.shape}, but {origin} has {shape}"
            )
