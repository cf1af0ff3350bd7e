"""Eigenvalues with their modes: a file for each search, and `eigenvalues.csv`, which is derived from them."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.results.model.error_estimates import KINDS, cells, read_estimate
from randres_hpc.results.storage.files import make_folder, reading, to_json, writing
from randres_hpc.results.storage.modes import (
    ModePieces,
    ModesLeftOutError,
    drained,
    read_modes,
    stored_modes,
    write_modes,
)
from randres_hpc.results.storage.names import EIGENVALUES_TABLE, SPECTRUM_FILES, spectrum_name
from randres_hpc.results.storage.tables import csv_text, derive_table
from randres_hpc.version import KX_FORMAT_VERSION
from randres_hpc.wavenumbers import Wavenumbers

_PER_EIGENVALUE = ("growth_rate", "omega", "residual", "kz")
_SPATIAL = ("spatial_growth", "group_velocity", "kind")
DOWNSTREAM = "downstream"  # the `kind` of an instability wave
SIGNED_KX = 1.0  # the k_x of the operator whose signature stands for a spatial search's
NO_WAVE, TOO_SHORT = "no_wave", "too_short"  # in the metadata: the places without a wave; the energies at a line's end


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Eigenvalues λ = growth_rate − i·omega of (L, M); each array has an entry for each.

    Those of a spatial search are the wavenumbers kx − i·spatial_growth instead, and their `growth_rate` is 0.

    growth_rate, omega: the two parts of λ.
    residual: the larger of the direct and the adjoint mode's.
    kx, kz: the wavenumbers.
    spatial_growth, group_velocity: −Im k_x and dω / d Re k_x of a spatial search; else None.
    kind: of a spatial search, "downstream" for an instability wave, or "upstream", "continuous" or "spurious".
    grid_error, domain_error: those errors over |λ|, NaN where there is no estimate; None if there is none at all.
    metadata: the settings and versions of the search.
    direct_modes, adjoint_modes: the modes of a search in memory. Read `direct` and `adjoint` instead.
    paths: the files, one for each wavenumber, and in a spatial search for each frequency.
    """

    growth_rate: np.ndarray
    omega: np.ndarray
    residual: np.ndarray
    kz: np.ndarray
    metadata: dict[str, Any] = field(default_factory=dict, repr=False)
    kx: np.ndarray = field(default_factory=lambda: np.zeros(0), kw_only=True)
    spatial_growth: np.ndarray | None = field(default=None, kw_only=True)
    group_velocity: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    kind: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    grid_error: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    domain_error: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    direct_modes: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    adjoint_modes: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    paths: tuple[Path, ...] = field(default=(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if not len(self.kx):
            object.__setattr__(self, "kx", np.zeros(len(self.kz)))

    @property
    def wavenumbers(self) -> list[Wavenumbers]:
        """The pair (kx, kz) of each eigenvalue."""
        return list(map(Wavenumbers, self.kx.tolist(), self.kz.tolist()))

    @property
    def phase_speed(self) -> np.ndarray:
        """The speed at which each mode travels along x, as a Point's. NaN where k_x = 0."""
        sign = -1 if self.metadata.get("convention") == "exp(+iwt)" else 1
        return sign * self.omega / np.where(self.kx, self.kx, np.nan)

    @property
    def direct(self) -> np.ndarray:
        """The eigenvectors, one a row. Each use reads the files."""
        return self._modes("direct")

    @property
    def adjoint(self) -> np.ndarray:
        """The adjoint eigenvectors, one a row, read like `direct`."""
        return self._modes("adjoint")

    def leading(self, kz: float | None = None, *, kx: float | None = None, omega: float | None = None) -> int:
        """The index of the fastest-growing eigenvalue; of a spatial search, the most amplified downstream wave.

        kx, kz, omega: the wavenumbers, or a spatial search's frequency, at which to look. Default: all.
        """
        asked = {name: value for name, value in (("kx", kx), ("kz", kz), ("omega", omega)) if value is not None}
        is_there = np.ones(len(self.kz), bool)
        for name, value in asked.items():
            is_there &= np.isclose(getattr(self, name), value, rtol=1e-11, atol=0)
        if not is_there.any():
            where = ", ".join(f"{name} = {value:g}" for name, value in asked.items())
            raise InputError(f"there is no eigenvalue at {where}")
        order = ranking(self)
        return int(order[is_there[order]][0])

    def _modes(self, kind: str) -> np.ndarray:
        if (held := getattr(self, f"{kind}_modes")) is not None:
            return held
        return read_modes(self.paths[0], kind) if len(self.paths) == 1 else np.array(self._stored(kind), complex)

    def _stored(self, kind: str) -> list[np.ndarray]:
        """Each mode in the precision in which it was kept, which needs no copy."""
        if (held := getattr(self, f"{kind}_modes")) is not None:
            return list(held)
        if not self.paths:
            raise ModesLeftOutError(f"the {kind} eigenmodes were left out; run again and keep them")
        return [mode for path in self.paths for mode in stored_modes(path, kind)]


def ranking(spectrum: Spectrum) -> np.ndarray:
    """The indices from the fastest-growing eigenvalue on. In a spatial search the downstream waves come first."""
    if spectrum.spatial_growth is None:
        return np.argsort(-spectrum.growth_rate, kind="stable")
    return np.lexsort((-spectrum.spatial_growth, spectrum.kind != DOWNSTREAM))


def file_names(spectrum: Spectrum) -> np.ndarray:
    """The name of each eigenvalue's file."""
    omegas = [None] * len(spectrum.omega) if spectrum.spatial_growth is None else spectrum.omega.tolist()
    return np.array(list(map(spectrum_name, spectrum.wavenumbers, omegas)))


def leading_of_each(spectrum: Spectrum) -> dict[Wavenumbers, int]:
    """The index of the fastest-growing eigenvalue at each pair of wavenumbers."""
    pairs = spectrum.wavenumbers
    slowest_first = ranking(spectrum)[::-1].tolist()
    return dict(sorted({pairs[index]: index for index in slowest_first}.items()))


def with_estimates(spectrum: Spectrum, kind: str, errors: Mapping[Wavenumbers, np.ndarray]) -> Spectrum:
    """With these errors of one of the `KINDS`, for the eigenvalues at some of its wavenumbers."""
    column, pairs = _estimates(spectrum, kind).copy(), np.array(spectrum.wavenumbers)
    for wavenumbers, own in errors.items():
        column[(pairs == wavenumbers).all(axis=1)] = own
    return replace(spectrum, **{kind: column})  # type: ignore[arg-type]


def _estimates(spectrum: Spectrum, kind: str) -> np.ndarray:
    return np.full(len(spectrum.omega), np.nan) if (own := getattr(spectrum, kind)) is None else own


def write_spectrum(
    folder: Path | str, spectrum: Spectrum, direct: ModePieces | None, adjoint: ModePieces | None
) -> None:
    """Write, or replace, the file of each wavenumber in `spectrum`. All pieces are taken, as by `write_point`."""
    folder = Path(folder)
    kinds = {kind: modes for kind, modes in (("direct", direct), ("adjoint", adjoint)) if modes is not None}
    names = file_names(spectrum)
    with drained(*(pieces for _, pieces in kinds.values())), ExitStack() as stack:
        make_folder(folder)
        files = [(stack.enter_context(writing(folder / name)), names == name) for name in np.unique(names)]
        for file, rows in files:
            file.attrs["metadata"] = to_json(spectrum.metadata)
            for column in _PER_EIGENVALUE:
                file[column] = np.asarray(getattr(spectrum, column), float)[rows]
            if spectrum.kind is not None:
                for column in _SPATIAL:
                    file[column] = getattr(spectrum, column)[rows].astype("S" if column == "kind" else float)
            if spectrum.kx[rows].any() or spectrum.kind is not None:
                file["kx"], file.attrs["format_version"] = spectrum.kx[rows].astype(float), KX_FORMAT_VERSION
        for kind, modes in kinds.items():
            write_modes(files, kind, modes, len(names))


def write_eigenvalues_table(folder: Path, is_last: bool = True) -> int:
    """Derive `eigenvalues.csv` from the folder's files, if it has any, and return their number."""
    if not any(folder.glob(SPECTRUM_FILES)):
        return 0
    return derive_table(
        folder / EIGENVALUES_TABLE, lambda: set(folder.glob(SPECTRUM_FILES)), lambda: _table(folder), is_last
    )


def require_same_kind(folder: Path, is_spatial: bool) -> None:
    """Refuse to mix temporal and spatial eigenvalues, which share the table and its pictures."""
    if (path := next(folder.glob(SPECTRUM_FILES), None)) and (_read(path).kind is not None) != is_spatial:
        held = "temporal" if is_spatial else "spatial"
        raise InputError(f"{folder} holds {held} eigenvalues: choose another folder with -o")


def read_spectrum(folder: Path) -> Spectrum | None:
    """The eigenvalues of all wavenumbers together, by (kx, kz)."""
    parts = read_spectra(folder)
    return joined(parts) if parts else None


def joined(parts: list[Spectrum]) -> Spectrum:
    """Several wavenumbers as one spectrum, with the metadata of the first and the warnings of all."""
    names = (name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray) and name not in KINDS)
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    arrays |= {kind: np.concatenate([_estimates(part, kind) for part in parts]) for kind in _estimated(parts)}
    keys = ("shortfalls", "unresolved", TOO_SHORT)
    lists = {key: [item for part in parts for item in part.metadata.get(key, ())] for key in keys}
    metadata = parts[0].metadata | {key: items for key, items in lists.items() if items}
    return replace(parts[0], **arrays, metadata=metadata, paths=tuple(path for part in parts for path in part.paths))


def read_spectra(folder: Path) -> list[Spectrum]:
    """The folder's spectra, one for each file."""
    parts = map(_read, folder.absolute().glob(SPECTRUM_FILES))
    return sorted(parts, key=lambda part: (*signed_at(part), part.omega[0]))


def signed_at(part: Spectrum) -> Wavenumbers:
    """The wavenumbers of the operator whose signature a file's eigenvalues belong to."""
    return Wavenumbers(float(part.kx[0]) if part.kind is None else SIGNED_KX, float(part.kz[0]))


def _read(path: Path) -> Spectrum:
    with reading(path) as file:
        later = ("kx", *_SPATIAL) if "kind" in file else ["kx"] * ("kx" in file)
        columns = {name: file[name][()] for name in (*_PER_EIGENVALUE, *later)}
        columns |= {"kind": columns["kind"].astype(str)} if "kind" in columns else {}
        columns |= {kind: read_estimate(path, kind, growth_rate=columns["growth_rate"]) for kind in KINDS}
        return Spectrum(**columns, metadata=json.loads(file.attrs["metadata"]), paths=(path,))


def _estimated(parts: list[Spectrum]) -> list[str]:
    return [kind for kind in KINDS if any(getattr(part, kind) is not None for part in parts)]


def _table(folder: Path) -> tuple[str, int]:
    rows, parts = [], read_spectra(folder)
    spatial = _SPATIAL if all(part.kind is not None for part in parts) else ()
    estimated = _estimated(parts)
    for part in parts:
        columns = [getattr(part, name).tolist() for name in (*_PER_EIGENVALUE, "kx", "phase_speed", *spatial)]
        columns += [cells(getattr(part, kind), len(part.omega)) for kind in estimated]
        for mode, (growth, omega, residual, kz, kx, speed, *rest) in enumerate(zip(*columns, strict=True), 1):
            rows.append((growth, omega, residual, kz, mode, part.paths[0].name, kx, speed if kx else "", *rest))
    later = ["kx", "phase_speed", *spatial, *estimated]
    return csv_text((*_PER_EIGENVALUE, "mode", "file"), rows, later), len(parts)
