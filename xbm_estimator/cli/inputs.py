"""Reading the files that the command names."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import scipy.sparse as sp
from numpy.typing import NDArray

from .. import load_matrix
from .._util.limits import MAX_SOLVER_ROWS
from ..files.load import load_vector
from .arguments import FILE_KEYWORDS
from .messages import with_flags


def read_stiffness(arguments: Namespace) -> sp.csr_array:
    """Return K. One that is too large is refused before any other file is read."""
    path = arguments.stiffness
    stiffness = load_matrix(path, name=arguments.name, like=arguments.like, **_keywords(arguments))
    if (rows := max(stiffness.shape)) > MAX_SOLVER_ROWS:
        raise ValueError(
            f"{path} has {rows:,} rows and the limit for a search is {MAX_SOLVER_ROWS:,}; use a "
            "coarser mesh or a reduced model"
        )
    return stiffness


def read_mass(arguments: Namespace) -> sp.csr_array | None:
    """Return M in the numbering of K, or None if there is none."""
    if arguments.mass is None and arguments.mass_name is None:
        return None
    path = arguments.stiffness if arguments.mass is None else arguments.mass
    shared, own = _keywords(arguments), _keywords(arguments, "mass_")
    try:
        try:
            return load_matrix(
                path, name=arguments.mass_name, like=_like(arguments), **shared | own
            )
        except ValueError as error:
            if not shared or "does not apply" not in str(error):
                raise
        # The mass has another format than K, which cannot be read again without its flags.
        return load_matrix(path, name=arguments.mass_name, **own)
    except ValueError as error:
        raise _about_second_file(error, arguments, "mass_") from None


def read_load(arguments: Namespace, rows: int) -> NDArray[Any]:
    """Return F in the numbering of K."""
    if arguments.load is None and arguments.load_name is None:
        raise ValueError("give the file of the load after that of K, or name it with --load-name")
    path = arguments.stiffness if arguments.load is None else arguments.load
    # K would be read again without its flags, which could change its numbering.
    like = None if _keywords(arguments).keys() - {"symmetry"} else _like(arguments)
    keywords = _keywords(arguments, "load_")
    try:
        return load_vector(path, rows, name=arguments.load_name, like=like, **keywords)
    except ValueError as error:
        raise _about_second_file(error, arguments, "load_") from None


def read_start(arguments: Namespace, rows: int) -> NDArray[Any] | None:
    """Return the vectors that an earlier --out saved, as columns."""
    if arguments.start is None:
        return None
    is_table = arguments.start.lower().endswith((".csv", ".txt"))
    vectors = load_matrix(arguments.start, layout="dense" if is_table else None)
    if vectors.shape[0] != rows:
        raise ValueError(
            f"--start {arguments.start} has {vectors.shape[0]:,} rows and K has {rows:,}; give "
            "the file that --out saved for this model"
        )
    return vectors.toarray()


def _like(arguments: Namespace) -> str | tuple[str, str | None]:
    return arguments.like or (arguments.stiffness, arguments.name)


def _about_second_file(error: ValueError, arguments: Namespace, prefix: str) -> ValueError:
    message = str(error).replace("the file given as like=", "K").replace("like= has", "K has")
    return ValueError(with_flags(message, arguments, prefix))


def _keywords(arguments: Namespace, prefix: str = "") -> dict[str, Any]:
    given = {keyword: getattr(arguments, prefix + keyword, None) for keyword in FILE_KEYWORDS}
    return {keyword: value for keyword, value in given.items() if value is not None}
