"""The note that travels with each job, from which its shots can be read in another process.

This is a stored format, described in docs/formats.md: users keep these jobs on IBM's service.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..measurement.decoder import Decoder

KEY = "xbm_manifest"
VERSION = 2


class Chunk(NamedTuple):
    """Some shots of every circuit of a task, for some bindings: a complete little experiment.

    Attributes:
        worth: It weighs as its budget times this.
        level: Which of the options' noise factors it is for.
        factor: The noise factor that its circuits reach.
    """

    task: int
    bindings: range
    budget: int
    drawn: bool
    num_pubs: int
    worth: float = 1.0
    level: int = 0
    factor: float = 1.0


class Repeat(NamedTuple):
    """One pub: its slice, its circuit, its shots and how many draws of the setting they serve."""

    slice: int
    circuit: int
    shots: int
    draws: int


@dataclass(frozen=True)
class Manifest:
    """What one job holds.

    Attributes:
        header: Gives what all jobs of a run share. It is worked out only if someone asks.
        round: Its round of the run, from 0.
        index: The job's place among the `count` jobs of its round.
        slices: The slices that the entries name.
        decoders: By task and circuit. They are stored because compiling again, against another
            day's calibration, could give other circuits.
        direct: Whether the default sampler may draw the count tables itself.
        blocks: The blocks that it must then keep apart, if any. These two are not stored.
    """

    header: Callable[[], Mapping[str, Any]]
    round: int
    index: int
    count: int
    entries: Sequence[Repeat]
    slices: Mapping[int, Chunk]
    decoders: Mapping[tuple[int, int], Decoder]
    direct: bool = False
    blocks: int | None = None
    version: int = VERSION

    def to_metadata(self) -> dict[str, str]:
        """Return circuit metadata that the service can encode: one string."""
        content = {
            "version": VERSION,
            "header": self.header(),
            "round": self.round,
            "job": [self.index, self.count],
            "entries": self.entries,
            "slices": [
                [key, task, bindings.start, bindings.stop, *rest]
                for key, (task, bindings, *rest) in self.slices.items()
            ],
            "decoders": [
                [*key, d.qubits, d.columns, d.offset, d.num_bits]
                for key, d in self.decoders.items()
            ],
        }
        return {KEY: json.dumps(content, separators=(",", ":"))}

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any] | None, job_id: str) -> Manifest:
        """Read the manifest from the circuit metadata of a job's first pub."""
        if not metadata or KEY not in metadata:
            raise ValueError(f"job {job_id} was not submitted by an XBMEstimator")
        content = json.loads(metadata[KEY])
        if content["version"] > VERSION:
            raise ValueError(
                f"job {job_id} has manifest version {content['version']} and this release reads up "
                f"to {VERSION}; upgrade xbm-estimator"
            )
        slices = {
            key: Chunk(task, range(start, stop), *rest)
            for key, task, start, stop, *rest in content["slices"]
        }
        decoders = {
            (task, circuit): Decoder(tuple(qubits), tuple(columns), offset, num_bits)
            for task, circuit, qubits, columns, offset, num_bits in content["decoders"]
        }
        (index, count), header = content["job"], content["header"]
        entries, turn = [Repeat(*entry) for entry in content["entries"]], content.get("round", 0)
        return cls(
            lambda: header,
            turn,
            index,
            count,
            entries,
            slices,
            decoders,
            version=content["version"],
        )
