"""Find the cells and faces that have the same nodes."""

import numpy as np


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """For rows of integers from −1 up: numbers from 0 in lexicographic order, the same for equal rows."""
    base = int(rows.max(initial=0)) + 2
    keys, limit = np.zeros(len(rows), np.int64), 1
    for column in rows.T:
        if limit * base >= 1 << 63:
            keys, limit = np.unique(keys, return_inverse=True)[1], len(rows)
        keys, limit = keys * base + column + 1, limit * base
    return np.unique(keys, return_inverse=True)[1]


def distinct_rows(rows: np.ndarray) -> np.ndarray:
    """Each row once, in their order."""
    return rows[np.sort(np.unique(row_numbers(rows), return_index=True)[1])]


def as_quads(faces: np.ndarray) -> np.ndarray:
    """[face, 4]: a triangle repeats its last corner."""
    return faces[..., [0, 1, 2, -1]]


def face_numbers(quads: np.ndarray) -> np.ndarray:
    """`row_numbers` of faces, whatever the order of their corners."""
    rows = np.sort(quads, axis=1)
    rows[:, 1:][rows[:, 1:] == rows[:, :-1]] = -1
    return row_numbers(np.sort(rows, axis=1))
