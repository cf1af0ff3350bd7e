"""Forcing and stresses on the boundary of a volume, against a Chebyshev code, exact solutions and the plane's gains."""

import numpy as np
import pytest
import scipy.sparse.linalg as sparse_linalg
from chebyshev_channel import channel_gains
from volume_meshing import box, write_volume
from volumes import write_tetrahedra

from randres_hpc import InputError, eigenvalues, resolvent_analysis
from randres_hpc.cli.main import main
from randres_hpc.flow.linear import boundary_forcing
from randres_hpc.flow.linear.operator import LinearizedFlow
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.parallel.linalg.rows import gathered, stacked
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.wavenumbers import Wavenumbers

pytestmark = pytest.mark.filterwarnings("ignore::randres_hpc.RandresWarning")
on_each_shape = pytest.mark.parametrize("shape", ["hexahedra", "tetrahedra"])

WALLS = {"bottom": "isothermal-wall", "top": "isothermal-wall"}
CHANNEL = WALLS | dict.fromkeys(("left", "right", "front", "back"), "periodic")
POISEUILLE = {"reynolds": 30, "mach": 0, "profile": {"u": "1 - y^2"}}
AT_REST = {"reynolds": 20, "mach": 0, "profile": {"u": "0"}}


def table(place, variables):
    return {"variables": list(variables)} | ({} if place == "volume" else {"boundary": place})


def gain(flow, comm, omega, kx=0.0):
    problem = LinearizedFlow(flow, comm).problem(Wavenumbers(kx))
    return resolvent_analysis(problem, omega=omega, modes=1, tol=1e-4, discount_check=False).gain[0, 0]


def response_to(flow, comm, omega, given):
    """C S⁻¹ B g at the nodes, by SciPy's LU, and its squared norm."""
    local = LinearizedFlow(flow, comm).arrays(Wavenumbers())
    made = {name: stacked(comm.allgather(rows)) for name, rows in local.items()}
    source = made["forcing_map"][:, : given.size] @ given.ravel() + 0j
    response = made["response_map"] @ sparse_linalg.spsolve(
        (-1j * omega * made["mass"] - made["operator"]).tocsc(), source
    )
    weight = made["response_weight"]
    weighted = weight * response if weight.ndim == 1 else weight @ response
    return response[: given.size].reshape(given.shape), np.vdot(response, weighted).real


@pytest.fixture
def in_box(prepared, comm, shared_tmp_path):
    """A flow on quadratic elements. `lines` gives (start, stop, elements) along x, y and z."""

    def make(shape, lines, mapping=None, **tables):
        grid = {"kind": "rectangle"} if shape == "hexahedra" else {"kind": "mesh", "file": "box.msh"}
        for axis, (start, stop, count) in zip("xyz", lines, strict=True) if shape == "hexahedra" else ():
            grid |= {axis: [start, stop], f"d{axis}": (stop - start) / count / 2}
        if comm.rank == 0:
            places = (np.linspace(start, stop, count + 1) for start, stop, count in lines)
            write_tetrahedra(shared_tmp_path / "box.msh", *places, mapping)
        comm.Barrier()
        return prepared(comm, shared_tmp_path, grid=grid | {"order": 3}, **tables)

    return make


@pytest.mark.parallel
@on_each_shape
@pytest.mark.parametrize(
    ("forcing", "response", "mach", "error"),
    [
        (("bottom", "v"), ("volume", "uvw"), 0, 3e-3),
        (("volume", "uvw"), ("volume", "p"), 0.5, 5e-4),
        (("volume", "uvw"), ("bottom", "p"), 0.5, 5e-4),
        (("volume", "uvw"), ("bottom", ["shear_x", "shear_z"]), 0, 5e-4),
    ],
)
def test_a_channel_has_the_gain_of_a_chebyshev_code(in_box, comm, shape, forcing, response, mach, error):
    flow = POISEUILLE | {"mach": mach, "viscosity": "constant"}
    maps = {"forcing": table(*forcing), "response": table(*response)}
    flow = in_box(shape, [(0, 0.5, 3), (-1, 1, 12), (0, 1 / 3, 2)], flow=flow, boundary=CHANNEL, **maps)
    expected = channel_gains(30, 1, 0, 0.4, forcing, response, mach, points=32)[0]
    assert gain(flow, comm, 0.4, kx=1) == pytest.approx(expected, rel=error)


def test_a_mesh_of_all_four_shapes_has_that_gain_too(prepared, tmp_path):
    write_volume(
        tmp_path / "box.msh", *box(np.linspace(0, 0.5, 4), np.linspace(-1, 1, 13), [0, 1 / 6, 1 / 3], jitter=0.1)
    )
    maps, grid = (("volume", "uvw"), ("bottom", "p")), {"kind": "mesh", "file": "box.msh", "order": 3}
    flow = prepared(flow=POISEUILLE, grid=grid, boundary=CHANNEL, response=table(*maps[1]))
    assert gain(flow, MPI.COMM_SELF, 0.4, 1) == pytest.approx(
        channel_gains(30, 1, 0, 0.4, *maps, points=32)[0], rel=5e-4
    )


