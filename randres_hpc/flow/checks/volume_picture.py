"""The picture of a volume's check: each boundary in the colour of its condition, and what was found."""

import numpy as np
from matplotlib import colors
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.checks.legend import MARKED, findings_title, labelled_findings, labelled_parts, plain
from randres_hpc.flow.checks.summary import FlowCheck
from randres_hpc.flow.stored_domain import straight_faces
from randres_hpc.results.model.volume import extent, surface_cells
from randres_hpc.results.plots import style
from randres_hpc.results.plots.volume import filters, focus
from randres_hpc.results.plots.volume.scene import Scene

_WHITE = 0.6  # in each colour, so that shading and marks show
_MOST_MARKS = 400  # of a finding


@style.styled()
def volume_check_figure(flow: PreparedFlow, check: FlowCheck) -> Figure:
    """The near boundaries from outside, and beside that the others, which lie behind them."""
    domain, bodies = flow.domain, focus.bodies(flow.domain)
    outside, inside = scenes = [Scene(extent(domain), may_stretch=not bodies) for _ in range(2)]
    handles = []
    for part, colour, label in labelled_parts(flow, check):
        shade = _WHITE + (1 - _WHITE) * np.array(colors.to_rgb(colour))
        patch = filters.of_faces(domain, surface_cells(straight_faces(flow.mesh, part.faces)))
        outside.add_boundary(patch, shade)  # it shows through a periodic side
        outside.add_boundary(patch, shade, from_outside=True)
        inside.add_boundary(patch, shade)
        for scene in [inside] if part.name in bodies else scenes:
            scene.name_last(plain(part.name).strip())
        handles.append(Patch(color=shade, label=label))
    height = min(scenes[0].shape, 1) * (style.PAGE_WIDTH / 2 - 0.6) + 0.95
    figure, (panels,) = style.new_figure(style.PAGE_WIDTH, height, 1, 2)
    for axes, scene, title in zip(panels, scenes, ("from outside", "without the near boundaries"), strict=True):
        scene.draw(axes)
        axes.set_title(title, pad=4)
        for finding, marker, label in labelled_findings(check):
            places = np.reshape(finding.places, (-1, 3))[:: len(finding.places) // _MOST_MARKS + 1]
            axes.plot(*scene.projected(places)[:, :2].T, marker, label=label, zorder=4, clip_on=False, **MARKED)
    figure.suptitle(findings_title(check))
    if handles := handles + panels[0].get_legend_handles_labels()[0]:
        figure.legend(handles=handles, loc="upper left", bbox_to_anchor=(0.05, 0))
    return figure
