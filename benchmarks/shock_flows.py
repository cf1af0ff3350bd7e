"""Rows of validate_flows.py for captured shocks. All but the airfoil's are practically inviscid."""

import tomllib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import resources
from typing import Any

import numpy as np
from flow_bench import Bench, Check, relative
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

from randres_hpc.flow import PreparedFlow
from randres_hpc.flow.linear.operator import LinearizedFlow
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.wavenumbers import Wavenumbers

INVISCID = 1e7
DUCT = {"left": "inlet", "right": "outlet", "bottom": "symmetry", "top": "symmetry"}
WAVES = ("sound at u + c", "sound at u − c", "entropy", "sound from behind")
# The sound and the entropy wave that leave a normal shock for each of those, from the linearized jump.
LEAVING = {
    1.5: [[2.154926, 0.022013], [0.047164, 0.174937], [0.365931, 1.835520], [-0.014848, -0.071476]],
    3: [[7.186449, 0.596644], [1.365425, 1.700301], [3.233902, 3.244000], [-0.077967, -0.174816]],
}
STAND_OFF = {3: 0.696, 4: 0.541, 6: 0.446}  # by bow_shock_volumes.py with 64 cells


def mapped(bench: Bench, name: str, mapping: Callable[..., Any], cells: tuple[int, int]) -> dict[str, Any]:
    """The table [grid] of a mapping of the unit square."""
    path = bench.folder / f"{name}.npz"
    x, y = mapping(*np.meshgrid(*(np.linspace(0, 1, count + 1) for count in cells), indexing="ij"))
    on_root(bench.comm, lambda: np.savez(path, x=x, y=y))
    return {"kind": "file", "file": path, "order": 2}


def pressure_of(flow: PreparedFlow) -> np.ndarray:
    return flow.fields[:, 0] * flow.fields[:, 4]


def along_x(flow: PreparedFlow) -> tuple[np.ndarray, np.ndarray]:
    """x and the pressure on the line y = 0."""
    x, y = flow.mesh.positions.T
    nodes = np.flatnonzero(abs(y) < 1e-9)
    nodes = nodes[np.argsort(x[nodes])]
    return x[nodes], pressure_of(flow)[nodes]


def first_passing(x: np.ndarray, values: np.ndarray, level: float) -> float:
    after = np.argmax(values > level)
    return float(np.interp(level, values[after - 1 : after + 1], x[after - 1 : after + 1]))


