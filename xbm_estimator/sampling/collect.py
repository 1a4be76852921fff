"""Checking what a sampler returns, and gathering the pubs of each slice."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import BitArray

from .._util.bits import boundaries, copy_reversed, num_words
from ..circuits.decoder import Decoder
from .listed import Listed
from .manifest import KEY, Entry, Manifest, Slice


class _Pub(NamedTuple):
    """One pub's shots, of shape (bindings, shots, bytes), highest byte first."""

    circuit: int
    decoder: Decoder
    octets: NDArray[np.uint8]
    width: int
    units: int


class Collector:
    """Holds the pubs of each slice until the last has arrived.

    Attributes:
        saw_duplicates: Whether two repeats of a circuit came back with the very same shots.
    """

    def __init__(self) -> None:
        self._waiting: dict[tuple[int, int], tuple[Slice, list[_Pub]]] = {}
        self.saw_duplicates = False

    def add(self, manifest: Manifest, result: Sequence[Any]) -> Iterator[tuple[Slice, Listed]]:
        """Take a job's result, and yield each slice that it completes."""
        if len(result) != len(manifest.entries):
            raise RuntimeError(
                f"the sampler returned {len(result)} pubs of {len(manifest.entries)}"
            )
        marked = [KEY in (found.metadata.get("circuit_metadata") or ()) for found in result]
        if any(marked) and not marked[0]:
            raise RuntimeError("the sampler returned its pubs in another order than it was sent")
        pubs = [_checked(manifest, *pair) for pair in zip(manifest.entries, result, strict=True)]
        _check_widths(pubs)
        for entry, pub in zip(manifest.entries, pubs, strict=True):
            key, home = (manifest.round, entry.slice), manifest.slices[entry.slice]
            waiting = self._waiting.setdefault(key, (home, []))[1]
            waiting.append(pub)
            if len(waiting) == home.num_pubs:
                yield home, self._joined(self._waiting.pop(key)[1])

    def unfinished(self) -> Iterator[tuple[Slice, Listed]]:
        """Yield what has come of the other slices, each with that share of its budget."""
        for home, pubs in self._waiting.values():
            yield home._replace(budget=home.budget * len(pubs) // home.num_pubs), self._joined(pubs)

    def _joined(self, pubs: list[_Pub]) -> Listed:
        pubs.sort(key=lambda pub: pub.circuit)
        shots = np.array([pub.octets.shape[1] for pub in pubs])
        words = num_words(max(len(pub.decoder.qubits) for pub in pubs))
        octets = np.zeros((len(pubs[0].octets), shots.sum(), 8 * words), dtype=np.uint8)
        for at, (start, pub) in enumerate(zip(boundaries(shots).tolist(), pubs, strict=False)):
            own = octets[:, start : start + shots[at]]
            copy_reversed(pub.octets, own)
            if spare := -pub.width % 8:
                # A BitArray does not promise that its padding is zero.
                own[..., pub.width // 8] &= 0xFF >> spare
            if at and pubs[at - 1].circuit == pub.circuit:
                # Equal by chance only if the outcome hardly ever changes from one shot to the next.
                same = np.array_equal(pub.octets, pubs[at - 1].octets)
                self.saw_duplicates |= same and int(np.count_nonzero(np.diff(own[0, :, 0]))) > 64
        circuits, decoders, _, _, units = zip(*pubs, strict=True)
        return Listed(np.array(circuits), decoders, octets.view("<u8"), shots, np.array(units))


def _checked(manifest: Manifest, entry: Entry, found: Any) -> _Pub:
    home = manifest.slices[entry.slice]
    # Our register is "xbm", with more underscores than any namesake of the user's.
    name = max((name for name in found.data if name.rstrip("_") == "xbm"), default=None)
    if name is None or not isinstance(bits := found.data[name], BitArray):
        raise RuntimeError(
            f"the sampler returned no bits for the register 'xbm', only {list(found.data)}; it "
            "must keep the circuit's register names"
        )
    if bits.size != len(home.bindings):
        raise RuntimeError(f"the sampler returned {bits.size} bindings of {len(home.bindings)}")
    shots = bits.num_shots
    if shots < max(entry.draws, min(2, entry.shots)):
        raise RuntimeError(f"the sampler returned {shots} shots of {entry.shots}")
    units = entry.draws or min(shots, found.metadata.get("num_randomizations") or shots)
    octets = bits.array.reshape(bits.size, shots, bits.array.shape[-1])
    return _Pub(
        entry.circuit, manifest.decoders[home.task, entry.circuit], octets, bits.num_bits, units
    )


def _check_widths(pubs: Sequence[_Pub]) -> None:
    # Unless it is told the width, `BitArray.from_counts` leaves out the bits that were always 0.
    # A sampler that has returned as many bits for another pub is not one that cuts them off.
    proven = max(pub.width for pub in pubs)
    for pub in pubs:
        wanted = len(pub.decoder.qubits)
        inferred = wanted <= proven or (pub.width <= 1 and not pub.octets.any())
        if pub.width > wanted or (pub.width < wanted and not inferred):
            raise RuntimeError(
                f"the sampler returned {pub.width} bits a shot for a register of {wanted}; if it "
                "builds a BitArray from counts, it must pass the register's size as num_bits"
            )
