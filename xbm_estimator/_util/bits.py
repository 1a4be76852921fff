"""Bit strings of any length: one as a Python int, many as rows of 64-bit words."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

# Shape (strings, words). Bit j of a string is bit j % 64 of its word j // 64.
Words = NDArray[np.uint64]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


def num_words(num_bits: int) -> int:
    """Return the words that hold a string, at least one."""
    return max(1, (num_bits + 63) // 64)


def to_words(values: Iterable[int], num_bits: int) -> Words:
    """Return one row of words for each int."""
    width = num_words(num_bits)
    raw = b"".join(value.to_bytes(8 * width, "little") for value in values)
    return np.frombuffer(raw, dtype="<u8").reshape(-1, width)


def to_ints(words: Words) -> list[int]:
    """Return one int for each row of words."""
    if words.shape[1] == 1:
        return words[:, 0].tolist()
    return [int.from_bytes(row.tobytes(), "little") for row in words]


def set_bits(mask: int) -> list[int]:
    """Return the positions of the ones, lowest first."""
    positions = []
    while mask:
        lowest = mask & -mask
        positions.append(lowest.bit_length() - 1)
        mask ^= lowest
    return positions


def scatter(mask: int, positions: Sequence[int]) -> int:
    """Move bit j to `positions[j]`."""
    return sum(1 << positions[bit] for bit in set_bits(mask))


def gather(mask: int, positions: Sequence[int]) -> int:
    """Move bit `positions[j]` to j, dropping the others."""
    return sum((mask >> position & 1) << bit for bit, position in enumerate(positions))


def parity(words: Words) -> NDArray[np.uint8]:
    """Return the parity of each string along the last axis."""
    folded = words[..., 0] if words.shape[-1] == 1 else np.bitwise_xor.reduce(words, axis=-1)
    return np.bitwise_count(folded) & np.uint8(1)


def bit_field(words: Words, start: int, length: int) -> Ints:
    """Return bits `start` to `start + length` of each string, for a length under 64."""
    word, shift = divmod(start, 64)
    field = words[:, word] >> np.uint64(shift)
    if shift + length > 64:
        field |= words[:, word + 1] << np.uint64(64 - shift)
    return (field & np.uint64((1 << length) - 1)).view(np.int64)


def xor_span(columns: Words) -> Words:
    """Return every XOR of the columns: shape (..., k, words) gives (..., 2^k, words)."""
    *batch, count, width = columns.shape
    table = np.zeros((*batch, 1 << count, width), dtype=np.uint64)
    for bit in range(count):
        half = 1 << bit
        np.bitwise_xor(
            table[..., :half, :], columns[..., bit, None, :], out=table[..., half : 2 * half, :]
        )
    return table


def linear_map(columns: Words, words: Words, which: Ints | int = 0) -> Words:
    """Apply matrices over GF(2), a byte at a time.

    Args:
        columns: Shape (maps, input bits, output words): the image of each input bit.
        words: The strings to map. Bits past the last column must be 0.
        which: The map that each string takes.
    """
    octets = np.ascontiguousarray(words).view(np.uint8)
    result = np.zeros((len(words), columns.shape[2]), dtype=np.uint64)
    for start in range(0, columns.shape[1], 8):
        table = xor_span(columns[:, start : start + 8])
        index = which * table.shape[1] + octets[:, start // 8].astype(np.int64)
        result ^= table.reshape(-1, columns.shape[2]).take(index, axis=0)
    return result


def copy_reversed(source: NDArray[np.uint8], target: NDArray[np.uint8]) -> None:
    """Copy rows of bytes in reverse order: a `BitArray` has its highest first, and words last."""
    # NumPy is several times quicker down a long column than across many short rows.
    for column in range(source.shape[-1]):
        target[..., column] = source[..., -1 - column]


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Return `arange(start, start + length)` for each pair, end to end."""
    return np.arange(lengths.sum()) + np.repeat(starts + lengths - np.cumsum(lengths), lengths)


def boundaries(lengths: Ints) -> Ints:
    """Return where each run starts, and where the last one ends."""
    return np.concatenate(([0], np.cumsum(lengths)))
