"""The actuators and sensors of a bare operator."""

import numpy as np
import pytest

from randres_hpc import Problem
from randres_hpc.parallel.linalg.rows import gathered
from randres_hpc.system.problem import plant_of

pytestmark = pytest.mark.parallel

RANDOM = np.random.default_rng(0)
OPERATOR, MASS = RANDOM.normal(size=(2, 7, 7))
INPUTS, OUTPUTS = RANDOM.normal(size=(7, 2)), RANDOM.normal(size=(3, 7)) + 1j * RANDOM.normal(size=(3, 7))
MASK = np.array([0, 1, 0, 0, 1, 1, 0])


@pytest.mark.parametrize(
    ("maps", "inputs", "outputs", "actuators"),
    [
        ((INPUTS, OUTPUTS), INPUTS, OUTPUTS, "12"),
        ((None, None), MASS, np.eye(7), "1234567"),
        ((MASK, MASK), MASS[:, MASK > 0], np.eye(7)[MASK > 0], "256"),
        ((INPUTS[:, 0], OUTPUTS[0]), INPUTS[:, :1], OUTPUTS[:1], "1"),
    ],
)
def test_the_plant_has_the_columns_of_b_and_the_rows_of_c(maps, inputs, outputs, actuators):
    problem = Problem(OPERATOR, mass=MASS, forcing_map=maps[0], response_map=maps[1])
    plant = plant_of(problem)
    assert plant.actuators == tuple(actuators)
    assert np.allclose(gathered(problem.comm, plant.forcing()), inputs)
    assert np.allclose(plant.observed(plant.forcing(), 1j), outputs @ inputs)
    assert np.allclose(plant.excited(plant.adjoint_forcing(1j)), outputs @ inputs)