@pytest.mark.parallel
@on_each_shape
def test_blowing_through_two_walls_is_a_uniform_stream_with_a_linear_pressure(in_box, comm, shape):
    """Enclosed, both walls must move alike: v = 1 is left of g = 1 + y, and p = iωy about its mean."""
    tables = {"flow": AT_REST, "boundary": CHANNEL, "forcing": table(["bottom", "top"], "v")}
    flow = in_box(shape, [(0, 1, 2), (-1, 1, 3), (0, 1, 2)], **tables, response=table("top", "p"))
    y = gathered(comm, flow.mesh.positions[Ownership(comm, flow.mesh).own, 1])
    response, energy = response_to(flow, comm, 3, np.outer(1 + y, [0, 1, 0, 0]))
    np.testing.assert_allclose(response, np.outer(y == 1, [0, 0, 0, 3j]), atol=1e-9)
    assert energy == pytest.approx(9)


@pytest.mark.parallel
@pytest.mark.parametrize(("shape", "error"), [("hexahedra", 0.003), ("tetrahedra", 0.01)])
def test_an_inlet_and_a_strip_between_mirrors_have_the_gain_of_the_plane(prepared, in_box, comm, shape, error):
    tables = {"flow": {"reynolds": 20, "mach": 0, "profile": {"u": "4 * y * (1 - y)"}}, "forcing": table("left", "u")}
    tables["response"] = table("bottom", ["shear_x", "p"]) | {"region": "abs(x - 0.44) < 0.17"}
    sides = WALLS | {"left": "inlet", "right": "outlet"}
    grid = {"kind": "rectangle", "x": [0, 1], "dx": 1 / 16, "y": [0, 1], "dy": 1 / 16, "order": 3}
    expected = gain(prepared(grid=grid, boundary=sides, **tables), MPI.COMM_SELF, 1.5)
    sides |= {"front": "symmetry", "back": "symmetry"}
    flow = in_box(shape, [(0, 1, 8), (0, 1, 8), (0, 0.125, 1)], boundary=sides, **tables)
    assert gain(flow, comm, 1.5) == pytest.approx(expected, rel=error)


@pytest.mark.parallel
def test_a_pipe_that_slides_over_a_rod_has_the_exact_shear_all_over_its_curved_wall(in_box, comm):
    """u = ln r / ln 2 between the radii 1 and 2, so the fluid pulls the rod with ν / ln 2."""

    def to_sector(points):
        x, radius, angle = points.T
        return np.column_stack([x, radius * np.cos(angle), radius * np.sin(angle)])

    tables = {"flow": AT_REST, "forcing": table("outer", "u"), "response": table("body", ["shear"])}
    tables["boundary"] = {"left": "periodic", "right": "periodic", "outer": "wall", "body": "wall"}
    tables["boundary"] |= {"bottom": "symmetry", "front": "symmetry"}
    flow = in_box("tetrahedra", [(0, 0.4, 2), (1, 2, 6), (0, np.pi / 2, 8)], to_sector, **tables)
    response, energy = response_to(flow, comm, 0, np.tile([1, 0, 0, 0], (flow.mesh.whole_size, 1)))
    shear, on_rod = 1 / (20 * np.log(2)), flow.mesh.numbers[flow.measured_surface.nodes]
    assert abs(response[on_rod] - [shear, 0, 0, 0]).max() < 0.02 * shear
    assert energy == pytest.approx(shear**2 * 0.4 * np.pi / 2, rel=1e-3)


@pytest.mark.parallel
def test_a_flux_through_too_many_nodes_is_refused(in_box, comm, monkeypatch):
    monkeypatch.setattr(boundary_forcing, "_MOST_WITH_FLUX", 10)
    flow = in_box("hexahedra", [(0, 1, 2)] * 3, flow=AT_REST, boundary=CHANNEL, forcing=table("top", "v"))
    with pytest.raises(InputError, match=r"has 16 that carry one: narrow it with forcing\.region"):
        gain(flow, comm, 1)


def test_eigenmodes_are_exported_though_a_walls_stress_follows_them(tmp_path):
    sizes = "\n".join(f"{axis} = [0, 1]\nd{axis} = 0.25" for axis in "xyz")
    walls = "\n".join(f'{side} = "wall"' for side in CHANNEL)
    (tmp_path / "case.toml").write_text(
        f'[flow]\nreynolds = 20\nmach = 0\nprofile = {{ u = "0" }}\n[grid]\nkind = "rectangle"\n{sizes}\n'
        f'[boundary]\n{walls}\n[response]\nboundary = "top"\nvariables = ["shear"]'
    )
    eigenvalues(tmp_path / "case.toml", near=(0, 0), modes=1, output=tmp_path / "results")
    assert main(["export", str(tmp_path / "results")]) == 0
    assert (tmp_path / "results/export/spectrum.mat").is_file()
