"""Results on an unstructured mesh, of an incompressible flow."""

from dataclasses import replace

import h5py
import meshing
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from pictures import colours, crowded_labels, read_vtk

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError, RandresWarning
from randres_hpc.formats.arrays.operator_file import operator_file_contents, write_operator_file
from randres_hpc.results.model.eigenmodes import eigenmode_fields
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.model.spectrum import Spectrum
from randres_hpc.results.plots import framing
from randres_hpc.results.plots.saving import save
from randres_hpc.results.plots.surface import doubled_areas, smooth_surface
from randres_hpc.results.results import Results
from randres_hpc.results.storage.spaces import write_spaces

VARIABLES = ("u", "v", "w", "p")


def half_ring(radii, around=60):
    """Above a cylinder of diameter 1, with every other triangle clockwise."""

    def polar(radius, angle):
        return radius * np.cos(angle), radius * np.sin(angle)

    points, (triangles,), edges = meshing.rectangle(radii, np.linspace(0, np.pi, around + 1), "triangles", 0.2, polar)
    triangles[::2] = triangles[::2, ::-1]
    wall = points[np.unique(edges["left"])]
    return Domain(VARIABLES, *points.T, np.arange(len(points)), {"u": points[:, 1]}, (wall,), triangles=triangles)


def box(x, y, **more):
    points, (triangles,), _ = meshing.rectangle(x, y, jitter=0.25)
    return replace(Domain(VARIABLES, *points.T, np.arange(len(points)), triangles=triangles), **more)


def wake(domain):
    wave = np.exp(-(((domain.x - 5) / 2) ** 2) - domain.y**2 + 2j * domain.x)
    return np.outer(wave, [1, 0.5j, 0, 30]).ravel()


def kinetic(domain):
    return np.outer(framing.areas(ModeGrid.of_domain(domain), None), [1, 1, 1, 0]).ravel()


@pytest.fixture(scope="module")
def domain():
    return half_ring(np.geomspace(0.5, 30, 60))


def test_only_a_file_with_triangles_gets_the_version_that_older_readers_refuse(domain, tmp_path):
    for stored, version in ((replace(domain, triangles=None), 1), (domain, 2)):
        write_spaces(tmp_path, stored, None, None)
        write_operator_file(tmp_path / "L.h5", {"L": [scipy.sparse.identity(4, format="csr")]}, domain=stored)
        for read in (Results([], folder=tmp_path).domain, operator_file_contents(tmp_path / "L.h5")[2]):
            np.testing.assert_array_equal(read.triangles, stored.triangles)
            np.testing.assert_array_equal(read.on_grid(wake(domain), "p"), wake(domain)[3::4])
        for name in ("setting.h5", "L.h5"):
            with h5py.File(tmp_path / name, "r+") as file:
                assert file.attrs["format_version"] == version
                file.attrs["format_version"] = 5
    with pytest.raises(InputError, match="version 5"):
        operator_file_contents(tmp_path / "L.h5")
    with pytest.raises(InputError, match="version 5"):
        assert Results([], folder=tmp_path).domain


def test_exports_have_the_hole_and_count_as_their_readers_do(domain, in_memory, tmp_path):
    results, area = in_memory(wake(domain), domain=domain), 30 * np.sin(np.pi / 60) * (30**2 - 0.5**2)
    points, arrays, areas = read_vtk(results.export(tmp_path)[2])
    assert areas.sum() == pytest.approx(area, rel=1e-12)
    np.testing.assert_array_equal(arrays["base_u"], points[:, 1])
    np.testing.assert_allclose(arrays["response1_p_imag"], wake(domain)[3::4].imag, atol=1e-5)
    for path in results.export(tmp_path, "mat")[1:]:
        read = scipy.io.loadmat(path, simplify_cells=True)
        triangles = read["triangles"].astype(int) - 1
        assert abs(doubled_areas(np.column_stack([read["x"], read["y"]]), triangles)).sum() == pytest.approx(2 * area)
    np.testing.assert_array_equal(read["response_fields"]["v"], wake(domain)[1::4])


def test_modes_are_compared_on_one_mesh_and_gains_on_two(domain, in_memory):
    first, other = in_memory(wake(domain), domain=domain, response_weight=kinetic(domain)), box([0, 1, 2], [0, 1, 2])
    no_pressure = wake(domain) * np.tile([1, 1, 1, 0], domain.x.size)
    table = first.compare(in_memory(no_pressure, domain=domain, response_weight=kinetic(domain)))
    assert table["response_similarity"] == pytest.approx(1)
    with pytest.warns(RandresWarning) as warned:
        assert first.compare(in_memory(wake(other), gain=[1.5], domain=other))["gain_error"] == pytest.approx(0.5)
    assert any("grids differ" in str(warning.message) for warning in warned)


