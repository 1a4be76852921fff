"""Checking a backend's answer, and putting it in the one form that Qiskit's sampler can read.

That sampler takes memory for hexadecimal, missing memory for all zeros, and results to be in the
order of their circuits.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData


def as_hex_memory(
    result: Result, circuits: Sequence[QuantumCircuit], shots: int, rng: np.random.Generator
) -> Result:
    """Return the result with hexadecimal memory for each circuit, in order.

    Args:
        result: What the backend returned.
        circuits: What it was sent. Their names differ.
        shots: What it was asked for.
        rng: Orders the shots of a circuit that has counts only.

    Raises:
        ValueError: The result does not fit the circuits, or can be read in more than one way.
    """
    found = []
    for circuit, one in zip(circuits, _in_order(result, circuits), strict=True):
        if not one.success:
            raise ValueError(f"a circuit failed: {getattr(one, 'status', 'no reason was given')}")
        memory = _memory(one.data, circuit, rng)
        if len(memory) != shots:
            raise ValueError(
                f"{len(memory)} shots came back for {shots}; if the backend has a cap, state it "
                "with backend.options.set_validator('shots', (1, cap))"
            )
        found.append(ExperimentResult(shots, True, ExperimentResultData(memory=memory)))
    return Result(
        backend_name=result.backend_name,
        backend_version=result.backend_version,
        job_id=result.job_id,
        success=True,
        results=found,
    )


def _in_order(result: Result, circuits: Sequence[QuantumCircuit]) -> list[ExperimentResult]:
    results = list(result.results or ())
    if len(results) != len(circuits):
        reason = "" if result.success else f": {result.status}"
        raise ValueError(f"{len(results)} results came back for {len(circuits)} circuits{reason}")
    named = {_name(one): one for one in results}
    known = [named[circuit.name] for circuit in circuits if circuit.name in named]
    if known and len(known) < len(circuits):
        raise ValueError("the results' names match some of the circuits and not the others")
    # A backend that keeps no names promises to keep the order.
    return known or results


def _name(result: ExperimentResult) -> str | None:
    header = getattr(result, "header", None)
    return header.get("name") if isinstance(header, dict) else getattr(header, "name", None)


def _memory(data: Any, circuit: QuantumCircuit, rng: np.random.Generator) -> list[str]:
    counts: Counter[str] = Counter()
    for outcome, times in (getattr(data, "counts", None) or {}).items():
        if times < 0 or times % 1:
            raise ValueError(f"a count is {times}; probabilities cannot stand in for shots")
        counts[_as_hex(outcome, circuit)] += int(times)
    given = getattr(data, "memory", None)
    if given is None or not len(given):
        if not counts:
            raise ValueError("a result holds neither memory nor counts")
        outcomes = np.array(list(counts), dtype=object)
        return rng.permutation(np.repeat(outcomes, list(counts.values()))).tolist()
    if not isinstance(given[0], str | Integral):
        raise ValueError(f"memory holds {given[0]!r}, not bit strings; use meas_level=2")
    distinct = Counter(given)
    hexes = {outcome: _as_hex(outcome, circuit) for outcome in distinct}
    seen: Counter[str] = Counter()
    for outcome, times in distinct.items():
        seen[hexes[outcome]] += times
    if counts and counts != seen:
        raise ValueError("a result's memory and counts disagree, so neither can be trusted")
    return list(map(hexes.__getitem__, given))


def _as_hex(outcome: Any, circuit: QuantumCircuit) -> str:
    width = circuit.num_clbits
    if isinstance(outcome, Integral):
        value = int(outcome)
    elif isinstance(outcome, str) and re.fullmatch(r"0[xX][\da-fA-F]+|0[bB][01]+", outcome):
        value = int(outcome, 0)
    elif isinstance(outcome, str) and re.fullmatch(r"[01 ]+", outcome):
        # Qiskit writes the last register first.
        registers = [register.size for register in reversed(circuit.cregs) if register.size]
        groups = outcome.split()
        if list(map(len, groups)) not in ([width], registers) or sum(map(len, groups)) != width:
            raise ValueError(
                f"the outcome {outcome!r} does not fit {width} classical bits, in registers of "
                f"{registers} from the left"
            )
        value = int("".join(groups), 2)
    else:
        raise ValueError(f"the outcome {outcome!r} is neither binary nor hexadecimal with '0x'")
    if not 0 <= value < 1 << width:
        raise ValueError(f"the outcome {outcome!r} does not fit {width} classical bits")
    return hex(value)
