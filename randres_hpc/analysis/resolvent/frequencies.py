"""The points of a sweep: those that the settings ask for, and those that adaptive refinement adds."""

from collections.abc import Collection, Sequence
from itertools import groupby

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.reporter import Reporter
from randres_hpc.results.model.gain_curve import curve_of
from randres_hpc.results.model.point import Point
from randres_hpc.results.place import Place
from randres_hpc.settings.analysis import Settings
from randres_hpc.system.family import ProblemFamily
from randres_hpc.wavenumbers import Wavenumbers

FIRST_POINTS = 9
MOST_POINTS = 2000
_NARROWEST = 1e-7  # of the band


def planned_points(family: ProblemFamily, settings: Settings) -> list[Place]:
    """The points that this job is to compute; an adaptive sweep starts from them."""
    settings.require_frequencies()
    wavenumbers = family.wavenumbers(settings)
    if settings.phase_speed and not any(pair.kx for pair in wavenumbers):
        raise InputError("phase_speed gives omega = c kx, and kx is 0: add --kx, or give --omega in its place")
    omegas = {kx: _first_frequencies(settings.at_kx(kx)) for kx in {pair.kx for pair in wavenumbers}}
    places = [Place(*pair, omega) for pair in wavenumbers for omega in omegas[pair.kx]]
    first, step = settings.part or (0, 1)
    return list({place.stem: place for place in places}.values())[first::step]


def asked_points(points: Sequence[Point], family: ProblemFamily, settings: Settings) -> list[Point]:
    """The points that belong to this job, since a folder may hold those of others too."""
    stems = {place.stem for place in planned_points(family, settings)}
    refined = set(_in_band(points, family.wavenumbers(settings), settings) if settings.adaptive else ())
    return [point for point in points if Place.of(point).stem in stems or point in refined]


def refinements(
    points: Sequence[Point], wavenumbers: Collection[Wavenumbers], settings: Settings, report: Reporter
) -> list[Place]:
    """The points that the gain curves need next, given the finished ones in the order of (k_x, k_z, ω)."""
    wanted = []
    for pair, members in groupby(_in_band(points, wavenumbers, settings), key=lambda point: point.wavenumbers):
        curve = list(members)
        further = _further_frequencies(curve, settings.adaptive or 0)
        if further and len(curve) >= MOST_POINTS:
            report.warn(f"the gain curve at {pair} is not resolved by {len(curve)} points; no more are added")
        else:
            wanted += [Place(pair.kx, pair.kz, omega) for omega in further]
    return wanted


def _in_band(points: Sequence[Point], wavenumbers: Collection[Wavenumbers], settings: Settings) -> list[Point]:
    omegas = {kx: settings.at_kx(kx).omegas for kx in {pair.kx for pair in wavenumbers}}
    bands, asked = {kx: (min(each), max(each)) for kx, each in omegas.items()}, set(wavenumbers)
    points = [point for point in points if point.wavenumbers in asked]
    return [point for point in points if bands[point.kx][0] <= point.omega <= bands[point.kx][1]]


def _first_frequencies(settings: Settings) -> list[float]:
    """The given frequencies, and for an adaptive sweep an even grid if they are too few to show the curve."""
    given = settings.omegas
    if not settings.adaptive:
        return sorted(given)
    even = np.linspace(min(given), max(given), FIRST_POINTS if len(given) < FIRST_POINTS else 2)[1:-1]
    return sorted({*given, *(float(f"{omega:.10g}") for omega in even)})


def _further_frequencies(points: Sequence[Point], tolerance: float) -> list[float]:
    """At most one new frequency between each two of `points`, which share a wavenumber and rise in ω."""
    curve, omega = curve_of(points), np.array([point.omega for point in points])
    wanted = omega[:-1] + curve.wanted(tolerance) * np.diff(omega)
    is_new = ~np.isnan(wanted) & (np.diff(omega) > _NARROWEST * np.ptp(omega))
    return [float(f"{value:.11g}") for value in wanted[is_new]]
