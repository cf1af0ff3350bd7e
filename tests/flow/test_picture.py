"""The picture of a base flow."""

from dataclasses import replace

import meshing
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from pictures import colours, crowded_labels

from randres_hpc.flow.picture import base_flow_figure, draw_base_flow
from randres_hpc.flow.volume_picture import volume_figure

FLOW = {"reynolds": 20, "mach": 0}


def test_a_cavity_in_a_long_plate_is_shown_to_its_floor(prepared):
    grid = {"kind": "rectangle", "x": [-20, 0, 1, 30], "dx": [3, 0.05, 0.05, 3], "y": [-1, 0, 10], "dy": [0.2, 0.01, 2]}
    grid["solids"] = [[-20, 0, -1, 0], [1, 30, -1, 0]]
    flow = prepared(flow=FLOW | {"solve": False}, grid=grid, boundary={"bottom": "wall"})
    x, y = flow.mesh.positions.T
    u = np.where(y > 0, np.tanh(5 * y), 0.2 * np.sin(2 * np.pi * -y) * np.sin(np.pi * x))
    figure = base_flow_figure(replace(flow, fields=np.column_stack([u, 1e-4 * u, 0 * u, -1234.5 * u])))
    left, right, bottom, _ = figure.axes[2].axis()
    assert bottom == -1
    assert -4 < left < 0
    assert 1 < right < 5
    assert colours(figure, figure.axes[3], (-0.5, -0.5), (0.5, -0.75), (0.5, 0.3)) == ["grey", "blue", "red"]
    assert not crowded_labels(figure)


def element_edges(figure):
    (lines,) = (drawn for drawn in figure.axes[0].collections if isinstance(drawn, LineCollection))
    return lines.get_segments()


def test_curved_edges_are_drawn_curved(prepared):
    flow = prepared(flow=FLOW | {"solve": False}, grid={"kind": "cylinder", "order": 4, "refine": 0.5})
    radii = np.linalg.norm(element_edges(base_flow_figure(flow)), axis=2)
    on_wall = np.isclose(radii[:, [0, -1]], 0.5).all(axis=1)
    assert 0 < on_wall.sum() < 20  # so few that chords between the nodes would be 0.3 % off
    assert radii[on_wall] == pytest.approx(0.5, rel=5e-4)


def test_each_edge_of_mixed_elements_is_drawn_once(prepared, tmp_path):
    def polar(radius, angle):
        return radius * np.cos(angle), radius * np.sin(angle)

    points, cells, edges = meshing.rectangle(np.linspace(1, 2, 4), np.linspace(0, np.pi / 2, 7), "mixed", mapping=polar)
    meshing.write_gmsh(tmp_path / "bend.msh", points, cells, edges)
    boundary = {"left": "wall", "right": "wall", "top": "inlet", "bottom": "outlet"}
    flow = prepared(flow=FLOW, grid={"kind": "mesh", "file": "bend.msh", "order": 3}, boundary=boundary)
    figure = base_flow_figure(flow)
    assert len(element_edges(figure)) == len(points) + sum(map(len, cells)) - 1  # Euler's formula
    assert colours(figure, figure.axes[0], (0.4, 0.4)) == ["grey"]
    draw_base_flow(flow, tmp_path / "bend.PDF")
    assert (tmp_path / "bend.PDF").read_bytes().startswith(b"%PDF")


def test_a_flow_along_z_is_not_framed_by_the_noise_in_its_plane(prepared):
    grid = {"kind": "rectangle", "x": [0, 1], "dx": 0.05, "y": [0, 1], "dy": 0.05}
    duct = FLOW | {"profile": {"w": "sin(pi * x) * sin(pi * y)"}}
    flow = prepared(flow=duct, grid=grid, boundary=dict.fromkeys(("left", "right", "bottom", "top"), "wall"))
    fields = flow.fields.copy()
    fields[:, 0] = 1e-6 * (np.hypot(*(flow.mesh.positions - 0.9).T) < 0.08)
    figure = base_flow_figure(replace(flow, fields=fields))
    assert {axes.get_title(): axes.axis() for axes in figure.axes}["$w$"] == pytest.approx((0, 1, 0, 1))


@pytest.mark.parametrize("span", [{}, {"z": [0, 1], "dz": 0.5}], ids=["plane", "volume"])
def test_a_fast_gas_shows_its_sonic_line_and_its_steep_density(prepared, span):
    profile = {"u": "0.2 + 0.6 * y", "density": "2 + tanh(20 * (x - 1))", "temperature": 1}
    grid = {"kind": "rectangle", "x": [0, 2], "dx": 0.05, "y": [0, 1], "dy": 0.2} | span
    flow = prepared(flow={"reynolds": 100, "mach": 2, "profile": profile}, grid=grid, boundary={"bottom": "farfield"})
    figure = volume_figure(flow) if span else base_flow_figure(flow)
    panels = {axes.get_title(): axes for axes in reversed(figure.axes)}
    line = panels["Mach number, with the sonic line"].collections[-1].get_paths()[0].vertices
    assert line[:, 1] == pytest.approx(0.5)
    FigureCanvasAgg(figure).draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1, :, 0]
    at_shock, far = panels[r"schlieren, $|\nabla \rho|$"].transData.transform([(1, 0.3), (0.3, 0.3)]).astype(int)
    assert (pixels[at_shock[1], at_shock[0]] < 40, pixels[far[1], far[0]] > 240) == (True, True)
