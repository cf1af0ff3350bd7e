"""Gradients against differences through the whole chain: a force, Newton's method, and the gain or the eigenvalue."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
import scipy.io
from scipy.spatial import Delaunay

from randres_hpc import InputError, eigenvalues, read_results, resolvent_analysis, run_case
from randres_hpc.case.file import load_case
from randres_hpc.cli.main import main
from randres_hpc.domain import Domain
from randres_hpc.flow import prepare
from randres_hpc.flow.linear.operator import LinearizedFlow
from randres_hpc.flow.linear.sensitivity import FlowGradients
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.reporter import Reporter
from randres_hpc.results.model.sensitivity import Sensitivity
from randres_hpc.results.plots.sensitivity import _without_cell_noise
from randres_hpc.system.family import ModePair
from randres_hpc.wavenumbers import Wavenumbers

BODY = """
[grid]
kind = "cylinder"
order = 3
radius = 8
spacing = 0.3
refine = 0.45
[sponge]
outside = [-5, 5, -5, 5]
[flow]
reynolds = 30
"""
WALL = """
[grid]
kind = "rectangle"
x = [0, 2]
dx = 0.25
y = [0, 1]
dy = 0.2
[boundary]
left = "inlet"
"""
CASES = {
    "a gas": BODY + 'mach = 0.4\n[boundary.perturbation]\nbody = "dirichlet"',
    "a pipe": WALL + 'top = "wall"\n[flow]\nreynolds = 40\nmach = 0\naxisymmetric = true',
    "frozen": WALL + 'bottom = "wall"\n[flow]\nreynolds = 3000\nmach = 0\nturbulence = "sa"\nnu_tilde = 20',
}
CASES["a shock"] = WALL + 'bottom = "symmetry"\ntop = "symmetry"\n[flow]\nreynolds = 200\nmach = 2'
CASES["a shock"] = CASES["a shock"].replace('"inlet"', '{ condition = "inlet", u = 1, v = "-0.6 * y * (1 - y)" }')
CASES["full"] = CASES["frozen"] + '\nlinearization = "full"'
CASES["swirl"] = CASES["a pipe"].replace('"inlet"', '{ condition = "inlet", w = "2 * y * (1 - y)" }')
CASES["driven"] = WALL.replace('"inlet"', '"periodic"') + (
    'right = "periodic"\nbottom = "wall"\ntop = "wall"\n[flow]\nreynolds = 40\nmach = 0\nbulk_velocity = [1, 0, 0.5]'
)
SETTINGS = {"omega": 0.8, "discount": 0.1, "modes": 1, "tol": 1e-6, "discount_check": False}
AT, WIDTH, TOTAL = np.array([1.2, 0.5]), 0.3, np.array([-1e-4, 5e-5, 7e-5])


def case_file(folder, text, comm):
    if comm.rank == 0:
        (folder / "case.toml").write_text(text)
    comm.Barrier()
    return folder / "case.toml"


def forced(sign, components=2):
    return {"forces": [{"at": AT.tolist(), "width": WIDTH, "total": (sign * TOTAL[:components]).tolist()}]}


def predicted(results, sensitivity, quantity):
    domain, positions = results.domain, np.zeros((len(sensitivity.volume), 2))
    positions[domain.node] = np.stack([domain.x, domain.y], axis=-1)
    share = sensitivity.volume * np.exp(-((positions - AT) ** 2).sum(axis=1) / (2 * WIDTH**2))
    return share @ sensitivity.force[quantity] @ TOTAL[: sensitivity.force[quantity].shape[1]] / share.sum()


@pytest.mark.parametrize(
    ("name", "kz"),
    [
        ("a gas", 1.5),
        pytest.param("a pipe", 1, marks=pytest.mark.parallel),
        ("frozen", 0),
        ("a shock", 1),
        ("full", 2),
        ("swirl", 1),
        pytest.param("driven", 1, marks=pytest.mark.parallel),
    ],
)
def test_the_gain_by_a_force(shared_tmp_path, comm, name, kz):
    case = case_file(shared_tmp_path, CASES[name], comm)
    results = run_case(case, kz=kz, sensitivity=True, **SETTINGS)
    components = 3 if name in ("swirl", "driven") else 2
    size = 0.1 if name == "a shock" else 1  # its sensor is far from linear
    plus, minus = (run_case(case, kz=kz, flow=forced(own, components), **SETTINGS).gain[0, 0] for own in (size, -size))
    change = (plus - minus) / (2 * size)
    assert predicted(results, results.gain_sensitivity(), "gain") == pytest.approx(change, rel=1e-3)


@pytest.mark.parametrize("convention", ["minus", "plus"])
def test_an_eigenvalue_by_a_force(tmp_path, comm, convention):
    case, search = (
        case_file(tmp_path, BODY + "mach = 0", comm),
        {"near": (0, 0.7), "modes": 1, "convention": convention},
    )
    results = eigenvalues(case, sensitivity=True, **search)
    plus, minus = (eigenvalues(case, flow=forced(sign), **search).spectrum for sign in (1, -1))
    for quantity in ("growth_rate", "omega"):
        change = (getattr(plus, quantity) - getattr(minus, quantity))[0] / 2
        assert predicted(results, results.eigenvalue_sensitivity(), quantity) == pytest.approx(change, rel=1e-3)


@pytest.mark.filterwarnings("ignore:the given flow moves")
@pytest.mark.parametrize(
    "more", ["", "\nsolve = false", '\nsolve = false\nangle = 1\n[forcing]\nvariables = ["mass", "momentum"]']
)
def test_the_gain_by_every_variable_of_the_base_flow(tmp_path, comm, more):
    case = case_file(tmp_path, WALL + 'bottom = "isothermal-wall"\n[flow]\nreynolds = 60\nmach = 0.5' + more, comm)
    sensitivity = run_case(case, kz=1, sensitivity=True, **SETTINGS).gain_sensitivity()
    flow = prepare(load_case(case).flow, comm, Reporter())
    assert bool(sensitivity.force) == (not more)
    for place in [0, 1, 2, 4] + [3] * bool(more):
        change = np.zeros(flow.fields.shape)
        change[:, place] = 1e-5 * np.random.default_rng(place).normal(size=len(change))
        problems = (
            LinearizedFlow(replace(flow, fields=flow.fields + sign * change), comm).problem(Wavenumbers(kz=1))
            for sign in (1, -1)
        )
        plus, minus = (resolvent_analysis(problem, **SETTINGS).gain[0, 0] for problem in problems)
        expected = np.sum(sensitivity.volume[:, None] * sensitivity.base_flow["gain"] * change)
        assert expected == pytest.approx((plus - minus) / 2, rel=1e-3)


def test_the_example_from_the_wavemaker_to_its_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["example", "cylinder-control"]) == 0
    assert main(["eigs", "cylinder-control.toml", "--near", "0", "0.74"]) == 0
    results = read_results("results")
    domain, maps = results.domain, results.eigenvalue_sensitivity().on_grid(results.domain)
    peak, drag = np.nanargmax(maps["wavemaker"]), maps["growth_rate_by_drag"]
    assert (domain.x.flat[peak], abs(domain.y.flat[peak])) == pytest.approx((2.4, 0.5), abs=0.2)
    assert (
        drag.flat[np.hypot(domain.x - 1.2, domain.y - 1).argmin()] < drag.min() / 2
    )  # where the example puts its force

    assert main(["plot", "results", "--kind", "sensitivity"]) == main(["export", "results"]) == 0
    assert len(list(tmp_path.glob("results/plots/sensitivity_*.png"))) == 2
    stem = "results/export/sensitivity_spectrum_kz_0"
    np.testing.assert_array_equal(scipy.io.loadmat(f"{stem}.mat")["omega_by_force_x"], maps["omega_by_force_x"])
    np.testing.assert_array_equal(meshio.read(f"{stem}.vtu").point_data["wavemaker"], maps["wavemaker"].ravel())


def test_it_is_added_to_a_finished_folder_and_belongs_to_its_gain(tmp_path, comm):
    case, folder = case_file(tmp_path, CASES["a pipe"], comm), tmp_path / "results"
    with pytest.raises(InputError, match="repeat randres run with --sensitivity"):
        run_case(case, output=folder, **SETTINGS).gain_sensitivity()
    run_case(case, output=folder, sensitivity=True, **SETTINGS)
    results = read_results(folder)
    assert results.plot_sensitivity().axes
    with pytest.raises(InputError, match="has not been computed"):
        results.gain_sensitivity(replace(results[0], gain=2 * results[0].gain))


def test_a_point_below_the_peak_is_drawn_if_it_alone_has_maps(tmp_path, comm):
    case, folder = case_file(tmp_path, CASES["a pipe"], comm), tmp_path / "results"
    lowest = min(run_case(case, output=folder, **SETTINGS | {"omega": [0.8, 5]}), key=lambda point: point.gain[0])
    run_case(case, output=folder, sensitivity=True, **SETTINGS | {"omega": lowest.omega})
    assert main(["plot", str(folder)]) == 0
    assert [path.name for path in folder.glob("plots/sens*")] == [f"sensitivity_omega_{lowest.omega:g}_kz_0.png"]


def test_a_meshs_picture_keeps_the_trend_and_loses_the_speckle():
    x, y = (values.ravel() for values in np.meshgrid(*2 * [np.linspace(0, 1, 40)]))
    domain = Domain(("u",), x, y, np.arange(x.size), triangles=Delaunay(np.column_stack([x, y])).simplices)
    speckled = (x + np.random.default_rng(0).choice([-0.5, 0.5], x.size))[:, None]
    sensitivity = Sensitivity(("u",), np.ones(x.size), x, {"gain": speckled}, {})
    assert np.std(_without_cell_noise(sensitivity, domain).base_flow["gain"][:, 0] - x) < 0.15


def test_what_is_refused(tmp_path, comm):
    with pytest.raises(InputError, match=r"--sensitivity needs a case with a \[flow\] table"):
        resolvent_analysis(-np.eye(3), omega=1, sensitivity=True)
    outside = {"forces": [{"at": [9, 9], "width": 0.1, "total": [1, 0]}]}
    with pytest.raises(InputError, match="does not lie in the fluid"):
        run_case(case_file(tmp_path, CASES["a pipe"], comm), omega=1, flow=outside)


@pytest.mark.parametrize("name", ["a gas", "swirl", "a shock"])
def test_the_short_cuts_of_the_grid_error_change_neither_the_gradient_nor_the_operator(tmp_path, name):
    comm, waves = MPI.COMM_SELF, Wavenumbers()
    flow = prepare(load_case(str(case_file(tmp_path, CASES[name], comm)), options=SETTINGS).flow, comm, Reporter())
    whole, part = (LinearizedFlow(flow, comm, has_waves).arrays(waves)["operator"] for has_waves in (True, False))
    assert (whole != part).nnz == 0

    direct, adjoint = np.random.default_rng(0).normal(size=(2, whole.shape[0], 2)) @ [1, 1j]
    pair = ModePair(0.8j, waves, direct, adjoint, *np.zeros((2, len(direct))))
    exact, rough = (FlowGradients(flow, comm, is_rough=is_rough).by_state(pair) for is_rough in (False, True))
    assert 0 < np.linalg.norm(rough - exact) < 1e-2 * np.linalg.norm(exact)
