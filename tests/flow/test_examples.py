"""The examples and commands as a user runs them, and coarse versions of the published numbers."""

import csv
import importlib.util
import re
import sys
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from launching import run_python

from randres_hpc import read_results, run_case
from randres_hpc.case.file import load_case
from randres_hpc.cli.main import main

EXAMPLES = [
    "airfoil",
    "airfoil-paper",
    "airfoil-transonic",
    "airfoil-turbulent",
    "cavity",
    "channel",
    "cylinder",
    "cylinder-control",
    "ginzburg-landau",
    "ginzburg-landau-3d",
    "ginzburg-landau-periodic",
    "interaction",
    "jet",
    "rae2822",
    "sphere",
    "step",
    "swirling-jet",
    "tandem",
    "turbulent-channel",
    "wake-feedback",
]
MANUAL = (Path(__file__).parents[2] / "docs" / "flows.md").read_text(encoding="utf-8")
OPEN_CAVITY = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[0]
PARABOLOID = """
omega = 1
kz = 1
discount = 0.2

[flow]
axisymmetric = true
reynolds = 500
mach = 0.1

[grid]
kind = "parabola"
nose_radius = 0.5
x = [-4, 3]

[sponge]
outside = [-2, 2, 0, 3]
"""


@pytest.fixture(scope="module")
def validation():
    path = Path(__file__).parents[2] / "benchmarks" / "validate_flows.py"
    sys.path.insert(0, str(path.parent))
    specification = importlib.util.spec_from_file_location("validate_flows", path)
    module = sys.modules["validate_flows"] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def leading_gain(folder):
    with (folder / "gains.csv").open() as file:
        return float(next(csv.DictReader(file))["gain"])


@pytest.mark.parametrize(
    "row",
    [
        "orszag",
        "poiseuille-streaks",
        "couette-streaks",
        "compressible-couette",
        "cylinder-50",
        "naca-3",
        "step",
        "rotating-cylinder",
        "oblique-2",
        "bow-6",
        "nozzle",
        "normal-shock-1.5",
        "triangles-poiseuille-streaks",
        "triangles-cylinder-onset",
        "triangles-open-cavity",
        "schafer-turek",
        "duct-3d-100",
        "sphere-100",
    ],
)
def test_published_numbers_on_coarse_grids(validation, tmp_path, row):
    if row in ("schafer-turek", "sphere-100"):
        pytest.importorskip("gmsh")
    checks = validation.ROWS[row](validation.Bench(tmp_path, coarse=True))
    assert checks and [check for check in checks if not check.met] == []


def test_the_les_jet_on_a_coarse_grid(validation, tmp_path, shared):
    """Against benchmarks/jet_differences.py on a grid that carries the jet's sound into the sponge."""
    bench = validation.Bench(tmp_path, coarse=True, jet=shared / "data/flows/M09jet.mat")
    assert bench.gains(validation.jet_flow(bench), np.pi, 0)[0] == pytest.approx(289.6, rel=0.15)


@pytest.mark.parametrize(("reynolds", "omega"), [(40, 0.7), (50, 0), (50, 2), (80, 0.3), (150, 1.4)])
def test_the_cylinder_is_warned_of_above_its_onset_from_any_frequency(here, recwarn, reynolds, omega):
    main(["example", "cylinder"])
    run_case("cylinder.toml", flow={"reynolds": reynolds}, grid={"refine": 0.5}, omega=omega, modes=1)
    said = " ".join(str(warning.message) for warning in recwarn)
    assert bool(re.search(r"unstable: an eigenvalue at omega = 0.[67]\d* has the growth", said)) == (reynolds > 47)


