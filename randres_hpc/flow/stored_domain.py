"""The `Domain` of a flow: what is stored with its results, for pictures and exports."""

import math
from collections import Counter
from dataclasses import replace
from typing import Protocol

import numpy as np

from randres_hpc.domain import Domain, ModeLayout
from randres_hpc.flow.discretization.conditions import WALLS, outlines
from randres_hpc.flow.discretization.surface import Surface
from randres_hpc.flow.elements.subcells import shortest_diagonals, subcells, subfaces
from randres_hpc.flow.free_streams import free_streams
from randres_hpc.flow.mesh.connectivity import Cells, Faces, Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import own_elements, sharing
from randres_hpc.flow.settings import FlowCase
from randres_hpc.parallel.linalg.routes import in_order

_BATCH_PAIRS = 1 << 18
_TRANSONIC = 0.5  # the Mach number of a stream above which a body may have a supersonic region


class Flow(Protocol):
    """What is read of a `PreparedFlow`, whose module imports this one."""

    @property
    def case(self) -> FlowCase: ...
    @property
    def mesh(self) -> Mesh: ...
    @property
    def fields(self) -> np.ndarray: ...
    @property
    def state(self) -> np.ndarray: ...
    @property
    def conditions(self) -> np.ndarray: ...
    @property
    def base_conditions(self) -> np.ndarray: ...
    @property
    def driving_force(self) -> np.ndarray | None: ...
    @property
    def forced_surface(self) -> Surface | None: ...
    @property
    def measured_surface(self) -> Surface | None: ...


def stored_domain(flow: Flow) -> Domain:
    """Of a mesh in parts it is this rank's slab. Collective on the ranks that share the mesh."""
    mesh, unknowns = flow.mesh, flow.case.flow.equations.perturbed.unknowns
    is_wall = np.isin(flow.base_conditions, WALLS) | (mesh.faces.name == "body")
    nodes = Ownership.of(mesh)
    x, y, *z = np.moveaxis(nodes.point_slab(mesh.points), -1, 0)
    node = nodes.point_slab(mesh.numbers[mesh.node]) if nodes.is_in_parts else mesh.node
    base_flow = {name: nodes.point_slab(values) for name, values in _base_flow(flow).items()}
    domain = Domain(unknowns.names, x, y, node, base_flow, axisymmetric=mesh.axisymmetric, layouts=_mode_layouts(flow))
    if mesh.dimension == 3:
        walls, others = (dict(_named_faces(mesh, mesh.faces[chosen])) for chosen in (is_wall, ~is_wall))
        domain = replace(domain, z=z[0], cells=straight_cells(mesh), node_volume=_node_volumes(mesh)[nodes.own])
        return replace(domain, wall_faces=walls, other_faces=others, is_slab=nodes.is_in_parts)
    domain = replace(domain, walls=outlines(mesh, mesh.faces[is_wall]))
    if mesh.dimension == 1:
        fields = flow.fields[:, : unknowns.count]
        streams = free_streams(mesh.positions[:, 1], fields, flow.conditions, behind_walls=False)
        return replace(domain, degree=mesh.degree, stream_depth=np.min(streams, axis=0) if streams else None)
    return domain if mesh.grid else replace(domain, triangles=mesh.simplices)


def straight_cells(mesh: Mesh) -> dict[str, np.ndarray]:
    """For each kind, the points [cell, corner] of straight cells that fill a volume, in the elements' order.

    Of a mesh in parts they are this rank's slab. Collective on the ranks that share it.
    """
    comm, counts, first = sharing(mesh), Counter[str](), 0
    found: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    is_own, elements = mesh.by_shape(own_elements(mesh)), mesh.by_shape(mesh.element_numbers)
    for block, chosen, numbers, count in zip(mesh.cells, is_own, elements, mesh.whole_counts, strict=True):
        for kind, cells in _straight(mesh, Cells(block.shape, block.points[chosen])).items():
            rows = counts[kind] + (numbers[chosen, None] - first) * cells.shape[1] + np.arange(cells.shape[1])
            found.setdefault(kind, []).append((rows.ravel(), cells.reshape(-1, cells.shape[2])))
            counts[kind] += count * cells.shape[1]
        first += count
    return {kind: in_order(comm, *map(np.concatenate, zip(*own, strict=True))) for kind, own in found.items()}


