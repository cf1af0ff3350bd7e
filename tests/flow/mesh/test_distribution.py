"""A volume in parts gives what it gives whole."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree
from volume_meshing import box, write_volume
from volumes import write_tetrahedra

from randres_hpc.errors import InputError, RandresError
from randres_hpc.flow.checks.summary import check_of
from randres_hpc.flow.grid_error.second_grid import second_grid_of
from randres_hpc.flow.linear.problems import FlowProblems
from randres_hpc.flow.mesh.connectivity import Resolution
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import distributed
from randres_hpc.flow.steady import grid_sequencing
from randres_hpc.flow.steady.solution import Solution
from randres_hpc.flow.steady.store import Checkpoint, Store
from randres_hpc.parallel.linalg.nearest import near
from randres_hpc.parallel.linalg.rows import stacked
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.results.storage.spaces import write_spaces
from randres_hpc.system.domain_slabs import flow_difference, streamed_with_domain, whole_domain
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


def test_the_check_of_a_bad_flow_does_not_depend_on_the_ranks(prepared, comm, folder):
    """It has a shock and breaks continuity, both in the last rank's part alone."""
    profile = {"u": "1 - 0.4 * (x > 1.6)", "density": "1 + (x > 1.6)", "temperature": 1}
    tables = {"flow": {"reynolds": 20, "mach": 2, "shocks": "none", "profile": profile}, "grid": BOX}
    tables["boundary"] = {"bottom": "farfield"}
    alone, shared = (check_of(prepared(ranks, folder, **tables)) for ranks in (MPI.COMM_SELF, comm))
    assert any("has a shock" in warning for warning in alone.warnings)
    assert (shared.warnings, str(shared)) == (alone.warnings, str(alone))
    tables["flow"]["profile"] = {"u": 1, "density": "1 - 2 * exp(-99 * ((x - 1.5)^2 + y^2))"}
    with pytest.raises(InputError, match="must be positive"):
        prepared(comm, folder, **tables)


def test_mixed_cells_are_stored_and_drawn_as_by_one_rank(prepared, comm, folder):
    if comm.rank == 0:
        write_volume(folder / "mixed.msh", *box(np.linspace(0, 2, 9), *[np.linspace(0, 1, 5)] * 2))
    comm.Barrier()
    tables = {
        "flow": {"reynolds": 20, "mach": 0, "profile": {"u": "y * z"}},
        "grid": TETRAHEDRA | {"file": "mixed.msh"},
    }
    tables["boundary"] = WALLS | {"left": "inlet", "right": "outlet"}
    alone, shared = (prepared(ranks, folder, **tables) for ranks in (MPI.COMM_SELF, comm))
    assert_same(whole_domain(comm, shared.domain).arrays, alone.domain.arrays)
    assert_same(shared.domain.wall_faces, alone.domain.wall_faces)
    shared.drawn(comm, lambda whole: assert_same(whole.domain.arrays, alone.domain.arrays))


def test_slabs_are_read_in_any_order_and_compared_with_a_folder(prepared, comm, folder):
    tables = {
        "flow": {"reynolds": 20, "mach": 0, "profile": {"u": "y * z"}},
        "grid": BOX,
        "boundary": {"bottom": "wall"},
    }
    flow, store = prepared(comm, folder, **tables), Store(folder, "box")
    solution = Solution.on(flow.mesh, flow.case.flow.equations, flow.fields)
    backwards = replace(solution, points=solution.points[::-1], fields=solution.fields[::-1])
    store.save_checkpoint(Checkpoint(backwards, {"mach": 0.5}, 7.0))
    stopped = store.load_checkpoint(20, flow.mesh, ["mach"])
    assert stopped[1:] == ({"mach": 0.5}, 7.0)
    np.testing.assert_array_equal(stopped.solution.nodal(flow.mesh), flow.fields)

    domain, is_last = flow.domain, comm.rank == comm.size - 1
    streamed_with_domain(comm, domain, {}, lambda slabs, _: write_spaces(folder, slabs, None, None))
    assert flow_difference(comm, folder, domain) is None
    changes = {"in v by 0.5": {"base_flow/v": domain.base_flow["v"] + 0.5 * is_last}}
    changes |= {"other points": {"x": domain.x + 1e-3 * is_last}, "another order": {"x": domain.x[::-1]}}
    for words, arrays in changes.items():
        assert words in flow_difference(comm, folder, domain.with_arrays(arrays))


def test_coarser_grids_do_not_depend_on_the_ranks(prepared, comm, folder, monkeypatch):
    """The first of a sequence and the second grid share no node with the given one, and the file is read again."""
    monkeypatch.setattr(grid_sequencing, "COARSEST_NODES", 400)
    if comm.rank == 0:
        x, y, z = np.meshgrid(np.linspace(0, 2, 5), np.linspace(-1, 1, 5), np.linspace(0, 1, 5), indexing="ij")
        u = 4 * (1 - y**2) * z * (1 - z)
        np.savez(folder / "mean.npz", x=x, y=y, z=z, u=u, v=0 * u, w=0 * u, sponge=np.maximum(x - 1.5, 0))
    comm.Barrier()
    grid = BOX | {"order": 2, "dx": 0.19, "dy": 0.23, "dz": 0.15}
    tables = {"grid": grid, "boundary": WALLS | {"left": "inlet"}, "forcing": {"region": [0.3, 1.1, -0.4, 0.7]}}
    found = []
    for number, ranks in enumerate((MPI.COMM_SELF, comm)):
        store = {"reynolds": 20, "mach": 0, "store": "shared" if number else f"alone-{comm.rank}"}
        sequenced = prepared(ranks, folder, flow=store | {"profile": "poiseuille", "solve": True}, **tables)
        assert ranks.rank or sum("Re = 20 on" in line for line in prepared.lines) == 2
        given = prepared(ranks, folder, flow=store | {"file": "mean.npz"}, sponge={"field": "sponge"}, **tables)
        for second in (second_grid_of(flow, ranks) for flow in (sequenced, given)):
            surpluses = {"forcing": second.forcing_surplus, "response": second.response_surplus}
            found.append(whole_arrays(second.family.only_at(Wavenumbers())) | surpluses)
    for alone, shared in zip(found[:2], found[2:], strict=True):
        assert alone["forcing"].nnz
        assert_same(shared, alone)
    if comm.rank == 0:
        (folder / "mean.npz").write_bytes(b"")
    if comm.size > 1:
        with pytest.raises(RandresError, match="has changed during this run"):
            second_grid_of(given, comm)


@pytest.mark.parametrize("count", [1, 5])
def test_the_nearest_points_are_found_on_any_rank(comm, count):
    points, places = np.split(np.random.default_rng(0).random((530, 3)) ** 3, [500])
    own = np.array_split(np.argsort(points[:, 0]), max(comm.size - 1, 1))
    own = [*own, np.zeros(0, int)][comm.rank]  # the last of several ranks has none
    found, numbers = near(comm, places[comm.rank :: 2], points[own], own, count)
    expected = cKDTree(points).query(places[comm.rank :: 2], count)[1]
    np.testing.assert_array_equal(numbers[cKDTree(found).query(places[comm.rank :: 2], count)[1]], expected)
