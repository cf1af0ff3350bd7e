"""Small meshes of volumes, as Gmsh files."""

from itertools import permutations

import numpy as np


def write_tetrahedra(path, x, y, z, mapping=None):
    """A box with these grid lines, each cell cut into six tetrahedra. Its boundaries have no names."""
    points = np.stack(np.meshgrid(x, y, z, indexing="ij"), axis=-1)
    index = np.arange(points[..., 0].size).reshape(points.shape[:3])
    strides = np.array(index.strides) // index.itemsize
    paths = [np.cumsum([0, *strides[list(order)]]) for order in permutations(range(3))]
    cells = (index[:-1, :-1, :-1].reshape(-1, 1, 1) + paths).reshape(-1, 4) + 1
    points = points.reshape(-1, 3) if mapping is None else mapping(points.reshape(-1, 3))
    nodes = "".join(f"{k} {a!r} {b!r} {c!r}\n" for k, (a, b, c) in enumerate(points.tolist(), 1))
    elements = "".join(f"{k} 4 2 0 1 {a} {b} {c} {d}\n" for k, (a, b, c, d) in enumerate(cells.tolist(), 1))
    path.write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n{nodes}$EndNodes\n"
        f"$Elements\n{len(cells)}\n{elements}$EndElements\n"
    )
    return path
