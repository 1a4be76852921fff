"""The files and flags that the command takes, and what it says of bad ones."""

import inspect
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from scipy.linalg import eigh

from xbm_estimator import load_matrix
from xbm_estimator.cli.arguments import parse
from xbm_estimator.cli.inputs import read_load, read_mass, read_stiffness
from xbm_estimator.cli.messages import with_flags

from .conftest import F, K, M


def test_every_keyword_of_load_matrix_is_a_flag():
    keywords = inspect.signature(load_matrix).parameters.keys() - {"path"}
    for command in ("plan", "modes", "solve"):
        assert keywords <= vars(parse([command, "K"])).keys()


def test_a_mass_is_read_in_the_numbering_of_k(xbm):
    Path("k.mtx").write_text("1,1, 1,1, 4.\n2,1, 1,1, -1.\n2,1, 2,1, 3.\n")
    Path("m.mtx").write_text("2,1, 2,1, 0.5\n")
    assert xbm("modes k.mtx m.mtx --check --json").json["scipy_values"] == pytest.approx([5.5])


def test_flags_reach_the_mass_where_they_apply(xbm):
    Path("half.txt").write_text("1 1 2\n2 1 -1\n2 2 2\n3 3 5\n")
    scipy.io.mmwrite("eye.mtx", np.eye(3))
    full = [[2, -1, 0], [-1, 2, 0], [0, 0, 5]]
    for line, mass in (
        ("half.txt half.txt --symmetry symmetric", full),
        ("half.txt eye.mtx --symmetry symmetric", np.eye(3)),
        ("eye.mtx half.txt --mass-symmetry symmetric", full),
    ):
        arguments = parse(["modes", *line.split()])
        assert read_stiffness(arguments).shape == (3, 3)
        assert np.array_equal(read_mass(arguments).toarray(), mass)
    assert "pass --symmetry symmetric" in xbm("modes half.txt").refusal
    assert "pass --mass-symmetry symmetric" in xbm("modes eye.mtx half.txt").refusal


def test_a_file_of_several_matrices(xbm):
    scipy.io.savemat("all.mat", {"K": K, "M": M, "f": F, "g": 2 * F})
    assert xbm("modes all.mat").refusal.endswith("pick one with --name")
    assert xbm("modes all.mat all.mat --name K").refusal.endswith("pick one with --mass-name")
    assert xbm("solve all.mat all.mat --name K").refusal.endswith("pick one with --load-name")
    found = xbm("modes all.mat --name K --mass-name M --check --json").json
    assert found["scipy_values"] == pytest.approx(eigh(K, M, eigvals_only=True)[:1])
    arguments = parse(["solve", "all.mat", "--name", "K", "--load-name", "g"])
    assert np.array_equal(read_load(arguments, 5), 2 * F)


LOADS = {
    "flat.npy": lambda path: np.save(path, F),
    "row.npy": lambda path: np.save(path, F[None]),
    "beside.npz": lambda path: np.savez(path, K=K, f=F),
    "row.csv": lambda path: np.savetxt(path, F[None], delimiter=","),
    "titled.csv": lambda path: np.savetxt(path, F, header="force", comments=""),
    "dense.mtx": lambda path: scipy.io.mmwrite(path, F[:, None]),
    "sparse.mtx": lambda path: scipy.io.mmwrite(path, sp.coo_array(F[:, None])),
    "row.mat": lambda path: scipy.io.savemat(path, {"f": F}),
}


@pytest.mark.parametrize("path", LOADS)
def test_a_load_in_any_shape(xbm, path):
    LOADS[path](path)
    assert np.array_equal(read_load(parse(["solve", "K.mtx", path]), 5), F)


def test_a_load_beside_a_k_that_needs_flags(xbm):
    Path("k.txt").write_text("1 2 3\n4 1 0\n1 5 0\n0 0 2\n")
    Path("f.txt").write_text("0\n0\n4\n")
    found = xbm("solve k.txt f.txt --header-lines 1 --layout dense --check --json").json
    assert found["scipy_x"] == pytest.approx([0, 0, 2])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("mode K.mtx", "invalid choice"),
        ("modes", "required: K"),
        ("modes K.mtx --steps 3", "unrecognized"),
        ("modes missing.mtx", "missing.mtx: No such file"),
        ("modes K.mtx .", "directory"),
        ("modes F.txt", "F.txt: line 1"),
        ("modes K.mtx -k 0", "-k: must be a whole number"),
        ("modes K.mtx -k 6", "5"),
        ("modes K.mtx --precision 5", "such as 0.01 or 1%"),
        ("modes K.mtx --precision nan", "above 0"),
        ("modes K.mtx --max-shots inf", "whole number"),
        ("modes K.mtx --seed -1", "from 0 up"),
        ("modes K.mtx --index-base 0", "--index-base does not apply"),
        ("modes K.mtx small.mtx", "K has"),
        ("modes K.mtx --start small.mtx", "has 2 rows and K has 5"),
        ("solve K.mtx", "give the file of the load"),
        ("solve small.mtx F.txt", "F.txt"),
        ("solve K.mtx M.mtx", "M.mtx"),
        ("solve negative.mtx F.txt", "not positive definite"),
        ("plan huge.mtx", "5,000,000 rows and the limit"),
        ("modes huge.mtx missing.mtx --json", "5,000,000 rows and the limit"),
    ],
)
def test_bad_input_gets_one_line(xbm, line, cause):
    scipy.io.mmwrite("small.mtx", np.eye(2))
    scipy.io.mmwrite("negative.mtx", -K)
    banner = "%%MatrixMarket matrix coordinate real general"
    Path("huge.mtx").write_text(f"{banner}\n5000000 5000000 1\n1 1 1\n")
    assert cause in xbm(line).refusal


@pytest.mark.parametrize(
    ("advice", "shown"),
    [
        ("pass index_base=0 or index_base=1.", "pass --index-base 0 or --index-base 1."),
        ("pass decimal=',' or '.'", "pass --decimal , or '.'"),
        ("pass shape=(3, 4)", "pass --shape 3 4"),
        ("index_column=False, or index_column=True", "--no-index-column, or --index-column"),
        ('try precondition="multilevel"', "try --precondition multilevel"),
        ("with precondition=None", "with --precondition none"),
        ("leave out name='K 2'", "leave out --name 'K 2'"),
        ("read_bdf(path, punch=True)", "read_bdf(path, punch=True)"),
        ("my seed=1.mtx: it is empty", "my seed=1.mtx: it is empty"),
    ],
)
def test_advice_names_flags(advice, shown):
    assert with_flags(advice, parse(["modes", "my seed=1.mtx"])) == shown


def test_a_files_name_cannot_steer_the_terminal(xbm):
    assert "a\\x1b[2J b: No such file" in xbm("modes", "a\x1b[2J\nb").refusal
