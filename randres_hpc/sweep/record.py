"""Collective storage of a task's results: in a results folder, or in memory if there is none."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from randres_hpc.errors import InputError, RandresError
from randres_hpc.parallel.linalg.rows import stacked, streamed_to_root
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.results.model.answers import whole_answers
from randres_hpc.results.model.folder import finished_points
from randres_hpc.results.model.spectrum import read_spectrum
from randres_hpc.results.storage.identity import claim_folder, identity_digest
from randres_hpc.results.storage.names import ANSWER_FILES
from randres_hpc.results.storage.signature import Signature, require_signed, sign
from randres_hpc.results.storage.spaces import has_spaces, write_spaces
from randres_hpc.results.storage.tables import TableKeeper
from randres_hpc.system.domain_slabs import flow_difference, streamed_with_domain, whole_domain
from randres_hpc.system.problem import Problem
from randres_hpc.system.signature import signature_of
from randres_hpc.wavenumbers import Wavenumbers

_WEIGHTS = ("forcing_weight", "response_weight")


class Record:
    """Each group's first rank writes the files. In memory every rank gets every mode, which suits only small cases.

    `write_table` derives the task's table from the folder, on one rank, and returns how many items it lists.
    """

    def __init__(
        self,
        folder: Path | None,
        world: MPI.Comm,
        precision: str,
        write_table: Callable[[Path, bool], int] = lambda *_: 0,
    ) -> None:
        self.folder, self.world, self.precision = folder and folder.absolute(), world, precision
        self._write_table = write_table
        self._table = TableKeeper(self.write_table)
        self._claim: str | None = None
        self._has_written = False
        self._signatures: dict[Wavenumbers, Signature] = {}
        self._spaces: dict[str, Any] = {}

    def write_table(self, is_last: bool = True) -> int:
        """See `derive_table`. Not collective."""
        return self._write_table(self.folder, is_last) if self.folder else 0

    def claim(self, identity: dict[str, Any]) -> None:
        """Reserve the folder for these settings and inputs, or refuse it."""
        if folder := self.folder:
            self._claim = on_root(self.world, lambda: claim_folder(folder, identity))

    def require_same_inputs(self, origin: dict[str, Any], gains_too: bool = True) -> None:
        """Refuse a folder with any results of other inputs. `claim` compares the gains in more detail."""

        def check(folder: Path) -> None:
            spectrum, points = read_spectrum(folder), finished_points(folder) if gains_too else []
            for kind, stored in (("eigenvalues", spectrum), ("gains", points[0] if points else None)):
                if stored and any(stored.metadata.get(key) != origin[key] for key in ("fingerprints", "convention")):
                    raise InputError(f"{folder} holds the {kind} of other inputs: choose another folder with -o")
            answer = next(whole_answers(folder.glob(ANSWER_FILES)), None)
            if answer and answer.identity["inputs"] != origin["fingerprints"]:
                raise InputError(
                    f"{folder} holds {answer.analysis} results of other inputs: choose another folder with -o"
                )

        if folder := self.folder:
            on_root(self.world, lambda: check(folder))

    def require_claim(self, comm: MPI.Comm) -> None:
        """Stop if a job with other settings has taken the folder, as it may until the first point is written."""
        folder = self.folder
        if folder and self._claim and on_root(comm, lambda: identity_digest(folder)) != self._claim:
            raise InputError(f"a job with other settings has taken over {folder}: give each its own folder with -o")

    def describe(self, problem: Problem, wavenumbers: Wavenumbers) -> None:
        """Store the signature, the grid and the norms if they are not there yet, and refuse another system."""
        comm, folder = problem.comm, self.folder
        weights = {name: problem.arrays[name].local for name in _WEIGHTS if name in problem.arrays}
        if folder is None:
            domain = whole_domain(comm, problem.domain)
            self._spaces = {name: stacked(comm.allgather(rows)) for name, rows in weights.items()} | {"domain": domain}
            return
        self.require_claim(comm)
        self._signatures[wavenumbers] = signature = signature_of(problem)
        # Once the folder holds a result of this job, its grid is known to be the same, and no job replaces it.
        other_flow = None if comm.bcast(self._has_written) else flow_difference(comm, folder, problem.domain)
        on_root(comm, lambda: sign(folder, wavenumbers, signature, other_flow))
        if not on_root(comm, lambda: has_spaces(folder)):
            is_shared = len(weights) == 2 and comm.allreduce(_are_equal(*weights.values()), op=MPI.LAND)
            names = _WEIGHTS[:1] * 2 if is_shared else _WEIGHTS
            streamed_with_domain(
                comm, problem.domain, weights, lambda domain, got: write_spaces(folder, domain, *map(got.get, names))
            )

    def write(
        self,
        comm: MPI.Comm,
        wavenumbers: Wavenumbers,
        modes: Mapping[str, tuple[int, np.ndarray]],
        write: Callable[..., object],
    ) -> None:
        """Store one item of a described problem in the folder. `modes` are each a length and this rank's rows.

        The first rank calls `write` with a keyword for each: its ModePieces, or None if modes are left out.
        """
        folder, is_kept = self.folder, self.precision != "none"
        assert folder is not None

        def on_first_rank(pieces: dict[str, Iterator[np.ndarray]]) -> None:
            write(**{name: (size, pieces[name]) if is_kept else None for name, (size, _) in modes.items()})
            self._has_written = True
            self._table.item_added()

        self.require_claim(comm)
        on_root(comm, lambda: require_signed(folder, wavenumbers, self._signatures[wavenumbers]))
        streamed_to_root(comm, {name: rows.T for name, (_, rows) in modes.items()}, on_first_rank)

    @contextmanager
    def keeping_table(self, group: MPI.Comm) -> Iterator[None]:
        """Around a group's calls of `write`: however they end, the table lists their items afterwards."""
        try:
            yield
        except BaseException:
            with suppress(RandresError):  # not collective, since this rank may be alone; the first error is reported
                self._table.catch_up()
            raise
        on_root(group, self._table.catch_up)

    def gathered(self, rows: np.ndarray, comm: MPI.Comm) -> np.ndarray | None:
        """The whole modes, one a row, for results in memory."""
        if self.precision == "none":
            return None
        return np.concatenate(comm.allgather(rows)).T.astype(np.complex64 if self.precision == "single" else complex)

    def spaces(self) -> dict[str, Any]:
        """The grid and the weights, for results in memory. A group that got no item takes the first group's."""
        is_known = self.world.allreduce(bool(self._spaces), op=MPI.LAND)
        return self._spaces if is_known else self.world.bcast(self._spaces)


def _are_equal(first: Any, second: Any) -> bool:
    if first is second or first.shape != second.shape:
        return first is second
    return not (first != second).nnz if scipy.sparse.issparse(first) else np.array_equal(first, second)
