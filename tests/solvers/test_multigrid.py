"""The solver `multigrid`, against SciPy's SuperLU and against the direct solvers on three-dimensional flows."""

import json
from contextlib import closing

import numpy as np
import pytest
import scipy.sparse as sp
from solving import assert_solves, factored, grid_operator

from randres_hpc import Problem, eigenvalues, load_problem, resolvent_analysis, run_case
from randres_hpc.errors import SolveError
from randres_hpc.parallel.linalg.distribute import distribute
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.reporter import LineReporter
from randres_hpc.solvers.contract import SolverChoice
from randres_hpc.solvers.multigrid import backend, coarse
from randres_hpc.solvers.multigrid.constraints import free_directions
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.coarse_space import CoarseSpace
from randres_hpc.system.problem import coarse_space_of

pytestmark = pytest.mark.parallel
MULTIGRID = {"name": "multigrid", "precision": "auto", "tolerance": 1e-6}
BOX = """
omega = 0.5
modes = 1
discount_check = false
groups = 1
[grid]
kind = "rectangle"
order = {order}
x = [-0.5, 0.5]
y = [-0.5, 0.5]
z = [-0.5, 0.5]
dx = {step}
dy = {step}
dz = {step}
[boundary]
left = {{condition = "wall", v = 1}}
right = "wall"
bottom = "wall"
top = "wall"
front = "symmetry"
back = "symmetry"
[flow]
reynolds = 20
mach = {mach}
"""
SWIRL = 'profile = { u = "-y * (1 - 4 * y^2) * (1 - 4 * x^2)^2", v = "x * (1 - 4 * x^2) * (1 - 4 * y^2)^2" }'


def box_case(comm, folder, order=3, mach=0, step=0.125, flow=SWIRL, name="box"):
    path = folder / f"{name}.toml"
    if comm.rank == 0:
        text = BOX.format(order=order, mach=mach, step=step) + flow
        path.write_text(text.replace('{condition = "wall", v = 1}', '"wall"') if "profile" in flow else text)
    comm.Barrier()
    return path


def cube(side):
    """Convection and diffusion on trilinear elements, and their interpolation from every second node."""
    mass = sp.diags([1 / 6, 4 / 6, 1 / 6], [-1, 0, 1], (side, side))
    line = sp.diags([1.1, -2, 0.9], [-1, 0, 1], (side, side))
    half = sp.diags([0.5, 1, 0.5], [-1, 0, 1], (side, side), format="csr")[:, 1::2]

    def product(*lines):
        return sp.kron(sp.kron(*lines[:2]), lines[2], format="csr")

    return product(line, mass, mass) + product(mass, line, mass) + product(mass, mass, line), product(half, half, half)


def solver_with_space(comm, operator, prolongation, width, **choice):
    nodes = Layout.even(comm, prolongation.shape[0])
    space = CoarseSpace.of_rows(comm, prolongation[nodes.start : nodes.stop], width, np.ones(nodes.count))
    given = distribute(operator, comm, "L")
    return closing(Solver(given, None, SolverChoice(**MULTIGRID | choice), coarse_space=space))


@pytest.mark.parametrize("precision", ["auto", "double"])
@pytest.mark.parametrize("width", [1, 3, 4, 5, 6, 7, 10])
def test_a_bare_operator_of_any_width(width, precision):
    operator = grid_operator(21, width, stacked=width == 3, shuffled=width == 5) * (1 + 0.1j if width == 4 else 1)
    with factored(operator, **MULTIGRID | {"precision": precision}) as solver:
        assert_solves(solver, operator, 0.3j, refine=True)
        assert (solver.name, solver.backend.precision) == ("multigrid", precision.replace("auto", "single"))


def test_fewer_unknowns_than_ranks():
    operator = sp.csr_matrix([[-2.0, 1], [0.5, -3]])
    with factored(operator, **MULTIGRID) as solver:
        assert_solves(solver, operator, 0.3j, refine=True)


def test_unknowns_after_the_nodes_and_new_values_of_the_operator(comm):
    grid, prolongation = cube(7)
    nodes = sp.kron(grid, np.eye(4) + 0.1 * np.eye(4, k=1))
    sums = sp.random(3, nodes.shape[0], 0.1, random_state=0)
    operator = sp.bmat([[nodes, None], [sums, -sp.identity(3)]], format="csr")
    with solver_with_space(comm, operator, prolongation, 4) as solver:
        solver.factor(0.1j)
        assert_solves(solver, operator, 0.1j, refine=True)
        first, layout = solver.backend, solver.matrix.layout
        changed = sp.csr_matrix(sp.triu(operator) + sp.tril(operator, -5))  # on a part of the pattern
        solver.set_operator(changed[layout.start : layout.stop])
        solver.factor(0)
        assert_solves(solver, changed, 0, refine=True)
        assert solver.backend is first


