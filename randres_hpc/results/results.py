"""`Results`: the points of an analysis, and what one does with them."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.results.model import comparison, line, low_rank
from randres_hpc.results.model.collection import Collection, peak
from randres_hpc.results.model.coordinates import locate
from randres_hpc.results.model.folder import finished_points, recorded_failures
from randres_hpc.results.model.point import Point
from randres_hpc.results.model.selection import selection
from randres_hpc.results.model.sensitivity import Sensitivity, Subject
from randres_hpc.results.model.spectrum import Spectrum
from randres_hpc.results.storage.identity import read_identity
from randres_hpc.settings.documenting import with_parameters

if TYPE_CHECKING:  # a computation should not wait for Matplotlib, so the methods import it themselves
    from matplotlib.animation import Animation
    from matplotlib.figure import Figure

    from randres_hpc.results.plots.scales import Scaling
    from randres_hpc.results.plots.sheet import Shown

Names = Sequence[str] | None
View = Sequence[float] | None

_SHARED_PARAMETERS = {
    "point": "a Point of these results, such as `results.at(omega=0.5)`. Default: that of the largest gain.",
    "mode": "which one, counted from 1.",
    "variables": "the names of those to draw. Default: the most energetic ones.",
    "view": "(x0, x1, y0, y1), in a volume perhaps with z0, z1. Default: a frame around the bodies and what is drawn.",
    "axis": '"omega", "strouhal" or "phase_speed". Default: the one in which the run was asked for.',
    "wavelengths": "draw over 2π/k in place of each wavenumber.",
    "premultiplied": "draw σ² times each wavenumber that varies in the picture, such as k_x k_z σ².",
    "wall_units": "scale a parallel flow's wavelengths, heights and speeds by its wall's u_τ and ν, but not its gains.",
    "plane": 'for a parallel flow, its wave in the plane "zy" or "xy". Default: its amplitudes over y.\n'
    '    In a volume, a slice: "xy", "xz" or "zy" through the mode, or a place such as "z=0.5". '
    "Default: iso-surfaces.",
    "level": "that of the iso-surfaces, as a share of the field's largest value. Default: one that ignores spikes.",
    "camera": "(azimuth, elevation) in degrees, from +z towards +x and then towards +y. Default: (-30, 22).",
    "kx": "the streamwise wavenumber. Default: that of the fastest-growing eigenvalue.",
    "kz": "the wavenumber. Default: that of the fastest-growing eigenvalue.",
}


@with_parameters(_SHARED_PARAMETERS)
class Results(Collection):
    """The points of an analysis, sorted by (kx, kz, omega). The analyses and `read_results` return one.

    points: its Points.
    domain: the grid and the base flow, or None for a bare operator.
    forcing_weight, response_weight: the W of each norm: a vector, a sparse matrix, or None for the identity.
    failures: (omega, kz, message) of each point that could not be computed, with the attribute `kx`.
    folder: where they are stored. The grid, the weights and the spectrum come from it unless they are given.
    spectrum: the eigenvalues, if there are any.
    """

    def on_coordinates(
        self,
        x: np.ndarray,
        y: np.ndarray | None = None,
        *,
        names: Names = None,
        layout: str | None = None,
        labels: Sequence[str] = ("x", "y"),
    ) -> "Results":
        """The same results, with the unknowns of a bare operator placed at these points.

        x, y: the 2-D arrays of a grid, its two axes, or lists of points. Without y, the points lie on a line.
        names: those of the variables.
        layout: the indices of a state from slowest to fastest, as in "vji": v is the variable, and i and j are the
            grid's. Default: the one in which the leading mode is smooth.
        labels: those of the axes.
        """
        sample = peak(self).response[0] if self or self.spectrum is None else self.spectrum.direct[0]
        sample = max(np.split(sample, self._harmonic_count), key=lambda part: float(np.linalg.norm(part)))
        located = copy.copy(self)
        located._coordinates = replace(locate(x, y, names, layout, sample), labels=(*labels, "y"))
        return located

    def select(
        self,
        omega: float | None = None,
        *,
        strouhal: float | None = None,
        phase_speed: float | None = None,
        kx: float | None = None,
        kz: float | None = None,
    ) -> "Results":
        """The part of these results with these values, which need only the digits that a table prints.

        omega, strouhal, phase_speed: the frequency of its points; `omega` also of spatial eigenvalues. Default: any.
        kx, kz: the wavenumbers of its points and eigenvalues. Default: any.
        """
        wanted = {"kx": kx, "kz": kz, "omega": omega, "strouhal": strouhal, "phase_speed": phase_speed}
        return selection(self, {name: value for name, value in wanted.items() if value is not None})

    def wall_units(self) -> line.WallUnits:
        """A parallel flow's friction `velocity` and viscous `length`, and the `y` of the wall that gives them."""
        return line.wall_units(self.domain)

    def apply(self, forcing: np.ndarray, point: Point) -> np.ndarray:
        """The low-rank response Σ σⱼ uⱼ ⟨vⱼ, f⟩ to a forcing.

        forcing: f, or several as the rows of an array.
        point: a Point of these results.
        """
        return low_rank.apply(self, self._chosen(point), forcing)

    def overlap(self, point: Point | None = None, mode: int = 1) -> np.ndarray:
        """|forcing| · |response| for each unknown: the resolvent wavemaker."""
        return low_rank.overlap(self, self._chosen(point), mode)

    def energy_shares(self, point: Point | None = None, mode: int = 1, side: str = "response") -> dict[str, float]:
        """Each variable's part of the weighted energy of a mode.

        side: "forcing" or "response".
        """
        return low_rank.energy_shares(self, self._chosen(point), mode, side)

    def gain_sensitivity(self, point: Point | None = None) -> Sensitivity:
        """That of a point's leading gain, from a run with `sensitivity`."""
        return self._found(Subject.of_gain(self._chosen(point)), "run")

    def eigenvalue_sensitivity(self, kz: float | None = None, *, kx: float | None = None) -> Sensitivity:
        """That of the fastest-growing eigenvalue, at one wavenumber or at any, from a search with `sensitivity`."""
        if self.spectrum is None:
            raise InputError("there are no eigenvalues: find them with randres eigs --sensitivity")
        return self._found(Subject.of_eigenvalue(self.spectrum, self.spectrum.leading(kz, kx=kx)), "eigs")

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
        from randres_hpc.results.export import matlab, paraview, volume

        writers = {"vtk": paraview.export, "mat": matlab.export}
        if format not in writers:
            raise InputError(f"unknown export format '{format}': choose vtk or mat")
        points = list(self) if points is None else points
        if format == "vtk" and self._volume is not None:
            return volume.export(self, Path(folder), points, pieces)
        if pieces is not None:
            raise InputError("only the vtk files of a three-dimensional flow are written in pieces: leave that out")
        return writers[format](self, Path(folder), points)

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

    def _shown(
        self,
        variables: Names,
        view: View,
        plane: str | None,
        level: float | None = None,
        camera: View = None,
        wall_units: bool = False,
    ) -> "Shown":
        from randres_hpc.results.plots.sheet import Shown

        if self._volume is None and (level is not None or camera is not None):
            raise InputError(
                "a level and a camera are for the iso-surfaces of a three-dimensional flow: leave them out"
            )
        return Shown(variables, view, plane, self.wall_units() if wall_units else None, level, camera)

    def _slice(self, plane: str | None) -> str | None:
        if self._volume is None and plane is not None:
            raise InputError("this picture takes a plane only of a three-dimensional flow: leave it out")
        return plane

    def _scaling(self, wavelengths: bool, premultiplied: bool, wall_units: bool) -> "Scaling":
        from randres_hpc.results.plots.scales import Scaling

        return Scaling(wavelengths, premultiplied, self.wall_units() if wall_units else None)

    def _found(self, subject: Subject, command: str) -> Sensitivity:
        if (found := self._sensitivity(subject)) is None:
            raise InputError(f"that sensitivity has not been computed: repeat randres {command} with --sensitivity")
        return found

    def _chosen(self, point: Point | None) -> Point:
        if point is not None and not isinstance(point, Point):
            raise InputError(f"point must be a Point, such as results.at(omega=0.5), not {type(point).__name__}")
        return peak(self) if point is None else point


def read_results(folder: Path | str) -> Results:
    """Open a results folder, finished or still running. Modes are read only when they are used.

    folder: the one that `randres run` or `randres eigs` wrote.
    """
    folder = Path(folder)
    if not folder.is_dir():
        cause = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}: give the folder that `randres run -o` wrote")
    identity = read_identity(folder)
    results = Results(finished_points(folder), failures=recorded_failures(folder), folder=folder)
    if identity is None and not results and not results.failures and results.spectrum is None:
        raise InputError(f"{folder} holds no results: give the folder that `randres run -o` wrote")
    return results
