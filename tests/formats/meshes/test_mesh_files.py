import csv
import gzip
import json

import meshio
import numpy as np
import pytest
from meshing import rectangle, write_gmsh

from randres_hpc.cli.main import main
from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.connectivity import Resolution
from randres_hpc.flow.mesh.unstructured.from_file import file_geometry
from randres_hpc.formats.io.input_file import InputFile
from randres_hpc.formats.loading.meshes import read_mesh_file
from randres_hpc.formats.meshes.description import describe_mesh
from randres_hpc.formats.registry import files_linked_by
from randres_hpc.reporter import Reporter

X, Y = np.linspace(0, 2, 5), np.linspace(0, 1, 4)
SIDES = {"left": 3, "right": 3, "bottom": 4, "top": 4}
SCRIPT = """
Point(1) = {0, 0, 0, 0.4}; Point(2) = {1, 0, 0, 0.4}; Point(3) = {0, 1, 0, 0.4};
Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1}; Transfinite Curve{1:3} = 5;
Curve Loop(1) = {1:3}; Plane Surface(1) = {1};
Physical Curve("an arc") = {2}; Physical Curve(7) = {1, 3}; Physical Surface("a") = {1}; Physical Surface("b") = {1};
"""


def su2_text(points, cells, edges):
    rows = [f"{5 if len(row) == 3 else 9} " + " ".join(map(str, row)) for block in cells for row in block]
    lines = ["% a mesh", "NDIME= 2", f"NELEM= {len(rows)}", *(f"{row} {k}" for k, row in enumerate(rows))]
    lines += [f"NPOIN= {len(points)}", *(f"{x}\t{y}" for x, y in points.tolist()), f"NMARK= {len(edges)}"]
    for name, ends in edges.items():
        lines += [f"MARKER_TAG= {name}", f"MARKER_ELEMS= {len(ends)}", *(f"3 {a} {b}" for a, b in ends)]
    return "\n".join(lines) + "\n"


def freefem_text(points, cells, edges):
    lines = [f"{len(points)} {len(cells[0])} {sum(map(len, edges.values()))}"]
    lines += [f"{x} {y} 0" for x, y in points.tolist()] + [f"{a} {b} {c} 0" for a, b, c in cells[0] + 1]
    lines += [f"{a} {b} {label}" for label, ends in enumerate(edges.values(), 1) for a, b in ends + 1]
    return "\n".join(lines) + "\n"


def bamg_text(points, cells, edges):
    lines = ["MeshVersionFormatted 0", "Dimension", "2", "Identifier", '"G=a.gmsh;1, Date: 1 Vertices"', "Vertices"]
    lines += [len(points), *(f"{x} {y} 0" for x, y in points.tolist()), "Edges", sum(map(len, edges.values()))]
    lines += [f"{a} {b} {label}" for label, ends in enumerate(edges.values(), 1) for a, b in ends + 1]
    lines += ["Triangles", len(cells[0]), *(f"{a} {b} {c} 0" for a, b, c in cells[0] + 1)]
    return "\n".join(map(str, [*lines, "SubDomainFromGeom", 1, "2 1 1 0", "End"]))


def texts(folder):
    mesh = rectangle(X, Y, jitter=0.2)
    written = {"su2": su2_text(*mesh), "freefem": freefem_text(*mesh), "bamg": bamg_text(*mesh)}
    return written | {"gmsh": write_gmsh(folder / "a", *mesh).read_text()}


