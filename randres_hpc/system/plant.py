"""A system's named inputs and outputs, which control theory calls its plant:

    M dq/dt = L q + B u,    y = C q + E dq/dt + D u,    H(s) = (C + sE) (sM − L)⁻¹ B + D

Blowing is a column of B in the rows that give the wall's velocity. A force on a wall needs E, for the inertia of the
fluid there, and D, for a body force that acts there. With blowing, H may grow like s: that is the added mass.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.blocks import summed
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.rows import count, gathered
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.system.entries import Arrays, diagonal_rows, transposed_rows

Columns = slice | list[int] | np.ndarray


@dataclass(frozen=True, eq=False)
class Plant:
    """The sparse arrays have a row for each unknown, in the layout of L. Blocks are this rank's rows."""

    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    inputs: Distributed  # B: a column for each actuator
    outputs: Distributed  # Cᵀ: a column for each sensor
    rates: Distributed | None = None  # Eᵀ
    feedthrough: np.ndarray | None = None  # D [sensor, actuator], on every rank
    notes: tuple[str, ...] = ()  # what to tell the user of how the input was taken
    field_size: int | None = None  # the unknowns of a flow's nodes, after which come any of a wall's stress

    @property
    def comm(self) -> MPI.Comm:
        return self.inputs.layout.comm

    @property
    def is_real(self) -> bool:
        arrays = self.inputs, self.outputs, self.rates
        is_direct_real = self.feedthrough is None or not self.feedthrough.imag.any()
        return is_direct_real and all(array.is_real for array in arrays if array)

    def forcing(self, actuators: Columns = slice(None)) -> np.ndarray:
        """These columns of B, as a block."""
        return np.asfortranarray(self.inputs.local[:, actuators].toarray(), complex)

    def adjoint_forcing(self, shift: complex, sensors: Columns = slice(None)) -> np.ndarray:
        """These columns of (C + sE)ᴴ, as a block."""
        return np.asfortranarray(self._readings(shift)[:, sensors].toarray().conj(), complex)

    def observed(self, states: np.ndarray, shift: complex) -> np.ndarray:
        """(C + sE) states, as [sensor, state] on every rank. D is not in it. Collective."""
        return summed(self.comm, np.asarray(self._readings(shift).T @ states, complex))

    def excited(self, adjoints: np.ndarray) -> np.ndarray:
        """adjointsᴴ B, as [adjoint state, actuator] on every rank. Collective."""
        return summed(self.comm, np.asarray(self.inputs.local.T @ adjoints.conj(), complex).T)

    def fields_of(self, states: np.ndarray) -> np.ndarray:
        """The states without any unknowns that belong to no node."""
        return states[: None if self.field_size is None else max(self.field_size - self.inputs.layout.start, 0)]

    def copied_to(self, group: MPI.Comm) -> "Plant":
        """The same plant on each group of a split communicator. Collective on the present one."""
        inputs, outputs = self.inputs.copied_to(group), self.outputs.copied_to(group)
        return replace(self, inputs=inputs, outputs=outputs, rates=self.rates and self.rates.copied_to(group))

    def _readings(self, shift: complex) -> sp.csr_matrix:
        return self.outputs.local + shift * self.rates.local if self.rates else self.outputs.local


def plant_of_maps(arrays: Arrays, takes_vectors: bool, named: Plant | None = None) -> Plant:
    """The columns of a system's B and the rows of its C, numbered from 1. Collective.

    A mask gives one for each unknown that it has. If `takes_vectors`, a vector that is no mask is one itself.
    Beside a flow's `named` ones, a map counts only if it is given and there are none of its kind.
    """
    layout, notes = arrays["operator"].layout, list[str]()
    identity = Distributed(np.ones(layout.count), layout, "")

    def columns(name: str, role: str, default: Distributed) -> tuple[tuple[str, ...], Distributed]:
        given = arrays.get(name)
        if given is None:
            local = _as_matrix(default)
        elif not given.is_vector:
            local = given.local if role == "actuator" else transposed_rows(layout, given.local)
        elif takes_vectors and not _is_mask(given):
            notes.append(f"{given.label} is a vector, and is taken as one {role}; `run` takes it as a mask")
            local = sp.csr_matrix(given.local[:, None])
        else:
            mask = gathered(layout.comm, given.local)
            kept = np.flatnonzero(mask)
            notes.append(
                f"{given.label} is a mask, so each of its {len(kept):,} unknowns is one {role}. If it is meant as "
                f"a single {role}, give it as a sparse {'column' if role == 'actuator' else 'row'}"
            )
            local = (_as_matrix(default)[:, kept] @ sp.diags(mask[kept])).tocsr()
            return tuple(map(str, kept + 1)), Distributed(local, layout, name)
        return tuple(map(str, range(1, local.shape[1] + 1))), Distributed(local, layout, name)

    changes: dict[str, Any] = {}
    if named is None or ("forcing_map" in arrays and not named.actuators):
        changes["actuators"], changes["inputs"] = columns("forcing_map", "actuator", arrays.get("mass", identity))
    if named is None or ("response_map" in arrays and not named.sensors):
        changes["sensors"], changes["outputs"] = columns("response_map", "sensor", identity)
    if named is None:
        return Plant(**changes, notes=tuple(notes))
    for name, kind in (("forcing_map", "actuators"), ("response_map", "sensors")):
        if name in arrays and kind not in changes:
            notes.append(f"the case has [[{kind}]], so {arrays[name].label} gives none")
    return replace(named, **changes, notes=(*named.notes, *notes))


def _as_matrix(array: Distributed) -> sp.csr_matrix:
    return diagonal_rows(array.layout, array.local) if array.is_vector else array.local


def _is_mask(vector: Distributed) -> bool:
    """Whether it has several ones, and else only zeros."""
    comm = vector.layout.comm
    return 1 < count(comm, vector.local == 1) == count(comm, vector.local)
