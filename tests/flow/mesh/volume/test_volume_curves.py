"""Straight-sided meshes of curved bodies are curved through their nodes."""

import meshio
import numpy as np
import pytest
from volume_meshing import areas, box, built, running_gmsh, volume
from volumes import write_tetrahedra

from randres_hpc.errors import InputError
from randres_hpc.formats.cells import solids
from randres_hpc.formats.loading.meshes import read_mesh_file


def tetrahedra(add, size):
    """(points, cells) of a solid of OpenCASCADE."""
    with running_gmsh() as gmsh:
        add(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.model.mesh.generate(3)
        tags, points, _ = gmsh.model.mesh.getNodes()
        cells = gmsh.model.mesh.getElementsByType(4)[1].astype(int).reshape(-1, 4) - 1
    return points.reshape(-1, 3)[np.argsort(tags)], {"tetra": cells}


def annulus(radii, count, z, kind, turn=2 * np.pi):
    """Prisms have their triangles on the cylinder."""
    points, cells, faces = box(np.linspace(0, turn, count + 1), z, radii, kind)
    angle, z, radius = points.T
    names = {"front": "wall", "back": "far", "bottom": "front", "top": "back"}
    names |= {"left": "low", "right": "high"} if turn < 6 else {}
    faces = {new: faces[old] for old, new in names.items()}
    return np.transpose([radius * np.cos(angle), radius * np.sin(angle), z]), cells, faces


def cone_on_cylinder(occ):
    occ.fuse([(3, occ.addCylinder(-0.6, 0, 0, 0.6, 0, 0, 1))], [(3, occ.addCone(0, 0, 0, 0.6, 0, 0, 1, 0.55))])


@pytest.mark.parametrize(
    ("add", "exact"),
    [
        (lambda occ: occ.addSphere(0, 0, 0, 1), (4 / 3 * np.pi, 4 * np.pi)),
        (lambda occ: occ.addTorus(0, 0, 0, 1.2, 0.6), (2 * np.pi**2 * 1.2 * 0.36, 4 * np.pi**2 * 1.2 * 0.6)),
        (lambda occ: occ.addCylinder(0, 0, 0, 0.6, 0.8, 0, 1), (np.pi, 4 * np.pi)),
    ],
    ids=["sphere", "torus", "cylinder"],
)
def test_volume_and_area_converge_at_a_higher_order(add, exact):
    errors = []
    for size in (0.36, 0.18):
        given = tetrahedra(add, size)
        meshes = [built(*given, degree=degree)[0] for degree in (1, 2)]
        errors.append([abs(np.array([volume(mesh), sum(areas(mesh).values())]) / exact - 1) for mesh in meshes])
    (coarse_straight, coarse), (straight, fine) = errors
    assert (coarse_straight / straight < 5).all() and (coarse / fine > 8).all() and (fine < straight / 30).all()


def test_a_shallow_crease_between_curved_faces_is_kept():
    mesh, _ = built(*tetrahedra(cone_on_cylinder, 0.2), degree=2)
    assert volume(mesh) == pytest.approx(np.pi * 0.6 * (1 + (1 + 0.55 + 0.55**2) / 3), rel=1e-4)


@pytest.mark.parametrize("z", [[0, 1], [0, 0.3, 0.6, 1]])
@pytest.mark.parametrize("kind", ["tetra", "hexahedron"])
def test_ramps_and_chamfers_stay_flat(kind, z):
    points, cells, _ = box(np.arange(13.0), [0, 0.5, 1], z, kind)
    points[:, 1] *= np.interp(points[:, 0], [0, 4, 8, 9, 12], [3, 3, 2.5, 2, 2])
    mesh, said = built(points, cells, degree=2)
    assert "curved" not in said and volume(mesh) == pytest.approx(31.25, rel=1e-12)


@pytest.mark.parametrize(("refine", "degree"), [(1, 2), (1, 3), (2, 1)])
@pytest.mark.parametrize(("kind", "z"), [("wedge", [0, 0.4, 1]), ("hexahedron", [0, 5]), ("hexahedron", [0, 0.1, 0.2])])
def test_thin_layers_follow_a_periodic_cylinder(kind, z, refine, degree):
    radii = np.append(1, 1 + 1e-4 * 3.0 ** np.arange(10))
    ends = dict.fromkeys(["front", "back"], "periodic")
    mesh, said = built(*annulus(radii, 20, z, kind), ends, refine, degree)
    assert "warning" not in said and "curved smoothly through its nodes: far" in said
    wall = mesh.face_points(mesh.faces[mesh.faces.name == "wall"])
    assert np.hypot(wall[..., 0], wall[..., 1]) == pytest.approx(1, abs=3e-4)  # straight faces miss by 1.2e-2
    assert (mesh.points - mesh.positions[mesh.node])[:, :2] == pytest.approx(0, abs=1e-14)
    assert (mesh.points[:, 2].min(), mesh.points[:, 2].max()) == pytest.approx((0, z[-1]), abs=1e-14)


def test_a_half_cylinder_keeps_its_plane_of_symmetry():
    mesh, _ = built(*annulus([1, 1.001, 1.1, 2], 12, [0, 0.5, 1], "hexahedron", np.pi), degree=2)
    assert mesh.face_points(mesh.faces[np.isin(mesh.faces.name, ["low", "high"])])[..., 1] == pytest.approx(
        0, abs=1e-14
    )
    assert areas(mesh)["wall"] == pytest.approx(np.pi, rel=1e-4)


def test_round_outlines_in_a_plane(tmp_path):
    """A disc without thickness, a round inlet in a flat wall, and a square one."""
    with running_gmsh() as gmsh:
        occ = gmsh.model.occ
        parts = {"disc": occ.addDisk(0, 0, 0, 0.6, 0.6), "jet": occ.addDisk(0, 0, -1, 0.6, 0.6)}
        parts["slot"] = occ.addRectangle(-0.5, -0.5, 1, 1, 1)
        _, pieces = occ.fragment([(2, tag) for tag in parts.values()], [(3, occ.addBox(-1, -1, -1, 2, 2, 2))])
        occ.synchronize()
        for name, ((dimension, tag),) in zip([*parts, "fluid"], (own[:1] for own in pieces), strict=True):
            gmsh.model.addPhysicalGroup(dimension, [tag], name=name)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.25)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / "a.msh"))
    held = read_mesh_file(tmp_path / "a.msh")
    mesh, said = built(held.points, held.cells, held.face_corners, {"disc": "wall"}, degree=2)
    found = [areas(mesh)[name] for name in parts]
    assert found == pytest.approx([0.72 * np.pi, 0.36 * np.pi, 1], rel=1e-4)  # polygons miss by 2.6e-2
    assert volume(mesh) == pytest.approx(8, rel=1e-12) and "jet (16 of" in said


