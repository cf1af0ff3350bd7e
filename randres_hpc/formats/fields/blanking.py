"""Points and cells that a format itself marks as having no values."""

import numpy as np

# The bits of vtkGhostType, from vtkDataSetAttributes.h. A duplicate (1) has good values.
_HIDDEN_POINT = 2
_REFINED_CELL, _HIDDEN_CELL = 8, 32


def is_hidden(ghost_types: np.ndarray, *, cells: bool | None = None) -> np.ndarray:
    """Where vtkGhostType blanks a point or a cell. With `cells` unknown, as in a table, the bits of both count."""
    of_points, of_cells = _HIDDEN_POINT, _REFINED_CELL | _HIDDEN_CELL
    bits = {False: of_points, True: of_cells, None: of_points | of_cells}[cells]
    return np.nan_to_num(ghost_types).astype(np.int64) & bits != 0
