"""Mean flows in a volume, written as other programs write them. VTK's formats are written by VTK itself.

A writer takes a folder, a grid [i, j, k, 3], and a function from places [..., 3] to the velocity there.
"""

from functools import partial
from itertools import pairwise

import h5py
import meshio
import numpy as np
import pytest
import scipy.io

pytest.importorskip("vtkmodules")
from vtkmodules import vtkCommonDataModel as model
from vtkmodules import vtkIOLegacy as legacy
from vtkmodules import vtkIOXML as xml
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints

PARTS = {
    "hexahedron": [range(8)],
    "wedge": [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]],
    "pyramid": [[0, 1, 2, 3, 6], [0, 4, 5, 1, 6], [0, 3, 7, 4, 6]],
    "tetra": [[0, a, b, 6] for a, b in pairwise((1, 2, 3, 7, 4, 5, 1))],
    "voxel": [[0, 1, 3, 2, 4, 5, 7, 6]],
}
CODES = {"hexahedron": 12, "wedge": 13, "pyramid": 14, "tetra": 10, "voxel": 11}


def swirl(places):
    """Free of divergence, periodic over 1 in z, and with no symmetry that could hide a transposition."""
    x, y, z = np.moveaxis(places, -1, 0)
    along, across, span = 1.1 * x + 0.3, 1.7 * y + 0.2, 2 * np.pi * z + 0.5
    u = 1 + 0.5 * y + 0.2 * np.sin(along) * np.cos(across) * np.cos(span)
    v = 0.2 * np.cos(along) * np.sin(across) * np.cos(span)
    w = -0.2 * 2.8 / (2 * np.pi) * np.cos(along) * np.cos(across) * np.sin(span)
    return np.stack([u, v, w], axis=-1)


def parabola(places):
    x, y, z = np.moveaxis(places, -1, 0)
    return np.stack([1 + 0.3 * y * z - 0.2 * y**2, 0.1 * x * z, 0.2 * x * y - 0.1 * x**2], axis=-1)


def product(x, y, z):
    return np.stack(np.meshgrid(x, y, z, indexing="ij"), axis=-1)


def box(nx=11, ny=12, nz=13, stretch=0.3):
    """Over [0, 2] × [0, 1] × [0, 1]."""
    y = np.linspace(0, 1, ny)
    return product(np.linspace(0, 2, nx), y + stretch * y * (y - 1), np.linspace(0, 1, nz))


def warped(grid):
    """Curved inside the same box."""
    unit = grid / [2, 1, 1]
    return grid + 0.06 * np.sin(np.pi * unit) * np.cos(3 * unit[..., [1, 2, 0]])


def probes(count=400, seed=0):
    """In that box, and on its sides."""
    return np.random.default_rng(seed).uniform(-0.05, 1.05, (count, 3)).clip(0, 1) * [2, 1, 1]


def axes_of(grid):
    return {"x": grid[:, 0, 0, 0], "y": grid[0, :, 0, 1], "z": grid[0, 0, :, 2]}


def named(values, names):
    return dict(zip(names, np.moveaxis(values, -1, 0), strict=True))


