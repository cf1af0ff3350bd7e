"""What a supersonic boundary of a computed flow hides: a shock that an inlet holds back, or a back pressure."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.checks.finding import Finding, located
from randres_hpc.flow.discretization.conditions import WALLS
from randres_hpc.flow.discretization.open_boundaries import normal_velocity
from randres_hpc.flow.formulas.fields import FieldFormulas
from randres_hpc.flow.mesh.connectivity import Faces
from randres_hpc.flow.shock_settings import oblique_jump

_SHOCK = 1.15  # the pressure ratio across an inlet's cells from which a shock lies in them
_EDGE = 4  # cells around a leading edge, over which its own shock is spread
_OBLIQUE = 0.01  # the sine of the angle from which a slip wall turns the stream
_STATED = 0.01  # the departure from the reference pressure that is taken as meant


def shock_at_inlet(flow: PreparedFlow, faces: Faces, stream: np.ndarray) -> Iterator[Finding]:
    """A shock that would stand further upstream than these faces, whose state is `stream` [variable, face, point]."""
    mesh, equations = flow.mesh, flow.case.flow.equations
    normal, nodes = mesh.on(faces).normal, mesh.elements[faces.element]
    enters_fast = (-normal_velocity(equations, stream, normal) > equations.sound_speed(stream)).all(axis=1)
    if not enters_fast.any():
        return
    # A higher pressure that is stated further in, as behind an incident shock, may reach the inlet's cells.
    given = equations.fields_of(flow.inputs.given_at(mesh, mesh.positions[np.unique(nodes)]))
    stated = max(_pressure(flow, stream).max(), _pressure(flow, equations.as_state(given).T).max())
    rise = _pressure(flow, flow.state[nodes].T).max(axis=0) / stated
    is_shocked, centres = enters_fast & (rise > _SHOCK), mesh.face_points(faces).mean(axis=1)
    if len(edges := _leading_edges(flow, faces)):
        depth = np.ptp(np.einsum("ead,ed->ea", mesh.element_points(faces.element), normal.mean(axis=1)), axis=1)
        is_shocked &= KDTree(edges).query(centres)[0] > _EDGE * depth
    if is_shocked.any():
        places = centres[is_shocked]
        yield Finding(
            f"a shock stands against the inlet '{faces.name[0]}' {located(places)}: the pressure rises "
            f"{rise[is_shocked].max():.3g} times in the first cell. The inlet holds it back, so the flow is wrong from "
            "there on. Move the inlet upstream; in a duct, lower the back pressure or widen the throat",
            places,
        )


def unused_back_pressure(flow: PreparedFlow, faces: Faces, stream: np.ndarray) -> Iterator[Finding]:
    """An outlet that the profile leaves supersonic, though not even a normal shock would reach its pressure."""
    mesh, settings, equations = flow.mesh, flow.case.flow, flow.case.flow.equations
    if not isinstance(settings.profile, FieldFormulas):
        return
    points = mesh.on(faces)
    state = points.sample(flow.state[mesh.elements[faces.element]])[0]
    machs = [normal_velocity(equations, own, points.normal) / equations.sound_speed(own) for own in (stream, state)]
    if not (is_free := np.minimum(*machs) > 1).any():
        return
    stated, found, mach = (
        np.average(values, weights=points.size * is_free)
        for values in (_pressure(flow, stream), _pressure(flow, state), machs[1])
    )
    jump = oblique_jump(mach, settings.gamma, np.pi / 2)
    if abs(stated - 1) > _STATED and stated > found * jump.density * jump.temperature:
        yield Finding(
            f"flow.profile's pressure of {stated:.3g} at the outlet '{faces.name[0]}' is not held, since the profile "
            f"is supersonic there: the flow leaves at a pressure of {found:.3g}. If it is meant as a back pressure, "
            "make the profile's velocity subsonic there",
            mesh.places(faces.element, points)[is_free],
        )


def _pressure(flow: PreparedFlow, state: np.ndarray) -> np.ndarray:
    """Over the reference pressure, for a state [variable, ...]."""
    settings = flow.case.flow
    return 1 + settings.gamma * settings.mach**2 * state[settings.equations.unknowns.pressure]


def _leading_edges(flow: PreparedFlow, inlet: Faces) -> np.ndarray:
    """The points of an inlet at which a wall begins, or a slip wall that turns the stream."""
    mesh, equations = flow.mesh, flow.case.flow.equations
    nodes, edges = mesh.face_nodes(inlet), mesh.face_nodes(mesh.faces[np.isin(flow.base_conditions, WALLS)])
    edges = np.intersect1d(nodes, edges)
    slip = mesh.faces[(flow.base_conditions == "symmetry") & np.isin(mesh.face_nodes(mesh.faces), nodes).any(axis=1)]
    if len(slip.side):
        given = flow.inputs.given_at(mesh, mesh.face_points(slip).mean(axis=1))
        velocity = equations.fields_of(given)[:, equations.unknowns.velocity_in(mesh.axes)]
        across = abs((velocity * mesh.on(slip).normal.mean(axis=1)).sum(axis=1))
        turns = across > _OBLIQUE * np.linalg.norm(velocity, axis=1)
        edges = np.union1d(edges, np.intersect1d(nodes, mesh.face_nodes(slip)[turns]))
    return mesh.positions[edges]
