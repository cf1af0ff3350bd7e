"""The spaces of forcing and response: the grid and the two norms, which a folder's results share in `setting.h5`."""

from collections.abc import Iterable
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any

from randres_hpc.domain import Domain
from randres_hpc.results.storage.files import make_folder, mapping, reading, writing
from randres_hpc.results.storage.modes import drained
from randres_hpc.results.storage.names import SPACES_FILE
from randres_hpc.results.storage.weights import StoredWeight, Weight, write_weight


@dataclass(frozen=True, eq=False)
class Spaces:
    domain: Domain | None
    weights: dict[str, Weight | StoredWeight]  # of the "forcing" and the "response"

    def whole_weight(self, side: str) -> Weight:
        weight = self.weights[side]
        return weight.whole if isinstance(weight, StoredWeight) else weight


def has_spaces(folder: Path | str) -> bool:
    return (Path(folder) / SPACES_FILE).is_file()


def write_spaces(
    folder: Path | str,
    domain: Domain | None,
    forcing_weight: Iterable[Any] | None,
    response_weight: Iterable[Any] | None,
) -> None:
    """Write the file. A weight is None or consecutive row pieces (vectors or CSR), which are consumed in any case.

    The same pieces for both are stored once, under both names.
    """
    with drained(forcing_weight, response_weight), writing(make_folder(Path(folder)) / SPACES_FILE) as file:
        if domain is not None:
            domain.save(file.create_group("domain"))
        if forcing_weight is not None:
            write_weight(file.create_group("forcing_weight"), forcing_weight)
        if response_weight is not None and response_weight is forcing_weight:
            file["response_weight"] = file["forcing_weight"]
        elif response_weight is not None:
            write_weight(file.create_group("response_weight"), response_weight)


def read_spaces(folder: Path) -> Spaces:
    """Large weights are read only when they are used."""
    path = folder / SPACES_FILE
    with reading(path) as file:
        groups = {side: file.get(f"{side}_weight") for side in ("forcing", "response")}
        weights = {side: None if group is None else StoredWeight.of(path, group) for side, group in groups.items()}
    return Spaces(read_domain(folder), weights)


def read_domain(folder: Path, rows: slice | None = None) -> Domain | None:
    """With `rows`, only those of each of its `arrays` are read."""
    with mapping(folder / SPACES_FILE) as (file, mapped):
        return Domain.load(file["domain"], itemgetter(rows) if rows else mapped) if "domain" in file else None
