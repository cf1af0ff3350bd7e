"""The names of the files in a results folder."""

from collections.abc import Mapping

from randres_hpc.results.place import Place
from randres_hpc.wavenumbers import Wavenumbers, digits

RUN_FILE = "run.json"
SPACES_FILE = "setting.h5"
INDEX_FILE = "index.json"
GAINS_TABLE = "gains.csv"
EIGENVALUES_TABLE = "eigenvalues.csv"
MODEL_FILE = "model.npz"
INTERMEDIATE_FILE = "intermediate_model.h5"
KRYLOV_FILES = "unfinished_krylov_*.h5"
POINT_FILES = "omega_*_kz_*.h5"
FAILURE_FILES = "omega_*_kz_*.failed.json"
STABILITY_FILES = "stability_kz_*.json"
CHECKPOINT_FILES = "unfinished_omega_*.h5"
SPECTRUM_FILES = "spectrum_kz_*.h5"
ANSWER_FILES = "answer_*_kz_*.h5"
SIGNATURE_FILES = "system_kz_*.json"
RESULT_FILES = (POINT_FILES, SPECTRUM_FILES, ANSWER_FILES)
SYSTEM_FILES = (SPACES_FILE, SIGNATURE_FILES)  # they describe the system, and stay while any result does
WORK_FILES = (STABILITY_FILES, CHECKPOINT_FILES, KRYLOV_FILES)  # they only save work


def point_name(place: Place) -> str:
    return f"{place.stem}.h5"


def failure_name(place: Place) -> str:
    return f"{place.stem}.failed.json"


def checkpoint_name(place: Place, solve: int | str) -> str:
    return f"unfinished_{place.stem}_solve_{solve}.h5"


def answer_name(analysis: str, parameters: Mapping[str, float], wavenumbers: Wavenumbers) -> str:
    """The file of an item of a `TabulatedTask`."""
    named = "".join(f"{name}_{digits(value)}_" for name, value in parameters.items())
    return f"answer_{analysis}_at_{named}{wavenumbers.stem}.h5"


def answer_files(analysis: str) -> str:
    return f"answer_{analysis}_at_*.h5"


def spectrum_name(wavenumbers: Wavenumbers, omega: float | None = None) -> str:
    """The file of a temporal search, or of a spatial one at this frequency."""
    if omega is None:
        return f"spectrum_{wavenumbers.stem}.h5"
    return f"spectrum_{Wavenumbers(kz=wavenumbers.kz).stem}_omega_{digits(omega)}.h5"


def stability_name(wavenumbers: Wavenumbers, analysis: str = "") -> str:
    """That of the gains, or of another analysis, which may have another discount in the same folder."""
    return f"stability_{wavenumbers.stem}{analysis and f'_of_{analysis}'}.json"


def signature_name(wavenumbers: Wavenumbers) -> str:
    return at_wavenumber(SIGNATURE_FILES, wavenumbers)


def at_wavenumber(pattern: str, wavenumbers: Wavenumbers) -> str:
    """The pattern for the files of one pair of wavenumbers."""
    return pattern.replace("kz_*", wavenumbers.stem)


def collection_name(wavenumbers: Wavenumbers) -> str:
    return f"modes_{wavenumbers.stem}.pvd"
