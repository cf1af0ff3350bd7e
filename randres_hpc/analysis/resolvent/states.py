"""The direct and adjoint states behind a sweep's gains, kept until the grid's error has been estimated from them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import gathered, streamed_to_root
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.results.place import Place
from randres_hpc.results.storage.files import remove_files, writing
from randres_hpc.results.storage.modes import drained, stored_modes, write_modes
from randres_hpc.results.storage.names import checkpoint_name

_NAME = "states"


class KeptStates:
    """In a file beside each point, or without a folder on every rank. They save a factorization for each point."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._in_memory: dict[Place, np.ndarray] = {}

    def add(self, place: Place, layout: Layout, states: np.ndarray) -> None:
        """Collective on the layout's ranks, which each have their rows of the `states`."""
        if (folder := self._folder) is None:
            whole = gathered(layout.comm, states.astype(np.complex64))
            self._in_memory |= {place: whole.T} if layout.comm.rank == 0 else {}
            return

        def on_first_rank(got: dict[str, Iterator[np.ndarray]]) -> None:
            with drained(got[_NAME]), writing(folder / checkpoint_name(place, _NAME)) as file:
                write_modes([(file, slice(None))], _NAME, (layout.size, got[_NAME]), states.shape[1], single=True)

        streamed_to_root(layout.comm, {_NAME: states.T}, on_first_rank)

    def share(self, world: MPI.Comm) -> None:
        """After the sweep, since any group may ask for any point. Collective."""
        self._in_memory = {place: own for share in world.allgather(self._in_memory) for place, own in share.items()}

    def own_rows(self, place: Place, comm: MPI.Comm) -> np.ndarray | None:
        """An even share, or None if they were not kept. Collective."""
        whole = self._in_memory.get(place)
        if self._folder is not None:
            with suppress(InputError):
                whole = stored_modes(self._folder / checkpoint_name(place, _NAME), _NAME)
        if comm.allreduce(whole is None, op=MPI.LOR) or whole is None:
            return None
        layout = Layout.even(comm, whole.shape[1])
        return np.array(whole[:, layout.start : layout.stop], complex).T

    def drop(self, places: Sequence[Place]) -> None:
        """For one rank."""
        if self._folder is not None:
            remove_files(self._folder, *(checkpoint_name(place, _NAME) for place in places))
