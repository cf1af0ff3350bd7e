"""Rows of validate_flows.py for three-dimensional flows. Those on tetrahedra need Gmsh."""

import tempfile
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from flow_bench import Bench, Check, relative
from scipy.interpolate import CubicSpline

from randres_hpc.flow import PreparedFlow
from randres_hpc.formats.loading.meshes import mesh_script
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter

SIDES = ("left", "right", "bottom", "top", "front", "back")
# Schäfer and Turek's channel, up to its plane of symmetry. The two points are those of their pressure difference.
CHANNEL = """
SetFactory("OpenCASCADE");
Point(1) = {0.5, 0.2, 0}; Point(2) = {0.45, 0.2, 0}; Point(3) = {0.55, 0.2, 0};
Point(4) = {0.5, 0.25, 0}; Point(5) = {0.5, 0.15, 0};
Circle(1) = {2, 1, 4}; Circle(2) = {4, 1, 3}; Circle(3) = {3, 1, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Rectangle(2) = {0, 0, 0, 2.5, 0.41};
BooleanDifference(3) = {Surface{2}; Delete;}{Surface{1}; Delete;};
Extrude {0, 0, 0.205} {Surface{3};}
cylinder() = Surface In BoundingBox{0.4, 0.1, -1, 0.6, 0.3, 1};
inflow() = Surface In BoundingBox{-1, -1, -1, 0.01, 1, 1};
outflow() = Surface In BoundingBox{2.49, -1, -1, 3, 1, 1};
mirror() = Surface In BoundingBox{-1, -1, 0.2, 3, 1, 1};
walls() = Surface{:};
walls() -= {cylinder(), inflow(), outflow(), mirror()};
Physical Surface("cylinder") = cylinder(); Physical Surface("inflow") = inflow();
Physical Surface("outflow") = outflow(); Physical Surface("mirror") = mirror(); Physical Surface("walls") = walls();
Physical Volume("fluid") = Volume{:};
Field[1] = MathEval;
Field[1].F = "Min(0.012 + 0.2 * (Sqrt((x - 0.5)^2 + (y - 0.2)^2) - 0.05), 0.06)";
Background Field = 1;
Mesh.MeshSizeFactor = size;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;
"""


