"""The physical check: each fault is named with its place, and its sound twin raises no alarm."""

import numpy as np
import pytest
from meshing import rectangle, write_gmsh

import randres_hpc
from randres_hpc.errors import InputError
from randres_hpc.flow.steady.grid_sequencing import GridSequencing

BOX = {"kind": "rectangle", "x": [0, 4], "dx": 0.5, "y": [-1, 1], "dy": 0.1, "order": 3}
WALLS = {"bottom": "wall", "top": "wall"}
PERIODIC = {"left": "periodic", "right": "periodic"}
WATER = {"reynolds": 100, "mach": 0}
STEP = """
[flow]
profile = "poiseuille"
solve = true
reynolds = 100
mach = 0
[grid]
kind = "rectangle"
x = [-1, 0, 1.5]
dx = 0.25
y = [-1, 0, 1]
dy = 0.125
solids = [[-1, 0, -1, 0]]
[boundary]
left = "inlet"
bottom = "wall"
top = "wall"
"""


@pytest.fixture
def alarms(prepared):
    def of(**tables):
        prepared(**tables)
        return [line for line in prepared.lines if line.startswith("warning")]

    return of


@pytest.fixture
def given(tmp_path):
    """The [flow] table of a file that holds `fields(x, y)`."""

    def write(fields, x=(0, 4, 41), y=(-1, 1, 41), **keys):
        x, y = np.meshgrid(np.linspace(*x), np.linspace(*y), indexing="ij")
        np.savez(tmp_path / "mean.npz", x=x, y=y, **{k: v + 0 * x for k, v in ({"v": 0} | fields(x, y)).items()})
        return WATER | {"file": "mean.npz"} | keys

    return write


def parabola(x, y):
    return {"u": 1 - y**2}


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_command_warns_of_an_outlet_that_cuts_a_bubble(randres, tmp_path, ranks):
    (tmp_path / "step.toml").write_text(STEP)
    finished = randres("check", "step.toml", "--plot", "check.png", ranks=ranks, cwd=tmp_path)
    assert finished.returncode == 3
    assert finished.stderr.count("runs back in through 'right' (outlet) in [1.5, 1.5, -0.9") == 1
    assert [line.split() for line in finished.stdout.splitlines() if line.startswith("left")] == [
        ["left", "inlet", "0.6666667", "0", "0"]
    ]
    assert (tmp_path / "check.png").stat().st_size > 20000


def test_statuses_and_the_check_before_a_run(randres, tmp_path):
    (tmp_path / "step.toml").write_text(STEP)
    assert randres("check", "step.toml", "--set", "grid.x=[-1,0,9]", cwd=tmp_path).returncode == 0
    assert randres("check", "step.toml", "--set", "boundary.right=wall", cwd=tmp_path).returncode == 2
    run = randres("run", "step.toml", "--omega", 1, cwd=tmp_path)
    assert run.returncode == 0 and "runs back in" in run.stderr and "0.6666667" in run.stdout


@pytest.mark.filterwarnings("error")
def test_the_python_function(tmp_path):
    (case := tmp_path / "step.toml").write_text(STEP)
    check = randres_hpc.check_case(case)
    rows = {row.name: row for row in check.boundaries}
    assert isinstance(check, randres_hpc.FlowCheck) and len(check.warnings) == 1
    assert rows["right"].inflow > 0.01 and rows["right"].outflow - rows["right"].inflow == pytest.approx(2 / 3)
    assert (check.findings[0].places[:, 1] < 0).all()
    assert randres_hpc.check_case(case, grid={"x": [-1, 0, 9]}).warnings == []
    case.write_text('model = "ginzburg-landau"')
    with pytest.raises(InputError, match=r"no \[flow\] table"):
        randres_hpc.check_case(case)


def test_a_periodic_flow_that_nothing_drives(alarms):
    (warning,) = alarms(flow=WATER, grid=BOX, boundary=WALLS | PERIODIC)
    assert "at rest" in warning and "nothing drives it" in warning
    assert alarms(flow=WATER, grid=BOX, boundary=WALLS | PERIODIC | {"top": "moving-wall"}) == []


