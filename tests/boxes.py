"""Boxes of tetrahedra, hexahedra, prisms and pyramids, as Gmsh files."""

from itertools import permutations, product

import meshio
import numpy as np

SIDES = ("left", "right", "bottom", "top", "front", "back")
# A cube's corner 4i + 2j + k lies at (i, j, k), and 8 is its centre. Every cut face has the diagonal from its lowest.
_FACES = [(0, 2, 3, 1), (0, 1, 5, 4), (2, 6, 7, 3), (0, 4, 6, 2), (1, 3, 7, 5), (4, 5, 7, 6)]
_CUTS = {
    "hexahedron": {"hexahedron": [(0, 4, 6, 2, 1, 5, 7, 3)]},
    "wedge": {"wedge": [(0, 2, 3, 4, 6, 7), (0, 3, 1, 4, 7, 5)]},
    "tetra": {"tetra": [(0, a, a + b, 7) for a, b in permutations((1, 2, 4), 2)]},
    "pyramid": {"pyramid": [(*face, 8) for face in _FACES]},
    "transition": {"pyramid": [(*face, 8) for face in _FACES[:-1]], "tetra": [(4, 5, 7, 8), (4, 7, 6, 8)]},
}
_SQUARES = {"hexahedron": SIDES, "wedge": SIDES[2:], "tetra": (), "pyramid": SIDES, "transition": {*SIDES} - {"right"}}


def box(path, x, y, z, kind="tetra", jitter=0.0, mapping=None):
    """The [grid] of a mesh on these lines, whose boundaries are `SIDES`.

    The kind "mixed" has hexahedra, pyramids, tetrahedra and prisms, one after another along x. Inner points move by up
    to `jitter` cells, and then `mapping` moves all points [point, (x, y, z)].
    """
    lines, counts = (x, y, z), np.array([len(x), len(y), len(z)]) - 1
    at = np.moveaxis(np.indices(counts + 1), 0, -1).astype(float)
    at[1:-1, 1:-1, 1:-1] += np.random.default_rng(0).uniform(-jitter, jitter, (*(counts - 1), 3))
    points = np.column_stack([np.interp(at[..., k].ravel(), range(len(own)), own) for k, own in enumerate(lines)])
    index = np.indices(counts).reshape(3, -1).T
    cubes = np.ravel_multi_index((index[:, None] + list(product((0, 1), repeat=3))).T, counts + 1).T
    cubes = np.column_stack([cubes, len(points) + np.arange(len(cubes))])
    points = np.vstack([points, points[cubes[:, :8]].mean(axis=1)])
    cuts = np.full(len(cubes), kind)
    if kind == "mixed":
        first = counts[0] // 4
        stages = np.searchsorted([first, first + 1, counts[0] - first], index[:, 0], "right")
        cuts = np.array(["hexahedron", "transition", "tetra", "wedge"])[stages]

    blocks = []
    for cut in np.unique(cuts):
        own, places = cubes[cuts == cut], index[cuts == cut]
        blocks += [(shape, 7, own[:, cells].reshape(-1, len(cells[0]))) for shape, cells in _CUTS[cut].items()]
        for number, (side, face) in enumerate(zip(SIDES, np.array(_FACES)[[0, 5, 1, 2, 3, 4]], strict=True)):
            quads = own[places[:, number // 2] == number % 2 * (counts[number // 2] - 1)][:, face]
            halves = quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
            blocks.append(("quad", number + 1, quads) if side in _SQUARES[cut] else ("triangle", number + 1, halves))
    blocks = [block for block in blocks if len(block[2])]
    tags = [np.full(len(cells), tag) for _, tag, cells in blocks]
    meshio.Mesh(
        mapping(points) if mapping else points,
        [(shape, cells) for shape, _, cells in blocks],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={side: np.array([number + 1, 2]) for number, side in enumerate(SIDES)},
    ).write(path, "gmsh22")
    return {"kind": "mesh", "file": str(path)}


def lines(extents, counts):
    """Even lines between the ends of a box [x0, x1, y0, y1, z0, z1], with these numbers of cells."""
    return [np.linspace(*extents[2 * k : 2 * k + 2], count + 1) for k, count in enumerate(np.broadcast_to(counts, 3))]
