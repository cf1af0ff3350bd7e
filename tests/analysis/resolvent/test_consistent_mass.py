"""A weight that is the consistent mass matrix of a three-dimensional mesh, which is not factored."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from randres_hpc import InputError, Problem, resolvent_analysis
from randres_hpc.analysis.resolvent import weighted_space

pytestmark = pytest.mark.parallel
SIDE = 18
MASS, STIFFNESS = (sp.diags(row, [-1, 0, 1], (SIDE, SIDE)) for row in ([1 / 6, 4 / 6, 1 / 6], [-1, 2, -1]))


def cube(*lines):
    return sp.kron(sp.kron(*lines[:2]), lines[2], format="csr")


def diffusion():
    return -cube(STIFFNESS, MASS, MASS) - cube(MASS, STIFFNESS, MASS) - cube(MASS, MASS, STIFFNESS)


def test_diffusion_has_the_gain_of_its_slowest_mode(monkeypatch):
    monkeypatch.delattr(weighted_space, "_weight_solver")
    mass = cube(MASS, MASS, MASS)
    problem = Problem(diffusion(), mass=mass, weight=mass)
    point = resolvent_analysis(problem, omega=0.05, modes=1, tol=1e-6, discount_check=False, groups=1)[0]
    rate = 3 * scipy.linalg.eigvalsh(STIFFNESS.toarray(), MASS.toarray())[0]
    assert point.gain[0] == pytest.approx(1 / np.hypot(rate, 0.05), rel=1e-9)


def test_a_singular_one_is_still_refused():
    free = STIFFNESS - sp.diags(np.isin(np.arange(SIDE), [0, SIDE - 1]) * 1.0)
    problem = Problem(diffusion(), forcing_weight=cube(free, MASS, MASS))
    with pytest.raises(InputError, match="singular beyond its zero rows"):
        resolvent_analysis(problem, omega=0.05, modes=1, discount_check=False, groups=1)