def meshed(script: str, path: Path) -> Path:
    """The mesh of a Gmsh script, which is made only if it is not there."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as folder:
            (written := Path(folder, "mesh.geo")).write_text(script, encoding="utf-8")
            mesh_script(written, path, Reporter())
    return path


def sphere_mesh(folder: Path, size: float, quarter: bool) -> Path:
    """That of the example, with `size` times its cells."""
    script = (resources.files("randres_hpc") / "cases" / "sphere.geo").read_text(encoding="utf-8")
    script = script.replace("size = 1;", f"size = {size};").replace("quarter = 0;", f"quarter = {quarter:d};")
    return meshed(script, folder / f"{'quarter-' * quarter}sphere-{size:g}.msh")


def quarter_sphere(bench: Bench, reynolds: float) -> PreparedFlow:
    """Its perturbations are those with m = 1, and the higher odd ones."""
    file = on_root(bench.comm, lambda: sphere_mesh(bench.folder, 1.5 if bench.coarse else 0.55, quarter=True))
    boundary: dict[str, Any] = dict.fromkeys(("side", "mirror_y", "mirror_z"), "symmetry")
    boundary |= {"sphere": "wall", "inflow": "inlet", "outflow": "outlet", "perturbation": {"mirror_z": "antisymmetry"}}
    grid = {"kind": "mesh", "file": file, "order": 3}
    return bench.flow(1, flow={"reynolds": reynolds, "mach": 0}, grid=grid, boundary=boundary)


def sphere_drag(reynolds: float, reference: float, bench: Bench) -> list[Check]:
    flow = quarter_sphere(bench, reynolds)
    drag = on_root(bench.comm, flow.loads).drag
    return [relative("C_d", 4 * drag / (np.pi / 4), reference, 0.01)]


def sphere_onset(bench: Bench) -> list[Check]:
    below, above = (bench.eigenvalues(quarter_sphere(bench, reynolds), (0.05, 0))[0].imag for reynolds in (200, 220))
    return [relative("onset, Re", 200 + 20 * below / (below - above), 212.6, 0.02)]


def schafer_turek(bench: Bench) -> list[Check]:
    """Their case 3D-1Z, in its own units: the mean inflow is 0.2, and the diameter 0.1."""
    size = 2.2 if bench.coarse else 0.8
    file = on_root(bench.comm, lambda: meshed(f"size = {size};{CHANNEL}", bench.folder / f"channel-{size}.msh"))
    inflow = {"condition": "inlet", "u": "7.2 * y * z * (0.41 - y) * (0.41 - z) / 0.41^4"}
    boundary = {"inflow": inflow, "outflow": "outlet", "mirror": "symmetry", "walls": "wall", "cylinder": "wall"}
    grid = {"kind": "mesh", "file": file, "order": 3}
    flow = bench.flow(1, flow={"reynolds": 1000, "mach": 0, "speed": 0.45}, grid=grid, boundary=boundary)

    # Both points lie on the cylinder, which is in every rank's part.
    distances = np.linalg.norm(flow.mesh.positions[:, None] - [[0.45, 0.2, 0.205], [0.55, 0.2, 0.205]], axis=-1)
    front, rear = flow.fields[distances.argmin(axis=0), 3]
    drag, difference = 2 * flow.loads().walls["cylinder"]["drag"] / (0.2**2 * 0.1 * 0.41), front - rear
    return [relative("c_D", drag, 6.18533, 0.01), relative("Δp", difference, 0.1710, 0.02)]


def cubic_cavity(bench: Bench) -> list[Check]:
    """Half of the cube at Re = 1000, against the extrema of Albensoeder and Kuhlmann (2005) on its centre lines."""
    across = {"x": [-0.5, 0, 0.5], "dx": [0.005, 0.04, 0.012], "y": [-0.5, 0, 0.5], "dy": [0.005, 0.04, 0.005]}
    grid = {"kind": "rectangle", "order": 3, **across, "z": [-0.5, 0], "dz": [0.01, 0.05]}
    boundary = dict.fromkeys(SIDES, "wall") | {"left": {"condition": "wall", "v": 1}, "back": "symmetry"}
    flow = bench.flow(0.5, flow={"reynolds": 1000, "mach": 0}, grid=grid, boundary=boundary)

    def along(axis: int, component: int) -> np.ndarray:
        # Both lines lie in the plane of symmetry, which is in every rank's part.
        nodes = np.flatnonzero(abs(np.delete(flow.mesh.positions, axis, axis=1)).max(axis=1) < 1e-9)
        nodes = nodes[np.argsort(flow.mesh.positions[nodes, axis])]
        return CubicSpline(flow.mesh.positions[nodes, axis], flow.fields[nodes, component])(np.linspace(-0.5, 0.5, 999))

    v, u = along(0, 1), along(1, 0)
    found = {"least v": (v.min(), -0.2803833), "most u": (u.max(), 0.4350186), "least u": (u.min(), -0.2466511)}
    return [relative(name, value, reference, 0.02) for name, (value, reference) in found.items()]


def duct(reynolds: float, spacing: float, eigenvalue: complex, gains: list[float], bench: Bench) -> list[Check]:
    """A square duct of unit peak speed: the Bloch wave k_x = 1 of a short piece. `eigenvalue` is ω + i·growth."""
    stations, sizes = [-1, 0, 1], [spacing / 2, spacing, spacing / 2]
    grid = {"kind": "rectangle", "order": 3, "x": [0, 0.6], "dx": 0.1 * (0.6 if bench.coarse else 1)}
    grid |= {"y": stations, "dy": sizes, "z": stations, "dz": sizes}
    boundary = dict.fromkeys(SIDES, "wall") | dict.fromkeys(("left", "right"), "periodic")
    water = {"reynolds": reynolds, "mach": 0, "bulk_velocity": [0.477041, 0, 0]}
    flow = bench.flow(0.6, flow=water, grid=grid, boundary=boundary)
    assert flow.driving_force is not None
    (found,) = bench.eigenvalues(flow, (eigenvalue.imag + 0.005, eigenvalue.real), kx=1)
    first, _, third = bench.gains(flow, 0.5, modes=3, kx=1)
    return [
        relative("−Re dp/dx", reynolds * flow.driving_force[0], 3.393449, 0.001),
        relative("growth rate", found.imag, eigenvalue.imag, 0.01),
        relative("ω", found.real, eigenvalue.real, 0.001),
        relative("σ₁", first, gains[0], 0.01),
        relative("σ₃", third, gains[1], 0.01),
    ]


def extruded_cylinder(bench: Bench) -> list[Check]:
    """A span of 2π/k has the plane flow's gain at k_z = 0, and twice that at k_z = k."""
    plane = {"kind": "cylinder", "order": 3, "spacing": 0.25, "wake": 6, "radius": 20}
    tables = {"flow": {"reynolds": 40, "mach": 0}, "sponge": {"outside": [-10, 10, -10, 10]}}
    flow = bench.flow(0.5, grid=plane, **tables)
    uniform, wavy = (bench.gains(flow, 0.7, kz)[0] for kz in (0, 0.5))
    flow = bench.flow(0.5, grid=plane | {"z": [0, 4 * np.pi], "dz": np.pi / (6 if bench.coarse else 3)}, **tables)
    first, second, third = bench.gains(flow, 0.7, modes=3)
    found = {"σ₁": (first, uniform), "σ₂": (second, wavy), "σ₃": (third, wavy)}
    return [relative(name, value, reference, 0.01) for name, (value, reference) in found.items()]


ROWS = {
    "extruded-cylinder": extruded_cylinder,
    "sphere-100": partial(sphere_drag, 100, 1.0885),
    "sphere-200": partial(sphere_drag, 200, 0.7709),
    "sphere-onset": sphere_onset,
    "schafer-turek": schafer_turek,
    "cubic-cavity": cubic_cavity,
    "duct-3d-100": partial(duct, 100, 0.12, 0.594176 - 0.140500j, [12.2347, 8.68243]),
    "duct-3d-1000": partial(duct, 1000, 0.05, 0.858880 - 0.065261j, [138.66, 119.55]),
}
