"""The Ginzburg–Landau operator of resolvent4py, against dense Lyapunov equations."""

import numpy as np
import pytest
import scipy.sparse as sp

from randres_hpc.cli.main import main

GAUSSIANS = [2455.5687, 394.51791, 108.14966, 26.520376, 6.019327, 1.282004], 295.78805
IDENTITIES = [1018.2914, 140.15115, 42.491932, 15.283276, 6.2201007, 2.8767649], 121.94819


@pytest.mark.parametrize("has_maps", [True, False])
def test_the_hankel_values_and_the_norm(shared, tmp_path, capsys, has_maps):
    maps = []
    for name, centre, shape in (("forcing", 225, (500, 1)), ("response", 275, (1, 500)))[: 2 * has_maps]:
        sp.save_npz(tmp_path / name, sp.csr_matrix(np.exp(-(((np.arange(500) - centre) / 5) ** 2)).reshape(shape)))
        maps += [f"--{name}-map", f"{tmp_path / name}.npz"]
    assert main(["reduce", str(shared / "data/formats/petsc/A_GL"), "--order", "6", "-o", str(tmp_path), *maps]) == 0
    values, norm = GAUSSIANS if has_maps else IDENTITIES
    np.testing.assert_allclose(
        np.genfromtxt(tmp_path / "hankel.csv", delimiter=",", names=True)["value"][:6], values, 1e-6
    )
    assert np.load(tmp_path / "model.npz")["h2_norm"] == pytest.approx(norm, rel=1e-6)
    assert f"H2 norm of the full system: {norm:.4f}"[:-1] in capsys.readouterr().out
