"""Results in a volume, made from formulas: a wave behind a cube, on hexahedra and prisms."""

import argparse
import gc
import shutil
import sys
import tracemalloc
from dataclasses import replace
from itertools import product

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from pictures import colours, read_vtk

from randres_hpc import InputError, Results, read_results
from randres_hpc.cli.commands import plot
from randres_hpc.cli.main import main
from randres_hpc.domain import CELL_FACES, Domain, ModeLayout
from randres_hpc.results.export import matlab
from randres_hpc.results.model import volume
from randres_hpc.results.model.eigenmodes import eigenmode_fields
from randres_hpc.results.model.point import Point, write_point
from randres_hpc.results.model.sensitivity import Sensitivity, Subject, write_sensitivity
from randres_hpc.results.model.spectrum import Spectrum, write_spectrum
from randres_hpc.results.storage import files, weights
from randres_hpc.results.storage.identity import claim_folder
from randres_hpc.results.storage.spaces import write_spaces

pytest.importorskip("vtkmodules")

BOX = np.array([[-2, 8], [-2, 2], [-2, 2]])
VOLUME = 10 * 4 * 4 - 1


def around_a_cube(step=0.5):
    axes = [np.arange(low, high + step / 2, step) for low, high in BOX]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    index, points = np.arange(points[..., 0].size).reshape(points.shape[:3]), points.reshape(-1, 3)
    corners = [index[i, j, k] for k, (i, j) in product((0, 1), ((0, 0), (1, 0), (1, 1), (0, 1)))]
    cubes = index[:-1, :-1, :-1].reshape(-1, 1) + corners
    kept, cubes = np.unique(cubes[abs(points[cubes].mean(axis=1)).max(axis=1) > 0.5], return_inverse=True)
    points, cubes = points[kept], cubes.reshape(-1, 8)
    faces = cubes[:, CELL_FACES["hexahedron"]].reshape(-1, 4)
    centres, is_split = points[faces].mean(axis=1), points[cubes, 0].min(axis=1) >= 4
    prisms = cubes[is_split][:, [0, 1, 2, 4, 5, 6, 0, 2, 3, 4, 6, 7]].reshape(-1, 6)
    x, y, z = points.T
    return Domain(
        ("u", "v", "w", "p"), x, y, np.arange(len(x)), {"u": 1 + y, "v": 0 * x, "w": z}, z=z,
        cells={"hexahedron": cubes[~is_split], "wedge": prisms},
        wall_faces={"cube": faces[abs(centres).max(axis=1) == 0.5]},
        other_faces={"far": faces[(centres[..., None] == BOX).any(axis=(1, 2))]},
        node_volume=1 + x**2,
    )  # fmt: skip


def wave(x, y, z, centre=4.0):
    """u is odd in z, and w is even."""
    packet = np.exp(-(((x - centre) / 2) ** 2) - y**2 - z**2 + 0.5j * np.pi * x)
    return np.stack([3 * z * packet, 0 * packet, packet, 2 * packet], axis=-1)


def mass(domain):
    nodes = sp.diags([0.1, 1, 0.1], [-1, 0, 1], (len(domain.x),) * 2)
    return sp.kron(nodes, sp.diags([1.0, 1, 1, 0]), "csr")


def write(folder, domain, forcing=None, single=False):
    claim_folder(folder, {})
    weight = [mass(domain)]
    write_spaces(folder, domain, weight, weight)
    forcing = wave(*domain.coordinates, 0).ravel() if forcing is None else forcing
    response = wave(*domain.coordinates).ravel()
    point = Point(1.0, 0.0, 0.16, 0.0, np.array([5.0]), np.zeros(1), np.zeros(1), 1e-4)
    write_point(folder, point, (forcing.size, [forcing[None]]), (response.size, [response[None]]), single)
    return read_results(folder)


@pytest.fixture(scope="module")
def domain():
    return around_a_cube()


@pytest.fixture
def results(domain, tmp_path):
    return write(tmp_path / "results", domain)


@pytest.fixture
def in_small_pieces(monkeypatch):
    monkeypatch.setattr(files, "_MAPPED_FROM_BYTES", 1)
    monkeypatch.setattr(volume, "_CORNERS", 4000)
    monkeypatch.setattr(weights, "_ENTRIES", 4000)


