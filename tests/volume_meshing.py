"""Small meshes in three dimensions, and what tests measure of them."""

from contextlib import contextmanager
from itertools import product

import meshio
import numpy as np
import pytest

from randres_hpc.flow.mesh.connectivity import Resolution
from randres_hpc.flow.mesh.volume.building import volume_geometry
from randres_hpc.reporter import LineReporter

SIDES = ("left", "right", "bottom", "top", "front", "back")
CUBE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
_FACES = [(0, 3, 7, 4), (1, 2, 6, 5), (0, 1, 5, 4), (3, 2, 6, 7), (0, 1, 2, 3), (4, 5, 6, 7)]  # as SIDES
_KUHN = [(0, 1, 2, 6), (0, 2, 3, 6), (0, 3, 7, 6), (0, 7, 4, 6), (0, 4, 5, 6), (0, 5, 1, 6)]


def box(x, y, z, kind="mixed", jitter=0.0, keep=lambda i, j, k: True):
    """(points, cells, faces) on these lines, with the points in a random order and cells of either handedness.

    `kind` is "tetra", "hexahedron", "wedge" or "mixed". Inner points move by up to `jitter` cells.
    """
    lines, random = (x, y, z), np.random.default_rng(0)
    counts = [len(line) for line in lines]
    index, steps = np.arange(np.prod(counts)).reshape(counts), np.indices(counts).astype(float)
    steps[:, 1:-1, 1:-1, 1:-1] += random.uniform(-jitter, jitter, steps[:, 1:-1, 1:-1, 1:-1].shape)
    points = list(np.transpose([np.interp(steps[a].ravel(), range(counts[a]), lines[a]) for a in range(3)]))
    cells, faces = {}, {}
    for place in filter(lambda place: keep(*place), product(*(range(count - 1) for count in counts))):
        corners, split = index[tuple((CUBE + place).T)].tolist(), {"tetra": range(6), "wedge": (4, 5)}.get(kind, ())
        is_odd = kind == "mixed" and (place[0] + place[1]) % 2 == 0
        if kind == "tetra":
            parts = _KUHN
        elif kind == "wedge" or (is_odd and place[2] % 2 == 0):
            parts, split = [(0, 1, 2, 4, 5, 6), (0, 3, 2, 4, 7, 6)], (4, 5)
        elif is_odd:
            points.append(np.mean([points[corner] for corner in corners], axis=0))
            corners, split = [*corners, len(points) - 1], (4, 5)
            parts = [(*part, 8) for side, face in enumerate(_FACES) for part in _halves(face, side in split)]
        else:
            parts = [range(8)]
        for part in parts:
            shape = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron"}[len(part)]
            cells.setdefault(shape, []).append([corners[k] for k in part])
        for side, face in enumerate(_FACES):
            if place[side // 2] == side % 2 * (counts[side // 2] - 2):
                for part in _halves(face, side in split):
                    faces.setdefault(SIDES[side], {}).setdefault(len(part), []).append([corners[k] for k in part])
    number = random.permutation(len(points))
    faces = {name: [number[own] for own in blocks.values()] for name, blocks in faces.items()}
    return np.array(points)[np.argsort(number)], {shape: number[own] for shape, own in cells.items()}, faces


def _halves(face, is_split):
    return [face[:3], (face[0], *face[2:])] if is_split else [face]


def write_volume(path, points, cells, faces):
    """A Gmsh 2.2 file, by meshio."""
    blocks = [({3: "triangle", 4: "quad"}[own.shape[1]], own) for parts in faces.values() for own in parts]
    tags = [np.full(len(own), tag) for tag, parts in enumerate(faces.values(), 1) for own in parts]
    tags += [np.full(len(own), 99) for own in cells.values()]
    names = {name: [tag, 2] for tag, name in enumerate(faces, 1)}
    labels = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.Mesh(points, [*blocks, *cells.items()], cell_data=labels, field_data=names).write(path, "gmsh22")
    return path


def built(points, cells, faces=None, conditions=None, refine=1, degree=1, **options):
    """The mesh, and all that was said of it."""
    said, resolution = [], Resolution(refine, degree)
    geometry = volume_geometry(points, cells, faces or {}, conditions or {}, LineReporter(said.append), **options)
    geometry.report_curves(resolution, LineReporter(said.append))
    return geometry.mesh(resolution), "\n".join(said)


def volume(mesh):
    return sum(batch.points.size.sum() for batch in mesh.batches())


def areas(mesh):
    return {name: mesh.on(mesh.faces[mesh.faces.name == name]).size.sum() for name in np.unique(mesh.faces.name)}


@contextmanager
def running_gmsh():
    gmsh = pytest.importorskip("gmsh")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    finally:
        gmsh.finalize()
