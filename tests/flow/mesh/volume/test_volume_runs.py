"""Cases whose grid is a mesh in three dimensions."""

import numpy as np
import pytest
from volume_meshing import box, write_volume

from randres_hpc import run_case
from randres_hpc.cli.main import main
from randres_hpc.parallel.runtime.together import on_root

FLOW = """
omega = 0.5
modes = 1
[flow]
reynolds = 10
mach = 0
profile = { u = "1 - y^2" }
"""
WALLS = '[boundary]\nbottom = "wall"\ntop = "wall"\n'
SPAN = 'front = "periodic"\nback = "periodic"\n'
ENDS = 'left = "periodic"\nright = "periodic"\n'


def channel(folder, boundary, z=(0, 0.25, 0.5), kind="mixed", is_named=True, grid=""):
    points, cells, faces = box([0, 0.25, 0.5], np.linspace(-1, 1, 7), z, kind, 0.1)
    write_volume(folder / "channel.msh", points, cells, faces if is_named else {})
    (folder / "case.toml").write_text(
        f'{FLOW}[grid]\nkind = "mesh"\nfile = "channel.msh"\norder = 3\n{grid}\n{boundary}'
    )
    return folder / "case.toml"


@pytest.mark.parallel
def test_the_gain_of_a_short_periodic_channel(comm, shared_tmp_path):
    """It is that of a uniform flow along x, which diffuses: 1 / |π² / (4 Re) − iω|."""
    case = on_root(comm, lambda: channel(shared_tmp_path, WALLS + SPAN + ENDS))
    assert run_case(case, groups=1).gain.max() == pytest.approx(1 / np.hypot(np.pi**2 / 40, 0.5), rel=1e-3)


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize(("span", "said"), [("", "is taken as plane"), (SPAN, "is run in three dimensions")])
def test_one_layer_is_a_volume_if_its_flat_sides_have_conditions(tmp_path, capsys, span, said, is_named):
    case = channel(tmp_path, WALLS + ENDS + span, (0, 0.3), "hexahedron", is_named)
    assert main(["check", str(case)]) in (0, 3)
    printed = capsys.readouterr().out
    assert said in printed and ("12 hexahedra" if span else "12 quadrilaterals") in printed


@pytest.mark.parametrize(
    ("boundary", "options", "message"),
    [
        (WALLS + ENDS, {}, "boundary.back, boundary.front are missing"),
        (WALLS + ENDS, {"grid": "z = [0, 1]\ndz = 0.5"}, "three-dimensional already"),
        (WALLS + 'inlet = "inlet"', {"is_named": False}, "names no boundary, so they are back, bottom, front"),
    ],
)
def test_cases_that_do_not_suit_their_mesh(tmp_path, capsys, boundary, options, message):
    assert main(["check", str(channel(tmp_path, boundary, **options))]) == 2
    assert message in capsys.readouterr().err
