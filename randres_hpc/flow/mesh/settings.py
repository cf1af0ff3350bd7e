"""The [grid] table of a case."""

import dataclasses
import math
import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.io.input_file import machine_memory
from randres_hpc.settings.schema import setting

MOST_POINTS = 50_000_000  # one rank makes them all
_MOST_IN_LINE = 1_000_000
_BYTES_PER_POINT = 200  # at least, while a mesh is made
Box = tuple[float, float, float, float] | tuple[float, float, float, float, float, float]
ENDS_IN_Z = ("front", "back")  # the boundaries of an extruded grid at its low and its high z
LINE_ORDER, _HIGHEST_PLANE_ORDER = 9, 4
KEYS_OF_KIND = {
    "line": ("y", "dy"),
    "rectangle": ("x", "y", "dx", "dy", "solids", "y_plus"),
    "airfoil": ("naca", "file", "angle", "x", "y", "spacing", "wall_spacing", "y_plus", "wake", "upstream"),
    "cylinder": ("radius", "spacing", "wall_spacing", "y_plus", "wake"),
    "parabola": ("nose_radius", "x", "spacing", "wall_spacing", "y_plus"),
    "file": ("file",),
    "mesh": ("file",),
    "data": (),
}
_NEEDED_KEYS = {
    "line": ("y",), "rectangle": ("x", "y", "dx", "dy"), "parabola": ("x",), "file": ("file",), "mesh": ("file",)
}  # fmt: skip


def _four_digits(value: Any) -> str:
    digits = f"{value:04d}" if type(value) is int else str(value)
    if not re.fullmatch(r"[0-9]{4}", digits) or digits[2:] == "00" or (digits[0] != "0" and digits[1] == "0"):
        raise ValueError(f'{value!r} is no four-digit NACA section, such as "0012" or "4412"; others go in grid.file')
    return digits


@dataclass(frozen=True)
class GridSettings:
    kind: Literal["line", "rectangle", "airfoil", "cylinder", "parabola", "file", "mesh", "data"] = setting(
        "data", "what to generate; 'file' and 'mesh' read grid.file, and 'data' takes the grid of flow.file"
    )
    order: int | None = setting(
        None, "of accuracy: 2 (the default), 3 or 4; on a line up to 17, by default 9", minimum=2, maximum=17
    )
    refine: float = setting(1.0, "factor on the number of cells in each direction", above=0)
    file: Path | None = setting(None, "a Plot3D file or arrays x and y; a mesh file; an airfoil's coordinates")
    x: tuple[float, ...] = setting((), "the ends of the domain; in a rectangle, also stations between them")
    y: tuple[float, ...] = setting((), "the same across the stream")
    dx: float | tuple[float, ...] = setting((), "the cell size, or one for each station of x", above=0)
    dy: float | tuple[float, ...] = setting((), "the cell size, or one for each station of y", above=0)
    z: tuple[float, ...] = setting((), "extrudes a plane grid: its ends along z, and any stations between them")
    dz: float | tuple[float, ...] = setting((), "the cell size, or one for each station of z", above=0)
    solids: tuple[Box, ...] = setting((), "boxes [x0, x1, y0, y1] to blank; with grid.z, z0 and z1 may follow")
    naca: str = setting("0012", "four-digit section", parse=_four_digits)
    angle: float = setting(0.0, "angle of attack in degrees", minimum=-90, below=90.000001)
    spacing: float | None = setting(None, "cell size near the body", above=0)
    wall_spacing: float | None = setting(None, "height of the first cell", above=0)
    y_plus: float = setting(1.0, "that height in wall units, for a turbulent flow with no wall_spacing", above=0)
    wake: float | None = setting(None, "length of the finely resolved wake", above=0)
    upstream: float = setting(1.5, "length of the finely resolved region ahead of the airfoil", above=0)
    radius: float = setting(50.0, "radius of the domain around the cylinder", above=1)
    nose_radius: float = setting(1.0, "radius of curvature of the parabola's nose", above=0)

    def __post_init__(self) -> None:
        if self.kind != "line" and self.degree >= _HIGHEST_PLANE_ORDER:
            raise InputError(f"grid.order must be 2 or 3 or 4, not {self.order}: only a line has higher orders")
        if self.order == self._default_order:  # so that stating it changes no digest
            object.__setattr__(self, "order", None)
        used = ("kind", "order", "refine", "z", "dz", *KEYS_OF_KIND[self.kind])
        for field in dataclasses.fields(self):
            if field.name not in used and getattr(self, field.name) != field.default:
                kinds = " or ".join(repr(kind) for kind, keys in KEYS_OF_KIND.items() if field.name in keys)
                raise InputError(f"grid.{field.name} is for grid.kind = {kinds}, not {self.kind!r}")
        for key in _NEEDED_KEYS.get(self.kind, ()):
            if not getattr(self, key):
                raise InputError(f"grid.kind = {self.kind!r} needs grid.{key}")
        if (self.z or self.dz) and self.kind == "line":
            raise InputError("grid.z extrudes a plane grid, and a line has the wavenumber kz instead: remove it")
        if bool(self.z) != bool(self.dz):
            raise InputError(f"an extruded grid needs both grid.z and grid.dz: give grid.{'dz' if self.z else 'z'}")
        if not self.z and any(len(box) == 6 for box in self.solids):
            raise InputError("grid.solids has a box with z0 and z1, but the grid is plane: give grid.z, or 4 numbers")
        for name, stations, sizes in (("x", self.x, self.dx), ("y", self.y, self.dy), ("z", self.z, self.dz)):
            if len(stations) == 1 or any(before >= after for before, after in pairwise(stations)):
                raise InputError(f"grid.{name} must be two or more increasing positions, not {list(stations)}")
            if isinstance(sizes, tuple) and sizes and len(sizes) != len(stations):
                raise InputError(
                    f"grid.d{name} must be one size, or one for each of the {len(stations)} of grid.{name}"
                )

    @property
    def degree(self) -> int:
        """Of the elements' polynomials."""
        return (self.order or self._default_order) - 1

    @property
    def _default_order(self) -> int:
        return LINE_ORDER if self.kind == "line" else 2


def corners_of(box: Box, axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Its lowest and its highest corner. A box of four numbers spans all z."""
    ends = np.array([*box, -np.inf, np.inf])[: 2 * axes]
    return ends[::2], ends[1::2]


def within(points: np.ndarray, box: Box) -> np.ndarray:
    """Which of the points [..., (x, y)] lie in the box or, to rounding error, on its edge."""
    low, high = corners_of(box, points.shape[-1])
    return ((points >= low - 1e-12 * (1 + abs(low))) & (points <= high + 1e-12 * (1 + abs(high)))).all(axis=-1)


def check_size(*cells: float) -> None:
    """Refuse a slip of the decimal point in a grid's spacings, before it fills the memory."""
    request = f"[grid] asks for {' × '.join(f'{count:,.0f}' for count in cells)} grid points"
    check_points(math.inf if max(cells) > _MOST_IN_LINE else math.prod(cells), request, "its spacings and grid.refine")


def check_points(count: float, request: str, keys: str = "it") -> None:
    """`request` says what asks for that many, and `keys` where the slip may be."""
    if count > MOST_POINTS:
        raise InputError(f"{request}, far too many: check {keys}")
    if count * _BYTES_PER_POINT > machine_memory():
        raise InputError(f"{request}, too many for this machine's {machine_memory() / 2**30:,.1f} GiB: check {keys}")
