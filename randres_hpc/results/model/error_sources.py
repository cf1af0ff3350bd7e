"""Where the grid's error in a gain or an eigenvalue comes from, and its file."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from randres_hpc.results.model.sensitivity import Subject
from randres_hpc.results.storage.files import DamagedFileError, mapping, writing
from randres_hpc.slabs import write_array

CAUSES = ("modes", "base_flow", "regions")
_BY_CAUSE = ("elements", "density")


@dataclass(frozen=True, eq=False)
class ErrorSources:
    """The error indicators, by their cause: "modes", a computed "base_flow", and the edges of the "regions".

    centres: [element, (x, y)], and z in a volume.
    elements: the size of each element's contribution to the relative error. Contributions may cancel.
    density: the same per volume, at the nodes.
    """

    centres: np.ndarray
    elements: dict[str, np.ndarray]
    density: dict[str, np.ndarray]

    @property
    def _arrays(self) -> dict[str, np.ndarray]:
        """By their paths in the file."""
        by_cause = {f"{name}/{cause}": own for name in _BY_CAUSE for cause, own in getattr(self, name).items()}
        return {"centres": self.centres} | by_cause

    @classmethod
    def _of_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "ErrorSources":
        causes = [cause for cause in CAUSES if f"density/{cause}" in arrays]
        return cls(arrays["centres"], *({cause: arrays[f"{name}/{cause}"] for cause in causes} for name in _BY_CAUSE))


def write_error_sources(folder: Path, subject: Subject, arrays: Mapping[str, Any]) -> None:
    with writing(folder / f"{sources_stem(subject)}.h5") as file:
        file.attrs["subject"] = [subject.value.real, subject.value.imag]
        for name, values in arrays.items():
            write_array(file, name, values)


def read_error_sources(folder: Path, subject: Subject) -> ErrorSources | None:
    """The stored ones, or None if their file is missing, damaged or stale."""
    if (path := folder / f"{sources_stem(subject)}.h5").is_file():
        with suppress(DamagedFileError), mapping(path) as (file, mapped):
            if complex(*file.attrs["subject"]) == subject.value:
                names = ["centres", *(f"{name}/{cause}" for name in _BY_CAUSE for cause in file[name])]
                return ErrorSources._of_arrays({name: mapped(file[name]) for name in names})
    return None


def sources_stem(subject: Subject) -> str:
    return subject.name.replace("sensitivity", "grid_error", 1).removesuffix(".h5")