def test_public_meshes(shared):
    with (shared / "data/meshes/expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        path = shared / "data/meshes" / row["file"]
        if row["dimension"] == "3":
            assert describe_mesh(read_mesh_file(path))["volume"] > 0
            continue
        found = describe_mesh(read_mesh_file(path))
        assert (found["nodes"], found["area"]) == (int(row["nodes"]), pytest.approx(float(row["area"]), rel=1e-10))
        for key in ("cells", "boundaries"):
            assert {f"{name}:{count}" for name, count in found[key].items()} == set(filter(None, row[key].split(";")))


@pytest.mark.parametrize("kind", ["gmsh", "su2", "freefem", "bamg"])
@pytest.mark.parametrize("saved", [str.encode, lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))])
def test_text_formats(tmp_path, kind, saved):
    points, cells, edges = rectangle(X, Y, jitter=0.2)
    (tmp_path / "mesh").write_bytes(saved(texts(tmp_path)[kind]))
    held = read_mesh_file(tmp_path / "mesh")
    assert np.array_equal(held.points, points) and np.array_equal(held.cells["triangle"], cells[0])
    assert list(held.edges) == list("1234" if kind in ("freefem", "bamg") else edges)
    assert all(map(np.array_equal, held.edges.values(), edges.values()))


@pytest.mark.parametrize("kind", ["gmsh", "su2", "freefem"])
def test_a_file_that_lacks_a_line_is_refused(tmp_path, kind):
    lines = texts(tmp_path)[kind].splitlines(keepends=True)
    for cut in range(10, len(lines)):
        for kept in (lines[:cut], lines[:cut] + lines[cut + 1 :]):
            (tmp_path / "mesh.msh").write_text("".join(kept))
            with pytest.raises(InputError, match=r"mesh\.msh"):
                read_mesh_file(tmp_path / "mesh.msh")


@pytest.mark.parametrize("name", ["a.mesh", "a.inp", "a.vtu", "a.xdmf", "a.msh"])
def test_formats_of_meshio(tmp_path, name):
    points, cells, edges = rectangle(X, Y)
    lines, labels = np.concatenate(list(edges.values())), np.repeat([1, 2, 3, 4], list(SIDES.values()))
    mesh = meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("line", lines), ("triangle", cells[0])])
    if name == "a.inp":
        mesh.cell_sets = {f"{k}": [np.flatnonzero(labels == k), np.zeros(0, int)] for k in range(1, 5)}
    else:
        mesh.cell_data = {"gmsh:physical": [labels, np.full(len(cells[0]), 9)]}
    mesh.write(tmp_path / name, "gmsh22" if name == "a.msh" else None)
    assert files_linked_by(InputFile.at(tmp_path / name)) == list(tmp_path.glob("*.h5"))
    found = describe_mesh(read_mesh_file(tmp_path / name))
    assert (found["area"], found["boundaries"]) == (pytest.approx(2), dict(zip("1234", SIDES.values(), strict=True)))


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)])
@pytest.mark.parametrize("options", ["", "Mesh.ElementOrder = 3; Mesh.RecombineAll = 1; Mesh.SaveParametric = 1;"])
def test_what_gmsh_writes(tmp_path, capsys, version, binary, options):
    pytest.importorskip("gmsh")
    options += f"Mesh.MshFileVersion = {version}; Mesh.Binary = {binary};"
    options += "Mesh.SaveAll = 1;" * (version >= 4)
    (tmp_path / "a.geo").write_text(SCRIPT + options + "\n")
    assert main(["mesh", str(tmp_path / "a.geo")]) == 0
    assert (tmp_path / "a.msh").read_bytes().split()[1:3] == [b"%g" % version, b"%d" % binary]
    capsys.readouterr()
    assert main(["inspect", "--json", str(tmp_path / "a.msh")]) == 0
    found = json.loads(capsys.readouterr().out)["mesh"]
    assert found["area"] == pytest.approx(2 * np.sin(np.pi / 8))
    assert found["boundaries"] == {"an arc": 4, "7": 8}


@pytest.fixture
def saved_by_gmsh(tmp_path):
    gmsh = pytest.importorskip("gmsh")

    def save(name, order=1, **options):
        (tmp_path / "a.geo").write_text(SCRIPT)
        gmsh.initialize(interruptible=False)
        try:
            gmsh.open(str(tmp_path / "a.geo"))
            gmsh.model.mesh.generate(2)
            gmsh.model.mesh.setOrder(order)
            for key, value in options.items():
                gmsh.option.setNumber(f"Mesh.{key}", value)
            gmsh.write(str(tmp_path / name))
        finally:
            gmsh.finalize()
        return tmp_path / name

    return save


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("name", "fields"), [("a.bdf", 0), ("a.bdf", 1), ("a.bdf", 2), ("a.mesh", 0), ("a.vtk", 0)])
def test_the_other_formats_of_gmsh(saved_by_gmsh, name, fields, order):
    found = describe_mesh(read_mesh_file(saved_by_gmsh(name, order, BdfFieldFormat=fields)))
    assert found["area"] == pytest.approx(2 * np.sin(np.pi / 8), rel=1e-5)
    assert sum(found["boundaries"].values()) == 12


