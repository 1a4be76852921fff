"""Jobs that a release pickled still open, and their shots recover."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from xbm_estimator import XBMEstimator

from ..stored import stored_runs

FIXTURE = Path(__file__).parents[1] / "data" / "jobs-pickled-v2.pkl"


@pytest.mark.parametrize("name", ["plain", "drawn", "mitigated", "rounds"])
def test_a_released_pickle_gives_its_result_and_recovers_it(name):
    job, (_, pubs) = pickle.loads(FIXTURE.read_bytes())[name], stored_runs(2)[name]
    for copy in (job, pickle.loads(pickle.dumps(job))):
        recovered = XBMEstimator().recover(pubs, copy.sampler_jobs).result()
        for then, now in zip(copy.result(), recovered, strict=True):
            assert np.all(abs(now.data.evs - then.data.evs) <= then.data.stds / 2)
            np.testing.assert_allclose(now.data.stds, then.data.stds, rtol=0.1)
            assert now.metadata["total_shots"] == then.metadata["total_shots"]


def test_it_opens_before_the_package_is_imported():
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['plain'].done())"
    command = [sys.executable, "-c", script, str(FIXTURE)]
    assert subprocess.check_output(command, cwd=FIXTURE.parents[2], text=True).strip() == "True"