def titles(figure):
    return [axes.get_title() for axes in figure.axes]


def seen(figure, axes, box, places):
    """The colours at places in space, in a picture of this box that is taken along −z."""
    return colours(figure, axes, *(np.array(places) - np.reshape(box, (3, 2)).mean(axis=1))[:, :2])


def test_a_volume_is_stored_whole_at_a_version_that_earlier_releases_refuse(results, domain):
    with h5py.File(results.folder / "setting.h5") as file:
        assert file.attrs["format_version"] == 4
        assert file["forcing_weight"] == file["response_weight"]  # one object under two names
        assert file["forcing_weight/data"].dtype == float
    for name in ("cells", "wall_faces", "other_faces"):
        np.testing.assert_equal(getattr(results.domain, name), getattr(domain, name))
    np.testing.assert_equal(results.domain.on_grid(results[0].response[0], "w"), wave(*domain.coordinates)[:, 2])
    assert (results.response_weight != mass(domain)).nnz == 0


def test_sums_in_pieces_are_those_of_the_whole(domain, tmp_path, in_small_pieces):
    first, weight = write(tmp_path / "a", domain), mass(domain)
    forcing, response, shifted = (wave(*domain.coordinates, centre).ravel() for centre in (0, 4, 1))
    energy = (response.conj() * (weight @ response)).real.reshape(-1, 4).sum(axis=0)
    assert list(first.energy_shares().values()) == pytest.approx(energy / energy.sum())
    assert first.apply(1j * shifted, first[0]) == pytest.approx(5j * np.vdot(forcing, weight @ shifted) * response)
    (row,) = first.compare(write(tmp_path / "b", domain, shifted, single=True))
    norms = [np.vdot(each, weight @ each).real for each in (forcing, shifted)]
    assert row["forcing_similarity"] == pytest.approx(abs(np.vdot(forcing, weight @ shifted)) / np.prod(norms) ** 0.5)
    with pytest.warns(UserWarning, match="the grids differ"):
        first.compare(write(tmp_path / "c", replace(domain, z=2 * domain.z)))


def test_a_weight_may_turn_complex_after_its_first_rows(tmp_path, in_small_pieces):
    weight = sp.diags([np.arange(9999) > 9000, 1, np.arange(9999) > 9000], [-1, 0, 1], dtype=complex).tocsr()
    weight = (sp.triu(weight, 1) * 1j - sp.tril(weight, -1) * 1j + sp.identity(10000)).tocsr()
    write_spaces(tmp_path, None, [weight[:8000], weight[8000:]], None)
    assert (Results([], folder=tmp_path).forcing_weight != weight).nnz == 0


def test_neither_a_slice_nor_an_export_holds_a_whole_mode(tmp_path, in_small_pieces):
    from randres_hpc.results.plots.volume.slices import Plane, volume_cut

    size = len(write(tmp_path, around_a_cube(0.125))[0].response[0]) * 16
    results = read_results(tmp_path)
    tracemalloc.start()
    results.energy_shares()
    state = results[0].response[0]
    volume_cut(results.domain, Plane("zy", 1.3), {"w": results._volume_grid(len(state)).field(state, "w")})
    results.export(tmp_path / "export", pieces=50)
    del results, state
    gc.collect()
    interpreters_own, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak - interpreters_own < size / 2


@pytest.mark.parametrize(("name", "area"), [("z=0", 39), ("y=0.2", 39), ("x=0.1", 15), ("z=-2", 40), ("x=8", 16)])
def test_a_slice_covers_its_plane_and_is_exact_for_a_linear_field(domain, name, area, in_small_pieces):
    from randres_hpc.results.plots.surface import doubled_areas
    from randres_hpc.results.plots.volume.slices import Plane, volume_cut

    plane, slopes = Plane.named(name), np.array([1, 2j, -3])
    grid, values = volume_cut(domain, plane, {"f": volume.at(slopes @ domain.coordinates)})
    assert abs(doubled_areas(grid.positions, grid.cells)).sum() / 2 == pytest.approx(area)
    assert values["f"] == pytest.approx(grid.positions @ slopes[plane.axes] + plane.place * slopes[plane.normal])
    lengths = [np.linalg.norm(np.diff(wall, axis=0), axis=1).sum() for wall in grid.walls]
    assert lengths == pytest.approx([4] * (area % 2))


