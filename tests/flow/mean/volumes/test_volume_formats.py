"""Every kind of file that holds a volume, against exact fields."""

import h5py
import meshio
import numpy as np
import pytest
from volume_files import UNIFORM, WRITERS, axes_of, box, hexahedra, named, parabola, probes, swirl, warped, xdmf_grid

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.field import MeanFlow
from randres_hpc.flow.mean.volume import MeanVolume
from randres_hpc.formats.cells.solids import basis, reference_nodes
from randres_hpc.formats.loading.flows import read_zones


def error(mean, exact=parabola):
    return abs(mean.at(probes())[:, 1:4] - exact(probes())).max()


@pytest.mark.parametrize("centred", [False, True], ids=["points", "cells"])
@pytest.mark.parametrize("kind", WRITERS)
def test_a_parabola_comes_back_exactly_up_to_the_boundary(bench, kind, centred):
    grid = box(9, 6, 7, stretch=0.3 * (kind not in UNIFORM))
    mean = bench.load(WRITERS[kind](bench.folder, grid, parabola, centred), mach=0, axes=3, outside="refuse")
    assert abs(mean.at(probes(), bench.report)[:, 1:4] - parabola(probes())).max() < 1e-8
    assert "warning" not in bench.log


@pytest.mark.parametrize("topology", ["3DCoRectMesh", "3DRectMesh", "3DSMesh"])
def test_structured_xdmf_is_read_as_paraview_reads_it(tmp_path, topology):
    reader = pytest.importorskip("vtkmodules.vtkIOXdmf2").vtkXdmfReader()
    path = xdmf_grid(topology, tmp_path, box(4, 5, 6, stretch=0) + np.array([1, 2, 3]), swirl)
    reader.SetFileName(str(path))
    reader.Update()
    theirs, (ours,) = reader.GetOutputDataObject(0), read_zones(path)
    points = np.array([theirs.GetPoint(k) for k in range(120)])
    assert np.column_stack([ours.nodal[f"Points:{k}"].ravel("F") for k in range(3)]) == pytest.approx(points)
    name = "ux" if "ux" in ours.nodal else "U:0"
    values = theirs.GetPointData().GetArray(name.partition(":")[0])
    assert ours.nodal[name].ravel("F") == pytest.approx([values.GetComponent(k, 0) for k in range(120)])


def test_xdmf_with_hyperslabs_joined_into_a_vector(bench):
    grid = box(5, 6, 7)
    path = xdmf_grid("3DRectMesh", bench.folder, grid, swirl)
    with h5py.File(bench.folder / "all.h5", "w") as file:
        file["q"] = np.pad(parabola(grid).T, ((0, 0), (1, 1), (0, 0), (0, 0)))  # with ghost layers in z
    slabs = "".join(
        f'<DataItem ItemType="HyperSlab" Dimensions="7 6 5"><DataItem Dimensions="3 4">{k} 1 0 0 1 1 1 1 1 7 6 5'
        '</DataItem><DataItem Dimensions="3 9 6 5" Format="HDF">all.h5:/q</DataItem></DataItem>'
        for k in range(3)
    )
    joined = f'<DataItem ItemType="Function" Function="JOIN($0, $1, $2)" Dimensions="7 6 5 3">{slabs}</DataItem>'
    head = path.read_text().partition("<Attribute")[0]
    path.write_text(f'{head}<Attribute Name="U">{joined}</Attribute></Grid></Domain></Xdmf>')
    assert error(bench.load(path, axes=3)) < 1e-12
    path.write_text(path.read_text().replace('3DRectMesh" Dimensions="7 6 5"', '3DRectMesh" Dimensions="5 6 7"'))
    with pytest.raises(InputError, match="XDMF lists z first"):
        bench.load(path, axes=3)


def test_polyhedra_in_the_layout_before_vtk_9_4(bench):
    grid = warped(box(5, 5, 5))
    sides = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    cells, points = [list(cell[sides]) for cell in hexahedra(grid)], grid.reshape(-1, 3)
    meshio.Mesh(points, [("polyhedron8", cells)], {"U": parabola(points)}).write(bench.folder / "old.vtu")
    assert error(bench.load(bench.folder / "old.vtu", axes=3)) < 1e-8


