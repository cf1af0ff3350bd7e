"""A volume in parts gives what it gives whole."""

import numpy as np
import pytest
from volumes import write_tetrahedra

from randres_hpc.flow.linear.problems import FlowProblems
from randres_hpc.flow.mesh.connectivity import Resolution
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import distributed
from randres_hpc.parallel.linalg.rows import stacked
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.system.domain_slabs import whole_domain
from randres_hpc.wavenumbers import Wavenumbers

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore::randres_hpc.RandresWarning")]

BOX = {"kind": "rectangle", "x": [0, 2], "dx": 0.25, "y": [-1, 1], "dy": 0.4, "z": [0, 1], "dz": 0.2}
TETRAHEDRA = {"kind": "mesh", "file": "box.msh", "order": 3}
WALLS = dict.fromkeys(("bottom", "top", "front", "back"), "wall")
FORCE = {"at": [1, 0, 0.5], "total": [0, 0.02, 0.01], "width": 0.3}
CASES = {
    "an inlet, a force and a sponge": {
        "flow": {"reynolds": 20, "mach": 0, "forces": [FORCE]},
        "grid": TETRAHEDRA,
        "boundary": WALLS | {"left": "inlet", "right": "outlet", "back": "symmetry"},
        "sponge": {"outside": [-1, 1.5, -2, 2, -1, 0.9]},
        "forcing": {"region": "z < 0.7"},
    },
    "a closed gas at a bulk velocity": {
        "flow": {"reynolds": 20, "mach": 0.3, "bulk_velocity": [0.5, 0, 0]},
        "grid": BOX | {"solids": [[0.5, 1, -1, -0.2, 0, 0.4]]},
        "boundary": {"left": "periodic", "right": "periodic", "bottom": "isothermal-wall", "top": "wall"},
    },
}


@pytest.fixture
def folder(comm, shared_tmp_path):
    if comm.rank == 0:
        write_tetrahedra(shared_tmp_path / "box.msh", np.linspace(0, 2, 6), np.linspace(-1, 1, 4), np.linspace(0, 1, 4))
    comm.Barrier()
    return shared_tmp_path


def whole_arrays(problem):
    return {name: stacked(problem.comm.allgather(array.local)) for name, array in problem.arrays.items()}


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, array in expected.items():
        assert abs(found[name] - array).max() <= 1e-7 * abs(array).max(), name


@pytest.mark.parametrize("name", CASES)
def test_the_flow_and_its_problem_do_not_depend_on_the_ranks(name, prepared, comm, folder):
    tables = CASES[name]
    alone = prepared(folder=folder, **tables | {"flow": tables["flow"] | {"store": f"alone-{comm.rank}"}})
    expected = whole_arrays(FlowProblems(alone, MPI.COMM_SELF)(Wavenumbers()))
    for _ in ("computed", "from the store"):
        flow = prepared(comm, folder, **tables)
        np.testing.assert_allclose(flow.fields, alone.fields[flow.mesh.numbers], atol=1e-8)
    assert comm.rank or any("reusing" in line for line in prepared.lines)
    assert_same(whole_arrays(FlowProblems(flow, comm)(Wavenumbers())), expected)
    assert_same(whole_domain(comm, flow.domain).arrays, alone.domain.arrays)


def test_groups_get_parts_of_their_own_for_bloch_waves(prepared, comm, folder):
    tables = {
        "flow": {"reynolds": 20, "mach": 0, "profile": {"u": "(1 - y^2) * z * (1 - z)"}},
        "grid": TETRAHEDRA,
        "boundary": WALLS | {"left": "periodic", "right": "periodic"},
    }
    waves = Wavenumbers(kx=0.7), Wavenumbers(kx=1.0)
    alone = prepared(folder=folder, **tables)
    expected = whole_arrays(FlowProblems(alone, MPI.COMM_SELF)(waves[0]))
    group = comm.Split(comm.rank > 0)
    problem = FlowProblems(prepared(comm, folder, **tables), comm).on(group, waves)(waves[0])
    assert_same(whole_arrays(problem), expected)
    assert_same(whole_domain(group, problem.domain).arrays, alone.domain.arrays)
    group.Free()


def test_a_rank_holds_its_own_nodes_and_little_but_the_boundary(comm):
    from randres_hpc.flow.inputs import FlowInputs
    from randres_hpc.flow.settings import FlowCase
    from randres_hpc.reporter import Reporter
    from randres_hpc.settings.schema import from_table

    cube = {"kind": "rectangle", "x": [0, 1], "dx": 1 / 30, "y": [0, 1], "dy": 1 / 30, "z": [0, 1], "dz": 1 / 30}
    case = from_table(FlowCase, {"flow": {"reynolds": 1, "mach": 0}, "grid": cube, "boundary": WALLS})
    whole = FlowInputs(case, Reporter()).geometry().mesh(Resolution(1, 1))
    nodes = Ownership(comm, distributed(comm, lambda: whole))
    assert nodes.mesh.size <= 27**3 / comm.size + (31**3 - 27**3) + 4 * 27**2
    np.testing.assert_array_equal(nodes.nodal(nodes.mesh.positions[nodes.own]), whole.positions[nodes.mesh.numbers])
    copies = np.bincount(np.concatenate(comm.allgather(nodes.mesh.numbers)))
    np.testing.assert_array_equal(nodes.summed(np.ones(nodes.mesh.size)), copies[nodes.mesh.numbers[nodes.own]])