@pytest.mark.parametrize("version", [1, 3])
def test_an_unread_version_of_gmsh_is_named(saved_by_gmsh, version):
    with pytest.raises(InputError, match=f"version '{version}'.*save it as 4.1"):
        read_mesh_file(saved_by_gmsh("a.msh", MshFileVersion=version))


def test_binary_gmsh_4_0(tmp_path):
    points, cells, _ = rectangle(X, Y, jitter=0.2)
    meshio.gmsh.write(
        tmp_path / "a.msh", meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("triangle", cells[0])]), "4.0"
    )
    held = read_mesh_file(tmp_path / "a.msh")
    assert np.array_equal(held.points, points) and np.array_equal(held.cells["triangle"], cells[0])


@pytest.mark.parametrize("halo", [0, 1])
def test_an_old_periodic_su2_mesh_loses_its_halo(tmp_path, halo):
    points, cells, edges = rectangle(np.linspace(0, 2 + halo / 2, 5 + halo), Y, "quads")
    columns = np.arange(len(points)).reshape(-1, 4)
    edges["right"] = edges["left"] + 16
    text = su2_text(points, cells, edges).replace("NMARK= 4", "NMARK= 6")
    for partner, listed in ((1, [4, 1]), (-1, [0, 5])):
        rows = [f"1 {node} {k + 1}\n" for k in range(1 + halo) for node in columns[listed[k]]]
        text += f"MARKER_TAG= SEND_RECEIVE\nMARKER_ELEMS= {len(rows)}\nSEND_TO= {partner}\n" + "".join(rows)
    (tmp_path / "a.su2").write_text(text + "NPERIODIC= 1\nPERIODIC_INDEX= 0\n0 0 0\n0 0 0\n0 0 0\n")
    found = describe_mesh(read_mesh_file(tmp_path / "a.su2"))
    assert (found["area"], found["boundaries"]) == (pytest.approx(2), SIDES)


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk"])
@pytest.mark.parametrize("shape", ["Triangle", "Quadrilateral"])
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_lagrange_cells_keep_their_curves(tmp_path, name, shape, degree):
    vtk = pytest.importorskip("vtk")
    points, (cells,), _ = rectangle(X, Y, "triangles" if shape == "Triangle" else "quads")
    count = (degree + 1) * (degree + 2) // 2 if shape == "Triangle" else (degree + 1) ** 2
    cell = getattr(vtk, f"vtkLagrange{shape}")()
    cell.GetPointIds().SetNumberOfIds(count)
    cell.GetPoints().SetNumberOfPoints(count)
    cell.Initialize()
    if shape == "Quadrilateral":
        cell.SetOrder(degree, degree)
    reference = np.reshape(cell.GetParametricCoords()[: 3 * count], (-1, 3))[:, :2]
    grid, nodes = vtk.vtkUnstructuredGrid(), vtk.vtkPoints()
    nodes.SetDataTypeToDouble()
    for corners in points[cells]:
        places = corners[0] + reference @ (corners[[1, -1]] - corners[0])
        own = [nodes.InsertNextPoint(x, y + 0.02 * x**degree, 0) for x, y in places]
        grid.InsertNextCell(cell.GetCellType(), count, own)
    grid.SetPoints(nodes)
    writer = vtk.vtkXMLUnstructuredGridWriter() if name == "a.vtu" else vtk.vtkUnstructuredGridWriter()
    writer.SetFileName(str(tmp_path / name))
    writer.SetInputData(grid)
    writer.Write()
    mesh = file_geometry(read_mesh_file(tmp_path / name), {}, False, Reporter()).mesh(Resolution(2, 3))
    x, y = mesh.face_points(mesh.faces).reshape(-1, 2).T
    across = y - 0.02 * x**degree
    assert len(mesh.faces.name) == 28 and abs(np.array([x, x - 2, across, across - 1])).min(axis=0).max() < 1e-9


