"""From what a mesh file holds to a geometry."""

from collections.abc import Mapping

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.connectivity import is_same_name
from randres_hpc.flow.mesh.curves import fitted_bends
from randres_hpc.flow.mesh.patterns import reversed_bends
from randres_hpc.flow.mesh.periodic import seams
from randres_hpc.flow.mesh.rim_names import listing, names_by_place
from randres_hpc.flow.mesh.tiling import Tiling, on_axis, place
from randres_hpc.flow.mesh.unstructured import UnstructuredGeometry
from randres_hpc.formats.meshes.contents import CORNERS, MeshFile, family, side_degree
from randres_hpc.reporter import Reporter


def file_geometry(
    held: MeshFile, conditions: Mapping[str, str], axisymmetric: bool, report: Reporter
) -> UnstructuredGeometry:
    """`conditions` are the case's, by the names of their boundaries."""
    for note in held.notes:
        report(f"mesh: {note}")
    points = held.points @ [1, 1j]
    tiling = Tiling.of(on_axis(points) if axisymmetric else points, held.corners)
    bends = _given_bends(tiling, held)
    named = {name: _sides_along(tiling, name, ends) for name, ends in held.edges.items()}
    used = [name for name in named if any(is_same_name(name, key) for key in conditions)]
    tiling = _with_plates(tiling, named, used, report)
    has_own_names = any((tiling.across[sides] < 0).any() for sides in named.values())
    if has_own_names:
        names = _rim_names(tiling, named, used, report)
    else:
        names = names_by_place(tiling)
        report(f"mesh: it names no boundary, so they are named by their places: {listing(tiling, names)}")
    return UnstructuredGeometry(tiling, names, seams(tiling, names, conditions), axisymmetric, has_own_names, bends)


def _sides_along(tiling: Tiling, name: str, ends: np.ndarray) -> np.ndarray:
    sides = np.array([tiling.between(*ends.T), tiling.between(*ends.T[::-1])])
    if (is_stray := (sides < 0).all(axis=0)).any():
        at = place(tiling.points[ends[is_stray.argmax()]].mean())
        raise InputError(
            f"'{name}' has an edge at {at} that is the side of no cell: remove that curve from it, or mesh and save "
            "the surface beside it"
        )
    return np.unique(sides[sides >= 0])


def _with_plates(tiling: Tiling, named: dict[str, np.ndarray], used: list[str], report: Reporter) -> Tiling:
    """Inner edges that the case gives a condition are a plate without thickness, whose faces share no node."""
    inner = {name: own for name, sides in named.items() if len(own := sides[tiling.across[sides] >= 0])}
    plates = [name for name in inner if name in used]
    for name, sides in inner.items():
        role = "are cut open, as a plate with two faces" if name in plates else "have no condition, and play no part"
        report(f"mesh: the {len(sides) // 2:,} inner edges of '{name}' {role}")
    return tiling.slit(np.concatenate([inner[name] for name in plates])) if plates else tiling


def _rim_names(tiling: Tiling, named: dict[str, np.ndarray], used: list[str], report: Reporter) -> np.ndarray:
    """Of an edge's several names, one that the case uses prevails, and then that with the fewest edges."""
    ranked = sorted(named, key=lambda name: (name in used, -len(named[name]), name))
    chosen = np.full(len(tiling.rim), -1)
    for rank, name in enumerate(ranked):
        is_own = np.isin(tiling.rim, named[name])
        for other in (ranked[former] for former in np.unique(chosen[is_own]) if former >= 0):
            if other in used and np.array_equal(named[name], named[other]):
                raise InputError(f"'{name}' and '{other}' are the same edges: keep one of them in [boundary]")
            report(f"mesh: the edges that are both '{other}' and '{name}' count as '{name}'")
        chosen[is_own] = rank
    if len(unnamed := tiling.rim[chosen < 0]):
        raise InputError(
            f"{len(unnamed):,} edges of its boundary have no name, one at {place(tiling.middles(unnamed[0]))}; the "
            f"others are {', '.join(named)}. Name them too, or, if that place is inside the flow, join the cells there"
        )
    return np.array(ranked)[chosen]


def _given_bends(tiling: Tiling, held: MeshFile) -> np.ndarray | None:
    """None if all its cells are of the first order."""
    degrees = {kind: side_degree(kind) for kind in held.cells if side_degree(kind) > 1}
    if not degrees:
        return None
    bends = np.zeros((len(tiling.start), max(degrees.values()) - 1), complex)
    for kind, degree in degrees.items():
        nodes, count = held.cells[kind], CORNERS[family(kind)]
        start, end = nodes[:, :count].ravel(), np.roll(nodes[:, :count], -1, axis=1).ravel()
        between = nodes[:, count : count * degree].reshape(-1, degree - 1)
        fitted = fitted_bends(tiling.points[np.column_stack([start, between, end])])
        for sides, own in ((tiling.between(start, end), fitted), (tiling.between(end, start), reversed_bends(fitted))):
            bends[sides[sides >= 0], : degree - 1] = own[sides >= 0]
    return bends
