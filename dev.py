"""Set up a virtual environment, then run something in it. It needs only Python 3.11 or later.

python3 dev.py test [pytest arguments]
python3 dev.py example [stiffness file] [mass file] [--help]
python3 dev.py lint
python3 dev.py docs
python3 dev.py benchmarks [--quick] [sections]

The environment is .venv, or the folder in XBM_VENV.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
COMMANDS = {
    "test": [["-m", "pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal"]],
    "example": [[str(ROOT / "examples" / "ground_state.py")]],
    "lint": [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]],
    # Every warning is an error, and a broken link or anchor is a warning.
    "docs": [["-m", "sphinx", "-W", "--fresh-env", "--quiet", "docs", "docs/_build"]],
    "benchmarks": [["-m", "benchmarks"]],
}


def set_up() -> Path:
    """Return the environment's Python, installing the project if its requirements have changed."""
    folder = Path(os.environ.get("XBM_VENV", ROOT / ".venv")).resolve()
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp, wanted = folder / "installed.toml", (ROOT / "pyproject.toml").read_bytes()
    if not (python.exists() and stamp.exists() and stamp.read_bytes() == wanted):
        print(f"Installing into {folder}; this happens once.", flush=True)
        venv.create(folder, with_pip=True)
        install = ["-m", "pip", "install", "--quiet", "--no-compile", "--editable", ".[dev]"]
        subprocess.run([str(python), *install], cwd=ROOT, check=True)
        stamp.write_bytes(wanted)
    return python


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("This project needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in COMMANDS:
        sys.exit(__doc__)
    name, python = sys.argv[1], set_up()
    for command in COMMANDS[name]:
        # The example's arguments are paths from where the user stands.
        folder = None if name == "example" else ROOT
        if status := subprocess.run([str(python), *command, *sys.argv[2:]], cwd=folder).returncode:
            sys.exit(status)
    if name == "docs":
        print(f"The site starts at {ROOT / 'docs' / '_build' / 'index.html'}")


if __name__ == "__main__":
    main()
