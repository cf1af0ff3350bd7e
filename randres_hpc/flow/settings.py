"""The tables of a case that describe a flow."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from randres_hpc.errors import InputError
from randres_hpc.flow.equations.compressible import Compressible
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.flow.mesh.grids.settings import Box, GridSettings
from randres_hpc.settings.schema import REQUIRED, setting

VARIABLES = ("rho", "u", "v", "w", "T")
Variable = Literal["rho", "u", "v", "w", "T"]
BoundaryName = Literal["left", "right", "bottom", "top", "body", "outer"]
Condition = Literal[
    "wall", "isothermal-wall", "moving-wall", "inlet", "farfield", "outlet", "symmetry", "axis", "periodic",
    "dirichlet", "neumann",
]  # fmt: skip


@dataclass(frozen=True)
class FlowSettings:
    reynolds: float = setting(REQUIRED, "Reynolds number of the reference speed and length", above=0)
    mach: float = setting(REQUIRED, "Mach number of the reference speed; 0.1 or less is nearly incompressible", above=0)
    prandtl: float = setting(0.72, "Prandtl number", above=0)
    gamma: float = setting(1.4, "ratio of specific heats", above=1)
    viscosity: Literal["constant", "power", "sutherland"] = setting("sutherland", "how viscosity follows temperature")
    exponent: float = setting(0.76, "of the power law")
    sutherland: float = setting(110.4 / 288.15, "Sutherland's temperature over the reference one", minimum=0)
    axisymmetric: bool = setting(False, "x is axial and y radial, and kz is the azimuthal wavenumber")
    file: Path | None = setting(None, "a mean flow to linearize about")
    profile: Literal["uniform", "poiseuille", "couette"] = setting("uniform", "the flow where there is no file")
    solve: bool | None = setting(None, "compute a steady flow; by default only for a uniform stream with no file")
    store: Path = setting(Path("baseflows"), "folder in which computed base flows are kept for reuse")
    eddy_viscosity: str | None = setting(None, "field of flow.file that is added to the viscosity")
    norm: Literal["chu", "kinetic"] = setting("chu", "the energy in which gains are measured")

    @property
    def equations(self) -> Equations:
        return Compressible(
            self.reynolds, self.mach, self.prandtl, self.gamma, self.viscosity, self.exponent, self.sutherland
        )

    @property
    def steady(self) -> bool:
        """Whether the base flow is computed, rather than taken as it is given."""
        return self.file is None and self.profile == "uniform" if self.solve is None else self.solve


def _check_box(name: str, box: Box | None) -> None:
    if box is not None and not (box[0] < box[1] and box[2] < box[3]):
        raise InputError(f"{name} must be [x0, x1, y0, y1] with x0 < x1 and y0 < y1, not {list(box)}")


@dataclass(frozen=True)
class Patch:
    side: BoundaryName = setting(REQUIRED, "the boundary that it is part of")
    region: Box = setting(REQUIRED, "a box [x0, x1, y0, y1] around it")
    condition: Condition = setting(REQUIRED, "what holds there")


@dataclass(frozen=True)
class Conditions:
    left: Condition | None = setting(None, "at the lowest x, or the first i")
    right: Condition | None = setting(None, "at the highest x, the last i, or downstream of a body")
    bottom: Condition | None = setting(None, "at the lowest y, or the first j")
    top: Condition | None = setting(None, "at the highest y, or the last j")
    body: Condition | None = setting(None, "on a body or a blanked solid")
    outer: Condition | None = setting(None, "far from a body")
    patches: tuple[Patch, ...] = setting((), "parts of a side with another condition")


@dataclass(frozen=True)
class BoundarySettings(Conditions):
    wall_temperature: float = setting(1.0, "of isothermal and moving walls in a computed flow", above=0)
    perturbation: Conditions = setting(Conditions, "conditions that differ for the perturbations")

    def __post_init__(self) -> None:
        for patch in (*self.patches, *self.perturbation.patches):
            _check_box("the region of a boundary patch", patch.region)
            if patch.condition == "periodic":
                raise InputError("a boundary patch cannot be periodic: only two whole opposite sides can")
        for one, other in (("left", "right"), ("bottom", "top")):
            if (getattr(self, one) == "periodic") != (getattr(self, other) == "periodic"):
                raise InputError(f"boundary.{one} and boundary.{other} must both be periodic, or neither")
        for side in ("left", "right", "bottom", "top", "body", "outer"):
            base, perturbed = getattr(self, side), getattr(self.perturbation, side)
            if side in ("body", "outer") and base == "periodic":
                raise InputError(f"boundary.{side} cannot be periodic: only two opposite sides can")
            if perturbed is not None and (base == "periodic") != (perturbed == "periodic"):
                raise InputError(f"boundary.perturbation.{side}: a side is periodic for both flows, or for neither")


@dataclass(frozen=True)
class SpongeSettings:
    outside: Box | None = setting(None, "perturbations are damped outside this box [x0, x1, y0, y1]")
    strength: float = setting(2.0, "the damping rate reached at the edge of the domain", above=0)
    field: str | None = setting(None, "field of flow.file that holds a damping rate")


@dataclass(frozen=True)
class Restriction:
    region: Box | None = setting(None, "a box [x0, x1, y0, y1]; by default wherever there is no sponge")
    variables: tuple[Variable, ...] = setting(VARIABLES, "those that take part")


@dataclass(frozen=True)
class FlowCase:
    flow: FlowSettings = setting(REQUIRED, "the gas and its base flow")
    grid: GridSettings = setting(GridSettings, "the grid")
    boundary: BoundarySettings = setting(BoundarySettings, "boundary conditions")
    sponge: SpongeSettings = setting(SpongeSettings, "damping near open boundaries")
    forcing: Restriction = setting(Restriction, "where and in which variables the flow is forced")
    response: Restriction = setting(Restriction, "where and in which variables the response is measured")
    mean: MeanFlowSettings = setting(MeanFlowSettings, "how to read flow.file")

    def __post_init__(self) -> None:
        _check_box("sponge.outside", self.sponge.outside)
        _check_box("forcing.region", self.forcing.region)
        _check_box("response.region", self.response.region)
        if self.flow.file is None:
            if self.grid.kind == "data":
                raise InputError(
                    "this case has no flow: name a mean flow with --set flow.file=FILE, or set grid.kind to compute one"
                )
            for key, name in (("sponge.field", self.sponge.field), ("flow.eddy_viscosity", self.flow.eddy_viscosity)):
                if name is not None:
                    raise InputError(f"{key} names a field of flow.file, which is not set")
        elif self.flow.profile != "uniform":
            raise InputError("flow.file and flow.profile both give the flow: keep one")
        if self.flow.steady and self.flow.eddy_viscosity is not None:
            raise InputError("flow.solve computes laminar flows only: remove it or flow.eddy_viscosity")