def test_walls_that_are_not_the_datas(alarms, given):
    assert alarms(flow=given(parabola), grid=BOX, boundary=WALLS) == []
    (warning,) = alarms(flow=given(parabola), grid=BOX | {"y": [-1, 0.97]}, boundary=WALLS)
    assert "no-slip wall 'top' in [0, 4, 0.97, 0.97], at up to 0.059" in warning


@pytest.mark.parametrize("condition", [None, "symmetry", "outlet"])
def test_a_wall_that_is_called_something_else(alarms, given, condition):
    top = {"top": condition} if condition else {}
    (warning,) = alarms(flow=given(parabola), grid=BOX, boundary={"bottom": "wall"} | top)
    assert "sheared at 'top'" in warning and "boundary.top to 'wall'" in warning
    assert alarms(flow=given(parabola), grid=BOX | {"y": [-1, 0]}, boundary={"bottom": "wall"} | top) == []


@pytest.mark.parametrize("condition", ["symmetry", "antisymmetry", "moving-wall"])
def test_flow_through_a_side_that_lets_none_through(alarms, given, condition):
    flow = given(lambda x, y: {"u": 1 - 0.05 * x, "v": 0.05 * (y + 1)})
    (warning,) = alarms(flow=flow, grid=BOX, boundary={"bottom": condition, "top": condition})
    assert f"passes through 'top' ({condition})" in warning


def test_data_that_is_not_periodic(alarms, given):
    flow = given(lambda x, y: {"u": 1 - abs(y) ** (2 + x)})
    (warning,) = alarms(flow=flow, grid=BOX, boundary=WALLS | PERIODIC)
    assert "not periodic" in warning


def test_a_stream_that_runs_the_wrong_way(alarms):
    found = alarms(
        flow=WATER | {"solve": False}, grid=BOX, boundary={"left": "outlet", "right": "inlet", "bottom": "farfield"}
    )
    assert len(found) == 2 and "back in through 'left'" in found[0] and "leaves by the inlet 'right'" in found[1]


def test_a_far_field_in_place_of_a_channels_inlet(alarms):
    (warning,) = alarms(flow=WATER | {"reynolds": 10}, grid=BOX, boundary=WALLS)
    assert "the far field 'left' lets in 8" in warning and "'inlet'" in warning
    assert alarms(flow=WATER | {"reynolds": 10}, grid=BOX, boundary=WALLS | {"left": "inlet"}) == []


@pytest.mark.parametrize(("height", "top", "count"), [(5, "farfield", 1), (5, "inlet", 1), (40, "farfield", 0)])
def test_sides_that_squeeze_the_stream(alarms, height, top, count):
    grid = {"kind": "rectangle", "x": [-30, 0, 1, 30], "dx": [6, 0.25, 0.25, 4], "y": [0, 0.5, height]}
    grid |= {"dy": [0.25, 0.2, height / 6], "solids": [[0, 1, 0, 0.5]]}
    found = alarms(flow=WATER | {"reynolds": 10}, grid=grid, boundary={"bottom": "symmetry", "top": top})
    assert sum(f"'top' ({top}) squeezes the stream" in warning for warning in found) == count
    assert count or not found


def test_a_speed_far_from_the_reference(alarms, given):
    tables = {"grid": BOX, "boundary": WALLS, "mean": {"velocity_scale": 50, "length_scale": 1}}
    (warning,) = alarms(flow=given(parabola), **tables)
    assert "peak speed is 0.02 reference speeds, at which its Reynolds number is 2:" in warning
    assert alarms(flow=given(parabola, speed=0.02), **tables) == []


def test_a_grid_that_is_lost_in_the_data(alarms, given):
    flow = given(lambda x, y: {"u": 1 - (y / 1000) ** 2}, x=(0, 4000, 21), y=(-1000, 1000, 21))
    (warning,) = alarms(flow=flow, grid=BOX, boundary={"bottom": "farfield"})
    assert "within a few cells of the data" in warning and "mean.length_scale" in warning


