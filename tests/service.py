"""A strict, offline stand-in for IBM's service.

Runtime's real client takes its remote path against it: payloads are really encoded and decoded, and
jobs are real `RuntimeJobV2`s. That takes Runtime's private names, so it lives in the tests only.
"""

import json
from itertools import count

from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeJobV2
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program import QuantumProgram
from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import passthrough_data_to_2_0
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils import validate_isa_circuits

MOST_EXECUTIONS = 10_000_000


class Service:
    """Runs jobs without noise. They stay queued while `paused`, and those in `failing` fail."""

    is_local = False

    def __init__(self, backend, most_executions=MOST_EXECUTIONS):
        self.device, self.most_executions = backend, most_executions
        backend._instance = None
        self.programs, self.statuses, self.results = {}, {}, {}
        self.paused, self.failing = False, set()
        self._seeds = count(1)

    def mode(self, kind):
        mode = kind(self.device)
        mode._service = self
        return mode

    def job(self, job_id):
        return RuntimeJobV2(self.device, self, job_id, "executor", self, session_id="session")

    def _run(self, program_id, inputs, options, **_):
        payload = json.loads(json.dumps(inputs))
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[payload["schema_version"]]
        program, _ = converter.decoder(converter.model.model_validate(payload))
        circuits = [item.circuit for item in program.items]
        validate_isa_circuits(circuits, self.device.target)
        executions = program.shots * sum(item.size() for item in program.items)
        if executions > self.most_executions:
            raise ValueError(f"{executions} executions are too many for one job")
        job_id = f"job-{len(self.programs)}"
        self.programs[job_id], self.statuses[job_id] = program, "Queued"
        return self.job(job_id)

    # What a job asks of its API client.

    def job_get(self, job_id):
        if self.statuses[job_id] == "Queued" and not self.paused:
            self.statuses[job_id] = "Failed" if job_id in self.failing else "Completed"
        reason = "the fridge warmed up" if self.statuses[job_id] == "Failed" else None
        return {"state": {"status": self.statuses[job_id], "reason": reason}}

    def job_cancel(self, job_id):
        self.statuses[job_id] = "Cancelled"

    def job_results(self, job_id):
        if self.statuses[job_id] != "Completed":
            return ""
        if job_id not in self.results:
            self.results[job_id] = self._simulate(self.programs[job_id])
        return self.results[job_id]

    def _simulate(self, program):
        items = []
        for item in program.items:
            options = SimulatorOptions(seed_simulator=next(self._seeds) * 10**9, angle_decimals=12)
            if hasattr(item, "samplex"):
                item.samplex.finalize()
            single = QuantumProgram(shots=program.shots, items=[item])
            (found,) = run_quantum_program(AerSimulator(), single, options)
            tensors = {name: CompressedTensorModel.from_numpy(data) for name, data in found.items()}
            items.append(schema.QuantumProgramResultItemModel(results=tensors, metadata={}))
        return schema.QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": []},
            passthrough_data=passthrough_data_to_2_0(program.passthrough_data),
            semantic_role=program._semantic_role,
        ).model_dump_json()
