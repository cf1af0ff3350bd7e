"""The tables of a case that describe a flow."""

import copy
import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Final, Literal

from randres_hpc.errors import InputError
from randres_hpc.flow.boundary_settings import BoundarySettings, check_box
from randres_hpc.flow.control_settings import Actuator, Sensor, check_control
from randres_hpc.flow.equations.compressible import Compressible
from randres_hpc.flow.equations.contract import Equations, Unknowns
from randres_hpc.flow.equations.incompressible import Incompressible
from randres_hpc.flow.equations.shock_capturing import ShockCapturing
from randres_hpc.flow.equations.spalart_allmaras import FULLY_TURBULENT, SpalartAllmaras
from randres_hpc.flow.formulas.fields import FieldFormulas
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.formulas.operations import COORDINATES
from randres_hpc.flow.formulas.parameters import bound_parameters, formula_or_field, formulas_in, with_formulas
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.flow.mesh.settings import Box, GridSettings
from randres_hpc.flow.mesh.structured.spacing import wall_unit
from randres_hpc.flow.route import Route
from randres_hpc.flow.shock_settings import IncidentShock
from randres_hpc.settings.schema import REQUIRED, setting

ALL_VARIABLES = ("rho", "u", "v", "w", "T")  # the default of a restriction, which stands for all that a flow has
SHEAR = ("shear_x", "shear_y", "shear_z")  # the components of the response "shear"
MOMENTUM = ("momentum_x", "momentum_y", "momentum_z")  # the components of the forcing "momentum"
BALANCES = ("mass", *MOMENTUM, "energy")  # in the order of a gas's unknowns
BLASIUS: Final = "blasius"
_PLATE_KEYS = ("leading_edge", "displacement_thickness")
_GAS_KEYS = ("prandtl", "gamma", "viscosity", "exponent", "sutherland")
_TURBULENCE_KEYS = ("nu_tilde", "linearization")
_VISCOSITY_LAW_KEYS = {"exponent": "power", "sutherland": "sutherland"}


@dataclass(frozen=True)
class Force:
    at: tuple[float, float] | tuple[float, float, float] = setting(REQUIRED, "its centre")
    total: tuple[float, ...] = setting(REQUIRED, "in x, y and perhaps z; on a plane grid per unit span or per radian")
    width: float = setting(REQUIRED, "the standard deviation of the Gaussian that spreads it", above=0)

    def __post_init__(self) -> None:
        if len(self.total) not in (2, 3):
            raise InputError(f"flow.forces: total must be [x, y] or [x, y, z], not {list(self.total)}")


