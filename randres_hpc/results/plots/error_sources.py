"""Maps of where the grid's error in a gain or an eigenvalue comes from."""

import numpy as np
from matplotlib.figure import Figure

from randres_hpc.domain import Domain
from randres_hpc.results.model.error_sources import ErrorSources
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.model.volume import of_nodes
from randres_hpc.results.plots import style
from randres_hpc.results.plots.sheet import Column, Shown, sheet

_TITLES = {"modes": "the modes", "base_flow": "the base flow", "regions": "the edges of the regions"}


@style.styled()
def error_maps(domain: Domain, sources: ErrorSources, title: str, shown: Shown) -> Figure:
    """A panel for each cause, with its share of all contributions. Each shows their size per volume."""
    sums = {cause: float(np.sum(sizes)) for cause, sizes in sources.elements.items()}
    whole = sum(sums.values()) or 1.0
    maps = {
        f"from {_TITLES[cause]} ({100 * sums[cause] / whole:.0f} %)": of_nodes(domain, sources.density[cause])
        for cause in sorted(sums, key=lambda cause: -sums[cause])
    }
    if domain.is_volume:
        from randres_hpc.results.plots.volume.modes import magnitude_sheet  # only a volume needs VTK

        return magnitude_sheet(domain, maps, title, shown)
    fields = {name: np.where(domain.node >= 0, values(...), np.nan) for name, values in maps.items()}
    return sheet([Column(ModeGrid.of_domain(domain), fields)], title, shown.view)[0]