def hexahedra(grid):
    node = np.arange(grid.size // 3).reshape(grid.shape[:3])
    ends = slice(None, -1), slice(1, None)
    corners = ("000", "100", "110", "010", "001", "101", "111", "011")
    return np.stack([node[tuple(ends[int(k)] for k in corner)].ravel() for corner in corners], axis=1)


def cells_of(grid, kind):
    return np.concatenate([hexahedra(grid)[:, part] for part in PARTS[kind]])


def centres(grid):
    return grid.reshape(-1, 3)[hexahedra(grid)].mean(axis=1).reshape(*np.subtract(grid.shape[:3], 1), 3)


def rows(grid):
    """With the first index the fastest."""
    return grid.transpose(2, 1, 0, 3).reshape(-1, grid.shape[-1])


def add(data, name, values):
    array = numpy_to_vtk(np.ascontiguousarray(values), deep=True)
    array.SetName(name)
    data.AddArray(array)


def with_points(data, places):
    points = vtkPoints()
    points.SetData(numpy_to_vtk(np.ascontiguousarray(places), deep=True))
    data.SetPoints(points)
    return data


def saved(path, data):
    kinds = {".vtk": legacy.vtkDataSetWriter, ".vtm": xml.vtkXMLMultiBlockDataWriter}
    writer = kinds.get(path.suffix, xml.vtkXMLDataSetWriter)()
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    if path.suffix == ".vtk":
        writer.SetFileTypeToBinary()
    assert writer.Write()
    return path


def vtk_grid(grid, velocity, suffix=".vts", centred=False):
    data = {".vti": model.vtkImageData, ".vtr": model.vtkRectilinearGrid}.get(suffix, model.vtkStructuredGrid)()
    data.SetDimensions(grid.shape[:3])
    if suffix == ".vti":
        data.SetOrigin(grid[0, 0, 0])
        data.SetSpacing(grid[1, 1, 1] - grid[0, 0, 0])
    elif suffix == ".vtr":
        for name, axis in axes_of(grid).items():
            getattr(data, f"Set{name.upper()}Coordinates")(numpy_to_vtk(axis.copy(), deep=True))
    else:
        with_points(data, rows(grid))
    add(data.GetCellData() if centred else data.GetPointData(), "U", velocity(rows(centres(grid) if centred else grid)))
    return data


def vtk_mesh(points, cells, kind, velocity, centred=False):
    data = with_points(model.vtkUnstructuredGrid(), points)
    for cell in cells.tolist():
        data.InsertNextCell(CODES[kind], len(cell), cell)
    places = points[cells].mean(axis=1) if centred else points
    add(data.GetCellData() if centred else data.GetPointData(), "U", velocity(places))
    return data


def structured(suffix, folder, grid, velocity, centred=False):
    return saved(folder / f"mean{suffix}", vtk_grid(grid, velocity, suffix, centred))


def unstructured(kind, folder, grid, velocity, centred=False, suffix=".vtu"):
    return saved(folder / f"mean{suffix}", vtk_mesh(grid.reshape(-1, 3), cells_of(grid, kind), kind, velocity, centred))


def polyhedra(folder, grid, velocity, centred=False, suffix=".vtu"):
    """Each is two neighbouring hexahedra, with sides of six corners. The grid must have an odd size in x."""
    data, points = with_points(model.vtkUnstructuredGrid(), grid.reshape(-1, 3)), grid.reshape(-1, 3)
    cells = hexahedra(grid).reshape(len(grid) - 1, -1, 8)
    pairs = np.concatenate([cells[::2], cells[1::2]], axis=2).reshape(-1, 16)
    faces = [[0, 4, 7, 3], [9, 10, 14, 13], [0, 1, 9, 13, 5, 4], [3, 7, 6, 14, 10, 2], [0, 3, 2, 10, 9, 1]]
    for pair in pairs:
        stream = vtkIdList()
        for number in [6, *(n for face in [*faces, [4, 5, 13, 14, 6, 7]] for n in (len(face), *pair[face]))]:
            stream.InsertNextId(int(number))
        data.InsertNextCell(42, stream)
    add(
        data.GetCellData() if centred else data.GetPointData(),
        "U",
        velocity(points[pairs].mean(1) if centred else points),
    )
    return saved(folder / f"mean{suffix}", data)


def blocks_of(grid, count):
    ends = np.linspace(0, len(grid) - 1, count + 1).astype(int)
    return [grid[first : last + 1] for first, last in pairwise(ends)]


def multiblock(folder, grid, velocity, centred=False):
    data = model.vtkMultiBlockDataSet()
    for number, block in enumerate(blocks_of(grid, 2)):
        data.SetBlock(number, vtk_grid(block, velocity, centred=centred))
    return saved(folder / "mean.vtm", data)


def partitioned(folder, grid, velocity, centred=False, kind="tetra", count=3):
    for number, block in enumerate(blocks_of(grid, count)):
        piece = vtk_mesh(block.reshape(-1, 3), cells_of(block, kind), kind, velocity, centred)
        saved(folder / f"mean_{number}.vtu", piece)
    pieces = "".join(f'<Piece Source="mean_{number}.vtu"/>' for number in range(count))
    path = folder / "mean.pvtu"
    path.write_text(f'<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>')
    return path


def xdmf_mesh(folder, grid, velocity, centred=False):
    points, cells = grid.reshape(-1, 3), cells_of(grid, "tetra")
    data = (
        {"cell_data": {"U": [velocity(points[cells].mean(1))]}} if centred else {"point_data": {"U": velocity(points)}}
    )
    meshio.Mesh(points, [("tetra", cells)], **data).write(folder / "mean.xdmf")
    return folder / "mean.xdmf"


def xdmf_grid(topology, folder, grid, velocity, centred=False):
    """A uniform grid has raw binary files, as Xcompact3d writes; the others have HDF5."""
    values = velocity(centres(grid) if centred else grid).transpose(2, 1, 0, 3)
    arrays = {"U": values, "xyz": grid.transpose(2, 1, 0, 3)} | axes_of(grid)
    with h5py.File(folder / "heavy.h5", "w") as file:
        file.update(arrays)

    def item(shape, text, how='Format="HDF"'):
        return f'<DataItem Dimensions="{" ".join(map(str, shape))}" Precision="8" {how}>{text}</DataItem>'

    heavy = {name: item(array.shape, f"heavy.h5:/{name}") for name, array in arrays.items()}
    fields = {"U": heavy["U"]}
    geometry, items = ("XYZ", heavy["xyz"]) if topology == "3DSMesh" else ("VXVYVZ", "".join(map(heavy.get, "xyz")))
    if topology == "3DCoRectMesh":
        triples = grid[0, 0, 0], grid[1, 1, 1] - grid[0, 0, 0]
        geometry = "ORIGIN_DXDYDZ"
        items = "".join(item([3], " ".join(map(str, triple[::-1])), 'Format="XML"') for triple in triples)
        fields = {}
        for name, part in named(values, ["ux", "uy", "uz"]).items():
            (folder / f"{name}.bin").write_bytes(b"skip" + part.astype(">f8").tobytes())
            fields[name] = item(part.shape, f"{name}.bin", 'Format="Binary" Endian="Big" Seek="4"')
    place = "Cell" if centred else "Node"
    kind = "Scalar" if len(fields) > 1 else "Vector"
    attributes = "".join(
        f'<Attribute Name="{name}" AttributeType="{kind}" Center="{place}">{text}</Attribute>'
        for name, text in fields.items()
    )
    sizes = " ".join(map(str, grid.shape[2::-1]))
    (folder / "mean.xmf").write_text(
        f'<Xdmf Version="2.0"><Domain><Grid><Topology TopologyType="{topology}" Dimensions="{sizes}"/>'
        f'<Geometry GeometryType="{geometry}">{items}</Geometry>{attributes}</Grid></Domain></Xdmf>'
    )
    return folder / "mean.xmf"


def hdf5(folder, grid, velocity, centred=False):
    """As a Fortran code leaves it: over three axes, with z first."""
    with h5py.File(folder / "mean.h5", "w") as file:
        file.update(axes_of(grid) | named(velocity(centres(grid) if centred else grid).transpose(2, 1, 0, 3), "uvw"))
    return folder / "mean.h5"


def npz(folder, grid, velocity, centred=False):
    values = np.asfortranarray(np.moveaxis(velocity(centres(grid) if centred else grid), -1, 0))
    np.savez(folder / "mean.npz", **named(grid, "xyz"), U=values)
    return folder / "mean.npz"


def matlab(folder, grid, velocity, centred=False):
    """With y first, as from meshgrid."""
    values = velocity(centres(grid) if centred else grid).swapaxes(0, 1)
    scipy.io.savemat(folder / "mean.mat", axes_of(grid) | named(values, "uvw"))
    return folder / "mean.mat"


def table(folder, grid, velocity, centred=False):
    """As Fluent exports it, in no order."""
    places = np.random.default_rng(0).permutation((centres(grid) if centred else grid).reshape(-1, 3))
    header = ",".join(f"{axis}-{word}" for word in ("coordinate", "velocity") for axis in "xyz")
    np.savetxt(folder / "mean.csv", np.hstack([places, velocity(places)]), delimiter=",", header=header, comments="")
    return folder / "mean.csv"


def tecplot(is_ordered, folder, grid, velocity, centred=False):
    """The unstructured zone has prisms, as bricks with repeated corners."""
    points, cells = grid.reshape(-1, 3), cells_of(grid, "wedge")
    if is_ordered:
        points, middles, header = rows(grid), rows(centres(grid)), "I={}, J={}, K={}".format(*grid.shape)
    else:
        middles, header = points[cells].mean(axis=1), f"N={len(points)}, E={len(cells)}, ZONETYPE=FEBRICK"
    header += ", DATAPACKING=BLOCK" + ", VARLOCATION=([4-6]=CELLCENTERED)" * centred
    with (folder / "mean.dat").open("w") as file:
        file.write(f'VARIABLES = "X" "Y" "Z" "U" "V" "W"\nZONE {header}\n')
        for column in (*points.T, *velocity(middles if centred else points).T):
            np.savetxt(file, column)
        np.savetxt(file, [] if is_ordered else cells[:, [0, 1, 2, 2, 3, 4, 5, 5]] + 1, "%d")
    return folder / "mean.dat"


UNIFORM = {"vti": partial(structured, ".vti"), "xdmf binary": partial(xdmf_grid, "3DCoRectMesh")}
WRITERS = UNIFORM | {
    "vtr": partial(structured, ".vtr"),
    "vts": partial(structured, ".vts"),
    "legacy grid": partial(structured, ".vtk"),
    **{kind: partial(unstructured, kind) for kind in ("hexahedron", "voxel", "wedge", "tetra")},
    "legacy mesh": partial(unstructured, "wedge", suffix=".vtk"),
    "polyhedra": polyhedra,
    "legacy polyhedra": partial(polyhedra, suffix=".vtk"),
    "multiblock": multiblock,
    "pvtu": partitioned,
    "xdmf mesh": xdmf_mesh,
    "xdmf rectilinear": partial(xdmf_grid, "3DRectMesh"),
    "xdmf curved": partial(xdmf_grid, "3DSMesh"),
    "hdf5": hdf5,
    "npz": npz,
    "matlab": matlab,
    "table": table,
    "tecplot ordered": partial(tecplot, True),
    "tecplot bricks": partial(tecplot, False),
}
