"""--out, --start and --plot."""

import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

from xbm_estimator import XBMEstimator, load_matrix
from xbm_estimator.cli.arguments import parse
from xbm_estimator.cli.inputs import read_start
from xbm_estimator.cli.outputs import save_vectors


@pytest.mark.parametrize("suffix", ["npy", "npz", "mtx", "mat", "csv", "TXT"])
@pytest.mark.parametrize("shape", [(3,), (3, 2), (3, 3), (5, 5)])
@pytest.mark.parametrize("unit", [1, 1 - 2j])
def test_saved_vectors_read_back_exactly(tmp_path, suffix, shape, unit):
    vectors, path = unit * np.random.default_rng(0).normal(size=shape), f"{tmp_path}/x.{suffix}"
    save_vectors(path, "vectors", vectors)
    start = read_start(parse(["modes", "K", "--start", path]), len(vectors))
    assert np.array_equal(start, vectors.reshape(len(vectors), -1))


def test_a_run_saves_draws_and_goes_on(xbm):
    first = xbm("modes K.mtx M.mtx -k 2 --seed 1 --json --out x.mtx --plot modes").json
    assert np.array_equal(load_matrix("x.mtx").toarray(), first["vectors"])
    assert pyplot.imread("modes.png").std() > 0
    second = xbm("modes K.mtx M.mtx -k 2 --seed 1 --json --start x.mtx").json
    assert second["values"] != first["values"]
    assert second["values"] == pytest.approx(first["values"], rel=0.03)


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--out K.mtx", "would overwrite an input"),
        ("--out link.mtx", "would overwrite an input"),
        ("--out ./F.txt", "would overwrite an input"),
        ("--plot F.txt", "would overwrite an input"),
        ("--out .", "is a folder"),
        ("--out x.xlsx", "must end in one of .npy"),
        ("--plot x.doc", ".png"),
        ("--out nowhere/x.npy", "cannot be written"),
        ("--plot K.mtx/x.png", "cannot be written"),
    ],
)
def test_an_output_is_refused_before_any_shot(xbm, monkeypatch, flag, cause):
    monkeypatch.delattr(XBMEstimator, "run")
    Path("link.mtx").hardlink_to("K.mtx")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in xbm(f"solve K.mtx F.txt {flag}").refusal
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_plot_without_matplotlib_is_refused_before_any_shot(xbm, monkeypatch):
    monkeypatch.delattr(XBMEstimator, "run")
    monkeypatch.setitem(sys.modules, "matplotlib.backend_bases", None)
    assert "pip install matplotlib" in xbm("modes K.mtx --plot x.png").refusal


def test_the_result_outlives_a_full_disk(xbm, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device", "x.npy")

    monkeypatch.setattr("xbm_estimator.cli.search.save_vectors", fail)
    run = xbm("modes K.mtx --seed 1 --json --out x.npy")
    assert (run.status, run.err) == (1, "xbm: error: x.npy: No space left on device\n")
    assert run.json["converged"] == [True]
