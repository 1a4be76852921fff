"""The lowest mode of a steel cantilever, or of your files, beside SciPy's.

It is a thin call of `xbm modes --check`, which has more flags.
"""

import argparse
import ast
import sys
from contextlib import suppress
from pathlib import Path

from xbm_estimator.cli.main import main as xbm

CANTILEVER = [str(Path(__file__).with_name(f"cantilever_{name}.mtx")) for name in "KM"]


def as_flags(text: str) -> list[str]:
    """Turn KEY=VALUE, a keyword of `load_matrix`, into the command's flag for it."""
    key, value = text.split("=", 1)
    flag = key.replace("_", "-")
    with suppress(ValueError, SyntaxError):
        value = ast.literal_eval(value)
    if value is None:
        return []
    if key == "index_column":
        return [f"--{flag}" if value else f"--no-{flag}"]
    return [f"--{flag}", *map(str, value if isinstance(value, tuple | list) else [value])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("stiffness", nargs="?", help="the file of K; by default, a steel cantilever")
    add("mass", nargs="?", help="the file of M; by default, the identity")
    add("-k", default="1", help="how many modes")
    add("--name", help="which matrix is K, if its file holds several")
    add("--mass-name", help="which matrix is M, in the mass file or else in the stiffness file")
    add("--seed", default="1")
    add("--plot", metavar="PICTURE", help="save the convergence and the modes in this file")
    add(
        "--load",
        action="extend",
        default=[],
        type=as_flags,
        metavar="KEY=VALUE",
        help="a keyword for load_matrix, such as symmetry=symmetric; may be repeated",
    )
    add("--steps", "--sweeps", type=int, help="has no effect: the search stops by itself")
    arguments = parser.parse_args()
    if arguments.steps is not None:
        print("The search stops by itself, so --steps has no effect.", file=sys.stderr)
    flags = ["--check", "-k", arguments.k]
    for name in ("name", "mass_name", "seed", "plot"):
        if (value := getattr(arguments, name)) is not None:
            flags.append(f"--{name.replace('_', '-')}={value}")
    files = [path for path in (arguments.stiffness, arguments.mass) if path] or CANTILEVER
    xbm(["modes", *files, *flags, *arguments.load])


if __name__ == "__main__":
    main()
