"""A point: the gains and modes at one (k_x, k_z, ω), and its file."""

import json
import math
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.results.model.point_warnings import PointWarning, read_warnings
from randres_hpc.results.place import Place
from randres_hpc.results.storage.files import DamagedFileError, make_folder, reading, remove_files, to_json, writing
from randres_hpc.results.storage.identity import identity_digest
from randres_hpc.results.storage.modes import ModePieces, ModesLeftOutError, drained, stored_modes, write_modes
from randres_hpc.results.storage.names import checkpoint_name, failure_name, point_name
from randres_hpc.wavenumbers import Wavenumbers

NUMBERS = ("omega", "kz", "strouhal", "discount")
PER_MODE = ("gain", "residual", "slope")


@dataclass(frozen=True, eq=False)
class Point:
    """The leading singular triplets of the resolvent at one frequency and wavenumber: R forcing = gain · response.

    omega, kx, kz, strouhal, discount: where it was computed.
    gain: σ of each mode.
    residual: max(‖Rv − σu‖, ‖Rᴴu − σv‖) / σ of each mode. A true gain lies within that relative distance.
    slope: dσ/dω of each mode.
    tolerance: the residual that was asked for, or None for fixed work.
    metadata: the settings, versions, solver, timings and warnings of its run.
    forcing_modes, response_modes: the modes of a run in memory. Read `forcing` and `response` instead.
    path: its file, or None for a run in memory.
    grid_error: the relative error that the grid leaves in each gain, or None if it was not estimated.
    domain_error: the relative change of each gain if the open boundaries were far away, or None likewise.
    """

    omega: float
    kz: float
    strouhal: float
    discount: float
    gain: np.ndarray
    residual: np.ndarray
    slope: np.ndarray = field(repr=False)
    tolerance: float | None = None
    metadata: dict[str, Any] = field(default_factory=dict, repr=False)
    kx: float = field(default=0.0, kw_only=True)
    forcing_modes: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    response_modes: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    path: Path | None = field(default=None, repr=False, kw_only=True)
    grid_error: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    domain_error: np.ndarray | None = field(default=None, repr=False, kw_only=True)

    @property
    def wavenumbers(self) -> Wavenumbers:
        """The pair (kx, kz)."""
        return Wavenumbers(self.kx, self.kz)

    @property
    def phase_speed(self) -> float:
        """The speed ω / k_x at which it travels along x, or −ω / k_x under the convention plus. NaN if k_x = 0."""
        if not self.kx:
            return math.nan
        return float(f"{-time_sign(self) * self.omega / self.kx + 0.0:.14g}")  # so that c k_x / k_x is c

    @property
    def energy_gain(self) -> np.ndarray:
        """σ², the ratio of the energies, which many papers call the gain."""
        return np.square(self.gain)

    @property
    def converged(self) -> np.ndarray:
        """For each mode, whether it met the tolerance. Fixed work has none to miss: judge it by `residual`."""
        return np.asarray(self.residual) <= (np.inf if self.tolerance is None else self.tolerance)

    @property
    def warnings(self) -> list[PointWarning]:
        """The texts of `metadata["warnings"]`, each with its kind."""
        return read_warnings(self.metadata)

    @property
    def forcing(self) -> np.ndarray:
        """The forcing modes, one a row. Each use reads the file, so that a long sweep need not fit in memory."""
        return self._modes("forcing")

    @property
    def response(self) -> np.ndarray:
        """The response modes, one a row, read like `forcing`."""
        return self._modes("response")

    def by_harmonic(self, side: str = "response") -> np.ndarray:
        """The modes of a periodic operator as [mode, m + harmonics, unknown].

        side: "forcing" or "response".
        """
        return np.stack(np.hsplit(getattr(self, side), self.harmonic_energy(side).shape[1]), axis=1)

    def harmonic_energy(self, side: str = "response") -> np.ndarray:
        """Each harmonic's share of the energy of each mode, as [mode, m + harmonics].

        side: "forcing" or "response".
        """
        if "periodic" not in self.metadata or side not in ("forcing", "response"):
            raise InputError("only the forcing and the response of a periodic operator have harmonics")
        return np.array(self.metadata["periodic"][f"{side}_energy"])

    def _modes(self, side: str) -> np.ndarray:
        modes = self._stored(side)
        return modes if modes is getattr(self, f"{side}_modes") else modes.astype(complex, copy=False)

    def _stored(self, side: str) -> np.ndarray:
        """The modes in the precision in which they were kept, which need no copy."""
        if (held := getattr(self, f"{side}_modes")) is not None:
            return held
        if self.path is None:
            raise ModesLeftOutError(
                f"the {side} modes at omega = {self.omega:g} were left out; run again and keep them"
            )
        return stored_modes(self.path, side)


def time_sign(point: Point) -> int:
    """The sign s of q ∝ exp(s·iωt)."""
    return 1 if point.metadata.get("convention") == "exp(+iwt)" else -1


def mode_index(point: Point, mode: int) -> int:
    """The row of a mode, which users count from 1."""
    if not 1 <= mode <= len(point.gain):
        raise InputError(f"there is no mode {mode}: modes count from 1, and the run has {len(point.gain)}")
    return mode - 1


def write_point(
    folder: Path | str, point: Point, forcing: ModePieces | None, response: ModePieces | None, single: bool = False
) -> Path:
    """Write the point's file, taking all pieces of `forcing` and then of `response` whether it succeeds or not."""
    path = Path(folder).absolute() / point_name(Place.of(point))
    sides = {side: modes for side, modes in (("forcing", forcing), ("response", response)) if modes is not None}
    with drained(*(pieces for _, pieces in sides.values())):
        make_folder(path.parent)
        with writing(path) as file:
            for name in NUMBERS:
                file.attrs[name] = float(getattr(point, name))
            if point.kx:
                file.attrs.update(point.wavenumbers.stored)
            if point.tolerance is not None:
                file.attrs["tolerance"] = float(point.tolerance)
            file.attrs["run"] = identity_digest(path.parent)
            file.attrs["metadata"] = to_json(point.metadata)
            for name in PER_MODE:
                file[name] = np.asarray(getattr(point, name), float)
            for side, modes in sides.items():
                write_modes([(file, slice(None))], side, modes, len(point.gain), single)
    with suppress(OSError):  # readers ignore the failure of a point that has a file
        path.with_name(failure_name(Place.of(point))).unlink()
    if "frequencies_at_once" in point.metadata:
        remove_files(path.parent, checkpoint_name(Place.of(point), "*"))
    return path


def read_point(path: Path) -> Point:
    """All of a point's file but the modes."""
    with reading(path) as file:
        values: dict[str, Any] = {name: float(file.attrs[name]) for name in NUMBERS}
        values["kx"] = float(file.attrs.get("kx", 0.0))
        values |= {name: file[name][()] for name in PER_MODE}
        tolerance = float(file.attrs["tolerance"]) if "tolerance" in file.attrs else None
        point = Point(**values, tolerance=tolerance, metadata=json.loads(file.attrs["metadata"]), path=path)
    if path.name != (proper_name := point_name(Place.of(point))):
        raise DamagedFileError(f"{path} is a renamed copy of {proper_name}")
    return point