def test_the_steps_do_not_grow_with_the_grid(comm):
    steps = []
    for side in (11, 23):
        with solver_with_space(comm, *cube(side), 1) as solver:
            solver.factor(0)
            layout = solver.matrix.layout
            solver.solve(random_block(np.arange(layout.start, layout.stop), 1, (0,)))
            steps.append(solver.metadata()["iterations"])
    assert steps[1] <= steps[0] + 2 <= 12


@pytest.mark.parametrize("limit", ["_THIRD_LEVEL_FROM", "_SURELY_FITS_BELOW"])
def test_a_third_level_where_the_coarse_factors_are_large_or_do_not_fit(comm, monkeypatch, limit):
    monkeypatch.setattr(backend, "_PAYS_FROM_SIZE", 1000)
    operator, prolongation = cube(31)
    monkeypatch.setattr(coarse, limit, 1000)
    with solver_with_space(comm, operator, prolongation, 1) as solver:
        too_little = (solver.backend_at(0).required_bytes - 1e5) / comm.size
    memory = too_little if limit == "_SURELY_FITS_BELOW" else np.inf
    with solver_with_space(comm, operator, prolongation, 1, memory=memory) as solver:
        solver.factor(0.01j)
        assert (solver.name, solver.backend.levels) == ("multigrid", 3)
        layout, exact = solver.matrix.layout, random_block(np.arange(31**3), 1, (0,))
        found = solver.solve((0.01j * exact - operator @ exact)[layout.start : layout.stop], refine=True)
        np.testing.assert_allclose(found, exact[layout.start : layout.stop], atol=1e-8)


def test_a_sloping_slip_wall_is_found_in_the_matrix(comm):
    grid, prolongation = cube(5)
    normal = np.array([0.6, 0.8, 0, 0])
    across = np.outer(normal, normal)
    wall = sp.kron(sp.diags((np.arange(125) < 25) * 1.0), across)
    operator = sp.csr_matrix((sp.identity(500) - wall) @ sp.kron(grid, np.diag([1, 3, 9, 27.0])) - wall)
    with solver_with_space(comm, operator, prolongation, 4) as solver:
        solver.factor(0)
        fine = solver.backend._fine
        nodes, equations, unknowns = free_directions(fine)
        assert np.concatenate(comm.allgather(fine.nodes.start + nodes)).tolist() == list(range(25))
        assert abs(np.stack([equations, unknowns]) - (np.eye(4) - across)).max(initial=0) < 1e-5


def waves(side=40):
    """Helmholtz's operator with four nodes to a wavelength, which no coarser grid can carry."""
    line = sp.diags([1.0, -2, 1], [-1, 0, 1], (side, side))
    return sp.csr_matrix(sp.kronsum(line, line) + 3.3 * sp.identity(side**2))


def test_a_stall_is_reported_and_factors_take_over(monkeypatch):
    monkeypatch.setattr(backend, "_RESTARTS", (10, 10))
    said = []
    with factored(waves(), 1e-3j, report=LineReporter(said.append), **MULTIGRID) as solver:
        assert_solves(solver, waves(), 1e-3j, refine=True)
        assert said[-1] == solver.substitution
        assert said[-1].startswith("multigrid stalled, so condensed took over")


def test_a_stall_fails_its_point_if_no_factors_fit(monkeypatch, comm):
    monkeypatch.setattr(backend, "_RESTARTS", (10, 10))
    with factored(waves(), 1e-3j, memory=0, spared=1e8, **MULTIGRID) as solver:
        with pytest.raises(SolveError, match="multigrid stalled"):
            assert_solves(solver, waves(), 1e-3j)
        solver.factor(10)
        assert_solves(solver, waves(), 10, refine=True)