def test_every_example_is_a_valid_case_and_none_overwrites_an_edit(here, capsys):
    assert main(["example"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == EXAMPLES
    for name in EXAMPLES:
        assert main(["example", name]) == 0
        hint = capsys.readouterr().out
        case = load_case(f"{name}.toml", ["flow.file=mean.mat"] * (name in ("jet", "cavity")))
        assert case.settings.omegas or re.search("next: randres (eigs|reduce)", hint)
    Path("jet.toml").write_text("mine")
    assert main(["example", "jet"]) == 2 and Path("jet.toml").read_text() == "mine"
    assert main(["example", "jet", "--overwrite"]) == 0 and "[flow]" in Path("jet.toml").read_text()
    assert main(["example", "airfol"]) == 2
    assert "did you mean 'airfoil'" in capsys.readouterr().err


def test_baseflow_on_two_ranks_then_a_run_and_a_run_about_it_as_a_mean(randres, here):
    main(["example", "airfoil"])
    small = ["--set", "grid.refine=0.17", "--set", "flow.reynolds=200"]
    first = randres("baseflow", "airfoil.toml", *small, "-o", "base.h5", "--plot", "base.png", ranks=2, cwd=here)
    assert first.returncode == 0, first.stderr
    assert first.stdout.count("drag coefficient") == 1 and (here / "base.png").stat().st_size > 20000
    point = ["--strouhal", "0.6", "--kz", "1", "--modes", "1", "--no-discount-check"]
    run = randres("run", "airfoil.toml", *small, *point, "-o", "steady", cwd=here)
    assert run.returncode == 0 and "reusing" in run.stdout, run.stderr
    with h5py.File(here / "base.h5") as file:
        assert np.array_equal(read_results(here / "steady").domain.base_flow["u"], file["u"])
    mean = randres("run", "airfoil.toml", *small, *point, "--set", "flow.file=base.h5", "-o", "mean", cwd=here)
    assert mean.returncode == 0 and "base flow" not in mean.stdout, mean.stderr
    assert leading_gain(here / "mean") == pytest.approx(leading_gain(here / "steady"), rel=0.01)


def test_the_manuals_cavity_has_a_recirculation_and_a_slipping_approach(prepared):
    tables = tomllib.loads(OPEN_CAVITY)
    domain = prepared(flow=tables["flow"], grid=tables["grid"] | {"refine": 0.4}, boundary=tables["boundary"]).domain
    u, on_plate = domain.base_flow["u"], domain.y == 0
    assert np.nanmin(u[domain.y < -0.3]) < -0.03
    assert u[on_plate & (domain.x < -0.5)].min() > 0.9 and abs(u[on_plate & (domain.x > 3)]).max() < 1e-12


def test_a_generated_mean_with_an_eddy_viscosity_and_a_sponge(prepared, arrays, tmp_path):
    """A uniform eddy viscosity at the eddy Prandtl number is a lower Reynolds number."""
    x, y = np.meshgrid(np.linspace(0, 2, 9), np.linspace(0, 1, 7), indexing="ij")
    fields = {"u": y**2, "v": 0 * y, "rho": 1 + 0 * y, "T": 1 + 0 * y, "mut": 0.01 + 0 * y, "damp": 0.3 + 0 * y}
    np.savez(tmp_path / "mean.npz", x=x, y=y, **fields)
    gas = {"file": "mean.npz", "mach": 0.3, "prandtl": 0.9, "viscosity": "constant"}
    everywhere = {side: {"region": [0, 2, 0, 1]} for side in ("forcing", "response")}
    eddy = gas | {"reynolds": 100, "eddy_viscosity": "mut"}
    damped = arrays(prepared(flow=eddy, boundary={"bottom": "wall"}, sponge={"field": "damp"}, **everywhere), 2.0)
    plain = arrays(prepared(flow=gas | {"reynolds": 50}, boundary={"bottom": "wall"}), 2.0)
    assert abs(damped["operator"] - (plain["operator"] - 0.3 * plain["mass"])).max() < 1e-10
    prepared(flow=gas | {"reynolds": 50}, boundary={"bottom": "wall", "top": "wall"})
    assert "moves along the no-slip wall 'top' in [0, 2, 1, 1]" in prepared.lines[-1]


@pytest.mark.filterwarnings("error::randres_hpc.RandresWarning")
@pytest.mark.parametrize(("name", "file"), [("cavity", "Step_BF.mat"), ("paraboloid", "Paraboloid_BF.mat")])
def test_public_mean_flows_run_as_they_are(here, shared, name, file):
    (here / "paraboloid.toml").write_text(PARABOLOID)
    main(["example", "cavity"])
    changes = {"flow": {"file": shared / "data/flows" / file}, "grid": {"refine": 0.35}}
    results = run_case(f"{name}.toml", omega=[1.0], modes=1, discount_check=False, **changes)
    assert results.converged.all() and results.gain[0, 0] > 1
    # The response is a smooth wave: it changes little from a point to its neighbours.
    u = results.domain.on_grid(results[0].response[0], "u")
    for axis in (0, 1):
        assert np.nansum(abs(np.diff(u, 2, axis=axis)) ** 2) < np.nansum(abs(u) ** 2)


@pytest.mark.parametrize("row", ["nasa-plate", "nasa-naca-10"])
def test_nasas_turbulent_flows_on_every_second_line_of_their_grids(validation, tmp_path, shared, row):
    """At second order, half the cells leave four times the error that is allowed on the whole grid."""
    checks = validation.ROWS[row](validation.Bench(tmp_path, coarse=True, nasa=shared / "data/turbulence"))
    assert checks and [check for check in checks if abs(check.value - check.reference) > 4 * check.allowed] == []


def test_newton_settles_a_wake_whose_cells_are_too_thin_for_single_precision(validation, tmp_path, shared):
    finished = run_python(
        validation.__file__, "--nasa", shared / "data/turbulence", "nasa-naca-0", ranks=2, cwd=tmp_path
    )
    assert finished.returncode == 0, finished.stderr
    assert float(re.search(r"C_d \| (\S+)", finished.stdout)[1]) == pytest.approx(0.00819, rel=0.04)


def test_a_turbulent_plate_on_triangles_has_the_drag_of_its_grid(validation, tmp_path):
    grid = {"kind": "rectangle", "x": [-0.2, 0, 1], "dx": [0.1, 0.02, 0.1], "y": [0, 0.3], "dy": 0.1, "order": 2}
    ahead = {"side": "bottom", "region": [-1, 0, -1, 1], "condition": "symmetry"}
    tables = {"flow": {"reynolds": 1e6, "mach": 0, "turbulence": "sa"}, "grid": grid}
    tables["boundary"] = {"bottom": "wall", "patches": [ahead]}
    drags = [
        validation.Bench(tmp_path, coarse=True, on_triangles=on_triangles).flow(1, **tables).loads().drag
        for on_triangles in (False, True)
    ]
    assert drags == pytest.approx([0.523 / np.log(0.06 * 1e6) ** 2] * 2, rel=0.15)  # White's formula
    assert drags[1] == pytest.approx(drags[0], rel=0.03)


@pytest.mark.filterwarnings("ignore:the first nodes lie at")
def test_the_turbulent_airfoil_is_forced_where_it_separates_and_responds_in_the_shear_layer(here):
    main(["example", "airfoil-turbulent"])
    grid = {"refine": 0.125}
    results = run_case("airfoil-turbulent.toml", grid=grid, strouhal=3, kz=0, modes=1, discount_check=False)
    domain = results.domain
    forcing, response = (
        abs(domain.on_grid(mode[0], "u")).argmax() for mode in (results[0].forcing, results[0].response)
    )
    assert domain.x.flat[forcing] < 0.1
    assert 0.2 < domain.x.flat[response] < 1.2 and domain.y.flat[response] > 0
    viscosity_ratio = 23000 * domain.base_flow["eddy_viscosity"]
    assert viscosity_ratio[domain.x < 0.04].max() < 0.01 and viscosity_ratio.max() > 20
