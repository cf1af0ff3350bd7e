"""The `[mean]` table of a case: how the variables and units of a mean-flow file are to be understood."""

from dataclasses import dataclass
from typing import Literal

from randres_hpc.settings.schema import setting

ABSENT = "none"


@dataclass(frozen=True)
class MeanFlowSettings:
    """A name left out is matched automatically; the name "none" ignores what the file holds."""

    x: str | None = setting(None, "name of the streamwise or axial coordinate")
    y: str | None = setting(None, "name of the cross-stream or radial coordinate")
    u: str | None = setting(None, "name of the velocity along x")
    v: str | None = setting(None, "name of the velocity along y")
    w: str | None = setting(None, "name of the spanwise or azimuthal velocity")
    density: str | None = setting(None, "name of the density")
    temperature: str | None = setting(None, "name of the absolute temperature")
    pressure: str | None = setting(None, "name of the absolute pressure")
    rho_u: str | None = setting(None, "name of the momentum along x")
    rho_v: str | None = setting(None, "name of the momentum along y")
    rho_w: str | None = setting(None, "name of the spanwise or azimuthal momentum")
    energy: str | None = setting(None, "name of the total energy per volume")

    length_scale: float | None = setting(None, "the reference length in the file's units", above=0)
    velocity_scale: float | None = setting(None, "the reference speed in the file's units", above=0)
    density_scale: float | None = setting(None, "the reference density in the file's units", above=0)
    temperature_scale: float | None = setting(None, "the reference temperature in the file's units", above=0)
    pressure_scale: float | None = setting(None, "the reference absolute pressure in the file's units", above=0)
    origin: tuple[float, float] = setting((0.0, 0.0), "the point of the file, in its units, that becomes (0, 0)")
    rotate: float = setting(0.0, "degrees by which the data is turned anticlockwise about that point")

    first_axis: Literal["x", "y"] | None = setting(
        None, "the axis along the first index of the fields, or the fastest one of flattened fields"
    )
    zones: tuple[int, ...] = setting((), "the zones to use, counted from 1; all by default", minimum=1)
    fill_holes: int = setting(4, "enclosed holes of up to this many NaN points are filled in", minimum=0)
    outside: Literal["nearest", "refuse"] | None = setting(
        None, "what grid points outside the data get; by default the nearest value, for up to a third of them"
    )
    interpolation: Literal["cubic", "linear"] = setting("cubic", "linear is rougher, but does not ring at a shock")
