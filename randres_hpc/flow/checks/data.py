"""Checks of a mean flow's data against the case: the grid's place in it, and periodicity."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.checks.boundaries import Boundary
from randres_hpc.flow.checks.finding import Finding, located
from randres_hpc.flow.inputs import FlowInputs
from randres_hpc.flow.mesh.connectivity import Mesh

_JUMP = 0.03  # of the peak speed
_FEW_POINTS, _SMALL_WINDOW = 4, 0.1  # of the data under the grid; of its extent


def input_findings(inputs: FlowInputs, mesh: Mesh) -> Iterator[Finding]:
    """The findings that need no computed flow."""
    if inputs.case.flow.file is not None:
        yield from _window(inputs, mesh)


def periodic_seam(flow: PreparedFlow) -> tuple[list[Boundary], list[Finding]]:
    """The table's row for a pair of periodic sides, and a finding if a given flow differs between them."""
    mesh = flow.mesh
    points, nodes = mesh.points[mesh.node >= 0], mesh.node[mesh.node >= 0]
    if "periodic" not in flow.case.boundary.by_name.values():
        return [], []
    is_copy = (points != mesh.positions[nodes]).any(axis=1)
    places, jump = points[is_copy], np.zeros(is_copy.sum())
    if not flow.case.flow.steady and len(places):
        # A mean flow is taken as it is, not as joined across the seam.
        given = flow.inputs.mean.at if flow.case.flow.file else partial(flow.inputs.given_at, mesh)
        difference = given(places) - given(mesh.positions[nodes[is_copy]])
        jump = np.linalg.norm(difference[:, 1:4], axis=1) / (flow.peak_speed or 1)
    *others, last = (name for name, condition in flow.case.boundary.by_name.items() if condition == "periodic")
    names = " and ".join(filter(None, [", ".join(others), last]))
    # In a volume each seam counts by itself, for a large one would hide a small one.
    seam = abs(places - mesh.positions[nodes[is_copy]]).argmax(axis=1) * (mesh.axes == 3)
    misfit = max((jump[seam == each].mean() for each in np.unique(seam)), default=0.0)
    rows = [Boundary(names, "periodic", np.nan, np.nan, float(misfit))]
    if not rows[0].misfit > _JUMP:
        return rows, []
    places = places[jump > jump.max() / 2]
    message = (
        f"the given flow is not periodic: its velocity {located(places)} differs from that on the opposite side by up "
        f"to {jump.max():.2g} of the peak speed. Make the grid one period long, or give {names} other conditions"
    )
    return rows, [Finding(message, places)]


def _window(inputs: FlowInputs, mesh: Mesh) -> Iterator[Finding]:
    """A grid so small that it lies within a few cells of the data, as after a wrong unit of length."""
    mean = inputs.mean
    grid = mean.depended_on(mesh.positions)
    low, high = grid.min(axis=0), grid.max(axis=0)
    if (high - low > _SMALL_WINDOW * np.ptp(mean.depended_on(mean.ranges.box), axis=0)).any():
        return
    data = mean.depended_on(mean.points)
    if len(np.unique(data[((data >= low) & (data <= high)).all(axis=1)], axis=0)) <= _FEW_POINTS:
        yield Finding(
            f"the grid lies {located(mesh.positions)}, within a few cells of the data, which lies "
            f"{located(mean.ranges.box)}: check mean.length_scale, and the unit of the grid's lengths",
            np.zeros((0, mesh.axes)),
        )
