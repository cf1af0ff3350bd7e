"""Checks inside the domain: positive density and temperature, shocks, the scale of the speed, and y⁺ at walls.

They are collective on the ranks that share the mesh.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.checks.finding import Finding, all_places, located
from randres_hpc.flow.discretization.conditions import WALLS
from randres_hpc.flow.elements.quadrature import cofactors_of
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import own_elements, sharing
from randres_hpc.flow.profiles.cess import CESS, ROUND, cess_heights, cess_middle, cess_velocity
from randres_hpc.flow.steady.loads import wall_units
from randres_hpc.parallel.linalg.rows import gathered

HIGHEST_Y_PLUS = 2.5
_AT_REST = 1e-4  # of the typical speed
_USUAL_SPEEDS = (0.1, 10.0)  # of the reference speed
_THIN, _UNVARIED = 4.0, 0.03  # a cell's middle size over its least; the share of the gradient, and of the walls
_FITS_CESS = 1.5  # the greatest ratio of a flow's peak speed to that of Cess's, either way
_SHOCK_RATIO = 1.15  # of pressures: that behind a wedge of 2.5° at Mach 2
_SHOCK_NORMAL_MACH, _SHOCK_RISE = 0.9, 0.01  # in each of its cells; the rise is relative
_SAMPLED_NODES = 20_000
_GOLDEN = (5**0.5 - 1) / 2  # the fractions of its multiples are evenly spread
_CAPTURE = 'remove flow.shocks = "none"'


def state_findings(flow: PreparedFlow) -> Iterator[Finding]:
    yield from thermodynamic_findings(flow.mesh, flow.case.flow.equations, flow.fields)
    yield from _speed(flow)
    yield from _misfit_of_cess(flow)
    yield from _needlessly_thin_cells(flow)
    if len(y_plus := first_wall_units(flow)) and y_plus[0] > HIGHEST_Y_PLUS:
        walls = flow.mesh.faces[np.isin(flow.base_conditions, WALLS)]
        yield Finding(
            f"the first nodes lie at y+ = {y_plus[0]:.2g}, and the model needs them near 1, so the friction and the "
            "gains are unreliable: make the cells at the wall thinner",
            flow.mesh.face_points(walls)[:, 0],
        )


def thermodynamic_findings(mesh: Mesh, equations: Equations, fields: np.ndarray) -> Iterator[Finding]:
    """A density or temperature that is not positive, and shocks that are not captured. `fields` is [node, variable]."""
    if not (gas := equations.gas_fields(fields.T)):
        return
    velocity = fields[:, equations.unknowns.velocity_in(mesh.axes)]
    sound = equations.sound_speed(abs(fields.T))
    nodes, shock, ratio = Ownership.of(mesh), mesh.positions[:0], 1.0
    if not equations.captures_shocks:
        shock, ratio = _strongest_shock(mesh, gas["density"] * gas["temperature"], velocity / sound[:, None])
    for name, values in gas.items():
        if len(places := all_places(mesh, mesh.positions[nodes.own][~(values[nodes.own] > 0)])):
            least = nodes.span(values)[0]
            cause = "The flow is not resolved there: refine the grid, or lower flow.mach"
            if len(shock):
                cause = f"It has a shock {located(shock)}, which is not captured: {_CAPTURE}"
            yield Finding(f"the flow's {name} falls to {least:.3g} {located(places)}. {cause}", places, True)
    if len(shock):
        yield Finding(
            f"the flow has a shock {located(shock)}, across which its pressure rises by a factor of {ratio:.3g}. "
            f"It is not captured, so the flow rings there and its gains cannot be trusted: {_CAPTURE}",
            shock,
        )


def first_wall_units(flow: PreparedFlow) -> np.ndarray:
    """The mean and the greatest y⁺ of the first nodes off the walls of a turbulent flow; else empty."""
    mesh = flow.mesh
    walls = mesh.faces[np.isin(flow.base_conditions, WALLS)]
    if not (flow.case.flow.equations.resolves_sublayer and len(walls.side)):
        return np.zeros(0)
    y_plus = wall_units(mesh, flow.case.flow.equations, flow.state, walls)
    return np.array([np.average(y_plus, weights=mesh.on(walls).size.sum(axis=1)), y_plus.max()])


def is_at_rest(flow: PreparedFlow) -> bool:
    return flow.peak_speed <= _AT_REST * flow.case.flow.equations.speed


def typical_shear(flow: PreparedFlow) -> float:
    """∫ |∇u|² / ∫ |∇u|, which is that of the flow's shear layers however much calm fluid surrounds them."""
    velocity = flow.fields[:, flow.case.flow.equations.unknowns.velocity_in(flow.mesh.axes)]
    gradient, area = _linear_gradients(flow.mesh, sampled_simplices(flow.mesh), velocity)
    size = np.sqrt((gradient**2).sum(axis=(1, 2)))
    squares, sizes = sharing(flow.mesh).allreduce(np.array([area @ size**2, area @ size]))
    return float(squares / max(sizes, 1e-300))


