"""The gradients of a gain or an eigenvalue with respect to the flow, and their file."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from randres_hpc.domain import Domain
from randres_hpc.results.model.point import Point
from randres_hpc.results.model.spectrum import Spectrum
from randres_hpc.results.model.volume import Field, of_nodes
from randres_hpc.results.place import Place
from randres_hpc.results.storage.files import DamagedFileError, mapping, writing
from randres_hpc.results.storage.names import point_name, spectrum_name
from randres_hpc.slabs import write_array
from randres_hpc.version import FORCE_Z_FORMAT_VERSION
from randres_hpc.wavenumbers import Wavenumbers

_GRADIENTS = ("base_flow", "force")


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Maps over the nodes. The gradients are listed by quantity: "gain", or "growth_rate" and "omega".

    variables: the names of the base flow's.
    volume: the weight of each node in an integral. At the corners of quadratic tetrahedra it is negative.
    wavemaker: the size of the direct velocity times that of the adjoint.
    base_flow: [node, variable]. A small change dQ moves the quantity by the sum of volume · gradient · dQ.
        On quadratic tetrahedra it moves by the integral of the two interpolants, for which that sum is rough.
    force: [node, (x, y)], the same for a steady force per volume. Only a computed flow has it.
        A flow in a volume, or with swirl or sweep, has z too.
    kx, kz: the wavenumbers of the gain or the eigenvalue.
    """

    variables: tuple[str, ...]
    volume: np.ndarray
    wavemaker: np.ndarray
    base_flow: dict[str, np.ndarray]
    force: dict[str, np.ndarray]
    kx: float = field(default=0.0, kw_only=True)
    kz: float = field(default=0.0, kw_only=True)

    def on_grid(self, domain: Domain) -> dict[str, np.ndarray]:
        """Every map in the shape of `domain.x`, under names such as `gain_by_u` and `gain_by_force_x`.

        `gain_by_drag` is the change for the force −|U|U, the drag of a small body in the stream at that place.

        domain: that of the Results.
        """
        maps = self._maps(domain)
        return {name: np.where(domain.node >= 0, values(...), np.nan) for name, values in maps.items()}

    @property
    def _arrays(self) -> dict[str, np.ndarray]:
        """By their paths in the file."""
        gradients = {f"{by}/{name}": values for by in _GRADIENTS for name, values in getattr(self, by).items()}
        return {"volume": self.volume, "wavemaker": self.wavemaker} | gradients

    def _with_arrays(self, arrays: dict[str, Any]) -> "Sensitivity":
        gradients: dict[str, Any] = {
            by: {name: arrays[f"{by}/{name}"] for name in getattr(self, by)} for by in _GRADIENTS
        }
        return replace(self, volume=arrays["volume"], wavemaker=arrays["wavemaker"], **gradients)

    def _maps(self, domain: Domain) -> dict[str, Field]:
        """The same, to be evaluated at some points at a time."""
        nodal = {"wavemaker": self.wavemaker}
        for quantity, gradient in self.base_flow.items():
            nodal |= {f"{quantity}_by_{name}": values for name, values in zip(self.variables, gradient.T, strict=True)}
        for quantity, gradient in self.force.items():
            nodal |= {f"{quantity}_by_force_{name}": values for name, values in zip("xyz", gradient.T, strict=False)}
        drags = {
            f"{quantity}_by_drag": partial(_by_drag, domain, by_force) for quantity, by_force in self.force.items()
        }
        return {name: of_nodes(domain, values) for name, values in nodal.items()} | drags


def _by_drag(domain: Domain, by_force: np.ndarray, points: Any) -> np.ndarray:
    velocity = np.stack([domain.base_flow[name][points] for name in "uvw"[: by_force.shape[1]]], axis=-1)
    return -np.linalg.norm(velocity, axis=-1) * (velocity * by_force[domain.node[points]]).sum(axis=-1)


class Subject(NamedTuple):
    """The gain or eigenvalue that a sensitivity belongs to: its file's name, and the value, to detect a stale file."""

    name: str
    value: complex
    wavenumbers: Wavenumbers

    @classmethod
    def of_gain(cls, point: Point) -> "Subject":
        return cls(f"sensitivity_{point_name(Place.of(point))}", complex(point.gain[0]), point.wavenumbers)

    @classmethod
    def of_eigenvalue(cls, spectrum: Spectrum, index: int) -> "Subject":
        value = complex(spectrum.growth_rate[index], spectrum.omega[index])
        wavenumbers = Wavenumbers(float(spectrum.kx[index]), float(spectrum.kz[index]))
        return cls(f"sensitivity_{spectrum_name(wavenumbers)}", value, wavenumbers)


def write_sensitivity(folder: Path, subject: Subject, sensitivity: Sensitivity) -> None:
    with writing(folder / subject.name) as file:
        file.attrs.update(subject=[subject.value.real, subject.value.imag], variables=list(sensitivity.variables))
        if subject.wavenumbers.kx:
            file.attrs.update(subject.wavenumbers.stored)
        if any(gradient.shape[1] > 2 for gradient in sensitivity.force.values()):
            file.attrs["format_version"] = FORCE_Z_FORMAT_VERSION
        for name in _GRADIENTS:
            file.create_group(name)
        for name, values in sensitivity._arrays.items():
            write_array(file, name, values)


def read_sensitivity(folder: Path, subject: Subject) -> Sensitivity | None:
    """The stored sensitivity, or None if its file is missing, damaged or stale."""
    if (folder / subject.name).is_file():
        with suppress(DamagedFileError), mapping(folder / subject.name) as (file, mapped):
            if complex(*file.attrs["subject"]) == subject.value:
                base_flow, force = ({key: mapped(values) for key, values in file[name].items()} for name in _GRADIENTS)
                variables = tuple(map(str, file.attrs["variables"]))
                maps = mapped(file["volume"]), mapped(file["wavemaker"]), base_flow, force
                return Sensitivity(variables, *maps, **subject.wavenumbers._asdict())
    return None
