"""One column of a figure of fields in a volume."""

from dataclasses import dataclass

import numpy as np

from randres_hpc.results.model.volume import Field
from randres_hpc.results.plots.volume.focus import Sample


@dataclass(frozen=True, eq=False)
class VolumeColumn:
    """What is shown of one mode: its fields by the titles of their panels. A real field is a magnitude."""

    fields: dict[str, Field]
    sample: Sample
    boundaries: tuple[tuple[str, np.ndarray], ...] = ()  # if the mode lies on them
