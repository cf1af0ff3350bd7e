import csv
import gzip
import json

import meshio
import numpy as np
import pytest
from meshing import rectangle, write_gmsh

from randres_hpc.cli.main import main
from randres_hpc.errors import InputError
from randres_hpc.formats.companions import companions_of
from randres_hpc.formats.input_file import InputFile
from randres_hpc.formats.meshes import read_mesh_file
from randres_hpc.formats.meshes.summary import described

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


def texts(folder):
    mesh = rectangle(X, Y, jitter=0.2)
    return {"gmsh": write_gmsh(folder / "a", *mesh).read_text(), "su2": su2_text(*mesh), "freefem": freefem_text(*mesh)}


def test_public_meshes(shared):
    with (shared / "data/meshes/expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        path = shared / "data/meshes" / row["file"]
        if row["dimension"] == "3":
            with pytest.raises(InputError, match="three-dimensional"):
                read_mesh_file(path)
            continue
        found = described(read_mesh_file(path))
        assert (found["nodes"], found["area"]) == (int(row["nodes"]), pytest.approx(float(row["area"]), rel=1e-10))
        for key in ("cells", "boundaries"):
            assert {f"{name}:{count}" for name, count in found[key].items()} == set(filter(None, row[key].split(";")))


@pytest.mark.parametrize("kind", ["gmsh", "su2", "freefem"])
@pytest.mark.parametrize("saved", [str.encode, lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))])
def test_text_formats(tmp_path, kind, saved):
    points, cells, edges = rectangle(X, Y, jitter=0.2)
    (tmp_path / "mesh").write_bytes(saved(texts(tmp_path)[kind]))
    held = read_mesh_file(tmp_path / "mesh")
    assert np.array_equal(held.points, points) and np.array_equal(held.cells["triangle"], cells[0])
    assert list(held.edges) == list("1234" if kind == "freefem" else edges)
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
    assert companions_of(InputFile.at(tmp_path / name)) == list(tmp_path.glob("*.h5"))
    found = described(read_mesh_file(tmp_path / name))
    assert (found["area"], found["boundaries"]) == (pytest.approx(2), dict(zip("1234", SIDES.values(), strict=True)))


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("options", ["", "Mesh.ElementOrder = 3; Mesh.RecombineAll = 1;"])
def test_what_gmsh_writes(tmp_path, capsys, version, binary, options):
    pytest.importorskip("gmsh")
    options += f"Mesh.MshFileVersion = {version}; Mesh.Binary = {binary};"
    options += "Mesh.SaveAll = 1; Mesh.SaveParametric = 1;" * (version == 4.1)
    (tmp_path / "a.geo").write_text(SCRIPT + options + "\n")
    assert main(["mesh", str(tmp_path / "a.geo")]) == 0
    assert (tmp_path / "a.msh").read_bytes().split()[1:3] == [b"%g" % version, b"%d" % binary]
    capsys.readouterr()
    assert main(["inspect", "--json", str(tmp_path / "a.msh")]) == 0
    found = json.loads(capsys.readouterr().out)["mesh"]
    assert found["area"] == pytest.approx(2 * np.sin(np.pi / 8))
    assert found["boundaries"] == {"an arc": 4, "7": 8}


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
    if layers == 2:
        with pytest.raises(InputError, match=r"three-dimensional.*z = 0 to 0\.2"):
            read_mesh_file(tmp_path / "a.msh")
    else:
        found = described(read_mesh_file(tmp_path / "a.msh"))
        assert (found["area"], found["boundaries"]) == (pytest.approx(2), SIDES)
