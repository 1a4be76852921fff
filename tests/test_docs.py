"""Every snippet and example runs, and the docs say what the code does."""

import re
import runpy
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from matplotlib import pyplot

import xbm_estimator
from xbm_estimator._util import limits

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def read(path):
    return path.read_text(encoding="utf-8")


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    yield run
    pyplot.close("all")


def number_after(label, output):
    return float(re.search(rf"{label}: +(\S+)", output)[1])


def test_ground_state(example):
    output = example("ground_state")
    assert number_after("VQE", output) == pytest.approx(number_after("SciPy", output), rel=0.02)
    assert "sweep 1 of" in output
    assert re.search(r"Circuits: \d+; as Pauli strings, \d+", output)


def test_ground_state_of_a_file(example):
    scipy.io.mmwrite("small.mtx", np.array([[2, 1j, 0], [-1j, 3, 1], [0, 1, 4]]))
    output = example("ground_state", "small.mtx", "--sweeps", "4")
    assert number_after("VQE", output) == pytest.approx(3 - 3**0.5, rel=0.02)
    with pytest.raises(SystemExit, match=r"error: .*missing\.mtx"):
        example("ground_state", "missing.mtx")


# These check their own answers against SciPy.
@pytest.mark.parametrize(
    ("name", "last"),
    [("linear_system", "relative error"), ("vibration", "overlap"), ("particle", "wrote")],
)
def test_self_checking_examples(example, name, last):
    assert example(name).splitlines()[-1].startswith(last)


def test_ibm_session(example):
    output = example("ibm_session")
    # The fake device's gate noise stays in the value.
    assert number_after("mitigated", output) == pytest.approx(
        number_after("ideal", output), rel=0.15
    )


@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in read(p)], ids=lambda p: p.name)
def test_snippets(page, example):
    namespace = {}
    for snippet in re.findall(r"```python\n(.*?)```", read(page), re.DOTALL):
        exec(compile(snippet, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", read(page)):
        assert (page.parent / target).exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", read(page.parent / target))
            assert anchor in {re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles}


def test_the_reference_is_complete():
    reference = read(ROOT / "docs" / "api.md")
    names = [*xbm_estimator.__all__, *(field.name for field in fields(xbm_estimator.XBMOptions))]
    assert [name for name in names if name not in reference] == []
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in read(PAGES[0])] == []


def test_every_limit_is_on_its_page():
    stated = re.findall(r"\| (?:2\^)?([\d,]+) \|", read(ROOT / "docs" / "limits.md"))
    enforced = [value for name, value in vars(limits).items() if name.startswith("MAX_")]
    assert sorted(int(value.replace(",", "")) for value in stated) == sorted(enforced)