@pytest.mark.parametrize("kind", ["quads", "triangles"])
@pytest.mark.parametrize("axis", [0, 1])
def test_a_wedge(tmp_path, kind, axis):
    """With prisms, pyramids and tetrahedra on its axis, where nothing can be named."""
    gmsh = pytest.importorskip("gmsh")
    along, outward = np.eye(3)[[axis, 1 - axis]]
    gmsh.initialize(interruptible=False)
    try:
        geo = gmsh.model.geo
        corners = [geo.addPoint(*(x * along + r * outward), 0.4) for x, r in ((0, 0), (2, 0), (2, 1), (0, 1))]
        lines = [geo.addLine(a, b) for a, b in zip(corners, np.roll(corners, -1), strict=True)]
        face = geo.addPlaneSurface([geo.addCurveLoop(lines)])
        if kind == "quads":
            geo.mesh.setTransfiniteSurface(face)
            geo.mesh.setRecombine(2, face)
        back, solid, *sides = geo.revolve([(2, face)], 0, 0, 0, *along, np.radians(5), [1], recombine=True)
        geo.synchronize()
        for dimension, tags, name in ((3, [solid[1]], "fluid"), (2, [face, back[1]], "wedge")):
            gmsh.model.addPhysicalGroup(dimension, tags, name=name)
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in sides], name="walls")
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / "a.msh"))
    finally:
        gmsh.finalize()
    held = read_mesh_file(tmp_path / "a.msh")
    mesh = file_geometry(held, {}, True, Reporter()).mesh(Resolution(1, 1))
    assert sum(batch.points.weight.sum() for batch in mesh.batches()) == pytest.approx(1)
    lengths = {name: mesh.on(mesh.faces[mesh.faces.name == name]).size.sum() for name in set(mesh.faces.name)}
    assert lengths == pytest.approx({"axis": 2, "walls": 4})
    with pytest.raises(InputError, match=r"wedge.*flow\.axisymmetric"):
        file_geometry(held, {}, False, Reporter())


def test_a_script_is_run_only_on_request(tmp_path):
    (tmp_path / "a.geo").write_text(SCRIPT)
    with pytest.raises(InputError, match="randres mesh"):
        read_mesh_file(tmp_path / "a.geo")


@pytest.mark.parametrize("layers", [1, 2])
def test_a_mesh_one_cell_thick(tmp_path, layers):
    points, cells, edges = rectangle(X, Y, "mixed", 0.2)
    count = len(points)
    solid = np.concatenate([np.insert(points, 2, 0.1 * k, axis=1) for k in range(layers + 1)])
    blocks = [(kind, np.hstack([c, c + count])) for kind, c in zip(("wedge", "hexahedron"), cells, strict=True)]
    blocks += [(kind, nodes + count) for kind, nodes in blocks] * (layers - 1)
    blocks += [("quad", cells[1]), *(("quad", np.hstack([ends, ends[:, ::-1] + count])) for ends in edges.values())]
    tags = [np.full(len(nodes), k + 1) for k, (_, nodes) in enumerate(blocks)]
    names = {name: [len(blocks) - 4 + k, 2] for k, name in enumerate(["front", *edges])}
    mesh = meshio.Mesh(solid, blocks, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags}, field_data=names)
    mesh.write(tmp_path / "a.msh", "gmsh22")
    found = describe_mesh(read_mesh_file(tmp_path / "a.msh"))
    assert found["volume"] == pytest.approx(0.2 * layers)
    if layers == 2:
        assert "area" not in found
    else:
        assert (found["area"], found["boundaries"]) == (pytest.approx(2), SIDES)