def test_a_slice_passes_through_the_body_unless_a_variable_vanishes_there(results):
    figure = results.plot_modes(plane="xz")
    assert all(title.endswith("$y$ = $0$") for title in titles(figure))
    places = [(4, 0.7), (4, -0.7), (2, 0.7), (0, 0)]
    assert colours(figure, figure.axes[1], *places) == ["red", "blue", "blue", "grey"]
    assert all(title.endswith("$z$ = $0$") for title in titles(results.plot_modes(variables=["w"], plane="xy")))
    for plane, place in (("xy", 0.7), ("zy", 4)):
        title = titles(results.plot_modes(variables=["u"], plane=plane))[1]
        assert abs(float(title.split("$")[-2])) == pytest.approx(place, abs=0.25)


def test_fluid_within_a_wall_is_not_painted_as_a_body(domain, tmp_path):
    cubes = domain.cells["hexahedron"]
    _, y, z = volume.positions(domain, cubes).mean(axis=1).T
    pipes = cubes[(abs(abs(z) - 1.25) < 0.5) & (abs(y) < 0.5)]
    faces = pipes[:, CELL_FACES["hexahedron"]].reshape(-1, 4)
    _, first, uses = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
    two_pipes = replace(domain, cells={"hexahedron": pipes}, wall_faces={"pipes": faces[first[uses == 1]]})
    figure = write(tmp_path, two_pipes).plot_modes(variables=["u"], plane="x=3.6", view=BOX.ravel())
    assert colours(figure, figure.axes[1], (1.2, 0), (0, 0), (-1.2, 0)) == ["red", "grey", "blue"]


def test_iso_surfaces_hide_what_lies_behind_them(results):
    view = BOX.ravel().tolist()
    figure = results.plot_modes(variables=["u", "p"], view=view, level=0.2, camera=(0, 0))
    assert titles(figure)[3] == "response, $p$ (not in the norm)"
    places = [(4, 0, 0), (2.2, 0, 0), (0, 0, 0), (4, 1.7, 0)]
    assert seen(figure, figure.axes[1], view, places) == ["red", "blue", "grey", "white"]
    figure = results.plot_modes(variables=["u"], view=view, level=0.2, camera=(180, 0))
    assert seen(figure, figure.axes[1], view, [(2, 0, 0)]) == ["blue"]  # x = 4, seen from behind


def test_an_iso_surface_lies_at_its_level(domain):
    from randres_hpc.results.plots.volume.filters import iso_surface

    radius = np.linalg.norm(np.transpose(domain.coordinates) - [4, 0, 0], axis=1)
    sphere = iso_surface(domain, volume.at(radius), 1.6, BOX)
    outward = sphere.points - [4, 0, 0]
    assert np.linalg.norm(outward, axis=1) == pytest.approx(1.6, rel=0.03)
    assert ((sphere.values * outward).sum(axis=1) > 0.9 * 1.6 * np.linalg.norm(sphere.values, axis=1)).all()


def test_each_painted_triangle_lies_within_a_band():
    from randres_hpc.results.plots.volume.filters import Patch, banded

    points, levels = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0.0]]), np.linspace(-0.1, 0.9, 4)
    cut = banded(Patch(points, np.array([[0, 1, 2]]), points @ [[1], [0.3], [0]]), levels)
    assert cut.values[:, 0] == pytest.approx(cut.points @ [1, 0.3, 0])
    values, corners = cut.values[cut.cells, 0], cut.points[cut.cells, :2]
    assert (np.digitize(values.min(axis=1) + 1e-6, levels) == np.digitize(values.max(axis=1) - 1e-6, levels)).all()
    assert np.linalg.det(corners[:, 1:] - corners[:, :1]).sum() == pytest.approx(1)


