"""The default sampler's job for an estimator: count tables drawn straight from state vectors."""

from __future__ import annotations

import uuid
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from qiskit.primitives import BasePrimitiveJob, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.providers import JobStatus

from .._util.bits import Floats, Ints, copy_reversed
from ..measurement.suffix import Suffix
from ..recovery.manifest import Manifest, ShotRequest
from ..statistics.counts import CountTable, all_outcomes, lists_all
from ..statistics.shots import ShotList, tabulate
from .readings import StateSource, probabilities, reading
from .split_pub import SplitPub
from .states import State, final_states, simulated_qubits

# A table holds about this many counts, which then stay in the processor's cache.
_TABLE_CELLS = 2**17
_MOST_LISTED_SHOTS = 2**30


class _ChunkPubs(NamedTuple):
    """A chunk, with the pub and the shots of each of its circuits."""

    key: int
    request: ShotRequest
    circuits: tuple[int, ...]
    shots: tuple[int, ...]
    pubs: tuple[SplitPub, ...]

    def kind(self) -> tuple[Any, ...]:
        """Chunks of one kind are simulated and drawn together."""
        request = self.request
        return request.experiment, request.randomized, self.circuits, self.pubs[0].preparation


def draws_multinomial(outcomes: int, amplitudes: int, shots: int, blocks: int | None) -> bool:
    """Tell whether to draw a count for every outcome, rather than single shots.

    Args:
        amplitudes: Those of the state, times the circuits.
    """
    return lists_all(outcomes * -(-(blocks or 1) // 4), 2 * shots) and amplitudes <= max(
        2**16, 4 * shots
    )


class CountsJob(BasePrimitiveJob[PrimitiveResult[Any], JobStatus]):
    """Holds no shots, only a seed: it draws the same ones whenever it is read.

    Every count is a true draw from its circuit's distribution.
    """

    def __init__(self, pubs: Sequence[SplitPub], manifest: Manifest, seed: int) -> None:
        super().__init__(str(uuid.uuid4()))
        self.manifest, self._pubs, self._seed = manifest, pubs, seed
        self._kept: list[tuple[list[int], Ints, CountTable]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # The pubs lead to a compiler, which does not pickle.
        kept = list(self._tables())
        return {**vars(self), "manifest": self.manifest.to_metadata(), "_pubs": (), "_kept": kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.manifest = Manifest.from_metadata(state["manifest"], self.job_id())

    def tables(self) -> Iterator[tuple[list[ShotRequest], Ints, CountTable]]:
        """Yield tables, each with the request and the binding of its rows."""
        for keys, bindings, table in self._tables():
            yield [self.manifest.chunks[key].request for key in keys], bindings, table

    def result(self, timeout: float | None = None) -> PrimitiveResult[SamplerPubResult]:
        """List the shots, as any sampler does."""
        manifest, rng = self.manifest, np.random.default_rng([self._seed, 1])
        total = manifest.executions
        if total > _MOST_LISTED_SHOTS:
            raise ValueError(
                f"this job's {total:,} shots were drawn as counts, and at most "
                f"{_MOST_LISTED_SHOTS:,} can be listed; `recover` reads it all the same"
            )
        arrays: dict[tuple[int, int], list[Any]] = {}
        for keys, _, table in self._tables():
            outcomes = table.outcomes
            for key, counts in zip(keys, table.counts.sum(axis=1).astype(int), strict=True):
                for at, circuit in enumerate(outcomes.settings.tolist()):
                    own = slice(*outcomes.starts[at : at + 2])
                    bits = rng.permutation(np.repeat(outcomes.bits[own, 0], counts[own]))
                    arrays.setdefault((key, circuit), []).append(bits)
        results: list[SamplerPubResult] = []
        for repeat in manifest.repeats:
            bits = np.array(arrays.pop((repeat.chunk, repeat.circuit)))
            width = len(manifest.decoder(repeat).qubits)
            octets = np.empty((*bits.shape, (width + 7) // 8), dtype=np.uint8)
            copy_reversed(bits[..., None].view(np.uint8)[..., : octets.shape[2]], octets)
            array = BitArray(octets if len(octets) > 1 else octets[0], width)
            metadata = {
                "shots": repeat.shots,
                "circuit_metadata": {} if results else manifest.to_metadata(),
            }
            results.append(SamplerPubResult(DataBin(xbm=array, shape=array.shape), metadata))
        return PrimitiveResult(results, {"version": 2})

    def status(self) -> JobStatus:
        """Return DONE: it can be read at any time."""
        return JobStatus.DONE

    def done(self) -> bool:
        """Return True."""
        return True

    def running(self) -> bool:
        """Return False."""
        return False

    in_final_state = done
    cancelled = cancel = running

    def _tables(self) -> Iterator[tuple[list[int], Ints, CountTable]]:
        if self._kept is not None:
            yield from self._kept
            return
        manifest, chunks = self.manifest, []
        pairs = zip(manifest.repeats, self._pubs, strict=True)
        for key, own in groupby(pairs, lambda pair: pair[0].chunk):
            found = zip(*((repeat.circuit, repeat.shots, pub) for repeat, pub in own), strict=True)
            chunks.append(_ChunkPubs(key, manifest.chunks[key].request, *found))
        rng = np.random.default_rng(self._seed)
        for _, alike in groupby(chunks, _ChunkPubs.kind):
            yield from _draw(list(alike), self._pubs[0].num_blocks, rng)


def _draw(
    chunks: Sequence[_ChunkPubs], blocks: int | None, rng: np.random.Generator
) -> Iterator[tuple[list[int], Ints, CountTable]]:
    _, request, circuits, _, pubs = chunks[0]
    sizes = [len(chunk.request.bindings) for chunk in chunks]
    keys = np.repeat([chunk.key for chunk in chunks], sizes)
    bindings = np.concatenate([chunk.request.bindings for chunk in chunks])
    shots = np.repeat([chunk.shots for chunk in chunks], sizes, axis=0)
    values = np.vstack([chunk.pubs[0].parameter_values.as_array() for chunk in chunks])
    suffixes, preparation = [pub.suffix for pub in pubs], pubs[0].preparation
    qubits = simulated_qubits(preparation, set().union(*(one.qubits for one in suffixes)))
    outcomes = sum(1 << len(one.decoder.qubits) for one in suffixes)
    multinomial = draws_multinomial(
        outcomes, len(pubs) << len(qubits), int(shots.sum(axis=1).max()), blocks
    )
    most = (
        1 + _TABLE_CELLS // outcomes // (blocks or 1)
        if multinomial and not request.randomized
        else 1
    )
    draw, start = _counts if multinomial else _single_shots, 0
    for states in final_states(preparation, qubits, values, most):
        own = slice(start, start := start + states.shape[1])
        table = draw(
            circuits, suffixes, qubits, states, shots[own], request.randomized, blocks, rng
        )
        yield keys[own].tolist(), bindings[own], table


def _counts(
    circuits: Sequence[int],
    suffixes: Sequence[Suffix],
    qubits: tuple[int, ...],
    states: State,
    shots: Ints,
    randomized: bool,
    blocks: int | None,
    rng: np.random.Generator,
) -> CountTable:
    """Draw a multinomial for each circuit, half and block."""
    outcomes = all_outcomes(circuits, [one.decoder for one in suffixes])
    chances, cells = probabilities(suffixes, qubits, states), 2 * (blocks or 1)
    if randomized:
        sizes = rng.multinomial(shots, np.full(cells, 1 / cells)).swapaxes(1, 2)
    else:
        sizes = np.diff(shots[:, None] * np.arange(cells + 1)[:, None] // cells, axis=1)
    counts, lengths = np.empty((len(shots), cells, chances.shape[1])), np.diff(outcomes.starts)
    for length in set(lengths.tolist()):
        chosen = lengths == length
        rows = slice(None) if chosen.all() else np.repeat(chosen, lengths)
        found = _multinomial(
            sizes[..., chosen], chances[:, rows].reshape(len(shots), 1, -1, length), rng
        )
        counts[..., rows] = found.reshape(len(shots), cells, -1)
    timeline, units = None, sizes.reshape(len(shots), 2, cells // 2, -1).sum(axis=2)
    if blocks:
        timeline = sp.csr_array(counts.reshape(-1, counts.shape[2]).T)
        counts = counts.reshape(len(shots), 2, blocks, -1).sum(axis=2)
    units = units.sum(axis=2, keepdims=True) if randomized else units
    return CountTable(outcomes, counts, units, shots.sum(axis=1), timeline)


def _multinomial(sizes: Ints, chances: Floats, rng: np.random.Generator) -> Ints:
    if sizes.max() < 10**7:
        return rng.multinomial(sizes, chances)
    # NumPy gives the last outcome whatever round-off has left over, so that must be the likeliest.
    order = np.argsort(chances)
    found = rng.multinomial(sizes, np.take_along_axis(chances, order, -1))
    return np.take_along_axis(found, np.argsort(order), -1)


def _single_shots(
    circuits: Sequence[int],
    suffixes: Sequence[Suffix],
    qubits: tuple[int, ...],
    states: State,
    shots: Ints,
    randomized: bool,
    blocks: int | None,
    rng: np.random.Generator,
) -> CountTable:
    """Draw the shots of one state one by one."""
    source, counts = StateSource(states[:, 0]), shots[0]
    bits = [
        reading(one, qubits).sample(source, n, rng)
        for one, n in zip(suffixes, counts.tolist(), strict=True)
    ]
    decoders = [one.decoder for one in suffixes]
    shot_list = ShotList(np.array(circuits), decoders, np.concatenate(bits)[None], counts, counts)
    return next(tabulate(shot_list, randomized, blocks, rng))
