"""From the variables of a file to nondimensional (ρ, u, v, w, T), with p = ρT/(γM²).

Data that is evidently not in the case's units is refused. A scale that the user states is believed.
"""

import math
from collections.abc import Sequence

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.naming.matching import MOMENTA, THERMODYNAMIC, VELOCITIES, Reading
from randres_hpc.flow.mean.zone import AnyZone
from randres_hpc.reporter import Reporter

_CLOSE = 0.05
_SCALES = {"x": "length", "y": "length", "u": "velocity", "v": "velocity", "rho_u": "velocity", "rho_v": "velocity"}
_SCALES |= {"density": "density", "temperature": "temperature"}


def primitive_state(variables: dict[str, np.ndarray], reading: Reading) -> tuple[np.ndarray, bool]:
    """The state (5, points), and whether the pressure went into it."""
    settings, mach, gamma, report = reading.settings, reading.mach, reading.gamma, reading.report
    zero = np.zeros_like(next(iter(variables.values())))
    speed_scale, density_scale = settings.velocity_scale or 1.0, settings.density_scale or 1.0
    is_used = {"density": mach or variables.keys() & set(MOMENTA), "temperature": mach}
    density, temperature = (_positive(variables, part) if is_used[part] else None for part in is_used)
    if variables.keys() & {*MOMENTA, *["energy"] * bool(mach)} and density is None:
        raise InputError("it has conservative variables but no density: set mean.density to its name")
    if density is not None and variables.keys() & set(MOMENTA):
        velocity = np.array([variables.get(part, zero) / density for part in MOMENTA])
    else:
        velocity = np.array([variables.get(part, zero) for part in VELOCITIES])
    velocity = velocity * [[settings.sign(part)] for part in VELOCITIES]
    planar = (velocity[0] + 1j * velocity[1]) * np.exp(1j * np.radians(settings.rotate))
    motion = np.array([planar.real, planar.imag, velocity[2]]) / speed_scale
    if not mach:
        _report_gas(variables, report)
        return np.array([zero + 1, *motion, zero + 1]), False

    pressure = variables.get("pressure")
    if pressure is None and density is not None and "energy" in variables:
        pressure = (gamma - 1) * (variables["energy"] - density * (velocity**2).sum(axis=0) / 2)
        if (pressure <= 0).any():
            raise InputError(
                "its energy is less than the kinetic energy: mean.energy must be the total energy per volume"
            )
    if pressure is not None and (density is None) == (temperature is None):
        report("mean flow: the pressure is not used, for it serves only to give one of density and temperature")
        pressure = None
    if pressure is not None and (pressure <= 0).any():
        report("mean flow: the pressure is not used, for it is not absolute (it is not positive everywhere)")
        pressure = None
    if pressure is not None:
        pressure = pressure / (settings.pressure_scale or density_scale * speed_scale**2 / (gamma * mach**2))

    product = zero + 1 if pressure is None else pressure
    source = "a uniform pressure" if pressure is None else "the pressure"
    if density is not None:
        density = density / density_scale
    if temperature is not None:
        temperature = temperature / (settings.temperature_scale or 1.0)
    if density is None and temperature is None:
        note = "mean flow: it has no density or temperature, so both are taken as uniform"
        if mach > 0.3:
            report.warn(f"{note}, which is rough at Mach {mach:g}")
        else:
            report(note)
        density = temperature = zero + 1
    elif density is not None and temperature is None:
        report(f"mean flow: the temperature follows from the density and {source}")
        temperature = product / density
    elif temperature is not None and density is None:
        report(f"mean flow: the density follows from the temperature and {source}")
        density = product / temperature
    return np.array([density, *motion, temperature]), pressure is not None


def _report_gas(variables: dict[str, np.ndarray], report: Reporter) -> None:
    """What an incompressible flow leaves unused."""
    if unused := [part for part in THERMODYNAMIC if part in variables]:
        report(f"mean flow: flow.mach = 0 needs the velocity alone, not the {' or '.join(unused)}")
    # Beside a density, or where it is not absolute, a temperature says nothing of the density.
    part = "density" if "density" in variables else "temperature"
    if part in variables and (part == "density" or np.nanmin(variables[part]) > 0):
        low, high = np.nanmin(variables[part]), np.nanmax(variables[part])
        if high - low > 0.02 * high:
            report.warn(
                f"mean flow: its {part} varies by {1 - low / high:.0%}, which flow.mach = 0 ignores: for a gas of"
                f' varying density set a small flow.mach, or else mean.{part} = "none"'
            )


def _positive(variables: dict[str, np.ndarray], part: str) -> np.ndarray | None:
    values = variables.get(part)
    if values is not None and (values <= 0).any():
        raise InputError(
            f"its {part} is not positive at {(values <= 0).sum():,} points (down to {np.nanmin(values):g}): it must"
            f' be absolute, and NaN inside a solid. Or set mean.{part} to another name, or to "none"'
        )
    return values


