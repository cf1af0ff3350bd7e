"""Figures are checked by their data and by their pixels."""

import os
import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
import scipy.io
from pictures import colours
from PIL import Image

from randres_hpc.cli.main import main
from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.results.model.eigenmodes import eigenmode_fields
from randres_hpc.results.model.folder import record_failure
from randres_hpc.results.model.point import Point, write_point
from randres_hpc.results.model.spectrum import Spectrum
from randres_hpc.results.place import Place
from randres_hpc.results.plots import modes as mode_plots
from randres_hpc.results.results import Results, read_results
from randres_hpc.results.storage.spaces import write_spaces


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_gain_curves_mark_what_cannot_be_trusted(cylinder_folder):
    record_failure(cylinder_folder, Place(0, 0, 0.7), "singular")
    results, before = read_results(cylinder_folder), dict(matplotlib.rcParams)
    drawn = lines(results.plot_gains().axes[0])
    np.testing.assert_array_equal(drawn[r"$\sigma_1$"], np.column_stack([results.strouhal, results.gain[:, 0]]))
    np.testing.assert_allclose(drawn["not converged"], [[1.5 / 2 / np.pi, 4]])
    assert drawn["failed"][:, 0] == pytest.approx([0.7 / 2 / np.pi])
    assert dict(matplotlib.rcParams) == before
    fixed_work = Results([replace(point, tolerance=None, residual=10 * point.residual) for point in results])
    np.testing.assert_allclose(lines(fixed_work.plot_gains().axes[0])["residual > 0.01"], [[1.5, 4]])
    unstable = Results([replace(point, metadata={"warnings": ["the flow is unstable: ..."]}) for point in results])
    assert "unstable" in unstable.plot_gains()._suptitle.get_text()
    assert results.plot_gains()._suptitle is None


def test_the_shape_of_a_sweep_chooses_the_picture():
    def sweep(omegas, wavenumbers):
        point = Point(0, 0, 0, 0, *np.zeros((3, 2)))
        return Results(
            replace(point, omega=omega, strouhal=omega, kz=kz, gain=np.array([omega + 10 * kz + 1, 0]))
            for omega in omegas
            for kz in wavenumbers
        )

    assert lines(sweep([0], [1, 2]).plot_gains().axes[0])[r"$\sigma_1$"].tolist() == [[1, 11], [2, 21]]
    assert [axes.lines[0].get_ydata()[0] for axes in sweep([0, 1], [1, 2]).plot_gains().axes] == [11, 21]
    assert len(sweep([0, 1], range(6)).plot_gains().axes[0].lines) == 6
    assert sweep([0.01, 0.1, 1], [0]).plot_gains().axes[0].get_xscale() == "log"
    assert sweep([2], [0]).plot_gains().axes[0].lines[0].get_xydata().tolist() == [[1, 3], [2, 0]]
    uneven = Results([*sweep([0, 1], [0]), *sweep([0, 0.5, 1], [1]), *sweep([1], [2])])
    rows = uneven.plot_gain_map().axes[0].collections
    assert [row.get_array().ravel().tolist() for row in rows] == [[1, 2], [11, 11.5, 12], [22]]
    assert rows[1].get_coordinates()[0, :, 0].tolist() == [-0.25, 0.25, 0.75, 1.25]
    with pytest.raises(InputError, match="two wavenumbers"):
        sweep([0, 1], [0]).plot_gain_map()


def test_a_mode_is_framed_with_its_body_and_coloured_by_its_sign(cylinder_folder):
    results = read_results(cylinder_folder)
    figure = results.plot_modes()
    assert [axes.get_title() for axes in figure.axes[1::2]] == [
        "response, $u$ (60 % of the energy)",
        "response, $v$ (30 % of the energy)",
    ]
    axes = figure.axes[1]  # u ∝ y cos 2x
    assert -3 < axes.get_xlim()[0] < -0.5
    assert 8 < axes.get_xlim()[1] < 13
    places = (2 * np.pi, 0.7), (2 * np.pi, -0.7), (1.5 * np.pi, 0.7), (0, 0), (1, 2.5)
    assert colours(figure, axes, *places) == ["red", "blue", "blue", "grey", "white"]
    low, high = axes.child_axes[0].get_ylim()
    assert low == -high
    assert "not converged" in results.plot_modes(results.at(1.5), 2, view=(0, 1, 0, 1))._suptitle.get_text()
    with pytest.raises(InputError, match="no variable 'p': choose from rho, u, v"):
        results.plot_modes(variables=["p"])