def over_ramp(bench: Bench, mach: float, turn: float, axisymmetric: bool = False) -> PreparedFlow:
    def ramp(s: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        wall = np.tan(np.radians(turn)) * np.maximum(1.5 * s - 0.25, 0)
        return 1.5 * s - 0.25, wall + t * (1 - wall)

    axis = [{"side": "bottom", "region": "x < 0", "condition": "axis"}] * axisymmetric
    gas = {"reynolds": INVISCID, "mach": mach, "axisymmetric": axisymmetric}
    grid = mapped(bench, f"ramp-{turn:g}", ramp, (72, 48))
    return bench.flow(0.5, flow=gas, grid=grid, boundary=DUCT | {"top": "farfield", "patches": axis})


def oblique(mach: float, angle: float, turn: float, ratio: float, bench: Bench) -> list[Check]:
    flow = over_ramp(bench, mach, turn)
    (x, y), pressure = flow.mesh.positions.T, pressure_of(flow)
    behind = pressure[(x > 0.9) & (y < x * np.tan(np.radians(0.3 * angle + 0.7 * turn)))]
    is_within = (x > 0.5) & (abs(pressure - (1 + ratio) / 2) < 0.4 * (ratio - 1))
    return [
        relative("worst pressure behind", behind[abs(behind - ratio).argmax()], ratio, 0.01),
        Check("overshoot, over the jump", (pressure[x > 0.3].max() - ratio) / (ratio - 1), 0, 0.05),
        Check("angle", np.degrees(np.arctan2(y, x)[is_within].mean()), angle, 0.5),
    ]


def cone(bench: Bench) -> list[Check]:
    """Of 15° at Mach 3, against Taylor and Maccoll's solution."""
    flow = over_ramp(bench, 3, 15, axisymmetric=True)
    wall = flow.mesh.face_nodes(flow.mesh.faces[flow.mesh.faces.name == "bottom"]).ravel()
    return [relative("pressure", pressure_of(flow)[wall[flow.mesh.positions[wall, 0] > 1]].mean(), 2.0906, 0.01)]


def bow(mach: float, bench: Bench) -> list[Check]:
    def quarter(s: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return -np.cos(s * np.pi / 2) * (1 + t), np.sin(s * np.pi / 2) * (1 + 2.8 * t)

    boundary = DUCT | {"left": "symmetry", "top": "farfield"}
    grid = mapped(bench, "quarter", quarter, (48, 72))
    x, pressure = along_x(bench.flow(0.5, flow={"reynolds": INVISCID, "mach": mach}, grid=grid, boundary=boundary))
    behind = 1 + 7 / 6 * (mach**2 - 1)
    return [
        relative("stand-off", -1 - first_passing(x, pressure, (1 + behind) / 2), STAND_OFF[int(mach)], 0.05),
        relative("stagnation pressure", pressure[-1], (1.2 * mach**2) ** 3.5 / behind**2.5, 0.01),
    ]


def nozzle(bench: Bench) -> list[Check]:
    """A slender duct that doubles its area from Mach 1.5, with the back pressure for a shock halfway."""

    def area(mach: float) -> float:
        return ((1 + 0.2 * mach**2) / 1.2) ** 3 / mach

    ahead = brentq(lambda mach: area(mach) - 1.5 * area(1.5), 1, 5)
    behind = np.sqrt((1 + 0.2 * ahead**2) / (1.4 * ahead**2 - 0.2))
    leaving = brentq(lambda mach: area(mach) - 2 / 1.5 * area(behind), 0.01, 1)
    temperature = 1.45 / (1 + 0.2 * leaving**2)
    speed = leaving * np.sqrt(temperature) / 1.5
    ends = {"u": speed, "density": 1 / (2 * speed), "temperature": temperature}
    profile = {name: f"1 + {value - 1} * x / 3" for name, value in ends.items()}
    grid = mapped(bench, "nozzle", lambda s, t: (3 * s, 0.1 * t * (1 + s * s * (3 - 2 * s))), (180, 6))
    gas = {"reynolds": INVISCID, "mach": 1.5, "profile": profile, "solve": True}
    x, pressure = along_x(bench.flow(0.4, flow=gas, grid=grid, boundary=DUCT))
    lowest, jump = pressure.argmin(), 1 + 7 / 6 * (ahead**2 - 1)
    place = first_passing(x[lowest:], pressure[lowest:], (1.45 / (1 + 0.2 * ahead**2)) ** 3.5 * (1 + jump) / 2)
    return [relative("the shock's place", place, 1.5, 0.01)]


def normal_shock(mach: float, bench: Bench, omega: float = 1.0) -> list[Check]:
    """Four forcings send in four mixtures of waves, from which those that leave for each wave follow."""
    ratio = 2.4 * mach**2 / (0.4 * mach**2 + 2)
    u = f"(1 - {1 - 1 / ratio} * (1 + tanh(x / 0.02)) / 2)"
    profile = {"u": u, "density": f"1 / {u}", "temperature": f"1 + {0.2 * mach**2} * (1 - {u}^2)"}
    gas = {"reynolds": 10 * INVISCID, "mach": mach, "profile": profile, "solve": True}
    grid = {"kind": "rectangle", "x": [-1, 1], "dx": 0.005, "y": [0, 0.005], "dy": 0.005}
    flow = bench.flow(1, flow=gas, grid=grid, boundary=DUCT | {"perturbation": {"right": "farfield"}})
    arrays, x = LinearizedFlow(flow, MPI.COMM_SELF).arrays(Wavenumbers()), flow.mesh.positions[:, 0]
    forcing = np.zeros((len(x), 5, 4), complex)
    for column, (variable, place) in enumerate([(0, -0.8), (1, -0.8), (4, -0.8), (1, 0.8)]):
        forcing[:, variable, column] = np.exp(-(((x - place) / 0.04) ** 2))
    factors = splu((-1j * omega * arrays["mass"] - arrays["operator"]).tocsc())
    response = factors.solve(arrays["mass"] @ forcing.reshape(-1, 4)).reshape(forcing.shape)
    shock = first_passing(*along_x(flow), 1 + 7 / 12 * (mach**2 - 1))

    def waves(node: np.intp) -> np.ndarray:
        """[(fast sound, slow sound, entropy), forcing], traced to the shock, in units of the upstream sound speed."""
        (rho, speed, _, _, temperature), change = flow.fields[node], response[node]
        sound, pressure = np.sqrt(temperature) / mach, (change[0] * temperature + change[4] * rho) / (1.4 * mach**2)
        amplitudes = [(pressure + sign * rho * sound * change[1]) * mach**2 / 2 for sign in (1, -1)]
        delays = (x[node] - shock) / (speed + np.array([[sound], [-sound], [0]]))
        return np.array([*amplitudes, change[0] - pressure / sound**2]) * np.exp(-1j * omega * delays)

    ahead, behind = (waves(abs(x - place).argmin()) for place in (-0.5, 0.5))
    found = np.linalg.solve(np.vstack([ahead, behind[1]]).T, behind[[0, 2]].T)
    return [
        relative(f"{kind}, from {wave}", np.copysign(abs(own), own.real), reference, 0.03)
        for wave, pair, references in zip(WAVES, found, LEAVING[mach], strict=True)
        for kind, own, reference in zip(("sound", "entropy"), pair, references, strict=True)
    ]


def example(name: str) -> dict[str, Any]:
    text = (resources.files("randres_hpc") / "cases" / f"{name}.toml").read_text(encoding="utf-8")
    return {key: table for key, table in tomllib.loads(text).items() if isinstance(table, dict)}


def rae_2822(bench: Bench) -> list[Check]:
    """The example, against SU2's solution on the same mesh. The shock is where C_p passes its sonic value."""
    tables = example("rae2822")
    tables["grid"]["file"] = bench.rae_mesh
    loads = bench.flow(1, **tables).loads()
    assert loads is not None
    upper = loads.surface[(loads.surface[:, 0] > 0.3) & (loads.surface[:, 1] > 0.03)]
    x, _, cp = upper[np.argsort(upper[:, 0]), :3].T
    return [
        relative("C_l", loads.lift, 0.724, 0.03),
        relative("C_d", loads.drag, 0.0135, 0.05),
        Check("the shock's place", first_passing(x, cp, -0.666), 0.560, 0.03),
    ]


ROWS = {
    "oblique-2": partial(oblique, 2, 32.58, 3.08531, 1.186467),
    "oblique-2.15": partial(oblique, 2.15, 30.8, 3.81304, 1.247291),
    "oblique-2.9": partial(oblique, 2.9, 29, 10.94037, 2.139471),
    "cone": cone,
    **{f"bow-{mach}": partial(bow, mach) for mach in STAND_OFF},
    "nozzle": nozzle,
    **{f"normal-shock-{mach:g}": partial(normal_shock, mach) for mach in LEAVING},
    "rae-2822": rae_2822,
}
ROWS |= {
    f"triangles-{name}": lambda bench, row=ROWS[name]: row(replace(bench, on_triangles=True))
    for name in ("oblique-2.9", "bow-6")
}
