"""Two signs that an artificial boundary is too near, which need no solve.

A body in a stream acts from afar as a source and a vortex. A boundary at which their flow is still felt distorts it,
and changes the speed at the body by about as much. And outside the shear, a wave of the wavenumber k decays as
exp(−ky), so its echo from a boundary at the distance d returns with exp(−2kd).
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.conditions import WALLS, stated_parts
from randres_hpc.flow.domain_error.sides import Side, has_free_body
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.wavenumbers import Wavenumbers

_DISTURBED = 0.015  # of the stream's speed. A cylinder's frequency is then 2 % off
_ECHO = 0.1  # a plate's gain is then 2 % off
_SHEARED = 0.25  # of the peak speed: the least departure from the outer flow that counts as shear
_SAMPLES = 4000  # of the nodes


def domain_risks(
    flow: PreparedFlow, nodes: Ownership, sides: Sequence[Side], omega: float, wavenumbers: Wavenumbers
) -> list[str]:
    """Collective. Neither sign holds at a supersonic boundary, and a line's modes are checked for its length."""
    mesh, equations, risks = flow.mesh, flow.case.flow.equations, {}
    for side in sides if mesh.dimension > 1 else ():
        state = flow.state[mesh.face_nodes(mesh.faces[side.is_on])].T
        if (np.hypot.reduce(state[equations.unknowns.velocity]) > equations.sound_speed(state)).any():
            continue
        if (disturbance := _disturbance(flow, side)) > _DISTURBED:
            risks[side.name] = f"the body disturbs the stream at {side.name} by {100 * disturbance:.2g} %"
        elif side.is_lateral and (echo := _echo(flow, nodes, side, omega, wavenumbers)) > _ECHO:
            kept = f"{100 * echo**0.5:.0f} % of its size"
            risks[side.name] = f"a wave of omega = {omega:.4g} may keep {kept} as far as {side.name}"
    return list(risks.values())


def _disturbance(flow: PreparedFlow, side: Side) -> float:
    """The median departure from the stream along a side, in velocity and pressure. A wake hardly counts in that."""
    mesh, settings = flow.mesh, flow.case.flow
    faces, equations, unknowns = mesh.faces[side.is_on], settings.equations, settings.equations.unknowns
    walls = mesh.face_nodes(mesh.faces[np.isin(flow.base_conditions, WALLS)])
    is_in_stream = settings.steady and settings.profile == "uniform" and settings.file is None
    is_stated = any((is_on & side.is_on).any() for _, is_on in stated_parts(mesh, flow.case.boundary))
    if is_stated or not (is_in_stream and has_free_body(flow)) or np.isin(mesh.face_nodes(faces), walls).any():
        return 0.0
    points = mesh.on(faces)
    stream = equations.as_state(equations.fields_of(flow.inputs.given_at(mesh, mesh.face_centres(faces))))
    departure = points.sample(flow.state[mesh.elements[faces.element]])[0].mean(axis=-1).T - stream
    sizes = np.hypot(np.linalg.norm(departure[:, unknowns.velocity], axis=1), departure[:, unknowns.pressure])
    order = np.argsort(sizes)
    areas = np.cumsum(points.size.sum(axis=1)[order])
    return float(sizes[order][np.searchsorted(areas, areas[-1] / 2)])


def _echo(flow: PreparedFlow, nodes: Ownership, side: Side, omega: float, wavenumbers: Wavenumbers) -> float:
    """exp(−2kd) for the longest wave of this frequency, which the fastest fluid carries."""
    mesh, faces, peak = flow.mesh, flow.mesh.faces[side.is_on], flow.peak_speed
    if not peak:
        return 0.0
    velocity = flow.fields[:, flow.case.flow.equations.unknowns.velocity]
    outer = np.median(velocity[mesh.face_nodes(faces)], axis=(0, 1))
    sampled = np.arange(nodes.own.start, nodes.own.stop)
    sampled = sampled[mesh.numbers[sampled] % (1 + mesh.whole_size // _SAMPLES) == 0]
    sheared = sampled[np.linalg.norm(velocity[sampled] - outer, axis=1) > _SHEARED * peak]
    gaps = cKDTree(mesh.positions[sheared]).query(mesh.face_centres(faces))[0]
    gap = np.median(np.min(nodes.comm.allgather(gaps), axis=0))
    longest = np.pi / np.ptp(mesh.face_points(mesh.faces)[..., 0])
    along = max(abs(omega) / peak, abs(wavenumbers.kx), longest)
    across = wavenumbers.kz / gap if mesh.axisymmetric else wavenumbers.kz
    return float(np.exp(-2 * np.hypot(along, across) * gap))