@dataclass(frozen=True)
class FlowSettings:
    reynolds: float = setting(REQUIRED, "Reynolds number of the reference speed and length", above=0)
    mach: float = setting(REQUIRED, "Mach number of the reference speed; 0 for incompressible flow", minimum=0)
    prandtl: float = setting(0.72, "Prandtl number", above=0)
    gamma: float = setting(1.4, "ratio of specific heats", above=1)
    viscosity: Literal["constant", "power", "sutherland"] = setting("sutherland", "how viscosity follows temperature")
    exponent: float = setting(0.76, "of the power law")
    sutherland: float = setting(110.4 / 288.15, "Sutherland's temperature over the reference one", minimum=0)
    axisymmetric: bool = setting(False, "x is axial and y radial, and kz is the azimuthal wavenumber")
    file: Path | None = setting(None, "a mean flow to linearize about")
    profile: Literal["uniform", "poiseuille", "couette", "cess", "blasius"] | FieldFormulas = setting(
        "uniform", "the flow where there is no file: a name, or a table of formulas"
    )
    solve: bool | None = setting(None, "compute a steady flow; by default only for a uniform stream with no file")
    store: Path = setting(Path("baseflows"), "folder in which computed base flows are kept for reuse")
    eddy_viscosity: str | Formula | None = setting(
        None, "added to the viscosity: a formula, 'cess', or a field of flow.file"
    )
    norm: Literal["chu", "kinetic"] = setting("chu", "the energy in which gains are measured")
    angle: float = setting(0.0, "of the uniform stream to the x axis, in degrees", minimum=-180, below=180.000001)
    turbulence: Literal["none", "sa", "sa-comp"] = setting(
        "none", "the model of a computed flow: 'sa' is Spalart–Allmaras, and 'sa-comp' corrects it for compressibility"
    )
    nu_tilde: float = setting(FULLY_TURBULENT, "the model's viscosity in the stream, over the molecular", minimum=0)
    linearization: Literal["molecular", "frozen", "full"] = setting(
        "frozen", "what perturbations feel of the model: nothing, its eddy viscosity, or that and its change"
    )
    forces: tuple[Force, ...] = setting((), "steady forces on a computed flow")
    bulk_velocity: tuple[float, float, float] | None = setting(None, "drives a periodic flow at this mean velocity")
    body_force: tuple[Formula, Formula, Formula] | None = setting(None, "a steady force per volume, in x, y and z")
    speed: float | None = setting(None, "a typical speed; by default 1, or a file's peak if that is far off", above=0)
    leading_edge: float | None = setting(None, "the x from which the 'blasius' layer grows; by default 0")
    displacement_thickness: float | None = setting(None, "of that layer at the least x, in place of its edge", above=0)
    incident_shock: IncidentShock | None = setting(None, "an oblique shock that the inlets and far fields let in")
    shocks: Literal["auto", "always", "none"] = setting("auto", "when to capture shocks; 'auto' is if the flow has any")

    def __post_init__(self) -> None:
        if self.leading_edge is not None and self.displacement_thickness:
            raise InputError("flow.leading_edge and flow.displacement_thickness both place the layer: keep one")
        if self.profile == BLASIUS and self.axisymmetric:
            raise InputError('the profile "blasius" is the layer on a flat plate: remove flow.axisymmetric')
        if self.profile == FieldFormulas():
            raise InputError("flow.profile is an empty table: give its u, v, w, density or temperature")
        if self.bulk_velocity and self.body_force:
            raise InputError("flow.bulk_velocity and flow.body_force both drive the flow: keep one")
        if self.is_driven and not self.steady:
            key = "bulk_velocity" if self.bulk_velocity else "body_force"
            raise InputError(f"flow.{key} drives a computed flow: remove it or flow.solve = false")
        if self.forces and not self.steady:
            raise InputError("flow.forces act on a computed flow, and this one is given: set flow.solve = true")
        if self.turbulence != "none" and not self.steady:
            raise InputError(
                "flow.turbulence is for a computed flow, and this one is given: set flow.solve = true, "
                "or name the file's own field in flow.eddy_viscosity"
            )
        if self.angle and (self.axisymmetric or self.file is not None or self.profile != "uniform"):
            raise InputError("flow.angle turns a uniform, planar stream, and this flow is another: remove it")
        if self.incident_shock:
            self.incident_shock.radians(self.mach, self.gamma)
            if self.file is not None or self.profile not in ("uniform", BLASIUS) or not self.steady:
                raise InputError(
                    'flow.incident_shock is for a flow that is computed from the profile "uniform" or "blasius": '
                    "remove it, or else flow.file, flow.profile or flow.solve = false"
                )

    @property
    def equations(self) -> Equations:
        """The base flow's equations. This is the one place that chooses them."""
        fluid = self.fluid
        if self.turbulence != "none":
            model = self.nu_tilde, self.linearization, self.turbulence == "sa-comp"
            return SpalartAllmaras(self.reynolds, fluid, *model, speed=fluid.speed)
        return fluid

    @property
    def fluid(self) -> Equations:
        """The equations without any model of turbulence."""
        speed, gas = self.speed or 1.0, (getattr(self, name) for name in _GAS_KEYS)
        if self.mach:
            kind = ShockCapturing if self.shocks == "always" else Compressible
            return kind(self.reynolds, self.mach, *gas, speed=speed)
        return Incompressible(self.reynolds, speed=speed)

    @property
    def is_stated_everywhere(self) -> bool:
        """Whether the profile is a function of x and y, which may have thin layers and run along a boundary."""
        return isinstance(self.profile, FieldFormulas) or self.profile == BLASIUS

    @property
    def is_driven(self) -> bool:
        return bool(self.bulk_velocity or self.body_force)

    @property
    def must_be_solved(self) -> bool:
        """Whether it has a key that only a computed flow may have."""
        return self.turbulence != "none" or bool(self.forces or self.incident_shock) or self.is_driven

    @property
    def unused_keys(self) -> list[str]:
        """The keys that are set, though the equations do not use them."""
        idle = (
            [name for name, law in _VISCOSITY_LAW_KEYS.items() if law != self.viscosity] if self.mach else [*_GAS_KEYS]
        )
        idle += _PLATE_KEYS if self.profile != BLASIUS else ()
        idle += _TURBULENCE_KEYS if self.turbulence == "none" else ()
        return [f"flow.{name}" for name in idle if getattr(self, name) != getattr(FlowSettings, name)]

    @property
    def steady(self) -> bool:
        """Whether the base flow is computed, rather than taken as it is given."""
        if self.solve is not None:
            return self.solve
        return self.is_driven or bool(self.incident_shock) or (self.file is None and self.profile == "uniform")


