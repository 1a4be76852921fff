"""Gathering the pubs of a slice from the jobs' results, and joining them into records."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._util.bits import boundaries, copy_reversed, num_words
from ..circuits.decoder import Decoder
from .outcomes import Record

if TYPE_CHECKING:
    from ..sampling.manifest import Manifest
    from ..sampling.slices import Slice


class _Piece(NamedTuple):
    """One pub's shots, of shape (bindings, shots, bytes), highest byte first."""

    octets: NDArray[np.uint8]
    units: int
    decoder: Decoder


class Collector:
    """Holds the pubs of each slice of a round until the last has arrived.

    Attributes:
        saw_duplicates: Whether two repeats of a circuit came back with the very same shots.
    """

    def __init__(self) -> None:
        self._waiting: dict[int, list[tuple[int, _Piece]]] = {}
        self.saw_duplicates = False

    def add(self, manifest: Manifest, result: Sequence[Any]) -> Iterator[tuple[Slice, int, Record]]:
        """Take a job's result, and yield each binding's record of each slice it completes."""
        if len(result) != len(manifest.entries):
            raise RuntimeError(
                f"the sampler returned {len(result)} pubs of {len(manifest.entries)}"
            )
        for entry, found in zip(manifest.entries, result, strict=True):
            home = manifest.slices[entry.slice]
            # Our register is "xbm", with more underscores than any namesake of the user's.
            octets = found.data[max(name for name in found.data if name.rstrip("_") == "xbm")].array
            octets = octets.reshape(len(home.bindings), -1, octets.shape[-1])
            shots = octets.shape[1]
            if shots < max(1, entry.draws):
                raise RuntimeError(f"the sampler returned {shots} shots of {entry.shots}")
            units = entry.draws or min(shots, found.metadata.get("num_randomizations") or shots)
            pieces = self._waiting.setdefault(entry.slice, [])
            decoder = manifest.decoders[home.task, entry.circuit]
            pieces.append((entry.circuit, _Piece(octets, units, decoder)))
            if len(pieces) == home.num_pubs:
                for binding, record in zip(home.bindings, self._records(entry.slice), strict=True):
                    yield home, binding, record

    def _records(self, key: int) -> Iterator[Record]:
        repeats: dict[int, list[_Piece]] = {}
        for circuit, piece in self._waiting.pop(key):
            repeats.setdefault(circuit, []).append(piece)
        settings = sorted(repeats)
        joined = [self._join(repeats[setting]) for setting in settings]
        shots = np.array([piece.octets.shape[1] for piece in joined])
        units = np.array([piece.units for piece in joined])
        decoders = [piece.decoder for piece in joined]
        width = num_words(max(len(decoder.qubits) for decoder in decoders))
        for row in range(len(joined[0].octets)):
            octets = np.zeros((shots.sum(), 8 * width), dtype=np.uint8)
            for start, piece in zip(boundaries(shots).tolist(), joined, strict=False):
                count, size = piece.octets.shape[1:]
                copy_reversed(piece.octets[row], octets[start : start + count])
                if spare := -len(piece.decoder.qubits) % 8:
                    # A BitArray does not promise that its padding is zero.
                    octets[start : start + count, size - 1] &= 0xFF >> spare
            yield Record(np.array(settings), decoders, octets.view("<u8"), shots, units)

    def _join(self, pieces: list[_Piece]) -> _Piece:
        """Interleave a circuit's repeats, so that a block takes the same stretch of each."""
        first = pieces[0]
        if len(pieces) == 1:
            return first
        bindings, shots, size = first.octets.shape
        if np.array_equal(first.octets, pieces[1].octets):
            # Equal by chance only if the outcome hardly ever changes from one shot to the next.
            self.saw_duplicates |= int(np.count_nonzero(np.diff(first.octets[0, :, -1]))) > 64
        alike = all((p.octets.shape, p.units) == (first.octets.shape, first.units) for p in pieces)
        groups = first.units if alike and not shots % first.units else 1
        octets = np.concatenate([p.octets.reshape(bindings, groups, -1) for p in pieces], axis=2)
        units = sum(piece.units for piece in pieces)
        return _Piece(octets.reshape(bindings, -1, size), units, first.decoder)
