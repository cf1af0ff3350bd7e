"""The flows of `grid_error.py`, as case files."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np

# After Sipp and Marquet (2013), with a slip wall ahead of the plate. F = 100 is ω = 60.
PLATE = """
[flow]
reynolds = 600000
mach = 0.1
viscosity = "constant"
norm = "kinetic"
[grid]
kind = "rectangle"
x = [-0.3, 0, 0.2, 1, 1.25]
dx = [0.06, 0.002, 0.005, 0.005, 0.012]
y = [0, 0.006, 0.3]
dy = [0.00015, 0.0008, 0.08]
[boundary]
left = "inlet"
bottom = "wall"
top = "symmetry"
patches = [{ side = "bottom", region = [-1, 0, -1, 1], condition = "symmetry" }]
[sponge]
outside = [-1, 1, -1, 1]
strength = 30
"""

CAVITY = """
[flow]
reynolds = 800
mach = 0.3
[grid]
kind = "rectangle"
x = [-2, -1, 0, 2, 6]
dx = [0.4, 0.08, 0.05, 0.05, 0.5]
y = [-1, 0, 3]
dy = [0.08, 0.025, 0.6]
solids = [[-2, 0, -1, 0], [2, 6, -1, 0]]
[boundary]
bottom = "wall"
patches = [{ side = "body", region = [-2, -1, -0.1, 0.1], condition = "symmetry" }]
[sponge]
outside = [-1.5, 3.5, -2, 1.5]
"""

JET = """
[flow]
file = "jet.npz"
axisymmetric = true
reynolds = 500
mach = 0.4
[grid]
kind = "rectangle"
x = [0, 14]
dx = [0.12, 0.25]
y = [0, 0.5, 4]
dy = [0.06, 0.03, 0.5]
[boundary]
left = "inlet"
right = "farfield"
[sponge]
outside = [-1, 10, -1, 2.5]
"""

SQUARE = """
[flow]
reynolds = 40
mach = 0
[grid]
kind = "rectangle"
x = [-8, -0.5, 0.5, 20]
dx = [1, 0.06, 0.06, 0.7]
y = [-8, -0.5, 0.5, 8]
dy = [1, 0.06, 0.06, 1]
solids = [[-0.5, 0.5, -0.5, 0.5]]
[boundary]
left = "inlet"
bottom = "symmetry"
top = "symmetry"
"""

# The regular reflection of an oblique shock from a slip wall. A response within a shock would have no finite limit.
SHOCK = """
[flow]
reynolds = 2000
mach = 2.5
incident_shock = { angle = 32, through = [1, 0] }
[grid]
kind = "rectangle"
x = [0, 2.4]
dx = 0.04
y = [0, 1]
dy = 0.04
[boundary]
left = "inlet"
bottom = "symmetry"
[forcing]
region = [0.1, 0.5, 0, 0.15]
[response]
region = [1.9, 2.3, 0, 0.2]
"""

HOT_WAKE = """
[flow]
reynolds = 300
mach = 0.6
profile = { u = "1 - 0.6 * exp(-y^2 / (0.3 + 0.02 * x))", temperature = "1 + exp(-y^2 / 0.4)" }
[grid]
kind = "rectangle"
x = [0, 16]
dx = 0.25
y = [-5, 0, 5]
dy = [0.6, 0.08, 0.6]
[boundary]
left = "inlet"
bottom = "farfield"
[sponge]
outside = [-1, 12, -3, 3]
"""


@dataclass(frozen=True)
class Flow:
    """`grids` are (order, refine); the `reference` is a refine at order 4. An example has no `text` here."""

    text: str | None
    settings: dict
    grids: tuple[tuple[int, float], ...]
    reference: float


FLOWS = {
    "channel": Flow(None, {"omega": [0, 0.2, 0.5], "kz": [1.0]}, ((2, 0.7), (2, 1.5), (3, 0.5), (4, 0.5)), 1.7),
    "cylinder": Flow(None, {"omega": [0.6, 0.68, 0.72, 0.76, 0.9]}, ((2, 1.1), (3, 0.9), (4, 0.7), (4, 1)), 2),
    "cavity": Flow(CAVITY, {"omega": [1.2, 1.8, 2.8, 3.2], "discount": 0.1}, ((2, 0.9), (2, 1.2), (4, 0.85)), 2.1),
    "jet": Flow(JET, {"omega": [0.7, 1.5, 2.5, 3], "kz": [1]}, ((2, 0.7), (2, 1.1), (3, 0.8), (4, 0.7)), 1.8),
    "airfoil": Flow(None, {"strouhal": [0.55, 0.85, 1]}, ((2, 0.42), (3, 0.35), (4, 0.4)), 0.8),
    "plate": Flow(PLATE, {"omega": [45, 55, 65]}, ((2, 1.1), (3, 1), (4, 1.1)), 1.9),
    # The method was not developed on these.
    "step": Flow(None, {"omega": [0.2, 0.47, 0.7]}, ((2, 0.8), (3, 0.6), (4, 0.55)), 1.4),
    "square": Flow(SQUARE, {"omega": [0.5, 0.65, 0.8]}, ((2, 0.8), (3, 0.7), (4, 0.7)), 2.2),
    "shock": Flow(SHOCK, {"omega": [2, 6, 12], "modes": 2}, ((2, 0.7), (3, 0.7), (4, 0.7)), 2.4),
    "wake": Flow(HOT_WAKE, {"omega": [0.5, 1, 1.6], "kz": [0.5]}, ((2, 0.8), (3, 0.7), (4, 0.6)), 1.8),
}


def write_case(name: str, folder: Path) -> Path:
    text = FLOWS[name].text or files("randres_hpc").joinpath(f"cases/{name}.toml").read_text("utf-8")
    path = folder / f"{name}.toml"
    path.write_text(text, "utf-8")
    if name == "jet":
        _write_jet(folder / "jet.npz")
    return path


def _write_jet(path: Path) -> None:
    """A round jet of unit diameter whose shear layer thickens, in a slow stream."""
    x, r = np.meshgrid(np.linspace(0, 14, 141), 4 * np.linspace(0, 1, 301) ** 2, indexing="ij")
    width = 0.12 + 0.03 * x
    u = 0.05 + 0.475 * (np.tanh((r + 0.5) / width) - np.tanh((r - 0.5) / width))
    np.savez(path, x=x, y=r, u=u, v=0 * u)
