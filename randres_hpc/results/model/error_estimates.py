"""The estimated errors of gains and eigenvalues, in small files beside theirs: a finished folder can get them too."""

from pathlib import Path
from typing import Any

import numpy as np

from randres_hpc.results.storage.files import DamagedFileError, read_json, versioned_json, write_text

KINDS = ("grid_error", "domain_error")  # each is a field of a Point and of a Spectrum, and a column of their tables
LARGE = 0.05  # a grid's error above it is warned of


def estimate_name(file_name: str, kind: str) -> str:
    return f"{file_name.removesuffix('.h5')}.{kind.removesuffix('_error')}.json"


def write_estimate(path: Path, kind: str, error: np.ndarray, origin: dict[str, Any], **of: np.ndarray) -> None:
    """Store the errors `of` the `gain` or `growth_rate` in the file `path`, with a description of their method."""
    listed = [None if np.isnan(value) else value for value in error.tolist()]
    write_text(path.with_name(estimate_name(path.name, kind)), versioned_json(**of, **{kind: listed}, companion=origin))


def read_estimate(path: Path, kind: str, **of: np.ndarray) -> np.ndarray | None:
    """The stored errors, or None if the file is missing, damaged, or stale because the values were computed again."""
    ((name, values),) = of.items()
    try:
        entries = read_json(path.with_name(estimate_name(path.name, kind)), name, kind)
        if entries is None or entries[0] != values.tolist():
            return None
        return np.array(entries[1], float).reshape(values.shape)
    except (DamagedFileError, ValueError, TypeError):
        return None


def cells(errors: np.ndarray | None, count: int) -> list[str]:
    """Of a table's column, which are empty where there is no estimate."""
    return [""] * count if errors is None else ["" if np.isnan(error) else str(error) for error in errors.tolist()]
