"""Forcings f that the user gives, whose response is R f = C S⁻¹ B f with the B, C and norms of the gains."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import InputError
from randres_hpc.parallel.linalg.blocks import column_norms, column_products, summed
from randres_hpc.parallel.linalg.distribute import Distributed, distribute
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.matrices import linear_map
from randres_hpc.parallel.linalg.rows import Rows
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.system.entries import diagonal_rows
from randres_hpc.system.plant import Plant, plant_of_maps
from randres_hpc.system.problem import Problem, named_plant_of

_MOST_LISTED = 2000  # unknowns of a response that are each a row of the table
_DROPPED_ABOVE = 0.01  # of a forcing's squared norm


class GivenForcing:
    """The columns of `fields` in place of a problem's actuators, as its `plant`. Every method is collective."""

    def __init__(self, problem: Problem, fields: Distributed) -> None:
        self._problem, arrays, comm = problem, problem.arrays, problem.comm
        self.fields = np.asfortranarray(fields.local.toarray(), complex)
        forcing_map, weight = arrays.get("forcing_map"), arrays.get("forcing_weight")
        is_masked = forcing_map is None or forcing_map.is_vector
        factor = (weight.diagonal() != 0) * 1.0 if weight else np.ones(len(self.fields))
        factor = factor * forcing_map.local if forcing_map and is_masked else factor
        acting = factor[:, None] * self.fields
        forced = _applied(arrays.get("mass") if is_masked else forcing_map, acting, problem.forcing_layout)
        if not column_norms(comm, forced).all():
            raise InputError(
                f"{fields.label} is zero wherever the system is forced: check its variables, and any forcing map, "
                "[forcing] table or sponge"
            )
        self._norms = self._norms_in("forcing", self.fields)
        dropped = _share_in(factor == 0, self.fields, weight, comm)
        note = (
            f"about {100 * dropped:.0f} % of the squared norm of {fields.label} lies where the system is not forced, "
            "as on a wall, in a sponge or outside a mask. That part has no effect"
        )
        count = fields.shape[1]
        names = tuple(f"forcing {number + 1}" for number in range(count)) if count > 1 else ("forcing",)
        plant = self._with_sensors(names, distribute(Rows(forced), comm, fields.label))
        if plant.rates and is_masked:  # a force at a wall is part of the residual there
            plant = replace(plant, feedthrough=-summed(comm, plant.rates.local.T @ acting))
        self.plant = replace(plant, notes=(*plant.notes, *[note] * bool(dropped > _DROPPED_ABOVE)))

    def responses(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """y = C q, and ‖y‖ / ‖f‖ for each forcing."""
        responses = _applied(self._problem.arrays.get("response_map"), states, self._problem.layout)
        return responses, self._norms_in("response", responses) / self._norms

    def _with_sensors(self, names: tuple[str, ...], inputs: Distributed) -> Plant:
        """A flow's own sensors, or the rows of C if they are few."""
        problem, layout = self._problem, self._problem.layout
        if named := named_plant_of(problem):
            return replace(named, actuators=names, inputs=inputs, feedthrough=None)
        plant = Plant(names, (), inputs, Distributed(sp.csr_matrix((layout.count, 0)), layout, ""))
        if problem.response_layout.size > _MOST_LISTED:
            return plant
        outputs = problem.arrays.get("response_map") or Distributed(np.ones(layout.count), layout, "")
        if outputs.is_vector:
            outputs = replace(outputs, local=diagonal_rows(layout, outputs.local))
        return plant_of_maps({"operator": problem.arrays["operator"], "response_map": outputs}, False, plant)

    def _norms_in(self, role: str, block: np.ndarray) -> np.ndarray:
        weight, layout = self._problem.arrays.get(f"{role}_weight"), getattr(self._problem, f"{role}_layout")
        return np.sqrt(column_products(layout.comm, block, _applied(weight, block, layout)).real)


def _share_in(chosen: np.ndarray, block: np.ndarray, weight: Distributed | None, comm: MPI.Comm) -> float:
    """The largest share that these rows have of a column's squared norm. A weight of zero counts as the mean one."""
    sizes = weight.diagonal().real if weight else np.ones(len(block))
    total, count = summed(comm, np.array([sizes.sum(), np.count_nonzero(sizes)]))
    squares = np.where(sizes > 0, sizes, total / count)[:, None] * abs(block) ** 2
    return float((summed(comm, squares[chosen].sum(axis=0)) / summed(comm, squares.sum(axis=0))).max())


def _applied(array: Distributed | None, block: np.ndarray, columns: Layout) -> np.ndarray:
    """The product with a matrix, with a vector as a diagonal, or with the identity."""
    if array is None:
        return block
    with closing(linear_map(array.local, array.layout, columns)) as matrix:
        return matrix.apply(block)