def test_a_long_response_is_not_given_the_shape_of_a_round_forcing(in_memory):
    x, y = np.meshgrid(np.linspace(-2, 30, 161), np.linspace(0, 15, 76), indexing="ij")
    forcing, response = np.exp(-4 * (x**2 + y**2)), np.exp(-(((x - 12) / 5) ** 2) - y**2)
    results = in_memory(
        forcing.ravel(), response.ravel(), domain=Domain(("u",), x, y, np.arange(x.size).reshape(x.shape))
    )
    axes = results.plot_modes().axes[1]
    assert np.ptp(axes.get_xlim()) > 3 * np.ptp(axes.get_ylim())


@pytest.mark.parametrize(("omega", "shown"), [(3e-15, "0"), (1e-6, r"1{\times}10^{-6}")])
def test_a_steady_eigenmode_has_no_frequency_of_rounding_errors(omega, shown):
    spectrum = Spectrum(*np.array([[0.05], [omega], [0], [0]]), direct_modes=np.ones((1, 3)))
    assert Results([], spectrum=spectrum).plot_eigenmodes()._suptitle.get_text().endswith(f"= ${shown}$")


def test_solids_zero_fields_and_names_that_look_like_markup(in_memory):
    x, y = np.meshgrid(np.linspace(0, 4, 21), np.linspace(0, 2, 11), indexing="ij")
    domain = Domain((r"$\nonsense$", "w"), x, y, np.where((x < 1) & (y < 1), -1, np.arange(x.size).reshape(x.shape)))
    results = in_memory(np.tile([1, 0], x.size), domain=domain)
    assert len(results.plot_modes().axes) == 2
    figure = results.plot_modes(variables=["all"])
    assert colours(figure, figure.axes[0], (0.5, 0.5), (2, 1)) == ["grey", "red"]
    assert colours(figure, figure.axes[2], (2, 1)) == ["white"]


def test_a_side_that_does_not_fit_the_coordinates_is_drawn_against_its_index(in_memory):
    x, y = np.random.default_rng(4).uniform(-1, 1, (2, 300))
    figure = in_memory([1j, 2, 3, 4, 5, 6, 7], x).on_coordinates(x, y).plot_modes()
    assert lines(figure.axes[0])["magnitude"].tolist() == [[index, index + 1] for index in range(7)]
    assert colours(figure, figure.axes[1], (0.5, 0), (-0.5, 0)) == ["red", "blue"]


@pytest.mark.parametrize(
    ("convention", "omega", "direction"), [("exp(-iwt)", 1, 1), ("exp(+iwt)", 1, -1), ("exp(-iwt)", -1, -1)]
)
def test_a_wave_travels_the_way_that_its_convention_says(
    in_memory, tmp_path, monkeypatch, convention, omega, direction
):
    monkeypatch.setattr(mode_plots, "_FRAMES", 4)
    x = np.linspace(0, 6, 30)
    animation = in_memory(np.exp(1j * x), omega=omega, metadata={"convention": convention}).animate()
    animation.save(tmp_path / "wave.gif", writer="pillow", dpi=20)
    last_frame = lines(animation._fig.axes[1])["real part"][:, 1]
    np.testing.assert_allclose(last_frame, np.cos(x - direction * 1.5 * np.pi), atol=1e-12)


def test_streaks_and_rolls_are_each_shown_in_their_own_variables(in_memory):
    x, y = np.meshgrid(np.linspace(0, 4, 9), np.linspace(-1, 1, 9), indexing="ij")
    domain = Domain(("u", "v", "w"), x, y, np.arange(x.size).reshape(x.shape))
    figure = in_memory(np.tile([0, 1, 1j], x.size), np.tile([1, 1e-6, 0], x.size), domain=domain).plot_modes()
    titles = [axes.get_title().partition(" (")[0] for axes in figure.axes]
    assert titles == ["forcing, $v$", "response, $u$", "forcing, Im $w$"]
    assert colours(figure, figure.axes[2], (2, 0)) == ["red"]


@pytest.mark.parametrize(("inputs", "shown"), [({}, [1, 1, 0]), ({"mass": "given"}, [1, 4, 9])])
def test_an_adjoint_mode_is_shown_without_the_volumes_of_the_cells(inputs, shown):
    modes = {"direct_modes": np.ones((1, 3)), "adjoint_modes": np.array([[1.0, 4, 9]])}
    spectrum = Spectrum(*np.zeros((4, 1)), {"fingerprints": inputs}, **modes)
    figure = Results([], response_weight=np.array([1.0, 4, 0]), spectrum=spectrum).plot_eigenmodes()
    assert lines(figure.axes[0])["magnitude"][:, 1].tolist() == shown


