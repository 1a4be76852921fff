"""`xbm modes` and `xbm solve`."""

from __future__ import annotations

import math
import sys
from argparse import Namespace
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import lowest_modes, solve
from ..solvers.budget import Step
from ..solvers.forecast import forecast_search
from .backends import ask_to_spend, is_real
from .inputs import read_load, read_mass, read_start, read_stiffness
from .outputs import picture_path, save_vectors
from .plan import forecast_rows, search_keywords
from .plots import plot_search
from .reference import lowest_by_scipy, solution_by_scipy
from .report import Report, duration, table, with_error

_NOT_CONVERGED = "NOT CONVERGED"
_NO_CAP = "A search can take more than this forecast; --max-shots and --max-device-seconds cap it."


def run_modes(arguments: Namespace) -> Report:
    """Find the lowest modes, and tabulate them."""
    stiffness, mass = read_stiffness(arguments), read_mass(arguments)
    start = read_start(arguments, stiffness.shape[0])
    keywords = _approved_keywords(arguments, stiffness, mass=mass)
    steps: list[Step] = []
    result = lowest_modes(stiffness, mass, start=start, callback=steps.append, **keywords)
    assert result.vectors is not None
    failure = _write_files(arguments, "vectors", result.vectors, steps)

    frequencies = np.sqrt(np.where(result.values >= 0, result.values, np.nan)) / (2 * np.pi)
    found = _fields(result) | {"frequencies": frequencies}
    rows = [["mode", "eigenvalue", "frequency (Hz)"]]
    for mode, (value, std) in enumerate(zip(result.values, result.stds, strict=True)):
        rows.append([str(mode + 1), _estimate(value, std), _frequency(value, std)])
    if arguments.check:
        found["scipy_values"] = lowest_by_scipy(stiffness, mass, len(result.values))
        rows[0] += ["SciPy", "off by"]
        for row, value, truth in zip(rows[1:], result.values, found["scipy_values"], strict=True):
            row += [f"{truth:.6g}", _distance(value, truth)]
    notes = map(_note, result.values, result.converged)
    text = table([[*row, note] for row, note in zip(rows, ["", *notes], strict=True)])
    return Report(f"{text}\n\n{_cost(arguments, result)}", found, all(result.converged), failure)


def run_solve(arguments: Namespace) -> Report:
    """Solve for a static load, and sum up the solution."""
    matrix = read_stiffness(arguments)
    load = read_load(arguments, matrix.shape[0])
    start = read_start(arguments, matrix.shape[0])
    keywords = _approved_keywords(arguments, matrix, load=load)
    steps: list[Step] = []
    result = solve(matrix, load, start=start, callback=steps.append, **keywords)
    failure = _write_files(arguments, "x", result.x, steps)

    found, note = _fields(result), "" if result.converged else _NOT_CONVERGED
    rows = [["Compliance:", f"{_estimate(result.compliance, result.std)}  {note}"]]
    if np.isfinite(result.x).all():
        row = int(abs(result.x).argmax())
        rows.append(["Largest entry:", f"x[{row}] = {result.x[row]:.3g}"])
    if arguments.check:
        truth = found["scipy_x"] = solution_by_scipy(matrix, load)
        compliance = found["scipy_compliance"] = np.vdot(load, truth).real
        gap = np.linalg.norm(result.x - truth) / (np.linalg.norm(truth) or 1)
        distance = _distance(result.compliance, compliance)
        rows.append(["SciPy's compliance:", f"{compliance:.6g}, off by {distance}"])
        rows.append(["SciPy's x:", f"off by {gap:.2%}"])
    return Report(f"{table(rows)}\n\n{_cost(arguments, result)}", found, result.converged, failure)


def _approved_keywords(arguments: Namespace, stiffness: Any, **second: Any) -> dict[str, Any]:
    """Return the solver's keywords. For a real device, first show the price and ask."""
    keywords = search_keywords(arguments)
    if is_real(arguments.backend):
        forecast = forecast_search(stiffness, **second, **keywords)
        print(table(forecast_rows(forecast)), _NO_CAP, sep="\n", file=sys.stderr)
        if not arguments.yes:
            ask_to_spend(arguments.backend)
    return keywords | {"seed": arguments.seed}


def _write_files(
    arguments: Namespace, name: str, vectors: NDArray[Any], steps: list[Step]
) -> Exception | None:
    """Write --out and --plot. A failure is returned, so that the result is still printed."""
    columns = vectors.reshape(len(vectors), -1)
    reached = np.isfinite(columns).all(axis=0)
    if not reached.any():
        return None
    try:
        if arguments.out is not None:
            save_vectors(arguments.out, name, vectors if reached.all() else columns[:, reached])
        if arguments.plot is not None:
            quantity = "compliance" if arguments.command == "solve" else "eigenvalue"
            plot_search(picture_path(arguments), steps, columns, quantity)
    except (OSError, ValueError) as error:
        return error
    return None


def _fields(result: Any) -> dict[str, Any]:
    names = [field.name for field in fields(result) if not field.name.startswith("_")]
    found = {name: getattr(result, name) for name in names}
    return found | {"device_seconds": result._device_seconds}


def _estimate(value: float, std: float) -> str:
    return "not reached" if math.isnan(value) else with_error(value, std)


def _frequency(value: float, std: float) -> str:
    if not value > 0:
        return "0" if value == 0 else "-"
    frequency = math.sqrt(value) / (2 * math.pi)
    return with_error(frequency, frequency * std / (2 * value))


def _distance(value: float, truth: float) -> str:
    return "-" if math.isnan(value) or value == 0 else f"{abs(value / truth - 1):.2%}"


def _note(value: float, converged: bool) -> str:
    if not converged:
        return _NOT_CONVERGED
    return "rigid-body mode" if value == 0 else ""


def _cost(arguments: Namespace, result: Any) -> str:
    if not result.total_shots:
        return "No shots were spent."
    time = f"about {duration(result._device_seconds)}"
    if not is_real(arguments.backend):
        time += " on a real device; this run was simulated"
    return table([["Shots:", f"{result.total_shots:,}"], ["Device time:", time]])
