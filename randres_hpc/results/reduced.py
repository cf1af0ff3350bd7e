"""`ReducedModel`: a balanced state-space model, and its files model.npz and model.mat."""

import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.results.answers import Answers
from randres_hpc.results.model.state_space import StateSpace
from randres_hpc.results.storage.files import FORMAT_VERSION, DamagedFileError, check_version
from randres_hpc.results.storage.names import MODEL_FILE
from randres_hpc.scratch import whole_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ReducedModel(Answers):
    """dx/dt = A x + B u, y = C x + D u. Its first `unstable` states have the poles that do not decay.

    Each entry of model.npz is an attribute: `A`, `B`, `C`, `D`, `actuators`, `sensors`, `hankel_values`, `h2_norm`,
    and the largest `error` of the response within the `band`, measured on the full system, beside its `peak`.

    results, name: as for `Answers`; `reduce` and `read_results` give them.
    """

    _held: dict[str, Any] | None = None

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name in (arrays := self._arrays()):
            return arrays[name]
        return super().__getattr__(name)

    @property
    def poles(self) -> np.ndarray:
        """The eigenvalues of A, fastest-growing first."""
        poles = np.linalg.eigvals(self.A)
        return poles[np.argsort(-poles.real, kind="stable")]

    def response(self, omega: Any) -> np.ndarray:
        """The transfer function as [frequency, sensor, actuator], in the convention of `respond`.

        omega: a frequency, or several.
        """
        return StateSpace(self.A, self.B, self.C, self.D).response(self._shifts(omega))

    def plot(self) -> "Figure":
        """The Hankel values, and the Bode curves of the model and of the full system."""
        from randres_hpc.results.plots.reduced import model_picture

        return model_picture(SimpleNamespace(**self._arrays()), self._responses_of_pairs)

    def _curves(self) -> Iterator[tuple[str, "Figure"]]:
        yield "model", self.plot()

    def _featured(self) -> list[Any]:
        return []

    def _shifts(self, omega: Any) -> np.ndarray:
        return 1j * self.time_sign * np.atleast_1d(np.asarray(omega, float))

    def _responses_of_pairs(self, omega: np.ndarray) -> np.ndarray:
        sensors, actuators = self.pairs.T
        few = StateSpace(self.A, self.B[:, actuators], self.C[sensors], self.D[np.ix_(sensors, actuators)])
        return few.response(self._shifts(omega)).diagonal(axis1=1, axis2=2)

    def _arrays(self) -> dict[str, Any]:
        if self._held is None:
            self._held = _read_model(self.folder / MODEL_FILE) if self.folder else {}
        return self._held


def write_model(folder: Path, arrays: Mapping[str, Any]) -> None:
    """model.npz, and model.mat with the names as cell arrays and `pairs` counted from 1."""
    from scipy.io import savemat

    arrays = {**arrays, "format_version": FORMAT_VERSION}
    with whole_file(folder / MODEL_FILE) as temporary, temporary.open("wb") as stream:
        np.savez_compressed(stream, **arrays)
    arrays |= {name: arrays[name].astype(object) for name in ("actuators", "sensors")} | {"pairs": arrays["pairs"] + 1}
    with whole_file((folder / MODEL_FILE).with_suffix(".mat")) as temporary, temporary.open("wb") as stream:
        savemat(stream, arrays, do_compression=True, oned_as="column")


def _read_model(path: Path) -> dict[str, Any]:
    try:
        with np.load(path, allow_pickle=False) as file:
            check_version(int(file["format_version"]), path)
            return {name: file[name][()] for name in file.files}
    except FileNotFoundError as error:
        raise InputError(f"{path} is missing: `randres reduce` writes it again") from error
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise DamagedFileError(f"{path} is damaged ({error}): `randres reduce` writes it again") from error
