"""The estimator's options, checked whenever one is set."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Literal

import numpy as np

from ._util.limits import MAX_BLOCKS, MAX_SHOTS

_CHOICES = {
    "precision_mode": ("shots", "absolute", "relative"),
    "allocation": ("auto", "adaptive", "uniform", "weighted"),
    "aggregator": ("median_of_means", "mean"),
}
_COUNTS = {"total_shots": MAX_SHOTS, "max_shots": MAX_SHOTS, "num_blocks": MAX_BLOCKS}


@dataclass(kw_only=True)
class XBMOptions:
    """How an `XBMEstimator` plans, spends and combines its shots.

    Attributes:
        total_shots: Budget for one parameter binding, over all its circuits. Overrides precision.
        precision_mode: "shots" spends ceil(1 / precision²) shots per circuit on average, as Qiskit
            does. "absolute" and "relative" sample until the standard error meets the precision.
        max_shots: Where "absolute" and "relative" stop, per parameter binding.
        allocation: "auto" splits the shots from the observable alone and "adaptive" from a pilot
            round. "uniform" and "weighted" are the paper's models.
        randomized: Draw the setting of each shot rather than run every setting.
        aggregator: "median_of_means" or "mean".
        num_blocks: Blocks for the median. None chooses from the data.
        fold_diagonal: Cancel the diagonal against the other classes, shot by shot.
        merge_classes: Let classes share a circuit where they can.
        real_state: Your promise that the amplitudes are real up to a global phase.
        readout_mitigation: Calibrate each qubit's readout error and undo it.
    """

    total_shots: int | None = None
    precision_mode: Literal["shots", "absolute", "relative"] = "shots"
    max_shots: int = 10_000_000
    allocation: Literal["auto", "adaptive", "uniform", "weighted"] = "auto"
    randomized: bool = False
    aggregator: Literal["median_of_means", "mean"] = "median_of_means"
    num_blocks: int | None = None
    fold_diagonal: bool = True
    merge_classes: bool = True
    real_state: bool = False
    readout_mitigation: bool = False

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in _NAMES:
            raise AttributeError(_unknown(name))
        if name in _CHOICES:
            if not isinstance(value, str) or value not in _CHOICES[name]:
                raise ValueError(f"{name} must be one of {_CHOICES[name]}, not {value!r}")
        elif name in _COUNTS:
            if value is not None or name == "max_shots":
                value = as_count(name, value, _COUNTS[name])
        else:
            value = as_flag(name, value)
        super().__setattr__(name, value)


_NAMES = tuple(field.name for field in fields(XBMOptions))
OptionsLike = XBMOptions | Mapping[str, Any] | None


def as_options(options: OptionsLike) -> XBMOptions:
    """Return options that no one else holds."""
    if options is None:
        return XBMOptions()
    if isinstance(options, XBMOptions):
        return replace(options)
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be XBMOptions or a dict, not {type(options).__name__}")
    for name in options:
        if name not in _NAMES:
            raise TypeError(_unknown(name))
    return XBMOptions(**options)


def as_count(name: str, value: Any, most: int) -> int:
    """Return a whole number from 1 to `most`. A float such as 1e6 passes."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not 1 <= float(value) <= most or value % 1:
        raise ValueError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}")
    return int(float(value))


def as_flag(name: str, value: Any) -> bool:
    """Return a bool, refusing look-alikes such as "False"."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _unknown(name: str) -> str:
    return f"there is no option {name!r}; the options are {', '.join(_NAMES)}"