def sampled_simplices(mesh: Mesh) -> np.ndarray:
    """Those of this rank's own elements; in a large volume, of an even sample that does not depend on the ranks."""
    share = _SAMPLED_NODES / mesh.whole_size if mesh.dimension == 3 else 1
    return _simplices_of(mesh, mesh.element_numbers * _GOLDEN % 1 < share)


def _simplices_of(mesh: Mesh, is_chosen: np.ndarray) -> np.ndarray:
    by_shape = mesh.by_shape(is_chosen & own_elements(mesh))
    blocks = [points[own][:, shape.simplices] for (shape, points), own in zip(mesh.cells, by_shape, strict=True)]
    return np.concatenate([block.reshape(-1, mesh.dimension + 1) for block in blocks])


def _speed(flow: PreparedFlow) -> Iterator[Finding]:
    settings, peak, nowhere = flow.case.flow, flow.peak_speed, flow.mesh.positions[:0]
    if is_at_rest(flow):
        cure = "check that the grid lies where the data's fluid moves" if settings.file else "check flow.profile"
        if settings.steady:
            cure = (
                "nothing drives it, neither an inlet, a far field nor a moving wall. Drive a periodic flow with "
                "flow.bulk_velocity = [1, 0, 0] or flow.body_force"
            ) + ", and a duct along z with [0, 0, 1]" * (flow.mesh.dimension < 3)
        yield Finding(f"the flow is at rest, and the gains are those of still fluid: {cure}", nowhere)
    elif settings.body_force and peak >= _USUAL_SPEEDS[1]:
        return  # as it must be in friction units
    elif not _USUAL_SPEEDS[0] < peak < _USUAL_SPEEDS[1] and not flow.inputs.speed_is_stated:
        cure = "check mean.velocity_scale and where the grid lies" if settings.file else "check what drives it"
        yield Finding(
            f"the flow's peak speed is {peak:.3g} reference speeds, at which its Reynolds number is "
            f"{peak * settings.reynolds:.3g}: {cure}. If that is right, "
            f"confirm it with flow.speed = {peak:.2g}",
            nowhere,
        )


def _needlessly_thin_cells(flow: PreparedFlow) -> Iterator[Finding]:
    """Cells that are thin along a wall, where the flow does not vary. A cell's least size bounds its stabilization."""
    mesh, unknowns = flow.mesh, flow.case.flow.equations.unknowns
    walls = mesh.faces[np.isin(flow.base_conditions, WALLS)]
    if mesh.dimension < 3 or not (flow.case.flow.steady and len(walls.side)):
        return
    points = mesh.on(walls)
    state, gradient = points.sample(flow.state[mesh.elements[walls.element]])
    inverse, gradient = points.inverse.mean(axis=1), gradient[:, unknowns.velocity].mean(axis=-1)
    directions, fineness, _ = np.linalg.svd(inverse)
    thinness, across = fineness[:, 0] / fineness[:, 1], np.einsum("ed,die->ie", directions[:, :, 0], gradient)
    is_idle = (thinness > _THIN) & (np.linalg.norm(across, axis=0) < _UNVARIED * np.linalg.norm(gradient, axis=(0, 1)))
    area = points.size.sum(axis=1)
    if (
        area[is_idle].sum() > _UNVARIED * area.sum()
        and np.ptp(state[unknowns.pressure, is_idle]) > flow.peak_speed**2 / 2
    ):
        places = mesh.face_centres(walls[is_idle])
        yield Finding(
            f"the cells at the wall {located(places)} are up to {thinness[is_idle].max():.3g} times thinner along it "
            "than otherwise, in a direction in which the flow does not vary. Such cells let the pressure oscillate, "
            "which spoils the values at single nodes more than gains or total loads: make them thicker, or use a "
            "plane grid",
            places,
        )


