"""Files of meshes in three dimensions, against Gmsh's and VTK's own cells."""

import csv
import gzip
import json

import meshio
import numpy as np
import pytest
from meshing import vtk_places
from volume_meshing import areas, box, built, running_gmsh, volume, write_volume

from randres_hpc.cli.main import main
from randres_hpc.errors import InputError
from randres_hpc.formats.cells import solids
from randres_hpc.formats.cells.kinds import CORNERS, VOLUMES, shape_of, side_degree
from randres_hpc.formats.loading.meshes import read_mesh_file
from randres_hpc.formats.meshes.description import describe_mesh

LINES = [0, 0.5, 1], [0, 0.4, 1], [0, 0.7, 1]
BENT_VOLUME, BENT_LEFT = 1.2, (0.4 * np.sqrt(1.16) + np.arcsinh(0.4)) / 0.8


def bent(points):
    """A quadratic map of the unit cube."""
    x, y, z = points.T
    return np.transpose([x + 0.2 * z**2, y * (1 + 0.4 * x), z])


def loaded(path, **resolution):
    held = read_mesh_file(path)
    return built(held.points, held.cells, held.face_corners, **resolution)[0]


def saved_by_gmsh(path, order, kind="mixed", **options):
    """The bent cube, in cells of this order. All its cells are affine before they are bent."""
    points, cells, faces = box(*LINES, kind)
    write_volume(path.with_name("straight.msh"), points, cells, faces)
    with running_gmsh() as gmsh:
        gmsh.open(str(path.with_name("straight.msh")))
        for key, value in ({"SecondOrderLinear": 1} | options).items():
            gmsh.option.setNumber(f"Mesh.{key}", value)
        gmsh.model.mesh.setOrder(order)
        tags, places, _ = gmsh.model.mesh.getNodes()
        for tag, place in zip(tags, bent(places.reshape(-1, 3)) if order > 1 else (), strict=False):
            gmsh.model.mesh.setNode(tag, place, [])
        gmsh.write(str(path))
    return path


def require_bent_cube(path, rel=1e-9):
    """Every node must lie where the map puts that of the straight cell."""
    held = read_mesh_file(path)
    x, y, z = held.points.T
    straight = np.transpose([x - 0.2 * z**2, y / (1 + 0.4 * (x - 0.2 * z**2)), z])
    for kind, nodes in [*held.cells.items(), *(block for own in held.faces.values() for block in own.items())]:
        weights = solids.basis(shape_of(kind), solids.reference_nodes(kind))
        assert straight[nodes] == pytest.approx(weights @ straight[nodes[:, : weights.shape[1]]], abs=rel)
    assert describe_mesh(held)["curved_volume"] == pytest.approx(BENT_VOLUME, rel=rel)
    return held


