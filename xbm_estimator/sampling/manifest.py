"""The note that travels with each job, from which its shots can be read in another process.

This is a stored format, described in docs/formats.md: users keep these jobs on IBM's service.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..circuits.decoder import Decoder
from .slices import Entry, Slice

KEY = "xbm_manifest"
VERSION = 1


@dataclass(frozen=True)
class Manifest:
    """What one job holds.

    Attributes:
        header: What all jobs of a run share: its id, the pubs' digest, the options and precisions.
        index: The job's place among the `count` jobs of its round.
        slices: The slices that the entries name.
        decoders: By task and circuit. They are stored because compiling again, against another
            day's calibration, could give other circuits.
    """

    header: Mapping[str, Any]
    index: int
    count: int
    entries: Sequence[Entry]
    slices: Mapping[int, Slice]
    decoders: Mapping[tuple[int, int], Decoder]

    def to_metadata(self) -> dict[str, str]:
        """Return circuit metadata that the service can encode: one string."""
        content = {
            "version": VERSION,
            "header": self.header,
            "job": [self.index, self.count],
            "entries": self.entries,
            "slices": [
                [key, s.task, s.bindings.start, s.bindings.stop, s.budget, s.drawn, s.num_pubs]
                for key, s in self.slices.items()
            ],
            "decoders": [
                [*key, d.qubits, d.columns, d.offset, d.num_bits]
                for key, d in self.decoders.items()
            ],
        }
        return {KEY: json.dumps(content, separators=(",", ":"))}

    @classmethod
    def from_result(cls, result: Any, job_id: str) -> Manifest:
        """Read the manifest from a sampler job's result."""
        metadata = result[0].metadata.get("circuit_metadata") if len(result) else None
        if not metadata or KEY not in metadata:
            raise ValueError(f"job {job_id} was not submitted by an XBMEstimator")
        content = json.loads(metadata[KEY])
        if content["version"] > VERSION:
            raise ValueError(
                f"job {job_id} has manifest version {content['version']} and this release reads up "
                f"to {VERSION}; upgrade xbm-estimator"
            )
        slices = {
            key: Slice(task, range(start, stop), *rest)
            for key, task, start, stop, *rest in content["slices"]
        }
        decoders = {
            (task, circuit): Decoder(tuple(qubits), tuple(columns), offset, num_bits)
            for task, circuit, qubits, columns, offset, num_bits in content["decoders"]
        }
        index, count = content["job"]
        entries = [Entry(*entry) for entry in content["entries"]]
        return cls(content["header"], index, count, entries, slices, decoders)
