"""The `[mean]` table of a case: how the variables and units of a mean-flow file are to be understood."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.settings.schema import setting

ABSENT = "none"
Signed = Literal["x", "y", "z", "u", "v", "w"]


@dataclass(frozen=True)
class MeanFlowSettings:
    """A name left out is matched automatically; the name "none" ignores what the file holds."""

    x: str | None = setting(None, "name of the streamwise or axial coordinate")
    y: str | None = setting(None, "name of the cross-stream or radial coordinate")
    z: str | None = setting(None, "name of the spanwise coordinate; data for which it is named is a volume")
    u: str | None = setting(None, "name of the velocity along x")
    v: str | None = setting(None, "name of the velocity along y")
    w: str | None = setting(None, "name of the spanwise or azimuthal velocity")
    velocity: str | None = setting(None, "name of a vector that gives u, v and w at once")
    density: str | None = setting(None, "name of the density")
    temperature: str | None = setting(None, "name of the absolute temperature")
    pressure: str | None = setting(None, "name of the absolute pressure")
    rho_u: str | None = setting(None, "name of the momentum along x")
    rho_v: str | None = setting(None, "name of the momentum along y")
    rho_w: str | None = setting(None, "name of the spanwise or azimuthal momentum")
    energy: str | None = setting(None, "name of the total energy per volume")
    mask: str | None = setting(None, 'name of the variable that marks valid points, or "not NAME" if the others')

    length_scale: float | None = setting(None, "the reference length in the file's units", above=0)
    velocity_scale: float | None = setting(None, "the reference speed in the file's units", above=0)
    density_scale: float | None = setting(None, "the reference density in the file's units", above=0)
    temperature_scale: float | None = setting(None, "the reference temperature in the file's units", above=0)
    pressure_scale: float | None = setting(None, "the reference absolute pressure in the file's units", above=0)
    eddy_viscosity_scale: float | None = setting(
        None, "ρUL in the unit of flow.eddy_viscosity, or UL if it is kinematic", above=0
    )
    eddy_viscosity_kind: Literal["kinematic", "dynamic"] | None = setting(
        None, "what flow.eddy_viscosity is; by default its unit or its name tells"
    )
    flip: Signed | tuple[Signed, ...] = setting((), "the coordinates and velocity components whose sign is reversed")
    origin: tuple[float, ...] = setting((0.0, 0.0), "the point of the file, in its units, that becomes the origin")
    rotate: float = setting(0.0, "degrees by which the data is turned anticlockwise about that point")
    revolve: bool = setting(False, "the data is axisymmetric, and is revolved about x on a three-dimensional grid")
    moves_grid: bool | None = setting(
        None, "grid.file is scaled and placed as the data is; by default, if it then fits"
    )

    first_axis: Literal["x", "y", "z", "xyz", "xzy", "yxz", "yzx", "zxy", "zyx"] | None = setting(
        None, "the axis along the first index of the fields, or the fastest one of flattened fields; or all in turn"
    )
    zones: tuple[int, ...] = setting((), "the zones to use, counted from 1; all by default", minimum=1)
    fill_holes: int = setting(4, "enclosed holes of up to this many NaN points are filled in", minimum=0)
    lone_zeros: Literal["fill", "keep"] | None = setting(
        None, "what becomes of a few zero vectors in moving fluid; by default they are kept, with a warning"
    )
    smooth: bool | float = setting(
        False, "remove noise: true, or the width to smooth over in data points", minimum=0, below=30
    )
    outside: Literal["nearest", "refuse"] | None = setting(
        None, "what grid points outside the data get; by default the nearest value, for up to a third of them"
    )
    interpolation: Literal["cubic", "linear"] = setting("cubic", "linear is rougher, but never overshoots")

    def __post_init__(self) -> None:
        object.__setattr__(self, "flip", tuple(sorted(set(self.flip))))  # one spelling, for a run's identity
        if len(self.origin) not in (2, 3):
            raise InputError(f"mean.origin must be two numbers, or three for a volume, not {list(self.origin)}")
        if self.origin[2:] == (0,):
            object.__setattr__(self, "origin", self.origin[:2])

    def sign(self, part: str) -> int:
        return -1 if part in self.flip else 1

    def placed(self, points: np.ndarray) -> np.ndarray:
        """The file's points x + iy, already flipped, in the case's coordinates."""
        origin = complex(self.sign("x") * self.origin[0], self.sign("y") * self.origin[1])
        return (points - origin) * np.exp(1j * np.radians(self.rotate)) / (self.length_scale or 1.0)

    def placed_in_volume(self, points: np.ndarray) -> np.ndarray:
        """The same for points [..., 3]."""
        if not (self.rotate or any(self.origin) or self.length_scale):
            return points
        plane = self.placed(points[..., 0] + 1j * points[..., 1])
        z = (points[..., 2] - self.sign("z") * sum(self.origin[2:])) / (self.length_scale or 1.0)
        return np.stack([plane.real, plane.imag, z], axis=-1)