def test_every_node_of_quadratic_cells_counts(bench):
    grid = box(4, 4, 4)
    points = (basis("hexahedron", reference_nodes("hexahedron27")) @ grid.reshape(-1, 3)[hexahedra(grid)]).reshape(
        -1, 3
    )
    cells = np.arange(len(points)).reshape(-1, 27)
    meshio.Mesh(points, [("hexahedron27", cells)], {"U": swirl(points)}).write(bench.folder / "mean.vtu")
    assert bench.load(bench.folder / "mean.vtu", axes=3).at(points)[:, 1:4] == pytest.approx(swirl(points), abs=1e-12)


def test_the_order_of_the_axes_is_asked_for_where_the_shape_does_not_tell(bench):
    grid = box(7, 6, 7)
    arrays = axes_of(grid) | named(parabola(grid).transpose(2, 1, 0, 3), "uvw")
    with pytest.raises(InputError, match=r'mean\.first_axis to "xyz" or "zyx"'):
        bench.load(arrays, axes=3)
    assert error(bench.load(arrays, axes=3, first_axis="z")) < 1e-12
    arrays |= named(parabola(grid).transpose(0, 2, 1, 3), "uvw")
    assert error(bench.load(arrays, axes=3, first_axis="xzy")) < 1e-12
    arrays = axes_of(box()) | named(parabola(box()).reshape(-1, 3), "uvw")
    assert error(bench.load(arrays, axes=3)) < 1e-12 and "stored in the order z, y, x" in bench.log


def test_the_data_is_its_own_grid_as_a_volume_only_if_it_is_no_plane(bench):
    def flow(places):
        return parabola(places * [1, 1, 0])

    thick, thin = box(), box(nz=2)
    assert isinstance(bench.load(WRITERS["hexahedron"](bench.folder, thin, flow), axes=None), MeanFlow)
    assert isinstance(bench.load(WRITERS["hexahedron"](bench.folder, thick, flow), axes=None), MeanVolume)
    assert isinstance(bench.load(WRITERS["vts"](bench.folder, thin, flow), axes=None, z="Points:2"), MeanVolume)
    # With x and y named, the layers of a table have always been taken as repeats of one plane.
    columns = named(np.concatenate([thick, flow(thick)], axis=-1).reshape(-1, 6), "xyzuvw")
    assert isinstance(bench.load(columns, axes=None, x="x", y="y"), MeanFlow) and "name mean.z" in bench.log
    assert isinstance(bench.load(columns, axes=None), MeanVolume)
    with pytest.raises(InputError, match="needs a three-dimensional grid"):
        bench.load(columns, axes=2)
    plane = axes_of(thick) | named(flow(thick[:, :, 0]), "uvw")  # which keeps an axis that it has no use for
    assert isinstance(bench.load(plane, axes=3), MeanFlow)


def test_a_plane_in_structured_xdmf(bench):
    grid = box(5, 5, 1, stretch=0)
    values = " ".join(map(repr, parabola(grid)[:, :, 0].swapaxes(0, 1).ravel().tolist()))
    (bench.folder / "plane.xmf").write_text(
        '<Xdmf><Domain><Topology Name="t" TopologyType="2DCoRectMesh" Dimensions="5 5"/><Grid>'
        '<Topology Reference="/Xdmf/Domain/Topology[1]"/><Geometry Type="ORIGIN_DXDY"><DataItem>0 0</DataItem>'
        f'<DataItem>0.25 0.5</DataItem></Geometry><Attribute Name="U"><DataItem Dimensions="5 5 3">{values}</DataItem>'
        "</Attribute></Grid></Domain></Xdmf>"
    )
    assert error(bench.load(bench.folder / "plane.xmf", axes=3), lambda at: parabola(at * [1, 1, 0])) < 1e-12


@pytest.mark.parametrize("suffix", [".msh", ".med", ".vtk"])
def test_meshes_that_meshio_writes(bench, suffix):
    grid, path = warped(box(5, 5, 5)), bench.folder / f"mean{suffix}"
    points = grid.reshape(-1, 3)
    mesh = meshio.Mesh(points, [("hexahedron", hexahedra(grid))], {"U": parabola(points)})
    mesh.write(path, file_format="gmsh22" if suffix == ".msh" else None)
    assert error(bench.load(path, axes=3)) < 1e-8
