"""The example from a wake to its controller, which must stabilize the full operator."""

import runpy
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from randres_hpc import load_problem
from randres_hpc.cli.main import main
from randres_hpc.system.problem import plant_of

GRID = {"order": 2, "spacing": 0.35, "wake": 4, "radius": 30}


def growth_rates(operator, mass):
    """Those of all finite eigenvalues, in increasing order."""
    thetas = np.linalg.eigvals(np.linalg.solve((10 * mass - operator).toarray(), mass.toarray()))
    return np.sort((10 - 1 / thetas[abs(thetas) > 1e-8]).real)


def test_the_controller_stabilizes_the_full_operator(tmp_path, monkeypatch):
    pytest.importorskip("control")
    monkeypatch.chdir(tmp_path)
    assert main(["example", "wake-feedback"]) == 0
    coarse = [f"--set=grid.{key}={value}" for key, value in GRID.items()]
    assert main(["reduce", "wake-feedback.toml", "--order", "8", "-o", "wake", *coarse]) == 0
    assert main(["plot", "wake"]) == 0
    assert (tmp_path / "wake/plots/model.png").exists()
    monkeypatch.setattr(sys, "argv", ["wake-feedback.py", "wake"])
    runpy.run_path("wake-feedback.py")

    problem = load_problem("wake-feedback.toml", grid=GRID)
    operator, mass = (problem.arrays[name].local.real for name in ("operator", "mass"))
    plant, controller = plant_of(problem), np.load("wake/controller.npz")
    blowing, reading = plant.inputs.local.real, plant.outputs.local.real.T
    a, b, c = (sp.csr_matrix(controller[key]) for key in "ABC")
    closed = growth_rates(sp.bmat([[operator, blowing @ c], [b @ reading, a]]), sp.block_diag([mass, np.eye(8)]))
    free = growth_rates(operator, mass)
    assert free[-1] > 0.02
    assert np.linalg.eigvals(np.load("wake/model.npz")["A"]).real.max() == pytest.approx(free[-1], rel=1e-8)
    assert closed[-1] < -0.005