def test_the_multipliers_on_the_boundary_are_kept_out_of_an_adjoint_mode():
    x, y = np.meshgrid(np.arange(7.0), np.arange(6.0), indexing="ij")
    domain = Domain(("u", "v"), x, y, np.where((x < 1) & (y < 1), -1, np.arange(42).reshape(7, 6)))
    inner = (x % 6 > 0) & (y % 5 > 0) & ((x > 1) | (y > 1))
    adjoint = np.outer(np.where(inner, x, 1e9), [1, 2j]).reshape(1, -1)
    spectrum = Spectrum(*np.zeros((4, 1)), direct_modes=adjoint, adjoint_modes=adjoint)
    shown = domain.on_grid(eigenmode_fields(Results([], domain), spectrum)["adjoint"][0], "v") / 2j
    np.testing.assert_allclose(shown[inner], x[inner])
    np.testing.assert_allclose(shown[3:5], x[3:5])
    assert np.nanmax(abs(shown)) == pytest.approx(5)


def test_the_spectrum_and_its_least_stable_mode(cylinder, cylinder_folder):
    cylinder.write_spectrum(cylinder_folder)
    results = read_results(cylinder_folder)
    axes = results.plot_spectrum("omega").axes[0]
    assert axes.lines[0].get_xydata().tolist() == [[0.3, -0.2], [0.7, 0.05]]
    assert lines(axes)["not converged"].tolist() == [[0.3, -0.2]]
    assert lines(axes)[r"discount $\beta$"][0, 1] == 0.1
    assert "growth rate = $0.05$" in results.plot_eigenmodes()._suptitle.get_text()


def test_the_command_needs_no_mpi_petsc_or_display(cylinder, tmp_path):
    cylinder.write_spectrum(cylinder.write(tmp_path, wavenumbers=(0, 2)))
    script = (
        "import sys; sys.modules.update(mpi4py=None, petsc4py=None); from randres_hpc.cli.main import main;"
        "sys.exit(main(sys.argv[1:]))"
    )
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("DISPLAY", "OMPI", "PMI"))}
    command = [sys.executable, "-c", script, "plot", tmp_path, "--kz", "2", "--variables", "u"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "2 of 6 points did not meet their tolerance" in done.stderr
    names = ["gains", "gain1_map", "mode1_omega_1_kz_2", "spectrum", "eigenmode1"]
    assert done.stdout.split() == [str(tmp_path / "plots" / f"{name}.png") for name in names]
    assert all(np.asarray(Image.open(path).convert("L")).std() > 10 for path in done.stdout.split())


def test_other_formats_and_kinds(cylinder_folder, tmp_path, monkeypatch):
    monkeypatch.setattr(mode_plots, "_FRAMES", 3)
    options = ["--kind", "overlap", "animation", "--format", "pdf", "svg", "--strouhal", "0.07958", "-o", str(tmp_path)]
    assert main(["plot", str(cylinder_folder), *options]) == 0
    pdf = (tmp_path / "overlap1_omega_0.5_kz_0.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf
    assert "<svg" in (tmp_path / "overlap1_omega_0.5_kz_0.svg").read_text()
    with Image.open(tmp_path / "mode1_omega_0.5_kz_0.gif") as gif:
        assert gif.n_frames == 3


def test_coordinates_from_a_matlab_file(tmp_path, capsys):
    x, y = np.meshgrid(np.linspace(0, 3, 12), np.linspace(0, 1, 12))
    scipy.io.savemat(tmp_path / "grid.mat", {"x": x, "r": y})
    modes = 288, [np.append(x.ravel("F"), 5 + y.ravel("F"))[None]]
    write_spaces(tmp_path, None, None, None)
    write_point(tmp_path, Point(1, 0, 1, 0, *np.ones((3, 1))), modes, modes)
    options = ["--coordinates", f"{tmp_path}/grid.mat:x", f"{tmp_path}/grid.mat:r", "--names", "a", "b"]
    assert main(["export", str(tmp_path), "--format", "mat", *options]) == 0
    assert "layout as vji" in capsys.readouterr().out
    exported = scipy.io.loadmat(tmp_path / "export" / "omega_1_kz_0.mat", simplify_cells=True)
    assert np.array_equal(exported["response_fields"]["b"], 5 + y)
    assert main(["plot", str(tmp_path), "--coordinates", f"{tmp_path}/grid.mat"]) == 2
    assert "x, r" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--omega", "3"], "the nearest is 1"),
        (["--kind", "modes"], "left them out"),
        (["--kind", "modes", "--mode", "2"], "no mode 2"),
        (["--kind", "spectrum"], "randres eigs"),
        (["--layout", "vi"], "--coordinates"),
    ],
)
def test_bad_requests_get_one_message(tmp_path, capsys, options, message):
    write_point(tmp_path, Point(1, 0, 1, 0, *np.ones((3, 1))), None, None)
    assert main(["plot", str(tmp_path), *options]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
