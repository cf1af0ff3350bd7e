"""Whether a grid suits the shock in a mean flow's data.

A shock that falls between two nodes rings, and its motion is not resolved. One that another solver has smeared over its
own cells is no solution of the equations on a much finer grid, which would take that smearing for physical.
"""

import numpy as np
from scipy.spatial import cKDTree

from randres_hpc.flow.mean.sampling import MeanData
from randres_hpc.flow.mean.shocks import Sections
from randres_hpc.flow.mesh.connectivity import Mesh, format_place
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.settings import FlowSettings
from randres_hpc.parallel.linalg.rows import computed_on_root, gathered
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter

_FEWEST, _BEST, _MOST = 1.5, 3.0, 6.0  # spacings of the nodes across a shock
_COARSER, _FINER = 1.3, 2.0  # than the data: a grid that is less so has the shock as it was computed
_SMEARED = 25.0  # ρ Δu δ / μ. A shock that viscosity alone smooths has about 6 (Taylor 1910)


def report_shock_resolution(mean: MeanData, mesh: Mesh, flow: FlowSettings, report: Reporter) -> None:
    """Warn if half of the shock is too thin or too thick for the nodes.

    Collective on the ranks that share the mesh, of which only the first need have the `mean`.
    """
    nodes = Ownership.of(mesh)
    if not (parts := on_root(nodes.comm, lambda: list(mean.shock_sections()))):
        return
    points = computed_on_root(nodes.comm, mesh.points.reshape(-1, mesh.axes), lambda at: mean.depended_on(at))
    found = [gathered(nodes.comm, _measures(part, points, nodes, flow)) for part in parts]
    if not sum(map(len, found)):
        return
    across, of_data, reynolds, *coordinates = np.concatenate(found).T
    too_coarse = (across < _FEWEST) & (of_data < 1 / _COARSER)
    too_fine = (across > _MOST) & (of_data > _FINER) & (reynolds > _SMEARED)
    for is_unfit, fault in ((too_coarse, "coarse"), (too_fine, "fine")):
        if is_unfit.mean() < 0.5:
            continue
        middle = np.flatnonzero(is_unfit)[np.argsort(across[is_unfit])[is_unfit.sum() // 2]]
        if fault == "coarse":
            effect = "so the gains miss its motion"
            cure = f"make the cells there at least {min(_BEST / across[middle], 1 / of_data[middle]):.2g} times smaller"
        else:
            effect = "so the gains depend on how the data has smeared it"
            cure = f"make the cells there {min(across[middle] / _BEST, of_data[middle]):.2g} times larger"
        report.warn(
            f"the grid is too {fault} for the shock in the mean flow: at "
            f"{format_place(np.array(coordinates)[:, middle])} it is {across[middle]:.2g} spacings of the nodes thick, "
            f"and {across[middle] / of_data[middle]:.2g} of the data's, {effect}. Either {cure}, or compute the flow "
            "on this grid with flow.solve = true"
        )


def _measures(sections: Sections, points: np.ndarray, nodes: Ownership, flow: FlowSettings) -> np.ndarray:
    """For each section at an own node: its thickness and the data's spacing over the nodes', ρ Δu δ / μ, and its place.

    `points` are the mesh's, in the coordinates on which the data depends.
    """
    mesh, comm = nodes.mesh, nodes.comm
    distance, node = cKDTree(points[mesh.first_point]).query(sections.places)
    is_own = (node >= nodes.own.start) & (node < nodes.own.stop)
    is_own &= np.argmin(comm.allgather(np.where(is_own, distance, np.inf)), axis=0) == comm.rank
    element = np.zeros(mesh.size, int)
    element[mesh.elements] = np.arange(len(mesh.elements))[:, None]
    points = points[mesh.in_elements(np.arange(len(points)))[element[node]]]
    is_inside = (abs(sections.places - points.mean(axis=1)) <= 1.5 * np.ptp(points, axis=1)).all(axis=1)
    spacing = np.ptp(np.einsum("snj,sj->sn", points, sections.normals), axis=1) / mesh.degree
    fluid, ahead, behind = flow.fluid, sections.ahead, sections.behind
    jump = ahead[:, 0] * np.linalg.norm(ahead[:, 1:4] - behind[:, 1:4], axis=1)
    reynolds = jump * sections.thickness / fluid.viscosity(fluid.as_state(behind).T)
    columns = sections.thickness / spacing, sections.spacing / spacing, reynolds, sections.places
    return np.column_stack(columns)[is_inside & is_own]
