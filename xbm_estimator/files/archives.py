"""Compressed files and archives, opened in memory."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import tarfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from .._util.limits import check_bytes
from .binary import reporting_damage

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_SUFFIXES = {
    ".mtx",
    ".mm",
    ".rb",
    ".hb",
    ".rua",
    ".rsa",
    ".cua",
    ".csa",
    ".psa",
    ".mat",
    ".npz",
    ".npy",
}
_CHUNK_BYTES = 2**24


def unpack(content: bytes) -> tuple[bytes, str | None]:
    """Return the matrix file inside, and its name if it came from an archive."""
    opener = next((found for magic, found in _OPENERS.items() if content.startswith(magic)), None)
    if opener is None and not _is_tar(content):
        return content, None
    with reporting_damage("a compressed file or archive"):
        stream = opener(io.BytesIO(content)) if opener else io.BytesIO(content)
        head = stream.read(512)
        stream.seek(0)
        if _is_tar(head):
            return _matrix_member(stream)
        if opener is gzip.open and (claimed := int.from_bytes(content[-4:], "little")) < 1040 * len(
            content
        ):
            # A claim beyond what deflate can reach is no claim, only the end of a truncated file.
            check_bytes(claimed)
        unpacked = io.BytesIO()
        while chunk := stream.read(_CHUNK_BYTES):
            check_bytes(unpacked.tell() + len(chunk))
            unpacked.write(chunk)
        return unpacked.getvalue(), None


def _is_tar(content: bytes) -> bool:
    return content[257:262] == b"ustar"


def _matrix_member(stream: Any) -> tuple[bytes, str]:
    with tarfile.open(fileobj=stream, mode="r:") as archive:
        found, total = {}, 0
        for member in archive:
            total += member.size + 512
            check_bytes(total)
            path = PurePosixPath(member.name)
            # macOS adds a hidden twin of each file.
            if member.isfile() and path.suffix.lower() in _SUFFIXES and path.name[0] != ".":
                found[path] = member
        # SuiteSparse keeps name/name.mtx beside right-hand sides such as name/name_b.mtx.
        main = [path for path in found if path.stem == path.parent.name] or list(found)
        if len(main) != 1:
            raise ValueError(
                f"it holds {len(main)} matrix files {sorted(map(str, main))[:6]}, not one; "
                "extract the one you want"
            )
        opened = archive.extractfile(found[main[0]])
        content = opened.read() if opened else b""
    # The checksum of a compressed stream is only compared at its end.
    while chunk := stream.read(_CHUNK_BYTES):
        total += len(chunk)
        check_bytes(total)
    return content, str(main[0])
