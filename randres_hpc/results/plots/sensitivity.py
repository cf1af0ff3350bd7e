"""Maps of the wavemaker, and of the sensitivity of a gain or an eigenvalue to the base flow and to a steady force."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.model.neighbours import ring_means
from randres_hpc.results.model.sensitivity import Sensitivity
from randres_hpc.results.model.volume import of_nodes
from randres_hpc.results.plots import framing, style
from randres_hpc.results.plots.sheet import Column, Shown, sheet

_MARGIN = 0.2  # around the wavemaker's frame: a force also acts from outside it
_TITLES = {"gain": "the leading gain", "growth_rate": "the growth rate", "omega": "the frequency"}
_OF_THE_FLOW = {"u": "a change of $u$", "v": "a change of $v$"}
_OF_A_FORCE = {
    "drag": "the drag of a small body",
    "force_x": "a steady force in $x$",
    "force_y": "a steady force in $y$",
}


@style.styled()
def sensitivity_maps(domain: Domain, sensitivity: Sensitivity, quantity: str, place: str, shown: Shown) -> Figure:
    """The wavemaker and the base flow's gradient on the left, and a force's on the right."""
    if quantity not in sensitivity.base_flow:
        raise InputError(f"quantity is '{quantity}': choose {' or '.join(sensitivity.base_flow)}")
    title, view = f"sensitivity of {_TITLES[quantity]},   {place}", shown.view
    of_the_flow, of_a_force = dict(_OF_THE_FLOW), dict(_OF_A_FORCE) if sensitivity.force else {}
    if domain.is_volume or np.nan_to_num(domain.base_flow["w"]).any():
        of_the_flow["w"] = "a change of $w$"
    if f"{quantity}_by_force_z" in sensitivity._maps(domain):
        of_a_force["force_z"] = "a steady force in $z$"
    names = [{f"by {text}": f"{quantity}_by_{name}" for name, text in own.items()} for own in (of_the_flow, of_a_force)]
    if domain.is_volume:
        from randres_hpc.results.plots.volume.modes import map_sheet  # only a volume needs VTK

        fields, gradient = sensitivity._maps(domain), sensitivity.base_flow[quantity]
        assert domain.node_volume is not None
        for name in of_the_flow:  # they are speckled within each element, as on a plane mesh
            means = ring_means(domain, gradient[:, sensitivity.variables.index(name)], domain.node_volume)
            fields[f"{quantity}_by_{name}"] = of_nodes(domain, means)
        signed_fields = [{text: fields[name] for text, name in own.items()} for own in names]
        return map_sheet(domain, fields["wavemaker"], signed_fields, title, shown)
    grid = ModeGrid.of_domain(domain)
    maps = _without_cell_noise(sensitivity, domain).on_grid(domain)
    assert grid is not None
    signed = float if domain.is_line else complex  # a real field on a plane is drawn as a magnitude
    left, right = ({text: maps[name].astype(signed) for text, name in own.items()} for own in names)
    columns = [Column(grid, fields) for fields in ({"wavemaker": maps["wavemaker"], **left}, right) if fields]
    if view is None and not domain.is_line:  # one for all, since the maps are read against each other
        (frame,) = framing.frames([(grid, framing.visible_energy([maps["wavemaker"]], framing.areas(grid, None)))])
        widened = frame + np.diff(frame) * [-_MARGIN, _MARGIN]
        whole = framing.extent_of(grid)
        view = np.clip(widened, whole[:, :1], whole[:, 1:]).ravel().tolist()
    return sheet(columns, title, view)[0]


def _without_cell_noise(sensitivity: Sensitivity, domain: Domain) -> Sensitivity:
    """On a mesh, the gradient by the base flow is speckled within each cell. Means over two rings of nodes are not."""
    if domain.triangles is None:
        return sensitivity
    corners = domain.node[domain.triangles]
    pieces = np.repeat(np.arange(len(corners)), 3)
    touches = sp.csr_matrix((np.ones(corners.size), (pieces, corners.ravel())), (len(corners), len(sensitivity.volume)))
    near = (touches.T @ touches).sign()
    weights = near @ near @ sp.diags(sensitivity.volume)
    means = {name: weights @ values / np.asarray(weights.sum(axis=1)) for name, values in sensitivity.base_flow.items()}
    return replace(sensitivity, base_flow=means)
