"""Steady flows that are followed along a parameter: from their neighbours, round a fold, and past a pitchfork."""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import randres_hpc
from randres_hpc import InputError
from randres_hpc.case.file import case_of, load_case
from randres_hpc.case.variation import case_at
from randres_hpc.flow import prepare
from randres_hpc.reporter import LineReporter

pytestmark = pytest.mark.filterwarnings("ignore::randres_hpc.RandresWarning")

# A channel of a fluid whose viscosity is 1/T, so that friction heats it until it runs away. With θ = log T,
# θ″ + λ y² exp θ = 0, where λ = Pr (γ − 1) (M Re push)².
RUNAWAY = """
parameters = { push = 0.2 }
flow = { reynolds = 10, mach = 1, viscosity = "power", exponent = -1, body_force = ["push", 0, 0] }
grid = { kind = "line", y = [-1, 1], dy = 0.06 }
boundary = { bottom = "isothermal-wall", top = "isothermal-wall" }
"""
# Its symmetry breaks near Re = 55.
EXPANSION = """
flow = { reynolds = 70, mach = 0 }
boundary = { left = "inlet", top = "wall", bottom = "wall" }
[grid]
kind = "rectangle"
x = [-1, 0, 6, 18]
dx = [0.5, 0.5, 0.7, 2.5]
y = [-1.5, -0.5, 0.5, 1.5]
dy = 0.26
solids = [[-1, 0, -1.5, -0.5], [-1, 0, 0.5, 1.5]]
"""
CYLINDER = """
parameters = { spin = 0 }
flow = { reynolds = 10, mach = 0 }
grid = { kind = "cylinder", radius = 6, spacing = 0.4, wake = 2 }
boundary = { body = { condition = "wall", u = "-2 * spin * y", v = "2 * spin * x" } }
"""


def push_for(middle):
    """The force at which the runaway channel has this θ at its middle. By shooting, for λ = 1, and rescaling."""

    def at_wall(_, state):
        return state[0]

    at_wall.terminal = True
    shot = solve_ivp(lambda y, s: [s[1], -(y**2) * np.exp(s[0])], (0, 9), [middle, 0], events=at_wall, rtol=1e-11)
    return shot.t_events[0][0] ** 2 / math.sqrt(0.72 * 0.4) / 10


@pytest.fixture
def written(comm, shared_tmp_path):
    def write(text):
        if comm.rank == 0:
            (shared_tmp_path / "case.toml").write_text(text.replace("flow = {", 'flow = { store = "flows",'))
        comm.Barrier()
        return shared_tmp_path / "case.toml"

    return write


@pytest.fixture
def flow_of(comm):
    """The flow of a case file with overrides, or of a case. `flow_of.said` is what it reported."""

    def make(case, *overrides):
        lines = []
        case = load_case(case, overrides) if isinstance(case, Path) else case
        flow = prepare(case.flow, comm, LineReporter(lines.append))
        make.said = "\n".join(lines)
        return flow

    return make


def test_a_fold_against_shooting(written, flow_of):
    case = written(RUNAWAY)
    fold = minimize_scalar(lambda middle: -push_for(middle), bounds=(0.5, 2), method="bounded")
    onset = randres_hpc.critical(case, "push", (0.2, 0.6))
    assert (onset.outcome[0], onset.omega[0]) == ("fold", 0) and onset.value[0] == pytest.approx(-fold.fun, rel=1e-6)

    route = "parameters.push=0.35", "continuation.parameter=push", "continuation.start=0.2"
    for folds, within in enumerate([(0.1, fold.x), (fold.x, 5)]):
        flow = flow_of(case, *route, f"continuation.folds={folds}")
        expected = brentq(lambda middle: push_for(middle) - 0.35, *within)
        assert np.log(flow.domain.base_flow["T"].max()) == pytest.approx(expected, rel=1e-5)
    assert f"turns back at push = {-fold.fun:.4f}" in flow_of.said


def deflection(flow):
    x, y = flow.mesh.positions.T
    return (flow.fields[:, 0] * y)[(x > 2) & (x < 6)].mean()


@pytest.mark.parallel
def test_the_other_branch_of_a_pitchfork_is_that_of_a_slight_imperfection(written, flow_of):
    case = written(EXPANSION)
    up, down = (flow_of(case, f"continuation.pitchfork={side}") for side in (1, -1))
    assert "warning" not in flow_of.said
    imperfect = flow_of(
        case, "grid.y=[-1.5, -0.5, 0.5, 1.49999]", "grid.solids=[[-1, 0, -1.5, -0.5], [-1, 0, 0.5, 1.49999]]"
    )
    assert deflection(up) > 0.05 and deflection(down) == pytest.approx(-deflection(up), rel=1e-6)
    assert up.state == pytest.approx(imperfect.state, abs=1e-4)
    assert abs(deflection(flow_of(case))) < 1e-9


def test_a_pitchfork_exchanges_stability_as_its_normal_form_says(written):
    """With dA/dt = (μ − A²) A, the growth rates are μ at A = 0, and −2μ on the other branch."""
    case = written(EXPANSION)
    (value,) = randres_hpc.critical(case, between=(40, 70)).value
    rates = []
    for side in (0, 1):
        beyond = {"flow": {"reynolds": 1.002 * value}, "continuation": {"pitchfork": side}}
        rates += [randres_hpc.eigenvalues(case, (0.001, 0), modes=1, **beyond).spectrum.growth_rate[0]]
    assert rates[0] > 0 and rates[1] == pytest.approx(-2 * rates[0], rel=0.02)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("key", "values"), [("parameters.spin", (0, 0.5, 1)), ("grid.radius", (6, 6.1, 8)), ("flow.mach", (0, 0.1, 0.2))]
)
def test_each_flow_starts_from_its_neighbour_and_is_the_usual_one(written, flow_of, key, values):
    case = load_case(written(CYLINDER))
    for before, value in pairwise(values):
        followed = flow_of(case_at(case, key, value, start=values[0]))
        assert f" = {value:g} from {before:g} on " in flow_of.said
    usual = flow_of(case_at(case, key, value))
    assert followed.state == pytest.approx(usual.state, abs=1e-8) and followed.fingerprint == usual.fingerprint
    flow_of(case_at(case, key, value, start=values[0]))
    assert "reusing" in flow_of.said and "factorizations" not in flow_of.said


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"parameter": "flow.mach"}, "continuation.start is missing"),
        ({"parameter": "spin", "start": 0}, "no number 'spin'"),
        ({"start": -1}, "continuation.start: flow.reynolds must be above 0"),
        ({"pitchfork": 2}, "must be -1 or 0 or 1"),
    ],
)
def test_a_faulty_table_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        case_of({"flow": {"reynolds": 9, "mach": 0}, "grid": {"kind": "cylinder"}, "continuation": table}, Path())
