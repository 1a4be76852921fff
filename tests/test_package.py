"""The package's shape."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import xbm_estimator

PACKAGE = Path(xbm_estimator.__file__).parent
LAYERS = [
    "_util", "foreign_options", "options", "observables", "planning", "circuits", "statistics",
    "sampling", "files", "embedding", "pubs", "job", "running", "estimator", "preview", "shadows",
    "__init__", "algorithms",
]  # fmt: skip


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    files = list(PACKAGE.glob(f"{layer}/*.py")) or [PACKAGE / f"{layer}.py"]
    for file in files:
        depth = len(file.relative_to(PACKAGE).parts)
        imports = [
            n for n in ast.walk(ast.parse(file.read_bytes())) if isinstance(n, ast.ImportFrom)
        ]
        reached = {node.module.split(".")[0] for node in imports if node.level == depth}
        assert reached <= set(LAYERS[: LAYERS.index(layer)]), file.name
        if layer in ("planning", "statistics"):
            assert not any(node.module.startswith("qiskit") for node in imports), file.name


def test_nothing_is_exported_by_accident():
    assert {path.stem for path in PACKAGE.iterdir()} - {"py", "__pycache__"} == set(LAYERS)
    public = [
        name
        for name, value in vars(xbm_estimator).items()
        if not (name.startswith("_") or inspect.ismodule(value))
    ]
    assert sorted(public) == sorted(xbm_estimator.__all__)


def test_runtime_and_the_extras_are_imported_only_when_needed():
    script = (
        "import sys, qiskit, xbm_estimator as x;"
        "x.XBMEstimator().run([(qiskit.QuantumCircuit(1), 'X')]).result();"
        "print({'qiskit_ibm_runtime', 'qiskit_algorithms', 'matplotlib'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
