"""Which boundary condition holds on each face."""

from collections.abc import Iterable, Iterator
from itertools import repeat

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.boundary_settings import BoundarySettings, BoundaryTable, Conditions
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.equations.contract import Equations, Pointwise
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.mesh.connectivity import Faces, Mesh, is_same_name
from randres_hpc.flow.mesh.distance import NO_WALL, WallDistance
from randres_hpc.flow.mesh.settings import Box, within
from randres_hpc.flow.planar import component_labels

DEFAULTS = {"left": "farfield", "right": "outlet", "top": "farfield", "outer": "farfield", "body": "wall"}
WALLS = ("wall", "isothermal-wall", "moving-wall")
MIRRORS = ("symmetry", "antisymmetry", "axis")
INFLOWS = ("inlet", "dirichlet")  # those that fix the velocity of fluid that passes
OPEN = ("farfield", "outlet")
PRESSURE_SETTING = (*OPEN, "neumann", "antisymmetry")
PERTURBATION_ONLY = ("dirichlet", "neumann", "antisymmetry")


def face_conditions(mesh: Mesh, settings: BoundarySettings, perturbation: bool) -> np.ndarray:
    """The name of the condition on each of `mesh.faces`, for the base flow or for its perturbations."""
    faces = mesh.faces
    on_axis = mesh.axisymmetric & (mesh.face_points(faces)[:, :, 1] <= 1e-12 * np.ptp(mesh.positions)).all(axis=1)
    conditions = np.full(len(faces.name), "", "U15")
    for side, condition in () if mesh.has_file_names else DEFAULTS.items():
        conditions[faces.name == side] = condition
    conditions[on_axis] = "axis"
    _assign(conditions, mesh, settings, "boundary")
    if perturbation:
        _assign(conditions, mesh, settings.perturbation, "boundary.perturbation")
    if len(missing := np.unique(faces.name[conditions == ""])):
        keys = f"{', '.join(f'boundary.{name}' for name in missing)} {'is' if len(missing) == 1 else 'are'} missing"
        known = f". The mesh has {_listed(mesh)}" if mesh.has_file_names else ""
        raise InputError(f"{keys}: say whether it is a 'wall', 'symmetry', 'farfield', ...{known}")
    if ((conditions == "axis") & ~on_axis).any():
        side = faces.name[(conditions == "axis") & ~on_axis][0]
        raise InputError(f"boundary.{side} is an axis, which needs flow.axisymmetric = true and that side at y = 0")
    if (on_axis & (conditions != "axis")).any():
        side = faces.name[on_axis & (conditions != "axis")][0]
        raise InputError(f"boundary.{side} lies at radius 0 of an axisymmetric flow: make it 'axis'")
    return conditions


def wall_distances(equations: Equations, rows: BlockRows, conditions: np.ndarray) -> Iterable[Pointwise]:
    """For each batch, the distance [element, point] to the nearest no-slip wall, if the equations need it."""
    if not equations.needs_wall_distance:
        return repeat(NO_WALL)
    distance = WallDistance(rows.mesh, rows.mesh.faces[np.isin(conditions, WALLS)])
    return [distance(rows.mesh.places(elements, points)) for elements, _, points in rows.batches]


def inside(points: np.ndarray, region: Box | Formula) -> np.ndarray:
    """Which of the points lie in a box, or make a comparison true."""
    return region.at(points) != 0 if isinstance(region, Formula) else within(points, region)


def stated_parts(mesh: Mesh, settings: BoundarySettings) -> list[tuple[BoundaryTable, np.ndarray]]:
    """Each table that states values, with a mask of the `mesh.faces` on which it holds."""
    parts: list[tuple[BoundaryTable, np.ndarray]] = []
    for table, chosen in _statements(mesh, settings, "boundary") if settings.with_values else ():
        parts = [*((earlier, faces & ~chosen) for earlier, faces in parts), (table, chosen)]
    return [(table, faces) for table, faces in parts if table.stated and faces.any()]


def _assign(conditions: np.ndarray, mesh: Mesh, settings: Conditions, prefix: str) -> None:
    for table, chosen in _statements(mesh, settings, prefix):
        conditions[chosen] = table.kind


def _statements(mesh: Mesh, settings: Conditions, prefix: str) -> Iterator[tuple[BoundaryTable, np.ndarray]]:
    """Each table with a mask of the faces that it names. A later one overrides an earlier."""
    faces = mesh.faces
    for name, table in settings.tables.items():
        chosen = _named(faces, name)
        if table.condition == "periodic" and not chosen.any():  # the mesh has joined it to its partner
            continue
        if not chosen.any() and (mesh.has_file_names or name != "body" or table.stated):
            raise InputError(f"{prefix}.{name}: this grid has no such boundary, only {_listed(mesh)}")
        yield table, chosen
    for patch in settings.patches:
        chosen, region = _named(faces, patch.side), patch.region
        if isinstance(region, Formula) and not region.is_comparison:
            raise InputError(f'{region.key} = {region} is a number, not true or false: write a comparison, as "x < 0"')
        chosen[chosen] = inside(mesh.anchors(faces[chosen]), region)
        if not chosen.any():
            missing = f"no part of '{patch.side}' lies in {list(region) if isinstance(region, tuple) else region}"
            raise InputError(f"{prefix}.patches: {missing}. The boundaries are {_listed(mesh)}")
        yield patch, chosen


def _named(faces: Faces, name: str) -> np.ndarray:
    return np.isin(faces.name, [own for own in np.unique(faces.name) if is_same_name(own, name)])


def _listed(mesh: Mesh) -> str:
    return ", ".join(np.unique(mesh.faces.name))


def chains(mesh: Mesh, faces: Faces) -> list[Faces]:
    """The faces, grouped into chains that join end to end. In a volume these are patches, in no order."""
    if mesh.dimension == 3:
        nodes = mesh.face_nodes(faces)
        piece = component_labels(mesh.size, nodes[:, :-1], nodes[:, 1:])[nodes[:, 0]]
        return [faces[piece == number] for number in np.unique(piece)]
    ends = np.round(mesh.face_points(faces)[:, [0, -1]] @ [1, 1j] / np.ptp(mesh.positions), 9).tolist()
    starting_at = {start: face for face, (start, _) in enumerate(ends)}
    continued = {stop for _, stop in ends}
    runs = []
    for place in sorted(starting_at, key=lambda start: start in continued):  # open runs first, from their start
        run = []
        while place in starting_at:
            run.append(starting_at.pop(place))
            place = ends[run[-1]][1]
        if run:
            runs.append(faces[np.array(run)])
    return runs


def along(per_face: np.ndarray) -> np.ndarray:
    """Values [face, node along it, ...] of a chain as [point, ...], with each joint once."""
    return np.concatenate([per_face[0, :1], per_face[:, 1:].reshape(-1, *per_face.shape[2:])])


def outlines(mesh: Mesh, faces: Faces) -> tuple[np.ndarray, ...]:
    """The faces as polylines [point, (x, y)]."""
    return tuple(along(mesh.face_points(chain)) for chain in chains(mesh, faces))
