"""Octave's text files."""

import numpy as np
import pytest

from ..samples import DATA, WIDE

# Written by Octave 7.3, with a variable of each kind.
OCTAVE = (DATA / "octave.txt").read_text()
SPARSE = np.array([[3, -1, 0], [-1, 3, -2], [0, -2, 4.5]])


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        **dict.fromkeys(["D", "F", "I", "model.sub.M", "c{3}", "sa(1).K"], WIDE),
        **dict.fromkeys(["K", "model.K", "c{4}"], SPARSE),
        "B": np.eye(3),
        "C": WIDE + 1j,
        "E": 2 * np.eye(2, 3),
        "EC": 1j * np.eye(2),
        "G": [[1, 2], [3, 4]],
        "L": WIDE > 2,
        "P": np.eye(3)[:, [1, 2, 0]],
        "Z": SPARSE + np.diag([2j, 0], 1),
        "es": np.zeros((2, 2)),
        "last": [[9, 8], [7, 6]],
        "sa(2).K": 2 * WIDE,
    }.items(),
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_octave(load, name, expected):
    np.testing.assert_array_equal(load(OCTAVE, "case.mat", name=name), expected)


def test_octave_faults(load):
    with pytest.raises(ValueError, match=r"\['B', .*'model.K', .*name="):
        load(OCTAVE)
    with pytest.raises(ValueError, match="no matrix named 'X'"):
        load(OCTAVE, name="X")
    one = "# name: K\n# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n1 1 3\n2 1 4\n"
    assert load(one.encode("utf-16"), "case.mat").tolist() == [[3, 0], [4, 0]]
    appended = one + one.replace("1 1 3", "1 1 5")
    assert [load(appended, name=name)[0, 0] for name in ("K@1", "K")] == [3, 5]
    for old, new, message in (
        ("2 1 4\n", "", "line 1: .*truncated"),
        ("2 1 4", "3 1 4", r"line 7: entry \(3, 1\) has no place"),
        ("2 1 4", "2 1 NA", "line 7: 'NA'"),
        ("rows: 2", "rows: two", "line 1: .*'# rows:'"),
        ("rows: 2", "rows: 99999999999", "line 1: .*limit"),
        ("nnz: 2", "nnz: 99999999999", "line 1: .*limit"),
    ):
        with pytest.raises(ValueError, match=message):
            load(one.replace(old, new))