def test_cells_that_would_fold_stay_straight():
    mesh, said = built(*annulus([1, 1.001, 2], 16, [0, 0.5, 1], "tetra"), degree=2)
    assert "warning: mesh: 64 faces of a curved boundary keep a straight edge" in said
    assert areas(mesh)["far"] == pytest.approx(4 * np.pi, rel=5e-4)


def test_a_curved_cell_that_is_folded_is_refused():
    points = solids.reference_nodes("tetra10").copy()
    points[4] = 0.5, 0.9, 0.1
    with pytest.raises(InputError, match=r"tangled.*curved sides cross"):
        built(points, {"tetra10": np.arange(10)[None]}, degree=2)
    assert "sides of its curved cells are straight" in built(points, {"tetra10": np.arange(10)[None]})[1]


def test_one_folded_cell_among_many_is_straightened_with_a_warning(tmp_path):
    write_tetrahedra(tmp_path / "box.msh", *[np.linspace(0, 1, 5)] * 3)
    straight = meshio.read(tmp_path / "box.msh")
    weights = solids.basis("tetra", solids.reference_nodes("tetra10"))
    places = (weights @ straight.points[straight.cells[0].data]).reshape(-1, 3)
    points, cells = np.unique(places.round(12), axis=0, return_inverse=True)
    folding = (points == [0.375, 0, 0]).all(axis=1)
    points[:, 2] *= 1 + 0.3 * points[:, 0] ** 2
    points[folding] += 0, 0.2, 0.2
    mesh, said = built(points, {"tetra10": cells.reshape(-1, 10)}, degree=2)
    assert "warning: mesh: 2 of its curved cells would fold" in said
    assert volume(mesh) == pytest.approx(1.1, rel=1e-4)


@pytest.mark.parametrize(("condition", "names"), [("wall", ["outer"]), ("farfield", ["outer", "right"])])
def test_an_unnamed_ball_gets_an_outlet_only_in_a_stream(condition, names):
    mesh, _ = built(*tetrahedra(lambda occ: occ.addSphere(0, 0, 0, 1), 0.5), conditions={"outer": condition})
    assert list(areas(mesh)) == names
