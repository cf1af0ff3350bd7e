"""The `Geometry` of a mesh file: its cells made conforming, its boundaries named, its curved sides kept."""

from collections.abc import Mapping

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.elements.subdivision import reversed_deflections
from randres_hpc.flow.mesh.connectivity import is_same_name
from randres_hpc.flow.mesh.naming import prevailing_names, with_plates
from randres_hpc.flow.mesh.unstructured.boundaries import listing, names_by_position, periodic_pairs
from randres_hpc.flow.mesh.unstructured.curves import fitted_deflections
from randres_hpc.flow.mesh.unstructured.geometry import UnstructuredGeometry
from randres_hpc.flow.mesh.unstructured.half_edges import HalfEdgeMesh
from randres_hpc.flow.mesh.unstructured.joining import coincident, cracks, made_conforming
from randres_hpc.flow.planar import format_box, format_point
from randres_hpc.formats.cells.kinds import CORNERS, shape_of, side_degree
from randres_hpc.formats.meshes.contents import MeshFile
from randres_hpc.reporter import Reporter


def file_geometry(
    contents: MeshFile, conditions: Mapping[str, str], axisymmetric: bool, report: Reporter
) -> UnstructuredGeometry:
    """`conditions` are the case's, by the names of their boundaries."""
    for note in contents.notes:
        report(f"mesh: {note}")
    if contents.is_wedge and not axisymmetric:
        raise InputError("it is a wedge, which stands for an axisymmetric domain: set flow.axisymmetric = true")
    used = [name for name in contents.edges if any(is_same_name(name, key) for key in conditions)]
    macro = HalfEdgeMesh.of(contents.points @ [1, 1j], contents.corners)
    macro, number = made_conforming(macro, _kept_apart(macro, contents, used, report), report)
    macro = macro.on_axis() if axisymmetric else macro
    deflections = _given_deflections(macro, {kind: number[nodes] for kind, nodes in contents.cells.items()})
    if axisymmetric and deflections is not None:
        deflections.imag[macro.boundary[~macro.ends(macro.boundary).imag.any(axis=0)]] = 0
    named = {name: _sides_along(macro, name, number[ends]) for name, ends in contents.edges.items()}
    macro = with_plates(macro, named, used, "edges", report)
    has_file_names = any((macro.twin[sides] < 0).any() for sides in named.values())
    if has_file_names:
        axis = macro.boundary[axisymmetric & ~macro.ends(macro.boundary).imag.any(axis=0)]
        if len(axis := np.setdiff1d(axis, np.concatenate(list(named.values())))):  # a wedge has no face there to name
            report(f"mesh: the {len(axis):,} edges at y = 0 that have no name are named 'axis'")
            named["axis"] = np.append(named.get("axis", axis[:0]), axis)
        names = _boundary_names(macro, named, used, report)
    else:
        names = names_by_position(macro, conditions)
        report(f"mesh: it names no boundary, so they are named by their places: {listing(macro, names)}")
    pairs = periodic_pairs(macro, names, conditions)
    return UnstructuredGeometry(macro, names, pairs, axisymmetric, has_file_names, deflections)


def _kept_apart(macro: HalfEdgeMesh, contents: MeshFile, used: list[str], report: Reporter) -> np.ndarray:
    """The sides that are not to be joined to others: those with a name, and the faces of a plate without one."""
    named = {name: _sides_along(macro, name, ends) for name, ends in contents.edges.items()}
    kept = np.concatenate([macro.boundary[:0], *named.values()])
    closed, _ = coincident(macro, np.intersect1d(kept, macro.boundary))
    for name in (name for name in named if name not in used and np.isin(named[name], closed).any()):
        report(f"mesh: edges of '{name}' lie against others, as a plate's do. To have them joined, remove their name")
    if len(slits := np.setdiff1d(cracks(macro), kept)):
        report(
            f"mesh: the slit of {len(slits) // 2:,} edges in {format_box(macro.ends(slits))} is taken as a "
            "plate. If it is none, merge the nodes of its two faces"
        )
    return np.append(kept, slits)


def _sides_along(macro: HalfEdgeMesh, name: str, ends: np.ndarray) -> np.ndarray:
    sides = np.array([macro.find_sides(*ends.T), macro.find_sides(*ends.T[::-1])])
    if (is_stray := (sides < 0).all(axis=0)).any():
        at = format_point(macro.points[ends[is_stray.argmax()]].mean())
        raise InputError(
            f"'{name}' has an edge at {at} that is the side of no cell: remove that curve from it, or mesh and save "
            "the surface beside it"
        )
    return np.unique(sides[sides >= 0])


def _boundary_names(macro: HalfEdgeMesh, named: dict[str, np.ndarray], used: list[str], report: Reporter) -> np.ndarray:
    names = prevailing_names(macro.boundary, named, used, "edges", report)
    if len(unnamed := macro.boundary[names == ""]):
        at = format_point(macro.middles(unnamed[0]))
        raise InputError(
            f"{len(unnamed):,} edges of its boundary have no name, one at {at}; the "
            f"others are {', '.join(named)}. Name them too, or, if that place is inside the flow, join the cells there"
        )
    return names


def _given_deflections(macro: HalfEdgeMesh, cells: dict[str, np.ndarray]) -> np.ndarray | None:
    """Those of the file's curved cells; None if all its cells are of the first order."""
    degrees = {kind: side_degree(kind) for kind in cells if side_degree(kind) > 1}
    if not degrees:
        return None
    deflections = np.zeros((len(macro.start), max(degrees.values()) - 1), complex)
    for kind, degree in degrees.items():
        nodes, count = cells[kind], CORNERS[shape_of(kind)]
        start, end = nodes[:, :count].ravel(), np.roll(nodes[:, :count], -1, axis=1).ravel()
        between = nodes[:, count : count * degree].reshape(-1, degree - 1)
        fitted = fitted_deflections(macro.points[np.column_stack([start, between, end])])
        for ends, directed in (((start, end), fitted), ((end, start), reversed_deflections(fitted))):
            sides = macro.find_sides(*ends)
            deflections[sides[sides >= 0], : degree - 1] = directed[sides >= 0]
    return deflections
