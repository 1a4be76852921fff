"""The names under which a released job or pub pickled its parts, before their modules moved.

These classes must go on accepting the attributes that they had then. A fixture holds them to it.
"""

from __future__ import annotations

import sys
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_MOVED = {
    "circuits.decoder": {"Decoder": "measurement.decoder:Decoder"},
    "circuits.held": {"Held": "circuits.modifiers:DeferredGate"},
    "sampling.drawn": {"DrawnJob": "simulation.counts_job:CountsJob"},
    "statistics.table": {
        "Outcomes": "statistics.counts:Outcomes",
        "Table": "statistics.counts:CountTable",
    },
}


class _MovedModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        moved = _MOVED[self.__name__.removeprefix("xbm_estimator.")]
        if name not in moved:
            raise AttributeError(name)
        return resolve_name(f"xbm_estimator.{moved[name]}")


def keep_old_names() -> None:
    """Let `pickle` find the moved classes under their old names."""
    for module in _MOVED:
        sys.modules[f"xbm_estimator.{module}"] = _MovedModule(f"xbm_estimator.{module}")
