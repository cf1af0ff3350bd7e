"""The discretization in a volume, against manufactured and exact solutions, plane flows, and its own rotation."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from manufactured import Fluid, S, forcing_for, partial, solenoidal
from scipy.spatial.transform import Rotation
from solving import factored
from volume_meshing import SIDES, running_gmsh

from randres_hpc import resolvent_analysis
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.linear.operator import LinearizedFlow
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distance import WallDistance
from randres_hpc.flow.steady.residual import SteadyResidual
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.wavenumbers import Wavenumbers

pytestmark = pytest.mark.filterwarnings("ignore::randres_hpc.RandresWarning")
WALLS = dict.fromkeys(SIDES, "isothermal-wall")
PERIODIC = {"left": "periodic", "right": "periodic"}
CUBE = [0, 1] * 3
TURN = Rotation.from_rotvec([0.4, -0.7, 0.9]).as_matrix()


def leading_gain(flow, **wavenumbers):
    problem = LinearizedFlow(flow, MPI.COMM_SELF).problem(Wavenumbers(**wavenumbers))
    return resolvent_analysis(problem, omega=0.5, modes=1, tol=1e-4, discount_check=False).gain[0, 0]


def bump(at):
    return np.prod(4 * at[:3] * (1 - at[:3]), axis=0)


def stirred(at):
    x, y, z, b = *at[:3], bump(at)
    return np.array([1 + np.sin(x + y - z) / 10, b * (1 - y), b * x / 3, b * np.cos(x + z) / 2, 1 + np.cos(x - y) / 7])


def sound(at):
    x, y, z, b = *at[:3], bump(at)
    shapes = [np.sin(y), np.exp(1j * x), np.cos(x + z), np.sin(x - y) / 4]
    return np.array([np.cos(x + 0.5j * y + z) / 4, *(b * shape for shape in shapes)])


EDDY = solenoidal(lambda at: np.outer([0.1, 0.1, 0.2], bump(at) ** 2), lambda at: 0 * at[0])
WAVE = solenoidal(
    lambda at: np.outer([0.3j, 0.2, 0.3], bump(at) ** 2 * np.exp(1j * (at[0] + at[2]))),
    lambda at: np.cos(at[0] + 0.5j * at[1] + at[2]),
)


def eddy_viscosity(at):
    return 0.03 * (1 + np.sin(at[0] + 2 * at[1] - at[2]))


def eddy_friction(at):
    def stress(at, j):
        return eddy_viscosity(at) * (partial(WAVE, j)(at)[:3] + [partial(WAVE, i)(at)[j] for i in range(3)])

    return sum(partial(lambda at, j=j: stress(at, j), j)(at) for j in range(3)).T


@pytest.mark.parametrize(
    ("kind", "order", "mach", "counts"),
    [("mixed", 2, 0.5, (6, 10)), ("tetra", 3, 0, (3, 5)), ("mixed", 3, 0.5, (3, 5)), ("mixed", 4, 0.5, (2, 3))],
)
def test_design_order_on_curved_and_distorted_cells(prepared, arrays, box_file, kind, order, mach, counts):
    fluid, errors = Fluid(mach, 10.0), []
    base, wave = (stirred, sound) if mach else (EDDY, WAVE)
    for count in counts:
        grid = box_file(CUBE, count, kind, 0.1, order=order)
        flow = prepared(flow={**fluid.settings, "solve": False}, grid=grid, boundary=WALLS)
        points = flow.mesh.points + 0.04 * bump(flow.mesh.points.T)[:, None] * np.sin(3 * flow.mesh.points[:, ::-1] + 1)
        mesh = Mesh(points, flow.mesh.node, flow.mesh.cells, flow.mesh.faces, False)
        at = np.vstack([mesh.positions.T, np.zeros(mesh.size)])
        flow, forcing = replace(flow, mesh=mesh, fields=base(at).T), forcing_for(fluid, base, wave, at)
        if not mach:
            flow = replace(flow, eddy_viscosity=eddy_viscosity(at))
            forcing[:, :3] -= eddy_friction(at)
        linear = arrays(flow)
        with factored(linear["operator"], S, linear["mass"]) as solver:
            error = solver.solve(linear["mass"] @ forcing.reshape(-1, 1)).reshape(forcing.shape) - wave(at).T
        errors.append(np.sqrt((abs(error[:, flow.case.flow.equations.unknowns.velocity]) ** 2).mean()))
    assert np.log(errors[0] / errors[1]) / np.log(counts[1] / counts[0]) > order - 0.5


def test_the_gain_of_a_duct_on_tetrahedra_with_blochs_wavenumber(prepared, box_file):
    grid = box_file([0, 0.6, -1, 1, -1, 1], (3, 4, 4), "tetra", order=4)
    flow = prepared(flow={"reynolds": 100, "mach": 0, "profile": "poiseuille"}, grid=grid, boundary=WALLS | PERIODIC)
    assert leading_gain(flow, kx=1.0) == pytest.approx(12.2347, rel=0.01)  # by a spectral method in the section


def test_the_force_that_drives_a_duct_is_its_drag(prepared, box_file):
    grid = box_file([0, 1, -1, 1, -1, 1], (3, 5, 5), "tetra", order=3)
    driven = {"reynolds": 100, "mach": 0, "bulk_velocity": [0.477041, 0, 0]}
    flow = prepared(flow=driven, grid=grid, boundary=WALLS | PERIODIC)
    assert flow.driving_force[0] == pytest.approx(3.393449 / 100, rel=5e-3)  # from the Fourier series
    assert flow.loads().drag / 2 == pytest.approx(4 * flow.driving_force[0], rel=1e-4)


def turned(turn, u):
    """The table of a velocity along the turned x axis, which is a formula in the turned {x}, {y} and {z}."""
    places = [
        f"({' + '.join(f'{float(part)} * {axis}' for part, axis in zip(own, 'xyz', strict=True))})" for own in turn.T
    ]
    u = u.format(**dict(zip("xyz", places, strict=True)))
    return {name: f"{float(part)} * ({u})" for name, part in zip("uvw", turn[:, 0], strict=True)}


@pytest.mark.parametrize(
    ("mach", "perturbation"), [(0, {}), (0.3, {"left": "dirichlet", "right": "neumann", "front": "antisymmetry"})]
)
def test_gains_and_loads_turn_with_the_case(prepared, box_file, mach, perturbation):
    found = []
    for turn in (np.eye(3), TURN):
        inlet = {"condition": "inlet", **turned(turn, "{y} * (2 - {y}) * (1 + {z}^2)")}
        sides = dict(zip(SIDES, (inlet, "outlet", "isothermal-wall", "symmetry", "symmetry", "farfield"), strict=True))
        flow = prepared(
            flow={"reynolds": 10, "mach": mach, "solve": True, "profile": turned(turn, "1")},
            grid=box_file([0, 2, 0, 1, 0, 1], (3, 2, 2), mapping=lambda points, turn=turn: points @ turn.T, order=3),
            boundary={**sides, "perturbation": perturbation},
        )
        loads = flow.loads()
        found.append([leading_gain(flow), *([loads.drag, loads.lift, loads.side] @ turn)])
    assert found[1] == pytest.approx(found[0], rel=1e-5)


def test_newtons_jacobian_matches_differences_of_the_residual(prepared, box_file):
    sides = dict(zip(SIDES, ("inlet", "outlet", "wall", "symmetry", "moving-wall", "farfield"), strict=True))
    grid = box_file(CUBE, 2, mapping=lambda points: points @ TURN.T, order=3)
    flow = prepared(flow={"reynolds": 20, "mach": 0.3, "solve": False}, grid=grid, boundary=sides)
    gas, random = flow.case.flow.equations, np.random.default_rng(0)
    residual = SteadyResidual(BlockRows(flow.mesh, 0, flow.mesh.size), gas, flow.case.boundary, flow.state)
    state, change = flow.state + 0.05 * random.normal(size=flow.state.shape), random.normal(size=flow.state.shape)
    plus, minus = (residual.at(gas, state + size * change) for size in (1e-6, -1e-6))
    exact = residual.linearized(gas, state) @ change.ravel()
    assert abs(exact - (plus - minus).ravel() / 2e-6).max() < 1e-8 * abs(exact).max()


@pytest.mark.parametrize("extents", [[0, 1, 0, 0.03, 0, 1], [0, 1, 0, 0.03, 0, 0.03]])
def test_still_fluid_is_stable_on_poor_tetrahedra(prepared, arrays, box_file, extents):
    grid, still = box_file(extents, 2, "tetra", 0.3, order=3), {"reynolds": 1, "mach": 0, "profile": {"u": "0"}}
    linear = arrays(prepared(flow=still, grid=grid, boundary=WALLS | {"right": "outlet"}))
    inverses = scipy.linalg.eigvals(np.linalg.solve(linear["operator"].toarray(), linear["mass"].toarray()))
    assert inverses.real.max() < 1e-7 * abs(inverses).max()


def test_a_turbulent_channel_is_that_of_the_plane(prepared):
    driven = {"reynolds": 3000, "mach": 0, "turbulence": "sa", "bulk_velocity": [1, 0, 0]}
    grid = {"kind": "rectangle", "x": [0, 1], "dx": 0.5, "y": [0, 1], "dy": [0.005, 0.15]}
    sides = PERIODIC | {"bottom": "wall", "top": "symmetry"}
    plane, volume = (prepared(flow=driven, grid=grid | z, boundary=sides) for z in ({}, {"z": [0, 2], "dz": 2}))
    assert volume.driving_force == pytest.approx(plane.driving_force, rel=1e-6)
    assert volume.loads().drag == pytest.approx(2 * plane.loads().drag, rel=1e-6)


def test_the_distance_to_walls_of_thin_triangles(prepared, box_file):
    def stretched(points):
        return np.column_stack([points[:, 0], np.tanh(4 * points[:, 1]) / np.tanh(4), points[:, 2]])

    grid = box_file([0, 1, -1, 1, 0, 3], (2, 16, 2), "tetra", 0, stretched)
    mesh = prepared(flow={"reynolds": 1, "mach": 0, "solve": False}, grid=grid, boundary=WALLS).mesh
    places = np.concatenate([mesh.places(elements, points).reshape(-1, 3) for elements, _, points in mesh.batches()])
    exact = np.minimum(places - [0, -1, 0], [1, 1, 3] - places).min(axis=1)
    assert WallDistance(mesh, mesh.faces)(places) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(("outer", "share"), [("wall", 8 / 7), ({"condition": "farfield", "u": 0}, 1), ("symmetry", 0)])
def test_the_torque_on_a_sphere_that_turns_in_another(prepared, tmp_path, outer, share):
    """Stokes flow, in which the torque in an unbounded fluid is 8πμa³Ω."""
    with running_gmsh() as gmsh:
        shapes = gmsh.model.occ
        fluid = shapes.cut([(3, shapes.addSphere(0, 0, 0, 2))], [(3, shapes.addSphere(0, 0, 0, 1))])[0]
        shapes.synchronize()
        gmsh.model.addPhysicalGroup(3, [fluid[0][1]])
        for _, tag in gmsh.model.getEntities(2):
            gmsh.model.addPhysicalGroup(2, [tag], name="body" if shapes.getMass(2, tag) < 20 else "outer")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.6)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / "shell.msh"))
    flow = prepared(
        flow={"reynolds": 0.1, "mach": 0},
        grid={"kind": "mesh", "file": "shell.msh", "order": 3},
        boundary={"body": {"condition": "wall", "u": "-y", "v": "x", "w": 0}, "outer": outer},
    )
    torque = np.divide(flow.loads().torques["body"], -2 * 8 * np.pi / 0.1)
    assert torque == pytest.approx([0, 0, share], abs=0.025 if share else 1e-4)


def test_an_inlet_carries_the_flux_of_a_formula_with_a_jump(prepared, box_file):
    jet = {"condition": "inlet", "u": "where((y - 0.5)^2 + (z - 0.5)^2 < 0.09, 1, 0)"}
    grid = box_file(CUBE, 3, "tetra", order=3)
    flow = prepared(flow={"reynolds": 1, "mach": 0}, grid=grid, boundary=WALLS | {"left": jet, "right": "outlet"})
    faces = flow.mesh.faces[flow.mesh.faces.name == "right"]
    points = flow.mesh.on(faces)
    speed = points.sample(flow.state[flow.mesh.elements[faces.element]])[0][0]
    assert (points.weight * speed).sum() == pytest.approx(0.09 * np.pi, rel=3e-4)


def test_the_inlet_of_a_viscous_gas_has_no_sawtooth_on_tetrahedra(prepared, box_file):
    """The duct is long enough for a gain above 1/ω, which the density in a corner cell with no free velocity nears."""
    gas = {"reynolds": 3, "mach": 0.6, "profile": "poiseuille"}
    plane = {"kind": "rectangle", "x": [0, 2], "dx": 0.06, "y": [0, 1], "dy": 0.06, "order": 3}
    sides = {"left": "inlet", "right": "outlet", "bottom": "symmetry", "top": "isothermal-wall"}
    expected = leading_gain(prepared(flow=gas, grid=plane, boundary=sides))
    grid = box_file([0, 2, 0, 1, 0, 0.25], (12, 8, 1), "tetra", order=3)
    flow = prepared(flow=gas, grid=grid, boundary=sides | {"front": "symmetry", "back": "symmetry"})
    assert leading_gain(flow) == pytest.approx(expected, rel=0.02)
