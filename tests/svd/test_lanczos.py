from types import SimpleNamespace

import numpy as np
import pytest

from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.svd import lanczos
from randres_hpc.svd.space import Space


@pytest.mark.parallel
@pytest.mark.parametrize("decay", [0.1, 0.3, 1.0])
def test_the_step_without_solves_saves_products_and_meets_the_tolerance(comm, monkeypatch, decay):
    layout = Layout.even(comm, 3000)
    rows = np.arange(layout.start, layout.stop)
    space, gains, products = Space(comm, rows, layout.size), (1.0 + rows[:, None]) ** -decay, []

    def apply(block):
        products.append(block.shape[1])
        return np.asfortranarray(gains * block)

    def products_for_all_tolerances():
        products.clear()
        for tolerance in np.geomspace(1e-3, 1e-8, 8):
            start = space.qr(random_block(rows, 4, (0,)))[0]
            operator = SimpleNamespace(source=space, target=space, apply=apply, apply_adjoint=apply)
            right = lanczos.block_lanczos(operator, start, 3, tolerance, 64)[:, :3]
            squares = np.array([1.0, 2.0, 3.0]) ** (-2 * decay)
            assert (space.norms(gains**2 * right - right * squares) < tolerance * squares).all()
        return len(products)

    ahead = products_for_all_tolerances()
    monkeypatch.setattr(lanczos, "_one_step_ahead", lambda *_: None)
    assert ahead <= products_for_all_tolerances() - 2 * 4
