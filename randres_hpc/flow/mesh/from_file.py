"""From what a mesh file holds to a geometry."""

import numpy as np

from randres_hpc.flow.mesh.periodic import seams
from randres_hpc.flow.mesh.tiling import Tiling
from randres_hpc.flow.mesh.unstructured import UnstructuredGeometry
from randres_hpc.formats.meshes.contents import CORNERS, MeshFile, family


def file_geometry(held: MeshFile, periodic: list[str], axisymmetric: bool) -> UnstructuredGeometry:
    corners = [nodes[:, : CORNERS[family(kind)]] for kind, nodes in held.cells.items()]
    tiling = Tiling.of(held.points @ [1, 1j], corners)
    names = np.full(len(tiling.rim), "", object)
    for name, ends in held.edges.items():
        names[np.isin(tiling.rim, [tiling.between(*ends.T), tiling.between(*ends.T[::-1])])] = name
    names = names.astype(str)
    return UnstructuredGeometry(tiling, names, seams(tiling, names, periodic), axisymmetric)
