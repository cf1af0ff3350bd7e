"""A covering part of the matrix of boundary conditions. benchmarks/boundary_conditions.py runs the whole."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from boundary_matrix.cells import CELLS, Cell, covering_cells, measure
from launching import run_python

from randres_hpc import resolvent_analysis
from randres_hpc.flow.boundary_settings import Condition
from randres_hpc.flow.discretization import boundaries
from randres_hpc.flow.discretization.mirrors import normal_projectors
from randres_hpc.flow.linear.operator import LinearizedFlow
from randres_hpc.wavenumbers import Wavenumbers


@pytest.mark.parametrize("cell", covering_cells(), ids=str)
def test_a_condition_gives_the_exact_solution(cell):
    assert not measure(cell).misses(cell)


def test_the_matrix_has_every_condition():
    assert {cell.condition for cell in CELLS} == set(Condition.__args__)


@pytest.mark.parametrize(
    ("flow", "setting", "mach", "imposed"),
    [
        ("base flow", "wall", 0.7, "isothermal-wall"),
        ("base flow", "isothermal-wall", 1.8, "wall"),
        ("base flow", "moving-wall", 0.0, "symmetry"),
        ("base flow", "symmetry", 0.0, "outlet"),
        ("base flow", "inlet", 1.8, "farfield"),
        ("base flow", "outlet", 0.7, "inlet"),
        ("base flow", "farfield, entering", 0.7, "inlet"),
        ("base flow", "farfield, entraining", 0.0, "outlet"),
        ("base flow", "farfield, entraining", 0.7, "outlet"),
        ("base flow", "farfield, displaced", 1.8, "outlet"),
        ("base flow", "periodic", 0.0, "outlet"),
        ("perturbation", "wall", 1.8, "isothermal-wall"),
        ("perturbation", "isothermal-wall", 0.7, "dirichlet"),
        ("perturbation", "dirichlet", 0.7, "wall"),
        ("perturbation", "symmetry", 0.7, "wall"),
        ("perturbation", "antisymmetry", 0.0, "outlet"),
        ("perturbation", "inlet", 0.7, "dirichlet"),
        ("perturbation", "outlet", 0.0, "neumann"),
        ("perturbation", "neumann", 0.7, "outlet"),
        ("perturbation", "farfield, leaving", 0.7, "outlet"),
        ("perturbation", "farfield, entering", 0.0, "inlet"),
    ],
)
def test_a_like_condition_in_its_place_misses(flow, setting, mach, imposed):
    cell = Cell(flow, setting, mach, "quads", 3, "sloping")
    assert measure(cell, imposed).misses(cell)


@pytest.mark.parametrize("flow", ["base flow", "perturbation"])
def test_a_normal_that_is_one_degree_off_misses(flow, monkeypatch):
    cell, angle = Cell(flow, "symmetry", 0.0, "quads", 3, "curved"), np.radians(1)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])

    def turned(mesh, faces, *options):
        nodes, projectors = normal_projectors(mesh, faces, *options)
        return nodes, turn @ projectors @ turn.T

    assert not measure(cell).misses(cell)
    monkeypatch.setattr(boundaries, "normal_projectors", turned)
    assert measure(cell).misses(cell)


@pytest.mark.parametrize(("order", "is_pipe"), [(2, False), (4, False), (3, True)])
def test_the_gain_behind_a_subsonic_inlet_settles_as_the_grid_resolves_the_viscous_length(
    prepared, arrays, order, is_pipe
):
    """That length is about M²/Re. With velocity and temperature alone given, the gain would grow without bound."""
    gains, sides = [], {"top": "symmetry"} if is_pipe else {"bottom": "periodic", "top": "periodic"}
    for spacing in (0.04, 0.008, 0.002):
        flow = prepared(
            flow={"mach": 0.7, "reynolds": 100, "solve": False, "axisymmetric": is_pipe},
            grid={"kind": "rectangle", "x": [0, 1], "dx": [spacing, 0.15], "y": [0, 1], "dy": 0.5, "order": order},
            boundary={"left": "inlet", "right": "farfield", **sides},
        )
        linear = arrays(flow)
        operator, mass, scale = linear["operator"].toarray(), linear["mass"].toarray(), np.sqrt(linear["weight"])
        resolvent = np.linalg.solve(-operator, mass * linear["forcing_map"])
        gains.append(scipy.linalg.svdvals(scale[:, None] * resolvent / scale)[0])
    assert gains == pytest.approx([gains[0]] * 3, rel=0.01)
    inverses = np.linalg.eigvals(np.linalg.solve(operator, mass))  # of the eigenvalues; those of constraints are 0
    assert (inverses[abs(inverses) > 1e-6].real < 0).all()


def test_the_inlet_of_a_viscous_gas_brings_no_sawtooth_into_the_gains(prepared, comm):
    """Those of a sawtooth would rise towards 1/ω as the grid is refined."""

    def gains(spacing):
        grid = {"kind": "rectangle", "order": 3, "x": [0, 0.5], "dx": spacing, "y": [0, 1], "dy": spacing}
        boundary = {"left": "inlet", "bottom": "symmetry", "top": "isothermal-wall"}
        flow = prepared(comm, flow={"reynolds": 3, "mach": 0.6, "profile": "poiseuille"}, grid=grid, boundary=boundary)
        problem = LinearizedFlow(flow, comm).problem(Wavenumbers())
        return resolvent_analysis(problem, omega=[0.7], modes=3, discount_check=False).gain[0]

    assert gains(1 / 32) == pytest.approx(gains(1 / 16), rel=0.1)


def test_the_benchmark_prints_its_table():
    script = Path(__file__).parents[3] / "benchmarks" / "boundary_conditions.py"
    finished = run_python(str(script), "base flow, wall, Mach 0, quads, order 3", timeout=120)
    assert finished.returncode == 0, finished.stderr
    assert finished.stdout.splitlines()[-1] == "3 of 3 cells pass"