def _misfit_of_cess(flow: PreparedFlow) -> Iterator[Finding]:
    """Cess's eddy viscosity in a flow that has other walls or other units than his."""
    settings, mesh = flow.case.flow, flow.mesh
    if settings.eddy_viscosity != CESS or settings.profile == CESS:
        return
    middle = cess_middle(flow.case)
    walls = mesh.positions[np.unique(mesh.face_nodes(mesh.faces[np.isin(flow.base_conditions, WALLS)]))]
    peak = cess_velocity(np.zeros(1), settings.reynolds)[0]
    cure = "Scale the flow so, or give flow.eddy_viscosity as a formula or a field of flow.file"
    if len(inside := walls[abs(cess_heights(flow.case, mesh, walls)) < 1 - (ROUND if mesh.dimension == 3 else 1e-6)]):
        yield Finding(
            f'the eddy viscosity "cess" is that of walls at a distance of 1 from y = {middle:g}, but there is a wall '
            f"{located(inside)}. {cure}",
            inside,
        )
    elif not 1 / _FITS_CESS < flow.peak_speed / peak < _FITS_CESS:
        yield Finding(
            f'the eddy viscosity "cess" takes speeds over the friction velocity and flow.reynolds as Re_tau, which '
            f"means a peak speed near {peak:.3g}, but the flow's is {flow.peak_speed:.3g}. {cure}",
            walls[:0],
        )


def _strongest_shock(mesh: Mesh, pressure: np.ndarray, mach: np.ndarray) -> tuple[np.ndarray, float]:
    """The strongest shock's points and pressure ratio, from the Mach number as a vector [node, (x, y)].

    In a shock the pressure rises along the stream, and the Mach number along the pressure's gradient passes 1 (Lovely
    and Haimes, AIAA 99-3285).
    """
    none = mesh.positions[:0], 1.0
    is_supersonic = np.linalg.norm(mach, axis=1) > 1
    if not (comm := sharing(mesh)).allreduce(is_supersonic.any()):
        return none
    in_elements, floor = pressure[mesh.elements], 1e-3 * Ownership.of(mesh).largest(pressure)
    may_be_steep = np.ptp(in_elements, axis=1) > _SHOCK_RISE * abs(in_elements).min(axis=1)
    simplices = _simplices_of(mesh, may_be_steep & is_supersonic[mesh.elements].any(axis=1))
    simplices = simplices[is_supersonic[mesh.node.ravel()[simplices]].any(axis=1)]
    corners = mesh.node.ravel()[simplices]
    rise = _linear_gradients(mesh, simplices, pressure[:, None])[0][..., 0]
    normal_mach = np.einsum("tcd,td->tc", mach[corners], rise).max(axis=1)
    is_steep = np.ptp(pressure[corners], axis=1) > _SHOCK_RISE * abs(pressure[corners]).max(axis=1)
    corners = corners[is_steep & (normal_mach > _SHOCK_NORMAL_MACH * np.linalg.norm(rise, axis=1))]
    # A shock is a surface, so every rank can have all of it.
    numbers, pressure, places = (gathered(comm, own[corners]) for own in (mesh.numbers, pressure, mesh.positions))
    if not len(numbers):
        return none
    _, first, ends = np.unique(numbers.ravel(), return_index=True, return_inverse=True)
    pressure, places, width = pressure.ravel()[first], places.reshape(-1, mesh.axes)[first], numbers.shape[1]
    links = sparse.coo_matrix((np.ones(len(ends)), (ends[::width].repeat(width), ends)), (len(first),) * 2)
    count, piece = connected_components(links, directed=False)
    high, low = np.zeros(count), np.full(count, np.inf)
    np.maximum.at(high, piece, pressure)
    np.minimum.at(low, piece, np.maximum(pressure, floor))
    strongest = (high / low).argmax()
    ratio = float(high[strongest] / low[strongest])
    return (places[piece == strongest], ratio) if ratio > _SHOCK_RATIO else none


def _linear_gradients(mesh: Mesh, simplices: np.ndarray, nodal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[simplex, axis, variable] of `nodal` [node, variable], and the simplices' sizes up to a common factor."""
    corners, values = mesh.points.reshape(-1, mesh.axes)[simplices], nodal[mesh.node.ravel()[simplices]]
    cofactors, determinant = cofactors_of(np.moveaxis(corners[:, 1:] - corners[:, :1], 0, -1))
    gradient = np.moveaxis(cofactors, -1, 0) @ (values[:, 1:] - values[:, :1])
    return gradient / np.where(determinant, determinant, np.inf)[:, None, None], abs(determinant)
