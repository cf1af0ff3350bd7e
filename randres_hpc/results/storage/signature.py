"""`system_kz_*.json` and the grid in `setting.h5`: a numerical checksum of the system behind the results.

The same inputs give another system when a release corrects its assembly. Earlier releases ignore these files.
"""

from contextlib import suppress
from pathlib import Path

import numpy as np

from randres_hpc.domain import Domain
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
from randres_hpc.results.storage.spaces import has_spaces, read_domain
from randres_hpc.wavenumbers import Wavenumbers

Signature = dict[str, list[float]]  # of each array: see `system.signature`
_TOLERANCE = 1e-6
CORRECTED = "as happens when a release corrects a boundary condition, a reader or a repair"


def read_signature(folder: Path, wavenumbers: Wavenumbers) -> Signature | None:
    """The stored signature, or None if it is missing or damaged: a result is then computed again to compare."""
    with suppress(DamagedFileError):
        if found := read_json(folder / signature_name(wavenumbers), "arrays"):
            return found[0]
    return None


def sign(folder: Path, wavenumbers: Wavenumbers, signature: Signature, domain: Domain | None) -> None:
    """Store the signature of the system at these wavenumbers, or refuse it. Jobs may call this at once.

    Another signature is replaced if it has no results.
    """
    path = make_folder(folder) / signature_name(wavenumbers)
    if why := difference(folder, wavenumbers, signature, domain):
        own = [at_wavenumber(pattern, wavenumbers) for pattern in RESULT_FILES]
        if not _holds(folder, *RESULT_FILES):
            remove_files(folder, *SYSTEM_FILES, *WORK_FILES)
        elif _holds(folder, *own) or _flow_difference(folder, domain):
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


def difference(folder: Path, wavenumbers: Wavenumbers, signature: Signature, domain: Domain | None) -> str | None:
    """In words, how this system differs from what the folder has noted, if it does."""
    if why := _flow_difference(folder, domain):
        return why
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
        return one == other or (len(one) == len(other) and np.allclose(one, other, rtol=0, atol=_TOLERANCE))

    return [name for name in there | here if not agree(there.get(name, []), here.get(name, []))]


def _flow_difference(folder: Path, here: Domain | None) -> str | None:
    there = read_domain(folder) if here is not None and here.base_flow and has_spaces(folder) else None
    if here is None or there is None or not there.base_flow:
        return None
    size = max(abs(values).max() for values in here.coordinates)
    old, new = (np.stack(domain.coordinates) for domain in (there, here))
    if old.shape != new.shape or not np.allclose(np.sort(old, None), np.sort(new, None), rtol=0, atol=1e-9 * size):
        return "its grid has other points, as happens when a release corrects a reader or the making of a grid"
    if not (np.array_equal(there.node, here.node) and np.allclose(old, new, rtol=0, atol=1e-9 * size)):
        return "its nodes are numbered in another order, by another release, so its modes would not match new ones"
    for name in (name for name in here.base_flow if name in there.base_flow):
        change = np.nan_to_num(abs(there.base_flow[name] - here.base_flow[name]))
        if change.max() > _TOLERANCE * np.nanmax(abs(here.base_flow[name]), initial=1):
            place = ", ".join(f"{coordinate.flat[change.argmax()]:.4g}" for coordinate in new)
            return (
                f"its base flow differs, in {name} by {change.max():.2g} at ({place}), {CORRECTED}, or when an "
                "earlier one reached another branch of steady flows"
            )
    return None


def _holds(folder: Path, *patterns: str) -> bool:
    """Whether any file matches, even one that is still being written."""
    return any(any(folder.glob(form)) for pattern in patterns for form in (f".{pattern}*", pattern))