@dataclass(frozen=True)
class SpongeSettings:
    outside: Box | None = setting(None, "perturbations are damped outside this box [x0, x1, y0, y1]")
    strength: float = setting(2.0, "the damping rate reached at the edge of the domain", above=0)
    field: str | Formula | None = setting(None, "a damping rate: a formula, or a field of flow.file")


@dataclass(frozen=True)
class Restriction:
    region: Box | Formula | None = setting(None, "a box, a comparison or a weight; by default all but the sponge")
    variables: tuple[str, ...] = setting(ALL_VARIABLES, "those that take part")
    boundary: str | tuple[str, ...] | None = setting(None, "a boundary, or several, in place of the volume")

    @property
    def boundaries(self) -> tuple[str, ...]:
        return (self.boundary,) if isinstance(self.boundary, str) else self.boundary or ()

    @property
    def stresses(self) -> tuple[str, ...]:
        """The pressure and the components of the wall shear, if the variables are nothing but those."""
        names = tuple(part for name in self.variables for part in (SHEAR if name == "shear" else (name,)))
        return names if set(names) <= {"p", *SHEAR} else ()

    @property
    def balances(self) -> tuple[str, ...]:
        """The conserved quantities that are forced, if the variables are nothing but those."""
        names = tuple(part for name in self.variables for part in (MOMENTUM if name == "momentum" else (name,)))
        return names if set(names) <= set(BALANCES) else ()

    def places(self, unknowns: Unknowns) -> dict[int, str]:
        """What takes part, by its place among a node's unknowns. Shear and momentum have those of the velocity."""
        if self.balances:
            return {unknowns.u - 1 + BALANCES.index(name): name for name in self.balances}
        if self.stresses:
            return {
                unknowns.pressure if name == "p" else unknowns.u + SHEAR.index(name): name for name in self.stresses
            }
        return {unknowns.names.index(name): name for name in self.among(unknowns.names)}

    def among(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """The variables that take part, in a flow whose variables are `names`."""
        return names if self.variables == ALL_VARIABLES else self.variables


@dataclass(frozen=True)
class FlowCase:
    flow: FlowSettings = setting(REQUIRED, "the gas and its base flow")
    grid: GridSettings = setting(GridSettings, "the grid")
    boundary: BoundarySettings = setting(BoundarySettings, "boundary conditions")
    sponge: SpongeSettings = setting(SpongeSettings, "damping near open boundaries")
    forcing: Restriction = setting(Restriction, "where and in which variables the flow is forced")
    response: Restriction = setting(Restriction, "where and in which variables the response is measured")
    mean: MeanFlowSettings = setting(MeanFlowSettings, "how to read flow.file")
    parameters: dict[str, Formula] = setting(dict, "numbers and formulas, by the names that other formulas use")
    actuators: tuple[Actuator, ...] = setting((), "named inputs: body forces, or blowing at a wall")
    sensors: tuple[Sensor, ...] = setting((), "named outputs: values at points, integrals, stresses and forces")
    route: Route | None = None  # no key: it is made from [continuation], or by a sweep

    def __post_init__(self) -> None:
        self._take_inlet_profile()
        if self.grid.z:
            vars(self).update(boundary=self.boundary.extruded())
        self._bind_formulas(self._most_coordinates)
        if self.grid.kind != "mesh":
            self.boundary.require_structured_names(len(self._most_coordinates) == 3)
        self._check_variables()
        check_box("sponge.outside", self.sponge.outside)
        check_box("forcing.region", self.forcing.region)
        check_box("response.region", self.response.region)
        if self.flow.file is None:
            if self.grid.kind == "data":
                raise InputError(
                    "this case has no flow: name a mean flow with --set flow.file=FILE, or set grid.kind to compute one"
                )
        elif self.flow.profile != "uniform":
            raise InputError("flow.file and flow.profile both give the flow: keep one")
        if self.flow.steady and self.flow.eddy_viscosity is not None:
            raise InputError("a computed flow takes no flow.eddy_viscosity: remove it or flow.solve")

    def require_axes(self, axes: int) -> None:
        """Refuse what does not suit a mesh with this many coordinates, which only its file may tell."""
        patches = (*self.boundary.patches, *self.boundary.perturbation.patches)
        boxes = [("sponge.outside", self.sponge.outside), *(("boundary.patches", patch.region) for patch in patches)]
        boxes += [("forcing.region", self.forcing.region), ("response.region", self.response.region)]
        for key, box in boxes:
            if isinstance(box, tuple) and len(box) > 2 * axes:
                raise InputError(f"{key}: {list(box)} has z0 and z1, but this flow has no z: give [x0, x1, y0, y1]")
        for force in self.flow.forces:
            if len(force.at) != axes:
                raise InputError(f"flow.forces: at must be [{', '.join('xyz'[:axes])}] here, not {list(force.at)}")
        if axes == 3 and self.flow.axisymmetric:
            raise InputError("flow.axisymmetric is for a plane grid, and this one is three-dimensional: remove it")
        if axes < len(self._most_coordinates):
            copy.copy(self)._bind_formulas(COORDINATES[:axes])

    @property
    def _most_coordinates(self) -> tuple[str, ...]:
        if self.grid.kind == "line":
            return ("y",)
        return COORDINATES[: 3 if self.grid.z or self.grid.kind in ("mesh", "data") else 2]

    def _take_inlet_profile(self) -> None:
        """An inlet's `profile` is the stream's too, so that the far field and the first guess agree with it."""
        flow, tables = self.flow, (*self.boundary.tables.values(), *self.boundary.patches)
        if flow.profile == BLASIUS or not any(table.profile for table in tables):
            return
        if flow.profile != "uniform" or flow.file:
            raise InputError(
                "a boundary's profile gives the whole stream, as flow.profile or flow.file does: keep one of them"
            )
        vars(self).update(flow=replace(flow, profile=BLASIUS, solve=flow.steady))

    def _check_variables(self) -> None:
        names, forcing, response = self.flow.equations.perturbed.unknowns.names, self.forcing, self.response
        check_control(self.actuators, self.sensors, names)
        stresses = ("p", "shear", *SHEAR)
        balances = ("momentum", *(BALANCES if self.flow.mach else MOMENTUM))
        for key, restriction, more in (("forcing", forcing, balances), ("response", response, stresses)):
            known = (*names, *more)
            if unknown := set(restriction.among(names)) - set(known):
                listed = ", ".join(dict.fromkeys(known))
                raise InputError(f"{key}.variables: this flow has no '{min(unknown)}', only {listed}")
            if restriction.boundary == ():
                raise InputError(f"{key}.boundary is empty: name a boundary, or leave the key out")
        if forcing.boundaries and forcing.variables != ALL_VARIABLES and not {*forcing.variables} <= {*"uvw"}:
            raise InputError("forcing.variables: only the velocity can be forced on a boundary: choose from u, v, w")
        if (conserved := set(forcing.variables) & set(balances)) and not forcing.balances:
            raise InputError(
                f"forcing.variables: '{min(conserved)}' is a conserved quantity, with a norm of its own, and cannot be "
                f"mixed with '{min(set(forcing.variables) - conserved)}': choose from {', '.join(balances)}"
            )
        chosen = set(response.variables) & set(stresses)
        if chosen - {"p"} and not response.boundaries:
            raise InputError("response.variables: the shear is measured on a wall: name that in response.boundary")
        if chosen and not response.stresses and (response.boundaries or "p" not in names):
            raise InputError(
                f"response.variables: '{min(chosen)}' has a norm of its own, and cannot be added to the energy of "
                f"'{min(set(response.variables) - chosen)}': measure them in two runs"
            )

    def _bind_formulas(self, coordinates: tuple[str, ...]) -> None:
        """Give every formula its parameters, so that it can be evaluated and compared by itself."""
        parameters = bound_parameters(self.parameters, coordinates)
        tables = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "parameters"}
        for table, key in (("flow", "eddy_viscosity"), ("sponge", "field")):
            if isinstance(text := getattr(tables[table], key), str) and (table, text) != ("flow", "cess"):
                meant = formula_or_field(text, f"{table}.{key}", [*coordinates, *parameters], bool(self.flow.file))
                tables[table] = replace(tables[table], **{key: meant})
        vars(self).update(with_formulas(tables, lambda formula: formula.bound(parameters, coordinates)))
        vars(self).update(parameters=parameters)

    @property
    def wall_unit(self) -> float:
        """An estimate of ν/u_τ: from the body force on a channel as high as the grid, or else that of a flat plate."""
        if not (force := math.hypot(*self.flow.body_force or ())):
            return wall_unit(self.flow.reynolds)
        half_height = (self.grid.y[-1] - self.grid.y[0]) / 2 if self.grid.y else 1.0
        return 1 / (self.flow.reynolds * math.sqrt(force * half_height))

    @property
    def unused_parameters(self) -> list[str]:
        formulas = formulas_in({name: table for name, table in vars(self).items() if name != "parameters"})
        used = {name for formula in formulas for name in formula.names}
        return [name for name in self.parameters if name not in used]

    @property
    def unused_keys(self) -> list[str]:
        """The keys of all tables that are set to no effect."""
        equations = self.flow.equations
        spaces_by_y_plus = equations.resolves_sublayer and self.grid.wall_spacing is None
        follows_walls = self.flow.steady or self.flow.profile == BLASIUS
        heats_walls = follows_walls and equations.dirichlet["isothermal-wall"] != equations.dirichlet["wall"]
        idle = {
            "grid.y_plus": self.grid.y_plus != GridSettings.y_plus and not spaces_by_y_plus,
            "boundary.wall_temperature": self.boundary.wall_temperature != 1 and not heats_walls,
            "sponge.strength": self.sponge.strength != SpongeSettings.strength and self.sponge.outside is None,
        }
        for table in () if self.flow.mach else (self.flow.profile, *self.boundary.with_values):
            if isinstance(table, FieldFormulas):
                idle |= {formula.key: True for formula in (table.density, table.temperature) if formula}
        idle |= {f"parameters.{name}": True for name in self.unused_parameters}
        return self.flow.unused_keys + [key for key, is_set in idle.items() if is_set]