def test_a_mode_on_a_wall_is_painted_on_it_and_exported_as_a_surface(domain, tmp_path):
    forcing = np.outer(domain.y + 0j, [0, 1, 0, 0]).ravel()
    layouts = {"forcing": ModeLayout({"v": 1}, tuple(domain.wall_faces.items()))}
    results, view = write(tmp_path, replace(domain, layouts=layouts), forcing), [-1, 1] * 3
    figure = results.plot_modes(view=view, camera=(0, 0))
    assert seen(figure, figure.axes[0], view, [(0, 0.4, 0), (0, -0.4, 0), (0.8, 0, 0)]) == ["red", "blue", "white"]
    figure = results.plot_modes(plane="z=0.5")
    assert colours(figure, figure.axes[0], (0, 0.4), (0, -0.4)) == ["red", "blue"]
    along, values = results.plot_modes(plane="z=0.1").axes[0].lines[0].get_data()
    slopes = abs(np.diff(values) / np.diff(along)).round(9)  # of y, round the square
    assert (set(slopes), values.min(), values.max()) == ({0, 1}, -0.5, 0.5)
    with pytest.raises(InputError, match="does not meet cube"):
        results.plot_modes(plane="z=1")

    results.export(tmp_path)
    points, arrays, sizes = read_vtk(tmp_path / "forcing_omega_1_kz_0.vtu")
    assert sizes.sum() == pytest.approx(6)
    assert arrays["forcing1_v_real"] == pytest.approx(points[:, 1])
    results.export(tmp_path, "mat")
    stored = scipy.io.loadmat(tmp_path / "omega_1_kz_0.mat", simplify_cells=True)
    assert stored["forcing_fields"]["v"] == pytest.approx(stored["forcing_boundary"]["y"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"plane": "z=9"}, "choose z from -2 to 2"),
        ({"plane": "xx"}, "choose xy, xz or zy"),
        ({"plane": "z=nan"}, "misses the mesh"),
        ({"plane": "xy", "level": 0.5}, "for iso-surfaces"),
        ({"level": 2}, "between 0 and 1"),
        ({"camera": (0, 100)}, "elevation"),
        ({"view": (20, 30, 0, 1)}, "misses the mesh"),
        ({"view": (0, 1, 0, 1, 1, 0)}, "rising order"),
        ({"variables": ["T"]}, "choose from u, v, w, p"),
        ({"wall_units": True}, "wall"),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_refused(results, keywords, message):
    with pytest.raises(InputError, match=message):
        results.plot_modes(**keywords)


def test_a_plane_flow_refuses_what_only_a_volume_has(cylinder_folder):
    results = read_results(cylinder_folder)
    for call in (
        lambda: results.plot_modes(level=0.5),
        lambda: results.plot_overlap(plane="xy"),
        lambda: results.export(cylinder_folder, pieces=2),
    ):
        with pytest.raises(InputError, match="three-dimensional"):
            call()


def test_without_vtk_a_picture_names_the_cure_and_an_export_works(results, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("randres_hpc.results.plots.volume")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "vtkmodules", None)
    with pytest.raises(InputError, match=r"need VTK\. Add it with: .* vtk$"):
        results.plot_modes()
    assert results.export(results.folder / "export")


def test_an_adjoint_mode_is_shown_per_volume_and_without_its_boundary_values(results, domain):
    on_boundary = np.isin(domain.node, [*domain.wall_faces["cube"].ravel(), *domain.other_faces["far"].ravel()])
    adjoint = np.outer(np.where(on_boundary, 1e6, domain.node_volume), [1, 2j, 3, 4]).reshape(1, -1)
    spectrum = Spectrum(*np.array([[0.1], [0.7], [1e-9], [0]]))
    write_spectrum(results.folder, spectrum, (adjoint.size, [results[0].response]), (adjoint.size, [adjoint]))
    results = read_results(results.folder)
    (shown,) = eigenmode_fields(results, results.spectrum)["adjoint"]
    assert shown[:].reshape(-1, 4) == pytest.approx(np.tile([1, 2j, 3, 4], (len(domain.x), 1)))
    figure = results.plot_eigenmodes(variables=["w"], plane="z=0")
    assert colours(figure, figure.axes[1], (4, 0), (2.2, 0)) == ["red", "blue"]
    results.export(results.folder)
    assert read_vtk(results.folder / "spectrum_kz_0.vtu")[1]["adjoint1_v_imag"] == pytest.approx(2)