def _straight(mesh: Mesh, block: Cells) -> dict[str, np.ndarray]:
    """For each kind, [element, cell, corner]: the numbers of the points in the whole mesh."""
    points = mesh.point_numbers.astype(_index_type(mesh))[block.points]
    shape, is_mirrored = block.shape, _is_left_handed(mesh, block)
    found = {kind: points[:, nodes] for kind, nodes in subcells(shape, is_mirrored).items()}
    if len(shape.corner_nodes) == 4:
        diagonals = shortest_diagonals(mesh.points[block.points[:, shape.corner_nodes]])
        for diagonal in (1, 2):
            chosen = diagonals == diagonal
            found["tetra"][chosen] = points[chosen][:, subcells(shape, is_mirrored, diagonal)["tetra"]]
    return found


def straight_faces(mesh: Mesh, faces: Faces) -> np.ndarray:
    """The points [face, 4] of those faces of `straight_cells` that make up these. A triangle repeats its last."""
    found, first = [], 0
    for block in mesh.cells:
        own = faces[(faces.element >= first) & (faces.element < first + len(block.points))]
        nodes = subfaces(block.shape, _is_left_handed(mesh, block))[own.side]
        found.append(block.points[own.element[:, None, None] - first, nodes].reshape(-1, 4))
        first += len(block.points)
    return mesh.point_numbers[np.concatenate(found)].astype(_index_type(mesh))


def _is_left_handed(mesh: Mesh, block: Cells) -> bool:
    """As the extrusion of a clockwise grid is. A mesh's elements are all of one hand."""
    slopes = block.shape.inner_basis[0, 1:] @ mesh.points[block.points[:1]]
    return bool((np.linalg.det(slopes) < 0).any())


def _node_volumes(mesh: Mesh) -> np.ndarray:
    volumes = np.zeros(mesh.size)
    for batch in mesh.batches(pairs=_BATCH_PAIRS):
        np.add.at(volumes, batch.nodes, batch.points.node_weights())
    return volumes


def _index_type(mesh: Mesh) -> type:
    return np.int32 if math.prod(mesh.whole_shape) < 2**31 else np.int64


def _named_faces(mesh: Mesh, faces: Faces) -> tuple[tuple[str, np.ndarray], ...]:
    return tuple((str(name), straight_faces(mesh, faces[faces.name == name])) for name in np.unique(faces.name))


def _base_flow(flow: Flow) -> dict[str, np.ndarray]:
    mesh, equations = flow.mesh, flow.case.flow.equations
    nodal = dict(zip(equations.unknowns.names, flow.fields.T, strict=True)) | equations.derived_fields(flow.state.T)
    if flow.case.flow.mach * equations.speed > _TRANSONIC and mesh.dimension > 1:
        speed = np.linalg.norm(flow.state[:, equations.unknowns.velocity], axis=1)
        nodal["mach"] = speed / equations.sound_speed(flow.state.T)
    if flow.driving_force is not None:
        force = zip("xyz", flow.driving_force, strict=True)
        nodal |= {f"driving_force_{axis}": np.full(mesh.size, value) for axis, value in force if value}
    if mesh.dimension == 1:  # for wall units
        nodal["viscosity"] = equations.viscosity(flow.state.T)
    return {name: mesh.at_points(values[:, None])[..., 0] for name, values in nodal.items()}


def _mode_layouts(flow: Flow) -> dict[str, ModeLayout]:
    case, layouts = flow.case, {}
    unknowns = case.flow.equations.perturbed.unknowns
    if surface := flow.forced_surface:
        places = case.forcing.places(unknowns)
        variables = {name: place for place, name in sorted(places.items()) if place not in unknowns.scalars}
        layouts["forcing"] = ModeLayout(variables, _pieces(surface))
    elif case.forcing.balances:
        layouts["forcing"] = ModeLayout({name: place for place, name in sorted(case.forcing.places(unknowns).items())})
    if (surface := flow.measured_surface) or case.response.stresses:
        variables = {name: place for place, name in sorted(case.response.places(unknowns).items())}
        layouts["response"] = ModeLayout(variables, _pieces(surface) if surface else ())
    return layouts


def _pieces(surface: Surface) -> tuple[tuple[str, np.ndarray], ...]:
    return _named_faces(surface.mesh, surface.faces) if surface.mesh.dimension == 3 else surface.pieces()