def test_public_meshes(shared):
    with (shared / "data/meshes3d/expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        held = read_mesh_file(shared / "data/meshes3d" / row["file"])
        found = describe_mesh(held)
        listed = {
            key: {name: float(value) for name, value in (pair.split(":") for pair in row[key].split(";") if pair)}
            for key in ("cells", "boundary_faces", "boundary_areas", "curved_boundary_areas")
        }
        assert found["nodes"] == int(row["nodes"])
        for key, values in listed.items():
            assert found.get(key, {}) == pytest.approx(values, rel=1e-8)
        degree = max(map(side_degree, held.cells))
        for prefix, own in {1: ("", 1), degree: ("curved_" * (degree > 1), degree)}.values():
            mesh, _ = built(held.points, held.cells, held.face_corners, degree=own)
            assert found[f"{prefix}volume"] == pytest.approx(float(row[f"{prefix}volume"]), rel=1e-9)
            assert volume(mesh) == pytest.approx(found[f"{prefix}volume"], rel=1e-8)
            assert len(mesh.faces.name) == int(row["rim_faces"])
            named = listed[f"{prefix}boundary_areas"]
            assert {name: area for name, area in areas(mesh).items() if name in named} == pytest.approx(named, rel=1e-6)


@pytest.mark.parametrize(
    ("order", "incomplete", "version", "binary"),
    [(2, 0, 2.2, 0), (2, 1, 4.1, 1), (3, 0, 4.1, 0), (3, 1, 2.2, 1), (4, 0, 4.1, 1), (5, 0, 2.2, 1)],
)
def test_curved_cells_of_gmsh(tmp_path, order, incomplete, version, binary):
    path = tmp_path / "a.msh"
    saved_by_gmsh(path, order, SecondOrderIncomplete=incomplete, MshFileVersion=version, Binary=binary)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert set(map(shape_of, require_bent_cube(path).cells)) == set(VOLUMES)
    mesh = loaded(path, refine=1 + order % 2, degree=2 + incomplete)
    assert (volume(mesh), areas(mesh)["left"]) == pytest.approx((BENT_VOLUME, BENT_LEFT), rel=1e-8)


@pytest.mark.parametrize("name", ["a.su2", "a.mesh", "a.vtk", "a.bdf", "a.inp"])
def test_the_other_formats_of_gmsh(tmp_path, name):
    kind = {"a.inp": "wedge", "a.mesh": "hexahedron"}.get(name, "mixed")  # as far as both programs go
    mesh = loaded(saved_by_gmsh(tmp_path / name, 1, kind, SaveElementTagType=2))
    assert (volume(mesh), sorted(areas(mesh).values())) == (pytest.approx(1), pytest.approx([1] * 6))


@pytest.mark.parametrize(("name", "kind", "incomplete"), [("a.mesh", "tetra", 0), ("a.vtk", "mixed", 1)])
def test_curved_cells_in_the_other_formats_of_gmsh(tmp_path, name, kind, incomplete):
    require_bent_cube(saved_by_gmsh(tmp_path / name, 2, kind, SecondOrderIncomplete=incomplete))


def test_all_the_shapes_of_medit(tmp_path):
    points, cells, _ = box(*LINES)
    meshio.Mesh(points, cells).write(tmp_path / "a.mesh")
    assert volume(loaded(tmp_path / "a.mesh")) == pytest.approx(1)


@pytest.mark.parametrize("name", ["a.xdmf", "a.med", "a.vtu"])
def test_curved_cells_of_meshio(tmp_path, name):
    mesh = meshio.read(saved_by_gmsh(tmp_path / "a.msh", 2, "tetra", MshFileVersion=2.2), "gmsh")
    meshio.Mesh(mesh.points, {"tetra10": mesh.get_cells_type("tetra10")}).write(tmp_path / name)
    require_bent_cube(tmp_path / name)


@pytest.mark.parametrize(("code", "count"), [(29, 27), (32, 18), (71, 20), (71, 56), (72, 64), (73, 40), (73, 75)])
def test_lagrange_cells_of_vtk(tmp_path, code, count):
    places = bent(vtk_places(code, count if code > 70 else None))
    lines = ["# vtk DataFile Version 2.0", "cell", "ASCII", "DATASET UNSTRUCTURED_GRID", f"POINTS {count} double"]
    lines += [*places.ravel().tolist(), f"CELLS 1 {count + 1}", count, *range(count), "CELL_TYPES 1", code]
    (tmp_path / "a.vtk").write_text("\n".join(map(str, lines)))
    held = read_mesh_file(tmp_path / "a.vtk")
    ((kind, (nodes,)),) = held.cells.items()
    assert held.points[nodes] == pytest.approx(bent(solids.reference_nodes(kind)), abs=1e-6)


def test_a_cell_in_two_groups_counts_once(tmp_path):
    points, cells, _ = box(*LINES, "tetra")
    tags = [np.full(48, 1), np.full(48, 2)]
    blocks = [("tetra", cells["tetra"]), ("tetra", cells["tetra"][::-1])]
    labels = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.Mesh(points, blocks, cell_data=labels).write(tmp_path / "a.msh", "gmsh22")
    assert volume(loaded(tmp_path / "a.msh")) == pytest.approx(1)


def test_a_surface_without_its_volume(tmp_path):
    points, _, faces = box(*LINES)
    with pytest.raises(InputError, match="add a Physical Volume"):
        read_mesh_file(write_volume(tmp_path / "a.msh", points, {}, faces))


@pytest.mark.parametrize("ending", ["", "Mesh 2;", "Mesh 3;", "Mesh.ElementOrder = 2;"])
def test_a_script_is_meshed_and_inspected(tmp_path, capsys, ending):
    pytest.importorskip("gmsh")
    script = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 2, 3}; Mesh.MeshSizeMin = 1;'
    (tmp_path / "a.geo").write_text(
        f'{script} Physical Surface("inlet") = {{1}}; Physical Volume(1) = {{1}}; {ending}\n'
    )
    assert main(["mesh", str(tmp_path / "a.geo")]) == 0
    printed = capsys.readouterr().out
    assert "volume: 6, in x = 0 to 1, y = 0 to 2, z = 0 to 3" in printed and "faces, area 6)" in printed
    assert main(["inspect", "--json", str(tmp_path / "a.msh")]) == 0
    found = json.loads(capsys.readouterr().out)["mesh"]
    assert found["boundary_areas"] == pytest.approx({"inlet": 6})
    assert all((kind in CORNERS) != ("Order" in ending) for kind in found["cells"])