def test_sensitivities_are_cut_through_the_wavemaker(results, domain):
    bump = abs(wave(*domain.coordinates)[:, 2])
    gradient, force = np.outer(bump, [1, -1, 1, 0]), np.outer(bump, [1, 0, 0])
    found = Sensitivity(domain.variables, 1 + 0 * bump, bump, {"gain": gradient}, {"gain": force})
    write_sensitivity(results.folder, Subject.of_gain(results[0]), found)
    figure = results.plot_sensitivity(plane="xy")
    panels = {axes.get_title().partition(",")[0]: axes for axes in figure.axes}
    assert len(panels) == 8
    names = ("by a change of $u$", "by a change of $v$", "by the drag of a small body")
    assert [colours(figure, panels[name], (4, 0))[0] for name in names] == ["red", "blue", "blue"]
    results.export(results.folder)
    points, arrays, _ = read_vtk(results.folder / "sensitivity_omega_1_kz_0.vtu")
    assert arrays["gain_by_v"] == pytest.approx(-abs(wave(*points.T)[:, 2]))


@pytest.mark.parametrize("pieces", [None, 3])
def test_vtk_reads_back_the_volume_the_walls_and_the_values(results, tmp_path, pieces):
    from vtkmodules.vtkIOXML import vtkXMLMultiBlockDataReader

    results.export(tmp_path / "first", pieces=5)  # nothing of it may remain
    written = results.export(tmp_path / "first", pieces=pieces)
    folder, name = shutil.move(tmp_path / "first", tmp_path / "moved"), f"omega_1_kz_0.{'p' * bool(pieces)}vtu"
    assert len(list(folder.rglob("*vtu"))) == (9 if pieces else 3)
    assert name in [path.name for path in written]
    assert name in (folder / "modes_kz_0.pvd").read_text()
    points, arrays, sizes = read_vtk(folder / name)
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(VOLUME)
    assert arrays["response1_velocity_imag"] == pytest.approx(wave(*points.T)[:, :3].imag, abs=1e-6)
    assert arrays["forcing1_p_abs"] == pytest.approx(abs(wave(*points.T, 0)[:, 3]), abs=1e-6)
    assert arrays["base_velocity"] == pytest.approx(points * [0, 0, 1] + np.outer(1 + points[:, 1], [1, 0, 0]))
    assert read_vtk(folder / "walls.vtu")[2].sum() == pytest.approx(6)

    reader = vtkXMLMultiBlockDataReader()
    reader.SetFileName(str(folder / "omega_1_kz_0.vtm"))
    reader.Update()
    assert [reader.GetOutput().GetBlock(block).GetNumberOfCells() for block in range(2)] == [len(sizes), 24]


def test_matlab_gets_the_cells_from_1_unless_they_are_too_many(results, domain, monkeypatch, capsys):
    results.export(results.folder, "mat")
    setting, point = (
        scipy.io.loadmat(results.folder / f"{name}.mat", simplify_cells=True) for name in ("setting", "omega_1_kz_0")
    )
    assert np.array_equal(setting["cells"]["wedge"], domain.cells["wedge"] + 1)
    assert abs(setting["z"][setting["walls"]["cube"].astype(int) - 1]).max() == 0.5
    assert point["response_fields"]["u"] == pytest.approx(wave(point["x"], point["y"], point["z"])[:, 0])

    monkeypatch.setattr(matlab, "_LARGEST_VARIABLE_BYTES", 1000)
    assert main(["export", str(results.folder)]) == 0
    assert "no mat files: the cells exceed" in capsys.readouterr().out
    assert main(["export", str(results.folder), "--format", "mat"]) == 2


def test_the_command_names_each_picture_by_its_plane(results):
    flags = ["--kind", "overlap", "--plane", "iso", "x=2", "--camera", "10", "-20"]
    assert main(["plot", *flags, "--view", "-1", "6", "-1", "1", "-1", "1", str(results.folder)]) == 0
    names = sorted(path.name for path in (results.folder / "plots").iterdir())
    assert names == ["overlap1_omega_1_kz_0.png", "overlap1_omega_1_kz_0_x_2.png"]


def test_a_view_of_four_numbers_may_still_precede_the_folder():
    plot.add_arguments(parser := argparse.ArgumentParser())
    args = parser.parse_args(["--view", "0", "1", "-2", "3", "7"])
    assert (args.view, args.folder.name) == ([0, 1, -2, 3], "7")
