"""Classical shadows: measure once, and choose the observables afterwards."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit

from .._util.bits import to_ints, to_words
from .._util.limits import MAX_DENSE_QUBITS, MAX_SHADOW_QUBITS, MAX_SHADOW_SHOTS
from .._util.progress import Progress
from ..circuits.decoder import Decoder
from ..estimator import XBMEstimator
from ..observables.coerce import as_observables
from ..observables.pauli import PauliObservable
from ..observables.source import Block
from ..observables.stencil import StencilObservable
from ..options import XBMOptions, as_count
from ..planning.frame import View
from ..planning.settings import Member, Plan, Setting
from ..pubs import coerce_pub
from ..running.dispatch import Dispatcher
from ..running.tasks import Program, Task
from ..sampling.slices import Order
from ..statistics.evidence import examine
from ..statistics.outcomes import Record, decode
from ..statistics.tally import Tally
from .storage import Snapshots, read_snapshots, write_snapshots


class Shadow:
    """The stored shots of one state. `collect_shadow` and `Shadow.load` return one."""

    def __init__(self, snapshots: Snapshots) -> None:
        self._data = snapshots
        blocks = map(Block, to_ints(snapshots.masks), snapshots.imag.tolist())
        self._index = {block: index for index, block in enumerate(blocks)}

    def expectation(self, observable: Any) -> tuple[Any, float]:
        """Return the median-of-means estimate and its standard error.

        The value is complex for an observable built with `hermitian=False`.

        Raises:
            ValueError: The observable has a class that could not have been drawn.
        """
        data, options = self._data, XBMOptions()
        member, size = self._member(observable), len(data.qubits)
        ran = np.flatnonzero(data.shots)
        decoder = Decoder(data.qubits, tuple(1 << bit for bit in range(size)), 0, size)
        chances = np.full(len(data.shots), 1 / len(data.shots))
        record = Record(
            ran, [decoder] * len(ran), data.states, data.shots[ran], data.draws[ran], chances
        )
        tally = Tally(member)
        if evidence := examine([member], len(data.shots), record, options)[0]:
            tally.add(evidence, 1)
        estimate = tally.estimate(options)
        return estimate.value.real if member.source.hermitian else estimate.value, estimate.std

    def density_matrix(self) -> NDArray[np.complex128]:
        """Return the mean of the snapshots: unbiased and Hermitian, but not always positive."""
        data, size = self._data, 2 ** len(self._data.qubits)
        if len(data.qubits) > MAX_DENSE_QUBITS:
            raise ValueError(
                f"density_matrix serves at most {MAX_DENSE_QUBITS} qubits, not {len(data.qubits)}; "
                "ask for expectation values instead"
            )
        if np.count_nonzero(~data.imag) < size:
            raise ValueError("density_matrix needs every class; collect the shadow without like=")
        own = np.repeat(np.arange(len(data.shots)), data.shots)
        rows, masks = data.states[:, 0].view(np.int64), data.masks[own, 0].view(np.int64)
        weights = len(data.shots) * data.draws[own] / data.shots[own] / data.draws.sum() / 2
        # The member of the pair with the higher index stands for the sign -1.
        weights = weights * np.where(data.imag[own], -1j, np.where(rows > rows ^ masks, -1, 1))
        half = np.zeros((size, size), dtype=complex)
        np.add.at(half, (rows, rows ^ masks), weights)
        return half + half.conj().T

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned file, without pickle. An old one is replaced whole or not at all."""
        write_snapshots(self._data, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Shadow:
        """Read what `save` wrote, in this release or an earlier one."""
        return cls(read_snapshots(path))

    def __repr__(self) -> str:
        data = self._data
        return (
            f"Shadow({len(data.qubits)} qubits, {np.count_nonzero(~data.imag):,} classes, "
            f"{len(data.states):,} shots)"
        )

    def _member(self, observable: Any) -> Member:
        data, found = self._data, as_observables(observable)
        if found.shape:
            raise ValueError(f"expectation takes one observable, not an array of {found.shape}")
        one = found.item()
        placed, positions = one._placed(), one._qubits
        if one._laid_out and one.num_qubits == data.width:
            if unread := sorted(set(positions) - set(data.qubits)):
                raise ValueError(f"the shadow has not measured the qubits {unread}")
            positions = tuple(map(data.qubits.index, positions))
        elif one.num_qubits != len(data.qubits):
            raise ValueError(
                f"the shadow has {len(data.qubits)} qubits, the observable {one.num_qubits}"
            )
        view, settings = View(positions, len(data.qubits)), []
        for term in placed.source.terms:
            block, *others = view.blocks_out(term.blocks) or [Block(0, False)]
            if others:
                raise ValueError(
                    "a shadow cannot read projectors on X or Y across several qubits; expand them "
                    "with SparseObservable.as_paulis()"
                )
            if data.real_state and term.imaginary:
                settings.append(-1)
            elif block in self._index:
                settings.append(self._index[block])
            else:
                raise ValueError(
                    f"the observable has class {block.mask} ({block.mask:#b}), which this shadow "
                    "could not have drawn; collect one whose like= has that class"
                )
        return Member.of(
            placed.source, view, np.array(settings, dtype=int), Block(0, False) in self._index
        )


def collect_shadow(
    estimator: XBMEstimator, circuit: QuantumCircuit, *, shots: int, like: Any = None
) -> Shadow:
    """Measure a state in settings drawn uniformly at random, and keep the shots.

    Args:
        estimator: Supplies the sampler, the device, the seed and the `real_state` option.
        circuit: Prepares the state. Its parameters must be bound.
        shots: In all.
        like: An observable, or a list of them, whose classes are the ones to draw from. By
            default all 2^n are, and the variance grows with their number.
    """
    if not isinstance(estimator, XBMEstimator):
        raise TypeError(f"estimator must be an XBMEstimator, not {type(estimator).__name__}")
    if estimator.options.readout_mitigation:
        raise ValueError("a shadow keeps raw shots; collect it with readout_mitigation=False")
    shots, real_state = as_count("shots", shots, MAX_SHADOW_SHOTS), estimator.options.real_state
    task, blocks = _task(circuit, like, real_state)
    sampler = estimator._sampler
    sampler.check()
    program = Program(task, sampler.compiler, calibrated=False)
    dispatcher = Dispatcher(sampler, {0: program}, {"one_round": False}, estimator._next_rng())
    count, most = len(blocks), sampler.most_pub_shots(program.preparation)
    dispatcher.start(
        [Order(0, range(1), shots, np.full(count, 1 / count), False, count, False, most)]
    )
    draws, owners, states = np.zeros(count, dtype=np.int64), [], []
    with Progress("Collecting") as progress:
        for _, _, record in dispatcher.records(progress, lambda: None):
            circuits = np.repeat(np.arange(len(record.settings)), record.shots)
            states.append(decode(record.decoders, record.bits, circuits))
            owners.append(record.settings[circuits])
            draws[record.settings] += record.units
    owner, qubits = np.concatenate(owners), task.plan.qubits
    return Shadow(
        Snapshots(
            qubits,
            circuit.num_qubits,
            real_state,
            to_words((block.mask for block in blocks), len(qubits)),
            np.array([block.imag for block in blocks]),
            np.bincount(owner, minlength=count),
            draws,
            np.concatenate(states)[np.argsort(owner, kind="stable")],
        )
    )


def _task(circuit: QuantumCircuit, like: Any, real_state: bool) -> tuple[Task, list[Block]]:
    """Return a task with a setting for each block that can be drawn."""
    layout = getattr(circuit, "layout", None)
    size = len(layout.final_index_layout()) if layout else getattr(circuit, "num_qubits", 1)
    if like is None and size > MAX_SHADOW_QUBITS:
        raise ValueError(
            f"a shadow over all classes serves at most {MAX_SHADOW_QUBITS} qubits, not {size}; "
            "name the classes with like="
        )
    # An empty stencil has a width and nothing else, which is all it takes to find the qubits.
    pub = coerce_pub((circuit, StencilObservable(size, {}) if like is None else like), 1.0)
    qubits = tuple(dict.fromkeys(qubit for one in pub.observables for qubit in one.qubits))
    if like is not None and any(
        isinstance(one, PauliObservable) for one in as_observables(like).flat
    ):
        # A Pauli sum is kept on the qubits that it acts on, but later observables may use the rest.
        own = layout.final_index_layout() if layout else range(size)
        qubits = tuple(dict.fromkeys([*own, *qubits]))
    masks = set(range(2**size)) if like is None else set()
    for one in pub.observables:
        masks.update(
            map(
                View(tuple(map(qubits.index, one.qubits)), len(qubits)).mask_out,
                one.source.classes(),
            )
        )
    if not masks:
        raise ValueError("like has no entries, so there is no class to draw")
    parts = (False,) if real_state else (False, True)
    blocks = [Block(mask, imag) for mask in sorted(masks) for imag in parts if mask or not imag]
    settings = [Setting((block,) if block.mask else (), (1 << len(qubits)) - 1) for block in blocks]
    return Task(pub, Plan(qubits, settings, []), [], [0]), blocks
