"""A user's modes, from the folder that PySPOD writes or from plain arrays."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.naming.headers import parse_headers
from randres_hpc.flow.mean.naming.matching import find, listed
from randres_hpc.formats import read_arrays, split_spec
from randres_hpc.reporter import Reporter

_PYSPOD_SPECTRUM = "eigs_freq.npz"
_MODES = ("modes", "mode", "phi", "psi")
_RADIANS = {"omega": 1.0} | dict.fromkeys(("frequency", "frequencies", "freq", "f"), 2 * math.pi)
_STROUHAL = ("strouhal", "st")
_PART = re.compile(r"(.+?)[_. ](?:re|real)", re.IGNORECASE)


@dataclass(frozen=True)
class UserModes:
    """What a file states, and None for what it does not."""

    # The arrays for the frequency of a number, or else for all: one for each named variable, or one for all.
    load: Callable[[int], list[np.ndarray]]
    omega: np.ndarray | None
    names: list[str] | None = None
    coordinates: list[np.ndarray] | None = None
    is_pyspod: bool = False  # then the arrays are for one frequency, as [*point, variable, mode]


def read_user_modes(source: Any, omega_per_strouhal: float, report: Reporter) -> UserModes:
    """`source` is a path, FILE:NAME, an array, or arrays by name."""
    if not isinstance(source, str | os.PathLike):
        given = source if isinstance(source, Mapping) else {"modes": source}
        return _plain({name: _numbers(own, name) for name, own in given.items()}, None, omega_per_strouhal, report)
    path, name = split_spec(Path(source))
    if folder := _pyspod_folder(path):
        return _pyspod(folder, path, report)
    return _plain(read_arrays(path), name, omega_per_strouhal, report)


def read_coordinates(given: Sequence[Any]) -> list[np.ndarray]:
    """Each is an array, FILE:NAME, or a file of one array. A file may also hold all of them, as x, y and z."""
    found = []
    for each in [given] if isinstance(given, str | os.PathLike) else given:
        if not isinstance(each, str | os.PathLike):
            found.append(_numbers(each, "a coordinate"))
            continue
        path, name = split_spec(Path(each))
        arrays = read_arrays(path)
        names = [find(name, parse_headers(arrays), "the coordinate")] if name else list(arrays)
        if not (names := names if len(names) == 1 else _coordinate_names(arrays)):
            raise InputError(f"--coordinates {each}: name an array as FILE:NAME; the file has {listed(list(arrays))}")
        found += [arrays[name] for name in names]
    return found


def has_coordinates(arrays: Mapping[str, np.ndarray]) -> bool:
    """Whether they are the points of other arrays, and not the only thing in the file."""
    return 0 < len(_coordinate_names(arrays)) < len(arrays)


def _pyspod_folder(path: Path) -> Path | None:
    """The run that this path is, or lies in, or is the only one of."""
    if not path.is_dir():
        folder = path.parent if path.name == _PYSPOD_SPECTRUM else path.parent.parent
        is_part = path.name == _PYSPOD_SPECTRUM or path.name.startswith("freq_idx_")
        return folder if is_part and (folder / _PYSPOD_SPECTRUM).exists() else None
    for folder in (path, *[path.parent] * (path.name == "modes")):
        if (folder / _PYSPOD_SPECTRUM).exists():
            return folder
    runs = sorted(found.parent for found in path.glob(f"*/{_PYSPOD_SPECTRUM}"))
    if len(runs) != 1:
        cure = f"choose one of {listed([run.name for run in runs])}" if runs else f"it lacks {_PYSPOD_SPECTRUM}"
        raise InputError(f"{path} is not the folder of one run of PySPOD: {cure}")
    return runs[0]


def _pyspod(folder: Path, path: Path, report: Reporter) -> UserModes:
    frequency = read_arrays(folder / _PYSPOD_SPECTRUM).get("freq", np.zeros(0)).real.ravel()
    parameters = folder / "params_modes.yaml"
    if parameters.exists() and re.search(rb"^fullspectrum: true", parameters.read_bytes(), re.MULTILINE):
        half = len(frequency) // 2 + 1  # it lists the negative frequencies as their aliases
        frequency[half:] -= len(frequency) * frequency[1:2]
    files: dict[int, list[Path]] = {}
    for file in [path] if path.name.startswith("freq_idx_") else sorted(folder.glob("modes/freq_idx_*.npy")):
        if (found := re.fullmatch(r"freq_idx_f?(\d+)(_m\d+)?\.npy", file.name)) and int(found[1]) < len(frequency):
            files.setdefault(int(found[1]), []).append(file)
    if not files:
        raise InputError(f"{folder} holds no modes for its frequencies: run PySPOD with savefreq_disk = True")
    report("omega is 2 pi times PySPOD's freq, so its time_step must be in the case's units. Its weights are not used")

    def load(number: int) -> list[np.ndarray]:
        own = list(files.values())[number]
        parts = [next(iter(read_arrays(file).values())) for file in own]
        return [np.stack(parts, axis=-1) if "_m" in own[0].name else parts[0]]

    return UserModes(load, 2 * math.pi * frequency[list(files)], is_pyspod=True)


def _plain(arrays: dict[str, np.ndarray], name: str | None, omega_per_strouhal: float, report: Reporter) -> UserModes:
    arrays = _joined(arrays)
    axes, omega = _coordinate_names(arrays), None
    scales = _RADIANS | dict.fromkeys(_STROUHAL, omega_per_strouhal)
    clocks = [own for word in scales for own in arrays if own.lower() == word]
    if clocks:
        scale, omega = scales[clocks[0].lower()], arrays[clocks[0]].ravel()
        if np.iscomplexobj(omega) and omega.imag.any():
            raise InputError(f"'{clocks[0]}' is complex: store the real frequencies, or give them with --omega")
        omega = scale * omega.real
        report(f"omega is the file's '{clocks[0]}'" + f" times {scale:.6g}" * (scale != 1))
    rest = [own for own in arrays if own not in (*axes, *clocks)]
    headers = parse_headers(rest)
    variables = [own for own in rest if headers[own].quantity and not headers[own].statistic and ":" not in own]
    whole = [find(name, parse_headers(arrays), "the modes")] if name else [n for n in rest if n.lower() in _MODES]
    if not whole and variables == ["P"] and arrays["P"].ndim > 2:  # as MATLAB's spod names its modes
        whole = variables
    chosen = whole[:1] or variables or rest
    if not chosen or (not whole and not variables and len(rest) > 1):
        raise InputError(f"no array is known to hold the modes: name it as FILE:NAME. There are {listed(list(arrays))}")
    if unused := [own for own in (*rest, *clocks[1:]) if own not in chosen and ":" not in own]:
        report(f"not used: {listed(unused)}")
    fields, names = [arrays[own] for own in chosen], variables if variables and not whole else None
    return UserModes(lambda _: fields, omega, names, [arrays[own] for own in axes] or None)


def _joined(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With u_real and u_imag, as a table must have them, made one complex u."""
    joined = dict(arrays)
    for name in arrays:
        if found := _PART.fullmatch(name):
            pattern = re.escape(found[1]) + r"[_. ](?i:im|imag)"
            if other := next((own for own in arrays if re.fullmatch(pattern, own)), None):
                if arrays[name].shape != arrays[other].shape:
                    raise InputError(f"'{name}' and '{other}' differ in shape: save them alike")
                joined[found[1]] = joined.pop(name) + 1j * joined.pop(other)
    return joined


def _coordinate_names(arrays: Mapping[str, np.ndarray]) -> list[str]:
    """Those of x, y or r, and z that vary."""
    headers = parse_headers(arrays)
    found = {own.direction: name for name, own in headers.items() if own.quantity == "position"}
    varying = {axis: name for axis, name in found.items() if arrays[name].size > 1 and np.ptp(arrays[name].real)}
    return [varying[axis] for axis in ("x", "y" if "y" in varying else "r", "z") if axis in varying]


def _numbers(values: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
        return array.astype(complex if np.iscomplexobj(array) else float, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
