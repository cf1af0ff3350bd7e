"""`Results`: the points of an analysis, and what one does with them."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.results.answers import Answers, answers_of
from randres_hpc.results.model import comparison
from randres_hpc.results.model.error_sources import ErrorSources as ErrorSources
from randres_hpc.results.model.folder import finished_points, recorded_failures
from randres_hpc.results.model.point import Point
from randres_hpc.results.model.sensitivity import Sensitivity as Sensitivity  # the package takes it from here
from randres_hpc.results.model.spectrum import Spectrum
from randres_hpc.results.queries import CHOICES, Names, Queries
from randres_hpc.results.storage.identity import read_identity
from randres_hpc.settings.documenting import with_parameters

if TYPE_CHECKING:  # a computation should not wait for Matplotlib, so the methods import it themselves
    from matplotlib.animation import Animation
    from matplotlib.figure import Figure

    from randres_hpc.results.plots.scales import Scaling
    from randres_hpc.results.plots.sheet import Shown

View = Sequence[float] | None

_SHARED_PARAMETERS = CHOICES | {
    "variables": "the names of those to draw. Default: the most energetic ones.",
    "view": "(x0, x1, y0, y1), in a volume perhaps with z0, z1. Default: a frame around the bodies and what is drawn.",
    "axis": '"omega", "strouhal" or "phase_speed". Default: the one in which the run was asked for.',
    "wavelengths": "draw over 2π/k in place of each wavenumber.",
    "premultiplied": "draw σ² times each wavenumber that varies in the picture, such as k_x k_z σ².",
    "wall_units": "scale a parallel flow's wavelengths, heights and speeds by its wall's u_τ and ν, but not its gains.",
    "plane": 'for a parallel flow, its wave in the plane "zy" or "xy". Default: its amplitudes over y. '
    'In a volume, a slice: "xy", "xz" or "zy" through the mode, or a place such as "z=0.5". '
    "Default: iso-surfaces.",
    "level": "that of the iso-surfaces, as a share of the field's largest value. Default: one that ignores spikes.",
    "camera": "(azimuth, elevation) in degrees, from +z towards +x and then towards +y. Default: (-30, 22).",
}


@with_parameters(_SHARED_PARAMETERS)
class Results(Queries):
    """The points of an analysis, sorted by (kx, kz, omega). The analyses and `read_results` return one.

    points: its Points.
    domain: the grid and the base flow, or None for a bare operator.
    forcing_weight, response_weight: the W of each norm: a vector, a sparse matrix, or None for the identity.
    failures: (omega, kz, message) of each point that could not be computed, with the attribute `kx`.
    folder: where they are stored. The grid, the weights and the spectrum come from it unless they are given.
    spectrum: the eigenvalues, if there are any.
    """

    @property
    def answers(self) -> dict[str, Answers]:
        """The results of the other analyses in the folder, by their names, such as "growth"."""
        return {name: answers_of(self, name) for name in dict.fromkeys(item.analysis for item in self._answers)}

    def compare(self, other: "Results", cluster: float = comparison.CLUSTER) -> np.ndarray:
        """Errors against these results: a structured array with a row for each common point and mode.

        other: the Results to judge.
        cluster: modes whose gains are closer than this relative gap are compared as a subspace.
        """
        return comparison.compare(self, other, cluster)

    def export(
        self,
        folder: Path | str,
        format: str = "vtk",
        points: Sequence[Point] | None = None,
        *,
        pieces: int | None = None,
    ) -> list[Path]:
        """Write files for other programs, and return their paths.

        folder: where to write them.
        format: "vtk" for ParaView, or "mat" for MATLAB.
        points: those whose modes are written. Default: all.
        pieces: the number of files into which "vtk" divides a volume. Default: one for about each million cells.
        """
        from randres_hpc.results.export.writers import export

        return export(self, Path(folder), format, list(self) if points is None else points, pieces)

    def plot_gains(
        self,
        axis: str | None = None,
        *,
        wavelengths: bool = False,
        premultiplied: bool = False,
        wall_units: bool = False,
    ) -> "Figure":
        """Gain curves, with unconverged and failed points marked.

        axis: "omega", "strouhal", "phase_speed", "kx" or "kz". Default: the one along which the run swept.
        """
        from randres_hpc.results.plots.gains import gain_curves

        return gain_curves(self, axis, self._scaling(wavelengths, premultiplied, wall_units))

    def plot_gain_map(
        self,
        mode: int = 1,
        axis: str | None = None,
        *,
        wavelengths: bool = False,
        premultiplied: bool = False,
        wall_units: bool = False,
    ) -> "Figure":
        """One gain over two of frequency, kx and kz. If all three vary, its largest value over the frequency."""
        from randres_hpc.results.plots.maps import gain_map

        return gain_map(self, mode, axis, self._scaling(wavelengths, premultiplied, wall_units))

    def plot_modes(
        self,
        point: Point | None = None,
        mode: int = 1,
        *,
        variables: Names = None,
        view: View = None,
        plane: str | None = None,
        wall_units: bool = False,
        level: float | None = None,
        camera: View = None,
    ) -> "Figure":
        """A forcing mode beside its response."""
        from randres_hpc.results.plots.modes import resolvent_modes

        shown = self._shown(variables, view, plane, level, camera, wall_units)
        return resolvent_modes(self, self._chosen(point), mode, shown)

    def plot_overlap(
        self,
        point: Point | None = None,
        mode: int = 1,
        *,
        variables: Names = None,
        view: View = None,
        plane: str | None = None,
        level: float | None = None,
        camera: View = None,
    ) -> "Figure":
        """A picture of the overlap.

        variables: the names of those to sum over. Default: all.
        """
        from randres_hpc.results.plots.modes import overlap_picture

        return overlap_picture(
            self, self._chosen(point), mode, self._shown(variables, view, self._slice(plane), level, camera)
        )

    def plot_harmonics(self, point: Point | None = None, mode: int = 1) -> "Figure":
        """The energy in each harmonic of a periodic operator's forcing and response."""
        from randres_hpc.results.plots.modes import harmonic_energies

        return harmonic_energies(self, self._chosen(point), mode)

    def animate(
        self,
        point: Point | None = None,
        mode: int = 1,
        *,
        variables: Names = None,
        view: View = None,
        plane: str | None = None,
    ) -> "Animation":
        """Forcing and response over one period; `.save("mode.gif", writer="pillow")` stores it.

        plane: in a volume, the slice: "xy", "xz", "zy", or a place such as "z=0.5". Default: "xy".
        """
        from randres_hpc.results.plots.modes import animation

        return animation(self, self._chosen(point), mode, self._shown(variables, view, self._slice(plane)))

    def plot_spectrum(self, axis: str | None = None) -> "Figure":
        """The eigenvalues, and the discount of the gains if there are any; of a spatial search, its growth over ω."""
        from randres_hpc.results.plots.spectrum import eigenvalues

        return eigenvalues(self, axis)

    def plot_growth_rates(
        self, axis: str | None = None, *, wavelengths: bool = False, wall_units: bool = False
    ) -> "Figure":
        """The largest growth rate over kx or kz, or over both with the neutral line, beside that mode's frequency.

        axis: "kx" or "kz" for curves over it; or "omega", "strouhal" or "phase_speed" for the frequency.
        """
        from randres_hpc.results.plots.growth import growth_rates

        return growth_rates(self, axis, self._scaling(wavelengths, False, wall_units))

    def plot_eigenmodes(
        self,
        mode: int = 1,
        *,
        variables: Names = None,
        view: View = None,
        plane: str | None = None,
        wall_units: bool = False,
        level: float | None = None,
        camera: View = None,
    ) -> "Figure":
        """An adjoint eigenmode beside the direct one.

        mode: counted from 1, which has the largest growth rate.
        """
        from randres_hpc.results.plots.spectrum import eigenmodes

        return eigenmodes(self, mode, self._shown(variables, view, plane, level, camera, wall_units))

    def plot_sensitivity(
        self,
        quantity: str = "gain",
        point: Point | None = None,
        *,
        kx: float | None = None,
        kz: float | None = None,
        view: View = None,
        plane: str | None = None,
        level: float | None = None,
        camera: View = None,
    ) -> "Figure":
        """The maps of a sensitivity.

        quantity: the "gain" at `point`, or the "growth_rate" or "omega" of the leading eigenvalue at `kx` and `kz`.
        """
        from randres_hpc.results.plots import scales, style
        from randres_hpc.results.plots.sensitivity import sensitivity_maps

        if quantity == "gain":
            found = self.gain_sensitivity(point)
            place = style.title(scales.place(self, self._chosen(point), scales.Scaling()))
        else:
            found = self.eigenvalue_sensitivity(kz, kx=kx)
            spectrum = cast(Spectrum, self.spectrum)
            place = style.equation(r"$\omega$", spectrum.omega[spectrum.leading(kz, kx=kx)])
        shown = self._shown(None, view, self._slice(plane), level, camera)
        return sensitivity_maps(cast(Domain, self.domain), found, quantity, place, shown)

    def plot_grid_error(
        self,
        point: Point | None = None,
        *,
        eigenvalue: bool = False,
        view: View = None,
        plane: str | None = None,
        level: float | None = None,
        camera: View = None,
    ) -> "Figure":
        """The maps of `grid_error_sources`.

        eigenvalue: draw those of the leading eigenvalue, not of a gain.
        """
        from randres_hpc.results.plots import scales, style
        from randres_hpc.results.plots.error_sources import error_maps

        found = self.grid_error_sources(point, eigenvalue=eigenvalue)
        if eigenvalue or not self:
            spectrum = cast(Spectrum, self.spectrum)
            what, place = "eigenvalue", style.equation(r"$\omega$", spectrum.omega[spectrum.leading()])
        else:
            what, place = "gain", style.title(scales.place(self, self._chosen(point), scales.Scaling()))
        shown = self._shown(None, view, self._slice(plane), level, camera)
        return error_maps(cast(Domain, self.domain), found, f"grid error of the leading {what},   {place}", shown)

    def _shown(
        self,
        variables: Names,
        view: View,
        plane: str | None,
        level: float | None = None,
        camera: View = None,
        wall_units: bool = False,
    ) -> "Shown":
        from randres_hpc.results.plots.sheet import shown_of

        shown = shown_of(self, variables, view, plane, level, camera)
        return shown._replace(wall=self.wall_units()) if wall_units else shown

    def _slice(self, plane: str | None) -> str | None:
        if self._volume is None and plane is not None:
            raise InputError("this picture takes a plane only of a three-dimensional flow: leave it out")
        return plane

    def _scaling(self, wavelengths: bool, premultiplied: bool, wall_units: bool) -> "Scaling":
        from randres_hpc.results.plots.scales import Scaling

        return Scaling(wavelengths, premultiplied, self.wall_units() if wall_units else None)


def read_results(folder: Path | str) -> Results:
    """Open a results folder, finished or still running. Modes are read only when they are used.

    folder: the one that `randres run` or another analysis wrote.
    """
    folder = Path(folder)
    if not folder.is_dir():
        cause = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}: give the folder that `randres run -o` wrote")
    identity = read_identity(folder)
    results = Results(finished_points(folder), failures=recorded_failures(folder), folder=folder)
    if identity is None and not results and not results.failures and results.spectrum is None and not results._answers:
        raise InputError(f"{folder} holds no results: give the folder that `randres run -o` wrote")
    return results