def test_half_a_body_is_framed_and_filled_and_the_pressure_is_shown_on_request(domain, in_memory, tmp_path):
    results = in_memory(wake(domain), domain=domain, forcing_weight=kinetic(domain), response_weight=kinetic(domain))
    figure = results.plot_modes()
    titles = [axes.get_title() for axes in figure.axes[1::2]]
    assert titles == ["response, $u$ (80 % of the energy)", "response, $v$ (20 % of the energy)"]
    axes = figure.axes[1]
    assert -2 < axes.get_xlim()[0] < -0.5
    assert axes.get_ylim()[0] == 0
    assert colours(figure, axes, (0, 0.2), (1.5 * np.pi, 0.3), (2 * np.pi, 0.3)) == ["grey", "blue", "red"]
    assert not crowded_labels(figure)
    pressure = results.plot_modes(variables="p")
    assert pressure.axes[1].get_title() == "response, $p$ (not in the norm)"
    save(pressure, tmp_path / "p.svg")
    assert (tmp_path / "p.svg").read_text().count("<path") < 300  # there are 7,080 triangles
    nowhere = results.plot_overlap(view=(40, 42, 0, 1))
    assert colours(nowhere, nowhere.axes[0], (41, 0.5)) == ["grey"]


def test_the_frame_does_not_depend_on_where_the_nodes_crowd(domain, in_memory):
    crowded = half_ring(np.concatenate([np.linspace(0.5, 0.6, 100), np.linspace(0.8, 30, 100)]))
    first, second = (in_memory(wake(each), domain=each).plot_overlap().axes[0].axis() for each in (domain, crowded))
    assert first == pytest.approx(second, abs=0.4)


def test_a_wall_round_the_flow_is_no_body(in_memory):
    rim = np.array([[0, 0], [2, 0], [2, 1], [0, 1], [0, 0.0]])
    bump = np.array([[0, 0], [0.9, 0], [1, 0.1], [1.1, 0], [2, 0]])
    closed = box(np.linspace(0, 2, 9), np.linspace(0, 1, 5), walls=(rim, bump))
    figure = in_memory(np.tile([1, 0, 0, 0], closed.x.size), domain=closed).plot_modes()
    assert figure.axes[0].axis() == (0, 2, 0, 1)
    assert colours(figure, figure.axes[0], (1, 0.5)) == ["red"]
    assert not framing.bodies(ModeGrid.of_domain(closed))


def test_contours_follow_a_wave_more_closely_than_the_triangles_do():
    grid = ModeGrid.of_domain(box(np.linspace(0, 6, 13), np.linspace(0, 6, 13)))

    def wave(x, y):
        return np.exp(1j * x) * np.cos(y)

    def error(mesh, values):
        centres = [part[mesh.triangles].mean(axis=1) for part in (mesh.x, mesh.y, values)]
        area = abs(doubled_areas(np.column_stack([mesh.x, mesh.y]), mesh.triangles))
        assert area.sum() == pytest.approx(72)
        return np.average(abs(centres[2] - wave(*centres[:2])), weights=area)

    values, view = wave(grid.x, grid.y), np.array([[0, 6], [0, 6]])
    straight, smooth = (smooth_surface(grid, values, view, band) for band in (np.inf, 0.1))
    np.testing.assert_array_equal(smooth.values[: len(values)], values)
    assert error(*smooth) < error(*straight) / 2
    ends = np.stack([smooth.mesh.x, smooth.mesh.y], axis=-1)[smooth.mesh.triangles]
    free = (np.roll(ends, -1, axis=1) - ends)[smooth.mesh.neighbors < 0]
    assert np.hypot(*free.T).sum() == pytest.approx(24)  # no crack inside


@pytest.mark.parametrize("columns", [2, 7])
def test_an_adjoint_keeps_its_pressure_and_its_seam_and_loses_its_multipliers(columns):
    node = np.arange(columns * 6) % (columns * 6 - 6)
    channel = box(np.arange(columns), np.arange(6), node=node)
    y, volume = channel.y[:-6], np.random.default_rng(0).uniform(1, 9, node.max() + 1)
    inner = y % 5 > 0
    adjoint = np.outer(volume * np.where(inner, y, 1e9), [1, 0, 0, 2]).reshape(1, -1)
    spectrum = Spectrum(*np.zeros((4, 1)), direct_modes=adjoint, adjoint_modes=adjoint)
    results = Results([], channel, response_weight=np.outer(volume, [1, 1, 1, 0]).ravel())
    shown = eigenmode_fields(results, spectrum)["adjoint"][0, 3::4] / 2
    np.testing.assert_allclose(shown[inner], y[inner])
    np.testing.assert_allclose(shown[~inner], np.clip(y[~inner], 1, 4), atol=0.25)
