"""What a check has found wrong with a flow."""

from typing import NamedTuple

import numpy as np

from randres_hpc.flow.mesh.connectivity import format_place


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
