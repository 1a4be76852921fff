"""What a circuit's measured bits mean."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from .._util.bits import Words, to_words


@dataclass(frozen=True)
class Decoder:
    """An affine map over GF(2) from measured bits to the state that `Source` expects.

    Attributes:
        qubits: The qubit that each classical bit reads.
        columns: The bits of the state that each classical bit flips.
        offset: The state when every classical bit is 0.
        num_bits: The length of a state.
    """

    qubits: tuple[int, ...]
    columns: tuple[int, ...]
    offset: int
    num_bits: int

    @cached_property
    def words(self) -> Words:
        """The offset, then the columns."""
        return to_words((self.offset, *self.columns), self.num_bits)
