"""Undoing readout error shot by shot.

If qubit q turns a true bit x into y with probability M_q[x, y], a shot's corrected value is
T = (⊗ M_q⁻¹) v, whose mean under noise is the mean of v without. Each term is tabulated over the
measured bits that it depends on, and corrected there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._util.bits import Floats, Ints, Words, bit_field, xor_span
from .._util.limits import MAX_MITIGATED_QUBITS
from ..circuits.decoder import Decoder
from ..planning.settings import Member
from .moments import Moments, summarize
from .outcomes import Outcomes, Record
from .strata import Strata
from .values import Values, assemble, locate, term_values


def check_widths(member: Member, decoders: Sequence[Decoder]) -> None:
    """Refuse a term whose table would be too large. There is one decoder for each setting."""
    for term in np.flatnonzero(member.settings >= 0).tolist():
        width = len(_bits_read(member, term, decoders[member.settings[term]]))
        if width > MAX_MITIGATED_QUBITS:
            raise ValueError(
                f"readout_mitigation corrects at most {MAX_MITIGATED_QUBITS} qubits at a time, but "
                f"a term of this observable reads {width}; turn it off for this observable"
            )


@dataclass(frozen=True)
class Corrected:
    """An observable's corrected parts.

    Attributes:
        slopes: How the estimate moves with each flip rate. Shape (parts, 1 + folded terms, 2,
            qubits): first for the values, then for each control.
    """

    parts: list[Values]
    slopes: Floats


class Calibration:
    """Each qubit's flip rates, from a record of the all-zeros and the all-ones circuit."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._qubits = {qubit: index for index, qubit in enumerate(record.decoders[0].qubits)}
        ones = np.unpackbits(record.bits.view(np.uint8), axis=1, bitorder="little")
        zeros_read, ones_read = np.split(ones[:, : len(self._qubits)], record.shots[:1])
        self._flips = zeros_read, 1 - ones_read
        self._rates = up, down = np.array([flips.mean(axis=0) for flips in self._flips])
        if (up + down).max() >= 0.9:
            worst = int((up + down).argmax())
            raise RuntimeError(
                f"qubit {record.decoders[0].qubits[worst]} misreads 0 in {up[worst]:.0%} of "
                f"shots and 1 in {down[worst]:.0%}, too often to undo; choose other qubits"
            )
        self._inverses = np.linalg.inv(
            np.array([[1 - up, up], [down, 1 - down]]).transpose(2, 0, 1)
        )

    def correct(self, member: Member, record: Record, outcomes: Outcomes, fold: bool) -> Corrected:
        """Do what `values.evaluate` does, with the readout error undone."""
        circuits, folded = locate(member, record.settings, fold)
        columns = {term: column for column, term in enumerate(folded.tolist())}
        num_parts = 1 if member.source.hermitian else 2
        values = np.zeros((num_parts, len(outcomes.states)))
        slopes = np.zeros((num_parts, 1 + len(folded), 2, len(self._qubits)))
        weights = np.bincount(outcomes.rows) * _shot_weights(record)[outcomes.circuits]
        visits = [(term, int(circuits[term]), 1) for term in np.flatnonzero(circuits >= 0).tolist()]
        if record.settings[0] == 0:
            visits += [(term, 0, -1) for term in columns]
        pieces = []
        for term, circuit, sign in visits:
            rows = np.arange(*outcomes.starts[circuit : circuit + 2])
            decoder = record.decoders[circuit]
            read = _bits_read(member, term, decoder)
            states = xor_span(decoder.words[1:][read]) ^ decoder.words[0]
            table = term_values(member, np.full(len(states), term), states)
            seen = _select(outcomes.bits[rows], read)
            qubits = [self._qubits[decoder.qubits[bit]] for bit in read]
            if sign > 0:
                found, slope = self._undo(table, qubits, seen, weights[rows])
                values[:, rows] += found
                slopes[:, 0] += slope
            if term in columns:
                found, slope = self._undo(sign * abs(table), qubits, seen, weights[rows])
                pieces.append((found, rows, np.full(len(rows), columns[term])))
                slopes[:, 1 + columns[term]] += slope
        return Corrected(assemble(values, pieces, len(folded)), slopes)

    def noise(self, slopes: Floats, num_blocks: int) -> Moments:
        """Return the error that the calibration's own shots add, to first order. Its mean is 0."""
        sides = zip(self._flips, self._rates, slopes, strict=True)
        values = np.concatenate(
            [np.einsum("sq,q->s", flips, slope) - rates @ slope for flips, rates, slope in sides]
        )
        strata = Strata.of(self._record, num_blocks)
        return summarize(strata.unit_means(values), strata, halved=False)

    def _undo(
        self, table: Floats, qubits: list[int], seen: Ints, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Return the corrected values at `seen`, and the slopes of their weighted sum."""
        for bit, qubit in enumerate(qubits):
            pairs = table.reshape(-1, 2, 1 << bit)
            table = np.einsum("yx,axb->ayb", self._inverses[qubit], pairs).reshape(table.shape)
        slopes = np.zeros((len(table), 2, len(self._qubits)))
        for bit, qubit in enumerate(qubits):
            # d(M⁻¹) = -M⁻¹ dM M⁻¹, and a flip rate moves weight along one row of M.
            change = (table[:, seen | 1 << bit] - table[:, seen & ~(1 << bit)]) * weights
            slopes[:, :, qubit] = change @ self._inverses[qubit][seen >> bit & 1] * [-1, 1]
        return table[:, seen], slopes


def _bits_read(member: Member, term: int, decoder: Decoder) -> list[int]:
    support = member.view.mask_out(member.source.terms[term].support)
    return [bit for bit, column in enumerate(decoder.columns) if column & support]


def _select(bits: Words, chosen: list[int]) -> Ints:
    result = np.zeros(len(bits), dtype=np.int64)
    for place, bit in enumerate(chosen):
        result |= bit_field(bits, bit, 1) << place
    return result


def _shot_weights(record: Record) -> Floats:
    if record.probabilities is None:
        return 1 / record.shots
    return record.units / (
        record.shots * record.probabilities[record.settings] * record.units.sum()
    )