@pytest.mark.parametrize("kind", ["mesh", "file"])
def test_a_grid_file_in_the_units_of_the_data_is_placed_with_it(prepared, given, tmp_path, kind):
    flow = given(lambda x, y: {"u": 1 - (y / 0.005 - 1) ** 2}, x=(0, 0.02, 9), y=(0, 0.01, 21))
    mean = {"length_scale": 0.005, "origin": [0, 0.005]}
    for x, y in ((np.linspace(0, 0.02, 5), np.linspace(0, 0.01, 7)), (np.linspace(0, 4, 5), np.linspace(-1, 1, 7))):
        np.savez(tmp_path / "grid.npz", x=x, y=y)
        write_gmsh(tmp_path / "grid.msh", *rectangle(x, y))
        grid = {"kind": kind, "file": "grid.msh" if kind == "mesh" else "grid.npz"}
        made = prepared(flow=flow, mean=mean, grid=grid, boundary=WALLS | PERIODIC)
        assert any("scales and places it too" in line for line in prepared.lines) == (x[-1] < 1)
        assert np.ptp(made.mesh.points.reshape(-1, 2), axis=0) == pytest.approx([4, 2])
        assert made.fields[:, 0] == pytest.approx(1 - made.mesh.positions[:, 1] ** 2, abs=1e-9)


@pytest.mark.parametrize("width", [0.02, 0.3])
def test_a_shock_in_the_data_but_not_an_expansion(alarms, given, width):
    def normal_shock(sense):
        def fields(x, y):
            behind = (1 + sense * np.tanh((x - 2) / width)) / 2
            u = 1 - 0.625 * behind  # at Mach 2, with the total temperature and the mass flux constant
            return {"u": u, "rho": 1 / u, "T": 1 + 0.8 * (1 - u**2)}

        scales = dict.fromkeys(["velocity_scale", "density_scale", "temperature_scale"], 1)
        tables = {"grid": BOX | {"dx": 0.05, "order": 2}, "mean": scales | {"interpolation": "linear"}}
        return alarms(
            flow=given(fields, x=(0, 4, 81), mach=2, shocks="none"), boundary={"bottom": "symmetry"}, **tables
        )

    (warning,) = [line for line in normal_shock(1) if "shock" in line]
    assert "has a shock in [1." in warning
    assert [line for line in normal_shock(-1) if "shock" in line] == []


def test_a_flow_with_a_negative_density_is_refused_and_not_stored(prepared, tmp_path, monkeypatch):
    found = GridSequencing._by_continuation

    def ringing(self, mesh):
        solution = found(self, mesh)
        solution.fields[2, 3, 0] = -0.01
        return solution

    monkeypatch.setattr(GridSequencing, "_by_continuation", ringing)
    with pytest.raises(InputError, match=r"density falls to -0.01 at \(1, -0.7\)"):
        prepared(flow={"reynolds": 10, "mach": 0.3}, grid=BOX, boundary=WALLS | {"left": "inlet"})
    assert not list(tmp_path.glob("baseflows/*"))


@pytest.mark.parametrize(
    ("profile", "grid", "sides"),
    [
        ("poiseuille", {"solids": [[-1, 1, -2, 0]]}, {"left": "inlet"}),
        ("couette", {}, {"left": "wall", "right": "wall", "top": "moving-wall"}),
    ],
)
def test_a_profile_that_was_meant_to_be_solved_from(alarms, profile, grid, sides):
    tables = {"grid": BOX | grid, "boundary": WALLS | sides}
    (warning,) = alarms(flow=WATER | {"profile": profile}, **tables)
    assert "Set flow.solve = true" in warning
    assert alarms(flow=WATER | {"profile": profile, "solve": True, "reynolds": 10}, **tables) == []


def test_a_pipe_without_its_wall(alarms):
    tables = {"flow": WATER | {"axisymmetric": True}, "grid": BOX | {"y": [0, 1]}}
    (warning,) = alarms(boundary={"left": "inlet"}, **tables)
    assert "set boundary.top = 'wall'" in warning
    assert alarms(boundary={"left": "inlet", "top": "farfield"}, **tables) == []
