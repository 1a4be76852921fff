"""CalculiX's exports."""

import gzip

import numpy as np
import pytest

from ...support import T
from ..samples import LOWER, triplets


@pytest.mark.parametrize("file", ["job.sti", "JOB.MAS", "job.con", "job.sti.gz"])
def test_the_suffix_of_calculix_settles_the_triangle(load, file):
    text = triplets([place[::-1] for place in LOWER])
    content = gzip.compress(text.encode()) if file.endswith("gz") else text
    np.testing.assert_array_equal(load(content, file), T)
    assert load("1 1 2\n1 2 1\n2 2 3\n", file).tolist() == [[2, 1], [1, 3]]
    with pytest.raises(ValueError, match=r"line 2: .*upper triangle; pass symmetry='symmetric'"):
        load(text, "job.txt")
