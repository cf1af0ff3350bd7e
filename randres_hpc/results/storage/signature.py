"""`system_kz_*.json` and the grid in `setting.h5`: a numerical checksum of the system behind the results.

The same inputs give another system when a release corrects its assembly. Earlier releases ignore these files.
"""

from contextlib import suppress
from pathlib import Path

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.results.storage.files import (
    FORMAT_VERSION,
    DamagedFileError,
    create_unless_there,
    make_folder,
    read_json,
    remove_files,
    to_json,
)
from randres_hpc.results.storage.names import RESULT_FILES, SYSTEM_FILES, WORK_FILES, at_wavenumber, signature_name
from randres_hpc.wavenumbers import Wavenumbers

Signature = dict[str, list[float]]  # of each array: see `system.signature`
TOLERANCE = 1e-6
CORRECTED = "as happens when a release corrects a boundary condition, a reader or a repair"


def read_signature(folder: Path, wavenumbers: Wavenumbers) -> Signature | None:
    """The stored signature, or None if it is missing or damaged: a result is then computed again to compare."""
    with suppress(DamagedFileError):
        if found := read_json(folder / signature_name(wavenumbers), "arrays"):
            return found[0]
    return None


def sign(folder: Path, wavenumbers: Wavenumbers, signature: Signature, other_flow: str | None) -> None:
    """Store the signature of the system at these wavenumbers, or refuse it. Jobs may call this at once.

    Another signature is replaced if it has no results. `other_flow` says how the grid or the base flow differs.
    """
    path = make_folder(folder) / signature_name(wavenumbers)
    if why := difference(folder, wavenumbers, signature, other_flow):
        own = [at_wavenumber(pattern, wavenumbers) for pattern in RESULT_FILES]
        if not _holds(folder, *RESULT_FILES):
            remove_files(folder, *SYSTEM_FILES, *WORK_FILES)
        elif _holds(folder, *own) or other_flow:
            raise refusal(folder, why)
    if why or (path.exists() and read_signature(folder, wavenumbers) is None):
        path.unlink(missing_ok=True)
    content = {"format_version": FORMAT_VERSION, **wavenumbers.stored, "arrays": signature}
    create_unless_there(path, to_json(content), durable=False)
    require_signed(folder, wavenumbers, signature)


def require_signed(folder: Path, wavenumbers: Wavenumbers, signature: Signature) -> None:
    there = read_signature(folder, wavenumbers)
    if there is None or _differing(there, signature):
        raise InputError(f"a job with another flow or operator has taken over {folder}: give each its own with -o")


def difference(folder: Path, wavenumbers: Wavenumbers, signature: Signature, other_flow: str | None) -> str | None:
    """In words, how this system differs from what the folder has noted, if it does."""
    if other_flow:
        return other_flow
    there = read_signature(folder, wavenumbers)
    if names := there and _differing(there, signature):
        titles = " and ".join(name.replace("_", " ").removeprefix("the ") for name in names)
        return f"its {titles} at {wavenumbers} differ{'s' * (len(names) == 1)}, {CORRECTED}"
    return None


def refusal(folder: Path, why: str) -> InputError:
    return InputError(
        f"{folder} holds results of the same inputs, but of another system: {why}. They can still be read, plotted "
        "and compared, but not added to: choose another folder with -o"
    )


def _differing(there: Signature, here: Signature) -> list[str]:
    def agree(one: list[float], other: list[float]) -> bool:
        return one == other or (len(one) == len(other) and np.allclose(one, other, rtol=0, atol=TOLERANCE))

    return [name for name in there | here if not agree(there.get(name, []), here.get(name, []))]


def _holds(folder: Path, *patterns: str) -> bool:
    """Whether any file matches, even one that is still being written."""
    return any(any(folder.glob(form)) for pattern in patterns for form in (f".{pattern}*", pattern))
