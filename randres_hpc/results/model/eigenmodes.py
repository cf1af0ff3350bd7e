"""Direct and adjoint eigenmodes as fields for plots and export."""

from typing import Any

import numpy as np
import scipy.sparse

from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.mode_grid import ModeGrid, edges_of, ends_of
from randres_hpc.results.model.neighbours import AdjointField, BoundaryMeans, means_from_inside
from randres_hpc.results.model.spectrum import Spectrum
from randres_hpc.results.storage.modes import kept_modes, lazily_kept_modes


def eigenmode_fields(results: Collection, spectrum: Spectrum) -> dict[str, Any]:
    """The kept "adjoint" and "direct" modes, the former as W⁻¹w.

    A left eigenvector w of equations per unit volume grows with the cells, and would show the grid, not the flow.
    With a bare operator's own mass matrix the volumes are in M, and w is a field already.
    In a volume they are lists of modes, of which only the entries that are used are read.
    """
    if results._volume is not None:
        modes = lazily_kept_modes(spectrum, "adjoint", "direct")
        if "adjoint" in modes:
            means = BoundaryMeans(results._volume)
            modes["adjoint"] = [AdjointField(mode, means) for mode in modes["adjoint"]]
        return modes
    fields = kept_modes(spectrum, "adjoint", "direct")
    weight = results.response_weight
    if "adjoint" not in fields:
        return fields
    domain = results.domain if results._harmonic_count == 1 else None
    size = fields["adjoint"].shape[1]
    per_volume = domain is not None or "mass" not in spectrum.metadata.get("fingerprints", {})
    grid = None if domain is None else ModeGrid.of_domain(domain, size)
    count = 1 if grid is None else len(grid.variables)
    if per_volume and weight is not None and weight.shape == (size,):
        # What the norm leaves out, as the pressure of an incompressible flow, has the volume of its node all the same.
        volume = np.where(weight > 0, weight, np.repeat(weight.reshape(-1, count).max(axis=1), count))
        fields["adjoint"] = fields["adjoint"] / np.where(volume > 0, volume, np.inf)
    if domain is not None and grid is not None and domain.y is not None:
        from_inside = _from_inside(grid, domain.node.ravel(), size // count)
        each_variable = scipy.sparse.kron(from_inside, scipy.sparse.identity(count), "csr")
        fields["adjoint"] = (each_variable @ fields["adjoint"].T).T
    return fields


def _from_inside(grid: ModeGrid, node: np.ndarray, count: int) -> scipy.sparse.csr_matrix:
    """The matrix that gives each boundary node the mean of its inner neighbours.

    Where a boundary condition replaces an equation, w holds its Lagrange multiplier, which dwarfs the field.
    """
    corners = node[grid.cells]
    cell = np.repeat(np.arange(len(corners)), corners.shape[1])
    in_cell = scipy.sparse.csr_matrix((np.ones(corners.size), (corners.ravel(), cell)), (count, len(corners)))
    return means_from_inside((in_cell @ in_cell.T).sign(), _is_inner(grid, node, count))


def _is_inner(grid: ModeGrid, node: np.ndarray, count: int) -> np.ndarray:
    """The nodes that are on no free edge, and those of a seam whose cells go all the way round them."""
    if grid.y is None:
        return np.bincount(node[grid.cells].ravel(), minlength=count) == 2
    edges, uses = np.unique(edges_of(grid.cells), return_counts=True)
    on_boundary = np.isin(np.arange(count), node[np.concatenate(ends_of(edges[uses == 1]))])
    corners = (grid.positions @ [1, 1j])[grid.cells]
    ahead = np.roll(corners, -1, axis=1) - corners
    behind = np.roll(corners, 1, axis=1) - corners
    turn = np.bincount(node[grid.cells].ravel(), abs(np.angle(ahead * behind.conj())).ravel(), count)
    on_seam = np.bincount(node[node >= 0], minlength=count) > 1
    return (turn > 0) & (~on_boundary | on_seam & (turn > 2 * np.pi - 1e-6))
