import numpy as np
import pytest
import scipy.sparse.linalg as sparse_linalg

from randres_hpc.flow.settings import FlowCase
from randres_hpc.reporter import LineReporter
from randres_hpc.settings.schema import from_table
from randres_hpc.wavenumbers import Wavenumbers


@pytest.fixture
def prepared(tmp_path):
    """Prepare the flow of some case tables on this rank alone; `prepared.lines` is what it reported.

    The table of the flow's check is kept apart from those, in `prepared.table`.
    """
    from randres_hpc.flow import prepare
    from randres_hpc.parallel.runtime.libraries import MPI

    def make(comm=MPI.COMM_SELF, folder=tmp_path, **tables):
        tables["flow"] = {"store": "baseflows", **tables["flow"]}
        make.lines, make.table = [], []
        report = LineReporter(lambda line: (make.table if line.startswith("check: ") else make.lines).append(line))
        return prepare(from_table(FlowCase, tables, folder=folder), comm, report)

    return make


@pytest.fixture(scope="session")
def arrays():
    from randres_hpc.flow.linear.operator import LinearizedFlow
    from randres_hpc.parallel.runtime.libraries import MPI

    return lambda flow, kz=0.0: LinearizedFlow(flow, MPI.COMM_SELF).arrays(Wavenumbers(kz=kz))


@pytest.fixture(scope="session")
def respond():
    """The q of (s M − L) q = M f, by SciPy."""

    def solve(arrays, s, forcing):
        shifted = (complex(s) * arrays["mass"] - arrays["operator"]).tocsc()
        forced = (arrays["mass"] @ forcing.ravel()).astype(complex)
        return sparse_linalg.splu(shifted).solve(forced).reshape(forcing.shape)

    return solve


@pytest.fixture
def grid_file(tmp_path):
    """The [grid] table of a mapping of the unit square."""

    def make(mapping, cells, **keys):
        x, y = mapping(*np.meshgrid(*(np.linspace(0, 1, count + 1) for count in cells), indexing="ij"))
        np.savez(tmp_path / "grid.npz", x=x, y=y)
        return {"kind": "file", "file": "grid.npz", **keys}

    return make


@pytest.fixture
def box_file(tmp_path):
    """The [grid] table of a box of cells in three dimensions, with the named `SIDES`. `mapping` moves its points."""
    from volume_meshing import box, write_volume

    def make(extents, cells, kind="mixed", jitter=0.15, mapping=lambda points: points, **keys):
        counts = np.broadcast_to(cells, 3) + 1
        points, *rest = box(*map(np.linspace, extents[::2], extents[1::2], counts), kind, jitter)
        return {"kind": "mesh", "file": str(write_volume(tmp_path / "box.msh", mapping(points), *rest)), **keys}

    return make
