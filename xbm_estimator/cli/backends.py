"""From the name after --backend to an estimator, and the question before a real one."""

from __future__ import annotations

import sys
from argparse import Namespace
from difflib import get_close_matches

from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2

from .. import XBMEstimator


def is_real(name: str | None) -> bool:
    """Tell whether a name is looked up in the user's IBM account, and so costs device time."""
    return name is not None and not name.lower().startswith("fake")


def build_estimator(arguments: Namespace) -> XBMEstimator:
    """Return an estimator on the device that was named, or on the ideal simulator."""
    name, level, backend = arguments.backend, arguments.resilience_level, None
    if name is not None:
        backend = _real_backend(name) if is_real(name) else _fake_backend(name)
    if level is None:
        level = 0 if backend is None else 2
    options = {"resilience_level": level}
    if (seconds := getattr(arguments, "max_device_seconds", None)) is not None:
        options["max_device_seconds"] = seconds
    return XBMEstimator(backend=backend, options=options)


def ask_to_spend(name: str) -> None:
    """Return only if someone at a terminal agrees to use the device."""
    if sys.stdin is None or not (sys.stdin.isatty() and sys.stderr.isatty()):
        raise ValueError(
            f"{name} is a real device and there is no terminal to ask on, so nothing was sent; "
            "add --yes to spend its time"
        )
    print(f"Run on {name}? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise ValueError(f"nothing was sent to {name}")


def _fake_backend(name: str) -> BackendV2:
    from qiskit_ibm_runtime import fake_provider

    def spelled(text: str) -> str:
        return "fake_" + text.lower().replace("_", "").removeprefix("fake").removesuffix("v2")

    devices = {
        spelled(title): found
        for title, found in vars(fake_provider).items()
        if isinstance(found, type) and issubclass(found, BackendV2) and title.startswith("Fake")
    }
    if spelled(name) not in devices:
        nearest = get_close_matches(spelled(name), devices, cutoff=0)
        raise ValueError(f"there is no fake device {name!r}; the nearest are {', '.join(nearest)}")
    return devices[spelled(name)]()


def _real_backend(name: str) -> BackendV2:
    from qiskit_ibm_runtime import QiskitRuntimeService

    if not name.strip():
        raise ValueError("--backend needs a device's name, such as fake_fez")
    try:
        return QiskitRuntimeService().backend(name)
    except QiskitError as error:
        raise ValueError(
            f"cannot open the device {name!r}: {error.message.rstrip('.')}. A real device needs an "
            "account saved with QiskitRuntimeService.save_account; a fake one, such as fake_fez, "
            "needs none"
        ) from None
