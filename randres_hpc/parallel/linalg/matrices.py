"""PETSc matrices and vectors made from distributed rows, blocks or functions; and matrices applied to tall blocks."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import InputError
from randres_hpc.parallel.linalg.blocks import new_block
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.routes import Halo
from randres_hpc.parallel.runtime.libraries import MPI, PETSc

BlockMap = Callable[[np.ndarray], np.ndarray]


def check_index_range(count: int, what: str) -> None:
    """Refuse a count that this PETSc's integers would wrap around."""
    limit = np.iinfo(PETSc.IntType).max
    if count > limit:
        raise InputError(
            f"{what} is {count:,}, above the {limit:,} that this PETSc's {np.iinfo(PETSc.IntType).bits}-bit indices "
            "hold: use a PETSc configured --with-64-bit-indices"
        )


def csr_arrays(local: sp.csr_matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The CSR row pointers, column indices and values in PETSc's types."""
    indptr, indices = (numbers.astype(PETSc.IntType, copy=False) for numbers in (local.indptr, local.indices))
    return indptr, indices, local.data.astype(complex, copy=False)


def aij_matrix(local: sp.csr_matrix, rows: Layout, columns: Layout) -> PETSc.Mat:
    """A PETSc copy of the ranks' rows, stored zeros included. The caller destroys it."""
    check_index_range(max(rows.size, columns.size), "the number of unknowns")
    check_index_range(max(rows.comm.allgather(local.nnz)), "the number of matrix entries on one rank")
    sizes = ((rows.count, rows.size), (columns.count, columns.size))
    matrix = PETSc.Mat().createAIJ(sizes, csr=csr_arrays(local), comm=rows.comm)
    matrix.setOption(PETSc.Mat.Option.USE_INODES, False)  # with them, a flow's product takes 2.5 times as long
    matrix.assemble()
    return matrix


@contextmanager
def destroying(petsc_object: PETSc.Object) -> Iterator[PETSc.Object]:
    """As `contextlib.closing`, for a PETSc object."""
    try:
        yield petsc_object
    finally:
        petsc_object.destroy()


def as_vector(column: np.ndarray, layout: Layout) -> AbstractContextManager[PETSc.Vec]:
    """A PETSc view of a contiguous complex column."""
    return destroying(PETSc.Vec().createWithArray(column, (layout.count, layout.size), comm=layout.comm))


@contextmanager
def as_dense(block: np.ndarray, layout: Layout) -> Iterator[PETSc.Mat]:
    """A PETSc view of a block."""
    sizes = ((layout.count, layout.size), (PETSc.DECIDE, block.shape[1]))
    with destroying(PETSc.Mat().createDense(sizes, array=block, comm=layout.comm)) as dense:
        dense.assemble()
        yield dense


@contextmanager
def as_shell(rows: Layout, columns: Layout, apply: BlockMap, adjoint: BlockMap | None = None) -> Iterator[PETSc.Mat]:
    """A matrix-free (shell) matrix, for SLEPc to iterate on. A product's own error is raised in place of PETSc's."""
    failures: list[BaseException] = []

    def product(function: BlockMap, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        try:
            y.array[:] = function(np.array(x.getArray(readonly=True))[:, None])[:, 0]
        except BaseException as error:
            failures.append(error)
            raise

    # The methods that petsc4py looks for on a Python matrix.
    methods = SimpleNamespace(mult=partial(product, apply), multHermitian=adjoint and partial(product, adjoint))
    sizes = ((rows.count, rows.size), (columns.count, columns.size))
    with destroying(PETSc.Mat().createPython(sizes, methods, comm=rows.comm)) as matrix:
        try:
            yield matrix.setUp()
        finally:
            if failures:
                raise failures[0] from None


class SparseMap:
    """A sparse matrix as a linear operator on blocks. It owns `matrix` until `close`."""

    def __init__(self, local: sp.csr_matrix, rows: Layout, columns: Layout) -> None:
        self.rows, self.columns = rows, columns
        self.matrix = aij_matrix(local, rows, columns)

    def apply(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        source, target = (self.rows, self.columns) if adjoint else (self.columns, self.rows)
        # PETSc's own Hermitian product allocates and conjugates for each column.
        block = np.asfortranarray(block.conj() if adjoint else block, dtype=complex)
        multiply = self.matrix.multTranspose if adjoint else self.matrix.mult
        image = new_block(target.count, block.shape[1])
        for column in range(block.shape[1]):
            with as_vector(block[:, column], source) as x, as_vector(image[:, column], target) as y:
                multiply(x, y)
        return np.conjugate(image, out=image) if adjoint else image

    def close(self) -> None:
        self.matrix.destroy()


class DiagonalMap:
    """A diagonal matrix with the interface of SparseMap."""

    def __init__(self, diagonal: np.ndarray) -> None:
        self.diagonal = diagonal[:, None]

    def apply(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        return np.multiply(self.diagonal.conj() if adjoint else self.diagonal, block, order="F")

    def close(self) -> None:
        """There is nothing of PETSc's to free."""


class RowMap:
    """A sparse matrix that needs no copy. SciPy takes all columns in one pass, and in real arithmetic if it can.

    The rows keep their global columns, so a block is spread over an array of the whole length. Only the pages with this
    rank's rows and their neighbours are touched, and the others take no memory. Every method is collective.
    """

    def __init__(self, local: sp.csr_matrix, columns: Layout) -> None:
        self._matrix, self._transpose = local, local.T  # which shares its arrays
        self._value_type = np.result_type(local.dtype, np.complex64)
        self._own = slice(columns.start, columns.stop)
        self._halo = Halo(columns, local.indices) if columns.comm.size > 1 else None

    def apply(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        halo, count = self._halo, block.shape[1]
        is_conjugated = adjoint and self._value_type == self._matrix.dtype
        source = self._new_rows(self._matrix.shape[not adjoint], count)
        own = source[slice(None) if adjoint else self._own, :count]
        own[:] = block.conj() if is_conjugated else block
        if halo and not adjoint:
            source[halo.ghosts, :count] = halo.fetched(own)
        image = self._product(source, adjoint)[:, :count]
        if halo and adjoint:
            halo.return_to(image[self._own], image[halo.ghosts])
            image = image[self._own]
        return np.conjugate(image, order="F") if is_conjugated else np.array(image, order="F")

    def close(self) -> None:
        """There is nothing of PETSc's to free."""

    def _new_rows(self, count: int, columns: int) -> np.ndarray:
        """A row-major block that `_product` takes. It may have further columns."""
        return np.empty((count, columns), self._value_type)

    def _product(self, source: np.ndarray, transposed: bool) -> np.ndarray:
        matrix = self._transpose if transposed else self._matrix
        return (matrix @ source.view(matrix.dtype)).view(self._value_type)


LinearMap = SparseMap | DiagonalMap | RowMap


def linear_map(
    local: sp.csr_matrix | np.ndarray, rows: Layout, columns: Layout, row_map: type[RowMap] = RowMap
) -> LinearMap:
    """The linear operator of a sparse matrix, or of a vector as a diagonal matrix."""
    if not sp.issparse(local):
        return DiagonalMap(local)
    is_real = rows.comm.allreduce(local.dtype.kind == "f", op=MPI.LAND)
    return row_map(local, columns) if is_real else SparseMap(local, rows, columns)
