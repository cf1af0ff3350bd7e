"""One MUMPS factorization for block solves in both directions, with one analysis for all shifts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from randres_hpc.errors import SolveError
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.runtime.libraries import PETSc
from randres_hpc.parallel.runtime.memory import gigabytes
from randres_hpc.parallel.runtime.options import user_options
from randres_hpc.solvers.contract import (
    SINGULAR,
    VALUE_TYPES,
    WAYS_TO_FIT,
    FactorsDoNotFitError,
    Precision,
    SolverChoice,
)
from randres_hpc.solvers.direct.lu import LU
from randres_hpc.solvers.nodes import Nodes, nested_dissection

# Controls (ICNTL) and statuses (INFOG(1)) as the MUMPS manual numbers them.
_ORDERING, _TRANSPOSE, _EXTRA_WORKSPACE, _BLOCKS, _OUT_OF_CORE = 7, 9, 14, 15, 22
_PIVOT_THRESHOLD, _STRICT_THRESHOLD = 1, 0.5  # CNTL(1), by default 0.01
_AMF, _METIS = 2, 5  # a MUMPS without METIS takes its best other dissection
# The total of megabytes in INFOG, and the lengths of a rank's integer and complex workspaces in INFO.
_ESTIMATES_IN_CORE, _ESTIMATES_ON_DISK = (17, 7, 8), (27, 19, 20)
_WORKSPACE_TOO_SMALL = (-8, -9, -11, -14, -17, -20)
_SINGULAR = (-6, -10)
_OUT_OF_MEMORY = (-5, -7, -13, -19)
_EXTRA_WORKSPACE_PERCENT = (20, 60, 200, 1000, 10000)

# Rough rates, used only to judge whether one more ordering is worth trying.
FLOPS_PER_SECOND = 8e9
_ORDERING_SECONDS_PER_VERTEX, _ORDERING_SECONDS_PER_ENTRY = 6e-6, 2e-8
_LIKELY_SAVING_ON_NODES, _LIKELY_SAVING_BEYOND = 0.25, 0.05
_TOUCHED_SHARE = 0.87  # of the workspaces: their spare part is allocated, but seldom used
_BUFFER_BYTES = 20e6  # that a rank fills


class NodeMatrix(Protocol):
    """S, or a part of it, stored node by node."""

    layout: Layout
    nodes: Nodes
    entries: int

    @property
    def matrix(self) -> PETSc.Mat: ...


@dataclass(frozen=True)
class _Ordering:
    name: str
    controls: dict[int, int] = field(default_factory=dict)
    positions: np.ndarray | None = None


class MumpsFactors:
    """Creating it analyses the matrix under a few orderings and keeps the one of fewest flops."""

    def __init__(self, matrix: NodeMatrix, choice: SolverChoice, precision: Precision) -> None:
        self._matrix, self._choice, self._precision = matrix, choice, precision
        self._retries = 0
        self._strict = False
        self._may_be_strict = not user_options(f"mat_mumps_cntl_{_PIVOT_THRESHOLD}", prefix=choice.options_prefix)
        self._lu: LU | None = None
        self.flops = np.inf
        for ordering in self._orderings():
            candidate = self._analysed(ordering)
            flops = candidate.factors.getMumpsRinfog(1) if _status(candidate) >= 0 else np.inf
            if self._lu is None or flops < self.flops:
                self.close()
                self._lu, self._ordering, self.flops = candidate, ordering, flops
            else:
                candidate.close()
        self.ordering = self._ordering.name
        factors = self._current().factors
        self.bytes = self._touched_bytes(factors)
        self.factor_entries = _count(factors.getMumpsInfog(20))

    def factor(self) -> None:
        while True:
            lu = self._current()
            if _status(lu) >= 0:
                if self._strict:
                    lu.factors.setMumpsCntl(_PIVOT_THRESHOLD, _STRICT_THRESHOLD)
                lu.factor()
            if _status(lu) >= 0:
                return
            self._recover(lu)

    def pivot_strictly(self) -> None:
        """Make the next factors more accurate for a little more fill, unless that has failed before."""
        self._strict = self._may_be_strict

    def solve(self, block: np.ndarray, transposed: bool) -> np.ndarray:
        while True:
            lu = self._current()
            lu.factors.setMumpsIcntl(_TRANSPOSE, 0 if transposed else 1)
            try:
                return lu.solve(block)
            except PETSc.Error:
                if _status(lu) >= 0:
                    raise
            self._recover(lu)
            self.factor()

    def close(self) -> None:
        if self._lu is not None:
            self._lu.close()
        self._lu = None

    def _touched_bytes(self, factors: PETSc.Mat) -> float:
        """MUMPS's own total also counts message buffers, of which it reserves over 100 MB a rank and fills little."""
        total, integers, values = _ESTIMATES_ON_DISK if factors.getMumpsIcntl(_OUT_OF_CORE) else _ESTIMATES_IN_CORE
        comm = self._matrix.layout.comm
        value_bytes = VALUE_TYPES[self._precision].itemsize
        own = 4 * _count(factors.getMumpsInfo(integers)) + value_bytes * _count(factors.getMumpsInfo(values))
        matrix_copy = (4 + value_bytes) * self._matrix.entries
        filled = _TOUCHED_SHARE * comm.allreduce(own) + matrix_copy + _BUFFER_BYTES * (comm.size - 1)
        return float(min(filled, 1e6 * max(factors.getMumpsInfog(total), 1)))

    def _recover(self, failed: LU) -> None:
        """Prepare another attempt after MUMPS has failed to factor or to solve, or raise the cause."""
        status = _status(failed)
        detail = failed.factors.getMumpsInfog(2)
        self.close()  # PETSc never factors again with an instance that has failed
        if self._strict:  # it only saves time, which is not worth more memory than was planned for
            self._strict = self._may_be_strict = False
        elif status in _WORKSPACE_TOO_SMALL and self._retries + 1 < len(_EXTRA_WORKSPACE_PERCENT):
            self._retries += 1
        else:
            raise self._explained(status, detail)

    def _current(self) -> LU:
        if self._lu is None:
            self._lu = self._analysed(self._ordering)
        return self._lu

    def _analysed(self, ordering: _Ordering) -> LU:
        controls = {**ordering.controls, _EXTRA_WORKSPACE: _EXTRA_WORKSPACE_PERCENT[self._retries]}
        options: dict[str, object] = {f"mat_mumps_icntl_{number}": value for number, value in controls.items()}
        if self._precision == "single":
            options["pc_precision"] = "single"
        if self._choice.out_of_core:
            options |= {f"mat_mumps_icntl_{_OUT_OF_CORE}": 1, "mat_mumps_ooc_tmpdir": str(self._choice.out_of_core)}
        matrix = self._matrix
        lu = LU(matrix.matrix, matrix.layout, "mumps", options, ordering.positions, self._choice.options_prefix)
        if self._retries:  # a value of the user's has just proved too small
            asked = lu.factors.getMumpsIcntl(_EXTRA_WORKSPACE)
            lu.factors.setMumpsIcntl(_EXTRA_WORKSPACE, max(asked, controls[_EXTRA_WORKSPACE]))
        return lu

    def _orderings(self) -> Iterator[_Ordering]:
        """The candidates, each of them only if it is likely to save more time than it takes."""
        matrix, width, ranks = self._matrix, self._matrix.nodes.width, self._matrix.layout.comm.size
        controls = (f"mat_mumps_icntl_{number}" for number in (_ORDERING, _BLOCKS, 28))
        if user_options(*controls, prefix=self._choice.options_prefix):
            yield _Ordering("as set by PETSc options")
            return

        def worthwhile(node_width: int, saving: float) -> bool:
            factoring = self._choice.points * self.flops / (FLOPS_PER_SECOND * ranks)
            vertices = matrix.layout.size / node_width
            ordering = _ORDERING_SECONDS_PER_VERTEX * vertices + _ORDERING_SECONDS_PER_ENTRY * matrix.entries
            return saving * factoring > ordering

        blocks, on_nodes = ({_BLOCKS: -width}, f" on nodes of {width}") if width > 1 else ({}, "")
        yield _Ordering(f"minimum fill{on_nodes}", {_ORDERING: _AMF, **blocks})
        if not worthwhile(width, _LIKELY_SAVING_ON_NODES):
            return
        if ranks == 1:  # PETSc passes an ordering on to MUMPS on one rank only
            indptr, indices = matrix.matrix.getRowIJ()
            yield _Ordering(f"METIS{on_nodes}", positions=nested_dissection(indptr, indices, width))
            return
        yield _Ordering(f"nested dissection{on_nodes}", {_ORDERING: _METIS, **blocks})
        if width > 1 and worthwhile(1, _LIKELY_SAVING_BEYOND):
            yield _Ordering("nested dissection", {_ORDERING: _METIS})

    def _explained(self, status: int, detail: int) -> SolveError:
        if status in _SINGULAR:
            return SolveError(SINGULAR)
        if status in _OUT_OF_MEMORY:
            return FactorsDoNotFitError(
                f"MUMPS could not get the memory that it needs, about {gigabytes(self.bytes)} in all: {WAYS_TO_FIT}"
            )
        if status == -90:
            return SolveError(f"MUMPS cannot keep its factors in {self._choice.out_of_core}: is the disk full?")
        return SolveError(f"MUMPS failed with INFOG(1) = {status}, INFOG(2) = {detail}; try --solver superlu_dist")


def _count(reported: int) -> int:
    """MUMPS gives a large count as a negative number of millions."""
    return reported if reported >= 0 else -reported * 10**6


def _status(lu: LU) -> int:
    return int(lu.factors.getMumpsInfog(1))
