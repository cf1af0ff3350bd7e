"""The meshes that a results folder has been through, in `adaptation/`.

The results on one of them, the `shown` one, lie in the folder itself. Those on each other lie beside its mesh. Files
are only ever moved, and a move that was cut short is finished when the folder is next opened.
"""

import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from randres_hpc.errors import InputError
from randres_hpc.results.storage import names
from randres_hpc.results.storage.files import DamagedFileError, make_folder, read_json, versioned_json, write_text
from randres_hpc.scratch import whole_file

MESH_FILE = "adapted.msh"
_FOLDER, _HISTORY_FILE = "adaptation", "history.json"
_OF_ONE_MESH = (
    names.RUN_FILE, names.SPACES_FILE, names.INDEX_FILE, names.GAINS_TABLE, names.EIGENVALUES_TABLE,
    names.INTERMEDIATE_FILE, names.KRYLOV_FILES, "*_kz_*.h5", "*_kz_*.json",
)  # fmt: skip


@dataclass
class Step:
    """One mesh. The first is the case's own grid."""

    omega: list[float] | None = None  # the frequencies that steer the adaptation, if not all do
    refine: float | None = None  # of a line, which has no mesh file
    is_aimed: bool = False  # whether it was expected to meet the tolerance
    warnings: list[str] = field(default_factory=list)
    unknowns: int | None = None  # these two are known once it is solved
    error: float | None = None


@dataclass
class History:
    """`digest` is that of the case with its own grid. Only the first rank may call a method that writes."""

    folder: Path
    digest: str
    steps: list[Step]
    shown: int = 0

    @classmethod
    def opened(cls, folder: Path, digest: str) -> "History":
        path = folder / _FOLDER / _HISTORY_FILE
        if (stored := read_json(path, "digest", "steps", "shown")) is None:
            return cls(folder, digest, [Step()])
        if stored[0] != digest:
            raise InputError(
                f"{folder} holds meshes that were adapted for another flow or grid. Choose another folder with -o, or "
                "delete this one"
            )
        try:
            history = cls(folder, digest, [Step(**step) for step in stored[1]], stored[2])
            history.steps[history.shown]
        except (TypeError, IndexError) as error:
            raise DamagedFileError(f"{path} is damaged or is not a randres file ({error})") from error
        history._bring_up()
        return history

    def place(self, number: int) -> Path:
        return self.folder / _FOLDER / f"mesh-{number}"

    def mesh_file(self, number: int) -> Path:
        return self.place(number) / MESH_FILE

    def save(self) -> None:
        """A folder whose own grid is good enough stays as any other."""
        if len(self.steps) > 1 or (self.folder / _FOLDER).exists():
            content: dict[str, Any] = {"digest": self.digest, "shown": self.shown, "steps": list(map(vars, self.steps))}
            write_text(make_folder(self.folder / _FOLDER) / _HISTORY_FILE, versioned_json(**content))

    def show(self, number: int) -> None:
        _move_results(self.folder, make_folder(self.place(self.shown)))
        self.shown = number
        self.save()
        self._bring_up()

    def take_back(self) -> None:
        """Return to the mesh before the last, which could not be solved."""
        self.steps.pop()
        self.show(len(self.steps) - 1)
        shutil.rmtree(self.place(len(self.steps)))

    def _bring_up(self) -> None:
        _move_results(self.place(self.shown), self.folder)
        if self.mesh_file(self.shown).exists():
            with whole_file(self.folder / MESH_FILE) as copy:
                shutil.copyfile(self.mesh_file(self.shown), copy)
        elif self.mesh_file(self.shown + 1).exists():
            (self.folder / MESH_FILE).unlink(missing_ok=True)


def _move_results(source: Path, target: Path) -> None:
    """With the tables of any other analyses."""
    tables = {
        f"{path.name.removeprefix('answer_').partition('_at_')[0]}.csv" for path in source.glob(names.ANSWER_FILES)
    }
    for path in {path for pattern in (*_OF_ONE_MESH, *tables) for path in source.glob(pattern)}:
        path.replace(target / path.name)
