"""The physical check in three dimensions: the plane's findings, and none on ordinary flows."""

import numpy as np
import pytest
from meshing import rectangle, write_gmsh
from volume_meshing import SIDES

from randres_hpc.flow.checks.summary import check_of

BOX = {"kind": "rectangle", "x": [0, 4], "dx": 0.5, "y": [-1, 1], "dy": 0.125, "z": [0, 0.02], "dz": 0.01, "order": 3}
WATER = {"reynolds": 20, "mach": 0}
CHANNEL, WALLS = {"bottom": "wall", "top": "wall"}, dict.fromkeys(SIDES, "wall")
PERIODIC = {"left": "periodic", "right": "periodic"}
SHOCK = {"u": "1 - 0.2 * tanh(9 * (x - 2))", "density": "1 / (1 - 0.2 * tanh(9 * (x - 2)))", "temperature": 1}
FAULTS = {
    "moves along the no-slip wall 'top'": ({"profile": {"u": "1 - y^2 / 2"}}, {}, CHANNEL),
    "passes through 'front'": ({"profile": {"u": 1, "w": 0.1}}, {}, dict.fromkeys(SIDES[2:], "symmetry")),
    "is sheared at 'top'": ({"profile": {"u": "1 - y^2"}}, {}, {"bottom": "wall"}),
    "is not periodic": ({"profile": {"u": "1 - y^2", "w": "x * (1 - y^2)"}}, {}, CHANNEL | PERIODIC),
    "runs back in": ({"profile": {"u": "y * (1 - y^2)"}}, {}, CHANNEL),
    "leaves by the inlet": ({"profile": {"u": "y^2 - 1"}}, {}, CHANNEL | {"left": "inlet"}),
    "Check u, v and w": ({"profile": {"u": "(1 - y^2) * x^2"}}, {}, CHANNEL),
    "are not parallel to it": ({"profile": "poiseuille"}, {"solids": [[1, 2, -1, 0]]}, CHANNEL),
    "has a shock": ({"profile": SHOCK, "mach": 1.3, "shocks": "none"}, {}, {"bottom": "symmetry"}),
    "peak speed is 30": ({"bulk_velocity": [20, 0, 0]}, {}, CHANNEL | PERIODIC),
    "is at rest": ({}, {}, CHANNEL | PERIODIC),
    "of the stream's flux": ({}, {}, CHANNEL),
    "squeezes the stream": ({}, {}, {"left": "inlet", "bottom": "wall"}),
    "nothing enters by the inlet 'top'": ({}, {}, WALLS | {"top": "inlet", "bottom": "outlet"}),
    "times thinner along it": ({}, {"solids": [[1, 2, -1, 0]]}, CHANNEL | {"left": "inlet"}),
    "it meets no wall": ({}, {}, {"left": "inlet", "bottom": "symmetry"}),
}


@pytest.mark.parametrize("words", FAULTS)
def test_each_fault_is_found_however_thin_the_grid(prepared, words):
    flow, grid, sides = FAULTS[words]
    findings = check_of(prepared(flow=WATER | flow, grid=BOX | grid, boundary=sides)).findings
    (finding,) = (own for own in findings if words in own.message)
    assert finding.places.shape[1] == 3
    assert "along z" not in finding.message


def test_a_duct_and_a_cavity_raise_no_alarm(prepared, box_file):
    grid = box_file([0, 2, -1, 1, -1, 1], 3, "tetra", order=3)
    duct = {"profile": "poiseuille", "solve": True}
    check = check_of(prepared(flow=WATER | duct, grid=grid, boundary=WALLS | {"left": "inlet", "right": "outlet"}))
    inlet = next(row for row in check.boundaries if row.name == "left")
    assert (inlet.inflow, inlet.outflow, check.findings) == (pytest.approx(4 * 0.477041, rel=1e-4), 0, ())
    lid = WALLS | {"top": {"condition": "wall", "u": 1}}
    assert not check_of(prepared(flow=WATER, grid=grid, boundary=lid)).findings


def test_an_extruded_mesh_keeps_the_findings_on_its_plane(prepared, tmp_path):
    points, (cells,), edges = rectangle(np.linspace(0, 1, 3), np.linspace(0, 1, 3))
    edges = {"wall": np.concatenate([own + shift for own in edges.values() for shift in (0, len(points))])}
    path = write_gmsh(
        tmp_path / "two.msh", np.vstack([points, points + 2]), [np.vstack([cells, cells + len(points)])], edges
    )
    grid = {"kind": "mesh", "file": str(path), "z": [0, 1], "dz": 0.5}
    prepared(flow=WATER | {"solve": False}, grid=grid, boundary={"wall": "wall"})
    assert any("in 2 pieces that are not joined" in line for line in prepared.lines)
