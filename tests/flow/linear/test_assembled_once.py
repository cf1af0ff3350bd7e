"""A sweep assembles its flow once, whatever it must find out first and however its ranks are grouped."""

import weakref

import numpy as np
import pytest

from randres_hpc import run_case
from randres_hpc.analysis.resolvent.gains import Analysis
from randres_hpc.flow.linear.operator import LinearizedFlow
from randres_hpc.parallel.runtime.libraries import MPI

pytestmark = pytest.mark.parallel
CASE = """
omega = [0.5, 1, 1.5]
modes = 1
tol = 1e-8
flow = {file = "mean.npz", mach = 0.3, reynolds = 20}
boundary = {bottom = "wall"}
"""


@pytest.fixture
def case(comm, shared_tmp_path):
    if comm.rank == 0:
        x, y = np.meshgrid(np.linspace(0, 2, 9), np.linspace(0, 1, 7), indexing="ij")
        np.savez(shared_tmp_path / "mean.npz", x=x, y=y, u=y**2, v=0 * y, rho=1 + 0 * y, T=1 + 0 * y)
        (shared_tmp_path / "case.toml").write_text(CASE)
    comm.Barrier()
    return shared_tmp_path / "case.toml"


@pytest.mark.parametrize("kz", [[2.0], [0.0, 2.0]])
@pytest.mark.parametrize(("groups", "discount"), [("auto", "auto"), ("auto", 0.1), (1, "auto"), (2, 0.1)])
def test_one_assembly_gives_the_serial_gains_and_leaves_no_copy(monkeypatch, comm, case, kz, groups, discount):
    assemblies, problems, assembled, held = [], [], [], []
    assemble, problem, at = LinearizedFlow._assemble, LinearizedFlow.problem, Analysis._alone

    def counted_assemble(self, has_waves):
        assemblies.append(self.comm.size)
        assemble(self, has_waves)
        assembled.append(weakref.ref(self._coefficients[()]))

    def counted_problem(self, kz):
        made = problem(self, kz)
        problems.append((self.comm.size, weakref.ref(made)))
        return made

    def watched_at(self, omega, discount):
        others = [ref for size, ref in problems if size > self.problem.comm.size]
        if self.problem.comm.size < comm.size or len(kz) == 1:
            others += assembled
        held.extend(ref for ref in others if ref() is not None)
        return at(self, omega, discount)

    with monkeypatch.context() as patch:
        patch.setattr(LinearizedFlow, "_assemble", counted_assemble)
        patch.setattr(LinearizedFlow, "problem", counted_problem)
        patch.setattr(Analysis, "_alone", watched_at)
        count = groups if groups == "auto" else min(groups, comm.size)
        results = run_case(case, kz=kz, groups=count, discount=discount, output=case.parent / "results")
    assert assemblies == [comm.size]
    assert len(kz) > 1 or len(problems) == 1
    assert not held
    assert results[0].metadata["groups"] == (comm.size if groups == "auto" else count)
    alone = case.parent / f"alone-{comm.rank}"
    serial = run_case(case, comm=MPI.COMM_SELF, kz=kz, discount=results[0].discount, output=alone)
    np.testing.assert_allclose(results.gain, serial.gain, rtol=1e-9)
