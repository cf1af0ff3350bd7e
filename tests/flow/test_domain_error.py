"""The domain's error, against plain runs in much larger domains."""

import csv
import warnings

import numpy as np
import pytest

import randres_hpc
from randres_hpc.errors import InputError, RandresWarning

CYLINDER = """
modes = 1
[flow]
reynolds = 60
mach = 0
[grid]
kind = "cylinder"
order = 3
spacing = 0.16
wake = 8
"""
LAYER = """
omega = 0.3
modes = 1
discount_check = false
[flow]
reynolds = 200
mach = 0
profile = { u = "tanh(y)" }
[boundary]
bottom = "wall"
"""
ROLES = ("forcing", "response")
PLANE = {"kind": "rectangle", "order": 3, "x": [0, 12], "dx": 0.5}


def quietly(function, *arguments, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RandresWarning)
        return function(*arguments, **keys)


def test_a_cylinders_frequency_in_a_small_circle(write_case):
    case, near = write_case(CYLINDER), (0.05, 0.76)
    far = randres_hpc.eigenvalues(case, near, grid={"radius": 300}).spectrum
    with pytest.warns(RandresWarning, match="the domain may be too small: the body disturbs the stream at"):
        randres_hpc.eigenvalues(case, near, grid={"radius": 10})
    with pytest.warns(RandresWarning, match="Move 'outer'.* further out"):
        found = randres_hpc.eigenvalues(case, near, grid={"radius": 10}, domain_error=True, output=case.parent / "out")
    true, own = (part.growth_rate[0] + 1j * part.omega[0] for part in (far, found.spectrum))
    assert found.spectrum.domain_error[0] == pytest.approx(abs(own / true - 1), rel=0.15)
    (row,) = csv.DictReader((case.parent / "out/eigenvalues.csv").read_text().splitlines())
    assert float(row["domain_error"]) == randres_hpc.read_results(case.parent / "out").spectrum.domain_error[0]


@pytest.mark.parallel
@pytest.mark.parametrize("shape", ["line", "plane", "volume"])
def test_a_layer_under_a_low_top(write_case, shape):
    case = write_case(LAYER + 'left = "inlet"\n' * (shape != "line"))
    grid = {"line": {"kind": "line"}, "plane": PLANE, "volume": PLANE | {"z": [0, 1], "dz": 0.5, "dx": 1.0}}[shape]
    keys = {"kx": 0.7, "omega": 0.4} if shape == "line" else {role: {"region": [0, 10, 0, 99]} for role in ROLES}
    low, high = {"y": [0, 1.5], "dy": 0.25}, {"y": [0, 1.5, 40], "dy": [0.25, 0.25, 8]}
    high |= {} if shape == "line" else {"x": [0, 12, 40], "dx": [grid["dx"], grid["dx"], 6]}
    true = quietly(randres_hpc.run_case, case, grid=grid | high, **keys).gain[0, 0]
    plain = quietly(randres_hpc.run_case, case, grid=grid | low, output=case.parent / "out", **keys)
    assert np.isnan(plain.domain_error).all()
    with pytest.warns(RandresWarning, match="Move 'top' further out"):
        found = randres_hpc.run_case(case, grid=grid | low, output=case.parent / "out", domain_error=True, **keys)
    assert found.domain_error[0, 0] == pytest.approx(abs(found.gain[0, 0] / true - 1), rel=0.25)
    (row,) = csv.DictReader((case.parent / "out/gains.csv").read_text().splitlines())
    assert float(row["domain_error"]) == found.domain_error[0, 0]


def test_a_sponge_that_stands_in_the_wave_is_named(write_case):
    case, keys = (
        write_case(LAYER + 'left = "inlet"\n'),
        {name: {"region": [0, 12, 0, 1]} for name in ROLES},
    )
    keys["grid"] = PLANE | {"y": [0, 2, 30], "dy": [0.25, 0.25, 5]}
    true = randres_hpc.run_case(case, **keys).gain[0, 0]
    with pytest.warns(RandresWarning, match="Make the sponge longer and weaker"):
        found = randres_hpc.run_case(case, sponge={"field": "0.3 * min(y, 1)^2"}, domain_error=True, **keys)
    assert 0.5 < found.domain_error[0, 0] / abs(found.gain[0, 0] / true - 1) < 1.1


def test_blowing_at_a_wall_keeps_its_stretch_of_it(write_case):
    case, grid = write_case(LAYER), PLANE | {"y": [0, 2, 40], "dy": [0.25, 0.25, 8]}
    keys = {"forcing": {"boundary": "bottom", "region": [2, 4, -1, 1]}, "response": {"region": [1, 8, 0, 3]}}
    true = randres_hpc.run_case(case, grid=grid | {"x": [-40, 0, 12, 50], "dx": [8, 0.5, 0.5, 8]}, **keys).gain[0, 0]
    found = quietly(randres_hpc.run_case, case, grid=grid, domain_error=True, **keys)
    assert found.domain_error[0, 0] == pytest.approx(abs(found.gain[0, 0] / true - 1), rel=0.25)


def test_every_run_warns_of_a_top_that_a_wave_reaches(write_case):
    with pytest.warns(RandresWarning, match="a wave of omega = 0.3 may keep .* of its size as far as 'top'"):
        randres_hpc.run_case(write_case(LAYER), grid=PLANE | {"y": [0, 2], "dy": 0.25})


def test_a_closed_flow_has_no_such_error_and_an_operator_is_refused(write_case):
    case = write_case(LAYER + 'top = "moving-wall"\n')
    assert randres_hpc.run_case(case, grid={"kind": "line", "y": [0, 2]}, kx=1, domain_error=True).domain_error == 0
    with pytest.raises(InputError, match="--domain-error needs a case with a"):
        randres_hpc.resolvent_analysis(-np.eye(3), omega=1, domain_error=True)
