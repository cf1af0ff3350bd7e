"""A mesh's size, extent and boundaries, as `randres inspect` and `randres mesh` print them."""

from typing import Any

import numpy as np

from randres_hpc.formats.cells.kinds import CORNERS, shape_of
from randres_hpc.formats.cells.solids import measure
from randres_hpc.formats.meshes.contents import MeshFile, VolumeFile


def describe_mesh(mesh: MeshFile | VolumeFile) -> dict[str, Any]:
    """Areas and volumes are those of straight cells, unless their keys say otherwise."""
    facts: dict[str, Any] = {"nodes": len(mesh.points), "cells": {kind: len(own) for kind, own in mesh.cells.items()}}
    box = [float(end(axis)) for axis in mesh.points.T for end in (np.min, np.max)]
    if isinstance(mesh, VolumeFile):
        return facts | {"box": box, "boundaries": _face_counts(mesh), "notes": []} | _measures(mesh)
    area = 0.0
    for corners in mesh.corners:
        spokes = (mesh.points[corners[:, 1:]] - mesh.points[corners[:, :1]]) @ [1, 1j]
        area += abs((spokes[:, :-1].conj() * spokes[:, 1:]).imag.sum(axis=1)).sum() / 2
    boundaries = {name: len(edges) for name, edges in mesh.edges.items()}
    facts |= {"area": float(area), "box": box, "boundaries": boundaries, "notes": mesh.notes}
    return facts | (_measures(mesh.layer) if mesh.layer else {})


def _face_counts(mesh: VolumeFile) -> dict[str, int]:
    return {name: sum(map(len, blocks.values())) for name, blocks in mesh.faces.items()}


def _measures(mesh: VolumeFile) -> dict[str, Any]:
    def straight(blocks: dict[str, np.ndarray]) -> float:
        shapes = ((shape_of(kind), nodes) for kind, nodes in blocks.items())
        return sum(measure(mesh.points, shape, nodes[:, : CORNERS[shape]]) for shape, nodes in shapes)

    def curved(blocks: dict[str, np.ndarray]) -> float:
        return sum(measure(mesh.points, *block) for block in blocks.items())

    facts: dict[str, Any] = {"boundary_faces": _face_counts(mesh)}
    for prefix, size in [("", straight), ("curved_", curved)][: 1 + any(kind not in CORNERS for kind in mesh.cells)]:
        facts[f"{prefix}volume"] = size(mesh.cells)
        facts[f"{prefix}boundary_areas"] = {name: size(blocks) for name, blocks in mesh.faces.items()}
    return facts


def mesh_report(mesh: dict[str, Any]) -> list[str]:
    """The result of `describe_mesh`, as lines of text."""
    ranges = zip("xyz", mesh["box"][::2], mesh["box"][1::2], strict=False)
    box = ", ".join(f"{axis} = {low:.6g} to {high:.6g}" for axis, low, high in ranges)
    lines = {
        "nodes": f"{mesh['nodes']:,}",
        "cells": ", ".join(f"{count:,} {kind}" for kind, count in mesh["cells"].items()),
    }
    areas = mesh.get("boundary_areas", {})
    faces = [f"{name} ({mesh['boundary_faces'][name]:,} faces, area {area:.9g})" for name, area in areas.items()]
    if "area" in mesh:
        edges = [f"{name} ({count:,} edges)" for name, count in mesh["boundaries"].items()]
        lines |= {"area": f"{mesh['area']:.9g}, in {box}", "boundaries": ", ".join(edges) or "none is named"}
        if "volume" in mesh:
            lines |= {"volume": f"{mesh['volume']:.9g}", "faces": ", ".join(faces) or "none is named"}
    else:
        lines |= {"volume": f"{mesh['volume']:.9g}, in {box}", "boundaries": ", ".join(faces) or "none is named"}
    if "curved_volume" in mesh:
        curved = [f"area of {name} {area:.9g}" for name, area in mesh["curved_boundary_areas"].items()]
        lines["with its curved sides"] = ", ".join([f"volume {mesh['curved_volume']:.9g}", *curved])
    return [*(f"  {key}: {text}" for key, text in lines.items()), *(f"  note: {note}" for note in mesh["notes"])]
