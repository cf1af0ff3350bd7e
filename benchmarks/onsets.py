"""Rows of validate_flows.py for the onset of instability. Each is one call of `critical` on a case of onset_cases/.

The references come from separate codes, with spectral methods or Taylor–Hood elements, and Poiseuille's from Orszag
(1971). The two cylinders need Gmsh.
"""

from functools import partial
from pathlib import Path
from typing import Any

from flow_bench import Bench, Check, relative

import randres_hpc
from randres_hpc.formats.loading.meshes import mesh_script
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter

CASES = Path(__file__).with_name("onset_cases")


def on_line(name: str, value: float, wavenumber: float, bench: Bench, **search: Any) -> list[Check]:
    least = randres_hpc.critical(CASES / f"{name}.toml", comm=bench.comm, **search).least
    return [relative("least Re", least.value, value, 1e-5), relative("k there", least.kx, wavenumber, 1e-3)]


def in_plane(name: str, value: float, omega: float, bench: Bench, **search: Any) -> list[Check]:
    grid: dict[str, Any] = {"order": 3, "refine": 1} if bench.coarse else {}
    if (script := CASES / f"{name}.geo").exists():
        grid["file"] = bench.folder / f"{name}.msh"
        on_root(bench.comm, lambda: bool(mesh_script(script, grid["file"], Reporter())))
    elif bench.coarse:
        grid = {"refine": 0.5}
    flow = {"store": bench.folder / "baseflows"}
    onset = randres_hpc.critical(CASES / f"{name}.toml", comm=bench.comm, flow=flow, grid=grid, **search)
    allowed = 0.02 if bench.coarse else 0.005
    return [relative(onset.parameter, onset.value[0], value, allowed), relative("ω", onset.omega[0], omega, allowed)]


_NARROW_GAP = {"parameters": {"inner": 19}, "grid": {"y": [19, 20]}}
_TAYLOR = {"between": (50, 300), "kx": "2.5:4:4"}
ROWS = {
    "onset-poiseuille": partial(on_line, "poiseuille", 5772.22, 1.02056, between=(3000, 10000), kx="0.9:1.05:4"),
    "onset-taylor-couette": partial(on_line, "taylor-couette", 68.1863, 3.162, **_TAYLOR),
    "onset-narrow-gap": partial(on_line, "taylor-couette", 184.986, 3.127, **_TAYLOR, **_NARROW_GAP),
    "onset-cylinder": partial(in_plane, "cylinder", 46.63, 0.7371, between=(30, 60)),
    "onset-square": partial(in_plane, "square", 44.64, 0.6501, between=(30, 60)),
    "onset-rotating-cylinder": partial(in_plane, "rotating-cylinder", 1.83, 0.995, parameter="spin", between=(1, 2.5)),
    "onset-expansion": partial(in_plane, "expansion", 81.14, 0, between=(60, 100)),
}
