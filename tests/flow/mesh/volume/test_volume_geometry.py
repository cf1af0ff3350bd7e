"""The nodes, elements and periodic pairs of meshes in three dimensions."""

import pickle

import numpy as np
import pytest
from scipy.spatial import cKDTree
from volume_meshing import SIDES, areas, box, built, volume

from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.connectivity import Resolution
from randres_hpc.flow.mesh.volume.building import volume_geometry
from randres_hpc.reporter import Reporter

LINES = [0, 0.4, 1.1, 2], [0, 0.6, 1], [0, 1, 3]
AREAS = dict(zip(SIDES, (3, 3, 6, 6, 2, 2), strict=True))
PERIODIC = dict.fromkeys(SIDES, "periodic")


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize(("kind", "refine"), [("tetra", 1), ("mixed", 1), ("mixed", 2), ("mixed", 3)])
def test_elements_share_exactly_the_nodes_that_coincide(kind, refine, degree):
    points, cells, faces = box(*LINES, kind, 0.2)
    mesh, said = built(points, cells, faces, refine=refine, degree=degree)
    assert not said
    assert not cKDTree(mesh.positions).query_pairs(1e-9)
    assert np.array_equal(np.unique(mesh.elements), np.arange(mesh.size))
    assert volume(mesh) == pytest.approx(6, rel=1e-12)
    assert areas(mesh) == pytest.approx(AREAS, rel=1e-12)
    sides = [np.sort(own[:, shape.corners[list(side)]]) for shape, own in mesh.cells for side in shape.side_corners]
    counts = np.unique([[*side, 0][:4] for own in sides for side in own + 1], axis=0, return_counts=True)[1]
    assert (counts.max(), (counts == 1).sum()) == (2, len(mesh.faces.name))
    for shape, own in mesh.cells if refine == 1 else ():
        assert mesh.points[own] == pytest.approx(shape.corner_weights @ mesh.points[own[:, shape.corners]], abs=1e-12)


def test_nodes_are_numbered_by_topology_alone():
    lines = np.linspace(0, 1, 6)
    points, cells, faces = box(lines, lines, lines)
    one, _ = built(points, cells, faces, degree=2)
    other, _ = built(points[:, [1, 2, 0]] ** 2 * [1, 40, 0.1], cells, faces, degree=2)
    assert np.array_equal(one.elements, other.elements)


def test_any_even_split_of_the_nodes_is_a_good_partition():
    lines = np.linspace(0, 1, 17)
    mesh, _ = built(*box(lines, lines, lines, "tetra"), degree=2)
    assert (np.diff(mesh.elements.min(axis=1)) >= 0).all()
    # The area of the cuts between boxes of equal volume, each of which crosses a layer of elements.
    for ranks, area in {2: 1, 3: 5 / 3, 5: 2.4, 8: 3, 12: 4}.items():
        owners = mesh.elements * ranks // mesh.size
        assert np.count_nonzero(np.ptp(owners, axis=1)) < 1.8 * area * 6 * 16**2


@pytest.mark.parametrize(("kind", "lines"), [("mixed", LINES), ("tetra", [[0, 2], [0, 0.6, 1], [0, 3]])])
@pytest.mark.parametrize(("refine", "degree"), [(1, 1), (1, 3), (2, 2)])
@pytest.mark.parametrize("pairs", [1, 3])
def test_periodic_images_are_one_node(kind, lines, refine, degree, pairs):
    points, cells, faces = box(*lines, kind, 0.2)
    mesh, _ = built(points, cells, faces, dict.fromkeys(SIDES[-2 * pairs :], "periodic"), refine, degree)
    periods = np.array([2, 1, 3]) * (1 + (np.arange(3) < 3 - pairs))
    assert not cKDTree((mesh.positions + 0.0123) % periods, boxsize=periods).query_pairs(1e-9)
    assert np.sin(np.pi * (mesh.points - mesh.positions[mesh.node]) / periods) == pytest.approx(0, abs=1e-12)
    assert (volume(mesh), set(mesh.faces.name)) == (pytest.approx(6), set(SIDES[: -2 * pairs]))


def test_a_skewed_period_in_six_digits():
    points, cells, faces = box(*LINES, jitter=0.2)
    skewed = np.char.mod("%g", points @ [[1, 0.3, 0.1], [0.2, 1, 0], [0, 0.7, 1]] + 10 / 3).astype(float)
    assert built(skewed, cells, faces, PERIODIC)[0].size == built(points, cells, faces, PERIODIC)[0].size


def test_one_name_for_both_ends():
    points, cells, faces = box(*LINES, jitter=0.2)
    whole = {"ends": faces["left"] + faces["right"], "rest": [own for side in SIDES[2:] for own in faces[side]]}
    mesh, _ = built(points, cells, whole, dict.fromkeys(whole, "periodic"), degree=2)
    assert np.array_equal(mesh.elements, built(points, cells, faces, PERIODIC, degree=2)[0].elements)


def test_sides_that_are_no_periodic_pair():
    points, cells, faces = box(*LINES)
    x, y, z = points.T
    ends = dict.fromkeys(["front", "back"], "periodic")
    for places, conditions, message in [
        (points, {"left": "periodic"}, "no partner"),
        (points, {"inlet": "periodic"}, "no such boundary"),
        (np.transpose([x, y * (1 + 0.01 * z), z]), ends, "none is a shifted copy"),
        (np.transpose([x, (1 + y) * np.cos(z / 3), (1 + y) * np.sin(z / 3)]), ends, "turned by 57.3°"),
    ]:
        with pytest.raises(InputError, match=message):
            built(places, cells, faces, conditions)


def test_other_resolutions():
    geometry = pickle.loads(pickle.dumps(volume_geometry(*box(*LINES), {}, Reporter())))
    assert [geometry.coarser(Resolution(*own)) for own in [(3, 2), (1, 2), (1, 1)]] == [
        Resolution(1, 2),
        Resolution(1, 1),
        None,
    ]
    for factor in geometry.second_grid_factors(Resolution(3, 1)):
        assert volume(geometry.mesh(Resolution(3 * factor, 1))) == pytest.approx(6)
    for refine, message in [(1.5, "whole number"), (1000, "too many"), (1e200, "too many")]:
        with pytest.raises(InputError, match=message):
            geometry.mesh(Resolution(refine, 1))
