"""Checking what a sampler returns, and gathering the pubs of each slice."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import BitArray

from .._util.bits import Words, boundaries, copy_reversed, num_words
from ..measurement.decoder import Decoder
from ..recovery.manifest import KEY, Chunk, Manifest, Repeat
from ..statistics.shots import ShotList
from ..statistics.time_order import in_order_of_time


class _Pub(NamedTuple):
    """One pub's shots, of shape (bindings, shots, bytes), highest byte first.

    Attributes:
        others: The same of the user's own registers, side by side.
    """

    circuit: int
    decoder: Decoder
    octets: NDArray[np.uint8]
    width: int
    units: int
    others: NDArray[np.uint8]


class Collector:
    """Holds the pubs of each slice until the last has arrived.

    Attributes:
        saw_duplicates: Whether two repeats of a circuit came back with the very same shots.
    """

    def __init__(self) -> None:
        self._waiting: dict[tuple[int, int], tuple[Chunk, list[_Pub]]] = {}
        self.saw_duplicates = False

    def add(self, manifest: Manifest, result: Sequence[Any]) -> Iterator[tuple[Chunk, ShotList]]:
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

    def unfinished(self) -> Iterator[tuple[Chunk, ShotList]]:
        """Yield what has come of the other slices, each with that share of its budget."""
        for home, pubs in self._waiting.values():
            yield home._replace(budget=home.budget * len(pubs) // home.num_pubs), self._joined(pubs)

    def _joined(self, pubs: list[_Pub]) -> ShotList:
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
        circuits, decoders, _, _, units, others = zip(*pubs, strict=True)
        bits = octets.view("<u8")
        in_time = in_order_of_time(_with_others(bits, others), shots)
        return ShotList(np.array(circuits), decoders, bits, shots, np.array(units), in_time)


def _with_others(bits: Words, others: Sequence[NDArray[np.uint8]]) -> Words:
    """Append the user's registers. Shots that are sorted by them may look like a burst in ours."""
    width = 8 * math.ceil(max(own.shape[2] for own in others) / 8)
    if not width:
        return bits
    padded = [np.pad(own, [(0, 0), (0, 0), (0, width - own.shape[2])]) for own in others]
    return np.concatenate([bits, np.concatenate(padded, axis=1).view("<u8")], axis=2)


def _checked(manifest: Manifest, entry: Repeat, found: Any) -> _Pub:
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
    others = [
        one.array.reshape(bits.size, shots, -1)
        for key, one in found.data.items()
        if key != name and isinstance(one, BitArray) and one.num_bits and one.num_shots == shots
    ]
    joined = np.concatenate([octets[..., :0], *others], axis=2)
    decoder = manifest.decoders[home.task, entry.circuit]
    return _Pub(entry.circuit, decoder, octets, bits.num_bits, units, joined)


def _check_widths(pubs: Sequence[_Pub]) -> None:
    # A sampler that has returned as many bits for another pub is not one that cuts them off.
    proven = max(pub.width for pub in pubs)
    for pub in pubs:
        wanted = len(pub.decoder.qubits)
        if pub.width > wanted or (pub.width < wanted and not _inferred(pub, wanted <= proven)):
            raise RuntimeError(
                f"the sampler returned {pub.width} bits a shot for a register of {wanted}; if it "
                "builds a BitArray from counts, it must pass the register's size as num_bits"
            )


def _inferred(pub: _Pub, proven: bool) -> bool:
    """Tell whether a pub is what `BitArray.from_counts` gives when it is not told the width.

    That leaves out the highest bits if they were always 0, and lists each outcome in one run.
    """
    if pub.width < 1 or (pub.width > 1 and not (pub.octets[..., 0] >> (pub.width - 1) % 8).any()):
        return False
    if proven:
        return True
    last_of_run = np.ones(pub.octets.shape[:2], dtype=bool)
    last_of_run[:, :-1] = np.diff(pub.octets, axis=1).any(axis=2)
    runs = np.column_stack([last_of_run.nonzero()[0], pub.octets[last_of_run]])
    return len(np.unique(runs, axis=0)) == len(runs)
