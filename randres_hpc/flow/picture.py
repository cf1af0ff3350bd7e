"""A look at a grid and its base flow, before anything is spent on them."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from randres_hpc.atomic import whole_file
from randres_hpc.flow.prepared import PreparedFlow

MOST_LINES = 150


def draw_base_flow(flow: PreparedFlow, path: Path) -> None:
    """The grid with its sponge, then u, v and the pressure where most of the points are."""
    domain, positions = flow.domain, flow.mesh.positions
    fields = domain.base_flow
    low, high = np.percentile(positions, [7, 93], axis=0)
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    whole, *near = figure.subplots(2, 2).ravel()

    points = flow.mesh.at_points(positions)
    points = np.where(np.isnan(points), np.nan, flow.mesh.points)
    stride = -(-min(points.shape[:2]) // (MOST_LINES // 2))
    for lines in (points[::stride], points[:, ::stride].swapaxes(0, 1)):
        whole.add_collection(LineCollection(list(lines), colors="0.2", linewidths=0.15))
    damping = flow.mesh.at_points(flow.damping[:, None])[..., 0]
    if np.nanmax(damping) > 0:
        whole.contourf(domain.x, domain.y, damping, np.linspace(1e-9, np.nanmax(damping), 9), cmap="Oranges", alpha=0.7)
    whole.set_title(
        ("grid" if stride == 1 else f"grid, one line in {stride}") + (", and sponge" * bool(flow.damping.any()))
    )
    whole.autoscale()

    pressure = flow.case.flow.equations.pressure(np.array(list(fields.values())))
    for axes, title, values in zip(near, ("u", "v", "p − p∞"), (fields["u"], fields["v"], pressure), strict=True):
        figure.colorbar(axes.contourf(domain.x, domain.y, values, 40), location="bottom", shrink=0.7)
        axes.set(title=title, xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    if np.nanmin(fields["u"]) < -1e-3:
        near[0].contour(domain.x, domain.y, fields["u"], [-1e-6], colors="white", linewidths=0.7)
    for axes in (whole, *near):
        axes.set_aspect("equal")
        for wall in domain.walls:
            axes.plot(*wall.T, color="black", linewidth=0.8)
    with whole_file(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=130)