@pytest.mark.parametrize(("order", "mach"), [(3, 0), (3, 0.3), (2, 0)])
def test_the_gain_of_a_flow_is_that_of_the_factors(comm, shared_tmp_path, order, mach):
    problem = load_problem(box_case(comm, shared_tmp_path, order, mach))
    how = {"omega": 0.5, "modes": 2, "discount_check": False, "groups": 1}
    point, exact = (resolvent_analysis(problem, solver=name, **how)[0] for name in ("multigrid", "mumps"))
    assert point.metadata["solver"] == "multigrid"
    assert point.residual.max() < 1e-4
    np.testing.assert_allclose(point.gain, exact.gain, rtol=1e-7)


def test_eigenvalues_are_those_of_the_factors():
    problem = Problem(cube(7)[0])
    found = eigenvalues(problem, (0, 0), modes=1, solver="multigrid").spectrum
    values = np.linalg.eigvals(cube(7)[0].toarray())
    assert found.growth_rate[0] == pytest.approx(values[abs(values).argmin()], rel=1e-9)


def test_newtons_method_finds_the_same_flow(comm, shared_tmp_path):
    gains = []
    for name in ("multigrid", "mumps"):
        path = box_case(comm, shared_tmp_path, step=0.17, flow=f'store = "{name}"', name=name)
        gains.append(run_case(path, solver=name)[0].gain[0])
    assert gains[0] == pytest.approx(gains[1], rel=1e-7)


@pytest.mark.parametrize(("memory", "chosen"), [(np.inf, "condensed"), (0, "multigrid")])
def test_auto_weighs_time_and_memory(comm, monkeypatch, memory, chosen):
    monkeypatch.setattr(backend, "_PAYS_FROM_SIZE", 0)
    how = {"name": "auto", "tolerance": 1e-4, "solves": 1000, "memory": memory, "spared": 1e8}
    with solver_with_space(comm, *cube(23), 1, **how) as solver:
        solver.factor(0.1j)
        assert (solver.name == "multigrid") == (chosen == "multigrid")
        assert solver.compared["multigrid"].bytes < solver.compared["factors"].bytes


def test_auto_turns_to_factors_once_they_would_be_quicker(comm, monkeypatch):
    monkeypatch.setattr(backend, "_PAYS_FROM_SIZE", 0)
    monkeypatch.setattr(backend, "_STEPS_A_DIGIT", 0.01)  # a model that is far too hopeful
    said, (operator, prolongation) = [], cube(9)
    with solver_with_space(comm, operator, prolongation, 1, name="auto", report=LineReporter(said.append)) as solver:
        solver.factor(0.1j)
        assert solver.name == "multigrid"
        assert_solves(solver, operator, 0.1j, refine=True)
        assert said[-1] == "multigrid converges slowly for this S, so mumps takes over"
        assert solver.substitution is None


def test_estimate_predicts_multigrid_and_factors(comm, shared_tmp_path, randres):
    if comm.size > 1:
        pytest.skip("it starts ranks of its own")
    finished = randres("estimate", box_case(comm, shared_tmp_path, step=0.25), "--solver", "multigrid", "--json")
    figures = json.loads(finished.stdout)
    assert figures["compared"]["multigrid"] == {"seconds": figures["seconds"], "memory": figures["memory"]}
    assert all(0 < figure < np.inf for figure in figures["compared"]["factors"].values())


def test_a_stored_operator_keeps_its_coarse_space(comm, shared_tmp_path, randres):
    if comm.size > 1:
        pytest.skip("it starts ranks of its own")
    path = box_case(comm, shared_tmp_path, step=0.25)
    assert randres("build", path, "-o", shared_tmp_path / "box.h5", ranks=2).returncode == 0
    (shared_tmp_path / "stored.toml").write_text('operator = "box.h5"')
    own, stored = (coarse_space_of(load_problem(case)) for case in (path, shared_tmp_path / "stored.toml"))
    assert (stored.width, (stored.prolongation.local != own.prolongation.local).nnz) == (4, 0)
    np.testing.assert_allclose(stored.volumes.local, own.volumes.local)


def test_a_flow_is_never_taken_to_be_stored_variable_by_variable(comm):
    """Its coarse space would then belong to other unknowns, and the steps would be ten times as many."""
    operator = distribute(grid_operator(20, 4, stacked=True), comm, "L")
    space = CoarseSpace.of_rows(comm, None, 4, np.ones(Layout.even(comm, operator.layout.size // 4).count))
    for given, is_stacked in ((None, True), (space, False)):
        with closing(Solver(operator, None, SolverChoice(), coarse_space=given)) as solver:
            assert (solver.matrix.nodes.width, solver.matrix.nodes.stacked) == (4, is_stacked)
