"""Convert NumPy, SciPy and PETSc arrays to one checked form, whose rows are split evenly over the ranks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import InputError
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import Local, Rows, moved
from randres_hpc.parallel.runtime.libraries import MPI, PETSc
from randres_hpc.parallel.runtime.together import ONE_CALL_FOR_ALL, together

_MIXERS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], dtype=np.uint64)
_ENTRIES_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class Distributed:
    """A sparse matrix (CSR rows, sorted, with no stored zeros) or a vector, of float64 or complex128."""

    local: Local
    layout: Layout
    label: str

    @property
    def is_vector(self) -> bool:
        return not sp.issparse(self.local)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.layout.size, *self.local.shape[1:])

    @property
    def values(self) -> np.ndarray:
        return self.local if self.is_vector else self.local.data

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.values)

    def diagonal(self) -> np.ndarray:
        """This rank's part of the diagonal that a vector stands for or a square matrix has."""
        if self.is_vector:
            return self.local
        return self.local.diagonal(self.layout.start) if self.layout.count else np.zeros(0, self.local.dtype)

    def simplified(self) -> "Distributed":
        """A diagonal matrix as the vector of its diagonal; anything else as it is."""
        diagonal = self.diagonal()
        if self.is_vector or self.layout.comm.allreduce(self.local.nnz - np.count_nonzero(diagonal)):
            return self
        return Distributed(diagonal, self.layout, self.label)

    def position(self, entry: int) -> str:
        """Where `values[entry]` lies, for a message."""
        if self.is_vector:
            return f"index {self.layout.start + entry} (counting from 0)"
        row = self.layout.start + np.searchsorted(self.local.indptr, entry, side="right") - 1
        return f"row {row}, column {self.local.indices[entry]} (counting from 0)"

    def refuse(self, wrong: np.ndarray, what: str, cure: str = "") -> None:
        """Raise InputError on every rank if any of `values` is marked wrong. Collective."""
        with together(self.layout.comm):
            if wrong.any():
                entry = int(wrong.argmax())
                raise InputError(f"{self.label} has {what}, {self.values[entry]} at {self.position(entry)}{cure}")

    def copied_to(self, group: MPI.Comm) -> "Distributed":
        """The same array on each group of a split communicator. Collective on the present one."""
        layout = Layout.even(group, self.layout.size)
        return Distributed(moved(self.local, self.layout.comm, layout.start, layout.stop), layout, self.label)

    def fingerprint(self) -> str:
        """A checksum of positions and values that is the same on any number of ranks. Collective."""
        total = 0
        for first in range(0, len(self.values), _ENTRIES_AT_ONCE):
            entries = np.arange(first, min(first + _ENTRIES_AT_ONCE, len(self.values)))
            values = self.values[first : first + _ENTRIES_AT_ONCE]
            if self.is_vector:
                mixed = (self.layout.start + entries).astype(np.uint64)
            else:
                starts = self.local.indptr
                low, high = np.searchsorted(starts, entries[[0, -1]].astype(starts.dtype), side="right")
                lengths = np.diff(starts[low - 1 : high + 1].clip(first, entries[-1] + 1))
                rows = np.arange(self.layout.start + low - 1, self.layout.start + high, dtype=np.uint64)
                mixed = np.repeat(rows * np.uint64(self.shape[1]), lengths) + self.local.indices[entries].astype(
                    np.uint64
                )
            for mixer, word in zip(_MIXERS, (np.ones(1), values.real, values.imag), strict=True):
                mixed = (mixed ^ (word + 0.0).view(np.uint64)) * mixer  # + 0.0 turns −0 into 0
                mixed ^= mixed >> np.uint64(31)
            total += int(mixed.sum(dtype=np.uint64))
        return f"{'x'.join(map(str, self.shape))}:{self.layout.comm.allreduce(total) % 2**64:016x}"


def distribute(value: Any, comm: MPI.Comm, name: str, column_is_vector: bool = False) -> Distributed:
    """Split the rows of `value` over the ranks. A NumPy or SciPy array must be the same on every rank. Collective."""
    label = f"{name} ({value.label})" if isinstance(value, Rows) and value.label else name
    with together(comm):
        is_share = isinstance(value, Rows | PETSc.Mat | PETSc.Vec)
        array = _numeric(_share(value, comm, label) if is_share else value, label)
        if column_is_vector and not is_share and array.ndim == 2 and 1 in array.shape:
            array = (array.toarray() if sp.issparse(array) else array).ravel()
        if array.ndim == 2:
            array = sp.csr_matrix(array)
    forms = comm.allgather((is_share, array.shape[is_share:]))
    if len(set(forms)) > 1:
        raise InputError(f"{label} differs in shape between ranks: give every rank the same array, or a PETSc one")
    if not is_share and comm.size > 1 and _differs_between_ranks(array, comm):
        raise InputError(f"{label} differs in its values between ranks: {ONE_CALL_FOR_ALL}")
    layout = Layout.even(comm, comm.allreduce(array.shape[0]) if is_share else array.shape[0])
    local = moved(array, comm, layout.start, layout.stop) if is_share else array[layout.start : layout.stop]
    values = local.data if sp.issparse(local) else local
    is_complex = comm.allreduce(np.iscomplexobj(values) and bool(values.imag.any()), op=MPI.LOR)
    if not (isinstance(value, Rows) and value.is_given_away and values.dtype == (complex if is_complex else float)):
        local = local.astype(complex) if is_complex else local.real.astype(float)  # a copy: the caller keeps theirs
    if sp.issparse(local):
        local.sum_duplicates()
        local.eliminate_zeros()
    shared = Distributed(local, layout, label)
    shared.refuse(~np.isfinite(shared.values), "an entry that is not finite")
    return shared


def _differs_between_ranks(array: Local, comm: MPI.Comm) -> bool:
    """Whether the ranks' copies differ by more than rounding, judged by their products with a random vector."""
    with np.errstate(all="ignore"):  # entries that are not finite have a message of their own
        own = np.array(array @ np.random.default_rng(0).random(array.shape[1]) if array.ndim == 2 else array, complex)
        first = own.copy()
        comm.Bcast(first)
        typical = np.median(abs(first[first != 0])) if first.any() else 0.0
        return bool(comm.allreduce(bool((abs(own - first) > 1e-6 * (abs(first) + typical)).any()), op=MPI.LOR))


def _share(value: Any, comm: MPI.Comm, label: str) -> Local:
    if isinstance(value, Rows):
        return value.local
    if MPI.Comm.Compare(value.getComm().tompi4py(), comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError(f"{label} lives on another communicator than the problem: pass its own as comm")
    if isinstance(value, PETSc.Vec):
        return np.array(value.getArray(readonly=True))
    indptr, indices, values = value.getValuesCSR()
    return sp.csr_matrix((values, indices, indptr), shape=(len(indptr) - 1, value.getSize()[1]))


def _numeric(value: Any, label: str) -> Local:
    array: Local = value if sp.issparse(value) else np.asarray(value)
    if array.dtype.kind not in "biufc" or array.ndim not in (1, 2):
        raise InputError(f"{label} must be a matrix or a vector of numbers, not {type(value).__name__} {array.shape}")
    return array.toarray() if sp.issparse(array) and array.ndim == 1 else array