def needs_no_temperature(variables: dict[str, np.ndarray]) -> bool:
    """Whether the state is the same without it: it is uniform and alone, or follows from density and pressure."""
    if "density" in variables:
        return "pressure" in variables and not (variables["pressure"] <= 0).any()
    return bool(np.nanmax(variables["temperature"]) <= 1.001 * np.nanmin(variables["temperature"]))


def check_stated_units(reading: Reading) -> None:
    """What the names and the scales say, whatever the values are."""
    names, units, settings, mach = reading.names, reading.units, reading.settings, reading.mach
    if not mach:
        names = {part: name for part, name in names.items() if part not in ("density", "temperature")}
        units = {part: unit for part, unit in units.items() if part in names}
    speed = settings.velocity_scale or 1.0
    dimensional = not any(_near(speed, usual) for usual in (1, mach, mach * reading.gamma**0.5))
    if "temperature" in units and math.isnan(units["temperature"].size):
        raise InputError(f"'{names['temperature']}' is not an absolute temperature: save it in kelvin")
    for part, scale in _SCALES.items():
        if part not in names or getattr(settings, f"{scale}_scale") is not None or not (part in units or dimensional):
            continue
        why = (
            f"'{names[part]}' is in {units[part].text}"
            if part in units
            else "mean.velocity_scale says that it is dimensional"
        )
        message = f"{why}: set mean.{scale}_scale to the reference {scale} in the file's units, even if 1"
        # In a name of the user's own choice, an ending such as _m need not be a unit.
        if dimensional or getattr(settings, part) is None or names[part].endswith(("]", ")")):
            raise InputError(message)
        reading.report.warn(f"mean flow: {message}")
    for parts in (("x", "y", "z"), ("u", "v", "w")):
        if len({units[part] for part in parts if part in units}) > 1:
            raise InputError(
                f"{' and '.join(repr(names[p]) for p in parts if p in units)} differ in unit: save them in one"
            )


def check_values(zones: Sequence[AnyZone], used_pressure: bool, reading: Reading) -> None:
    """Each point counts by its share of the plane or volume, so that a free stream shows however coarse its grid."""
    names, settings, mach = reading.names, reading.settings, reading.mach
    area = np.concatenate([zone.shares for zone in zones])
    state, area = np.concatenate([zone.state for zone in zones], axis=1)[:, area > 0], area[area > 0]
    speed = np.sqrt((state[1:4] ** 2).sum(axis=0))
    peak, typical = speed.max(), _median(speed, area)
    uniform = abs(speed - typical) <= 0.03 * typical
    stream = typical if typical > 0.2 * peak and area[uniform].sum() > area.sum() / 2 else None
    if settings.velocity_scale is None:
        _check_speed(peak, stream, mach)

    for part, values in (("density", state[0]), ("temperature", state[4]), ("pressure", state[0] * state[4])):
        if part not in names if part != "pressure" else not used_pressure:
            continue
        far = _median(values[uniform], area[uniform]) if stream and _near(stream, 1) else None
        if _near(np.clip(1, values.min(), values.max()) if far is None else far, 1):
            continue
        seen = (
            f"runs from {values.min():.4g} to {values.max():.4g}" if far is None else f"is {far:.4g} in the free stream"
        )
        if getattr(settings, f"{part}_scale") is not None:
            reading.report.warn(f"mean flow: over its reference, the {part} {seen}: check mean.{part}_scale")
        elif part == "pressure":
            raise InputError(
                f"over ρU²/(γM²) at Mach {mach:g}, the pressure {seen}, and should be near 1: check flow.mach, or set"
                ' mean.pressure_scale to the reference absolute pressure, or mean.pressure = "none" to ignore it'
            )
        else:
            raise InputError(
                f"'{names[part]}' {seen}, so it is not scaled by the reference {part}: set mean.{part}_scale to that"
                f" {part} in the file's units (1 if it is scaled after all)"
            )


def _check_speed(peak: float, stream: float | None, mach: float) -> None:
    seen = f"its largest speed is {peak:.4g}" + (f" and its free stream's {stream:.4g}" if stream else "")
    if stream and abs(stream - 1) < min(_CLOSE, abs(stream - mach) + 0.01):
        return
    if any(s and _near(s, mach) and abs(s - mach) + 0.01 < abs(s - 1) for s in (peak, stream)):
        raise InputError(
            f"{seen}, so it seems scaled by the speed of sound: set mean.velocity_scale = {mach:g} (or 1 if it is not)"
        )
    if stream or not 1 - _CLOSE <= peak < 2.5:
        raise InputError(
            f"{seen}, so it does not seem scaled by the reference speed: set mean.velocity_scale to that speed in the"
            " file's units (1 if it is scaled after all)" + ". Missing values must be NaN" * bool(peak > 900)
        )


def _near(value: float, reference: float) -> bool:
    return bool(abs(value - reference) <= _CLOSE * abs(reference))


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])
