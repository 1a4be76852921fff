"""An estimate on IBM Runtime, with and without readout mitigation.

Usage: python examples/ibm_session.py [device name] [--mode job|batch|session]

Without a name it runs on a fake device. With one it uses your saved IBM account, and costs time.
Job mode, the default, and batch mode work on every plan. The Open Plan has no sessions.
"""

import argparse
from contextlib import nullcontext

import numpy as np
import scipy.sparse as sp
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime import Batch, QiskitRuntimeService, Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from xbm_estimator import MatrixObservable, XBMEstimator

MODES = {"job": nullcontext, "batch": Batch, "session": Session}
SHOTS = 24_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("device", nargs="?")
    parser.add_argument("--mode", choices=MODES, default="job")
    arguments = parser.parse_args()
    name = arguments.device
    backend = QiskitRuntimeService().backend(name) if name else FakeManilaV2()

    observable = MatrixObservable(sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(8, 8)))
    ansatz, values = real_amplitudes(3, reps=1), np.array([1.5, 1.4, 1.6, 0.1, 0.2, 0.0])
    pubs = [(ansatz, observable, values)]
    ideal = Statevector(ansatz.assign_parameters(values)).expectation_value(observable).real
    print(f"ideal:     {ideal:.3f}")

    jobs = {}
    with MODES[arguments.mode](backend) as mode:
        estimator = XBMEstimator(mode=mode, options={"total_shots": SHOTS})
        for label, mitigate in (("raw:      ", False), ("mitigated:", True)):
            estimator.options.readout_mitigation = mitigate
            print(f"device time: about {estimator.forecast(pubs).device_seconds:.0f} s")
            jobs[label] = estimator.run(pubs)
            # With these ids and `recover`, the result outlives this process.
            ids = [one.job_id() for one in jobs[label].sampler_jobs]
            print(f"submitted {', '.join(ids)}", flush=True)

    for label, job in jobs.items():
        data = job.result()[0].data
        print(f"{label} {data.evs:.3f} ± {data.stds:.3f}")


if __name__ == "__main__":
    main()
