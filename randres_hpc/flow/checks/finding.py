"""What a check has found wrong with a flow."""

from typing import NamedTuple

import numpy as np

from randres_hpc.flow.mesh.connectivity import Mesh, format_place
from randres_hpc.flow.mesh.parts import sharing
from randres_hpc.parallel.linalg.rows import gathered

_MOST_PLACES = 20_000  # that the parts of a volume gather for one finding


class Finding(NamedTuple):
    """`message` names the place, the cause and the cure. A `fatal` finding is a refusal, and any other a warning."""

    message: str
    places: np.ndarray  # [point, axis], which the check's picture marks
    fatal: bool = False


def located(places: np.ndarray) -> str:
    """Points [point, (x, y)] in words: "at" one of them, or "in" the box around them all."""
    low, high = places.min(axis=0) + 0.0, places.max(axis=0) + 0.0
    if (low == high).all():
        return f"at {format_place(low)}"
    return f"in [{', '.join(f'{end:.4g}' for end in np.column_stack([low, high]).ravel())}]"


def all_places(mesh: Mesh, places: np.ndarray) -> np.ndarray:
    """Those of all ranks that share the mesh. Of very many it is a sample, with the same box around it. Collective."""
    comm = sharing(mesh)
    step = 1 + comm.allreduce(len(places)) // _MOST_PLACES
    if comm.size > 1 and step > 1 and len(places):
        places = places[np.unique([*range(0, len(places), step), *places.argmin(axis=0), *places.argmax(axis=0)])]
    return gathered(comm, places)
