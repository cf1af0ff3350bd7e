"""Models of flows, whose blowing makes the response grow with the frequency."""

import numpy as np
import pytest

from randres_hpc import RandresWarning, reduce, respond

CHANNEL = """
format_version = 1
kx = 1
[flow]
profile = "poiseuille"
reynolds = 10000
mach = 0
[grid]
kind = "line"
y = [-1, 0, 1]
dy = [0.004, 0.03, 0.004]
[boundary]
bottom = "wall"
top = "wall"
[[actuators]]
name = "blowing"
boundary = "bottom"
v = "1"
[[sensors]]
name = "shear"
variable = "shear_x"
boundary = "bottom"
[[sensors]]
name = "lift"
variable = "lift"
"""


@pytest.mark.parallel
def test_a_channel_keeps_its_wave_and_has_the_transfer_function_of_respond(comm, shared_tmp_path):
    case, omegas = shared_tmp_path / "channel.toml", [-3, 0.1, 0.24, 0.9, 20]
    if comm.rank == 0:
        case.write_text(CHANNEL)
    comm.Barrier()
    with pytest.warns(RandresWarning, match="added mass"):
        model = reduce(case, 24)
    assert (model.unstable, list(model.sensors)) == (1, ["shear", "lift"])
    assert model.poles[0] == pytest.approx(0.00373967 - 0.23752649j, abs=1e-8)  # Orszag (1971)
    with pytest.warns(RandresWarning):  # of the instability
        exact = respond(case, omega=omegas).matrix
    assert np.linalg.norm(model.response(omegas) - exact, axis=1).max() <= 1.05 * model.error < 1e-4 * model.peak
