"""Equilibration: scale rows and columns to a largest entry of 1, the middle of single precision's range.

S = sM − L is formed a row at a time. L and M are each given as row pointers, columns, values as real numbers, and the
count of those for one entry: 1 if the matrix is real, and 2 if it is complex.
"""

from randres_hpc.solvers.kernels.source.pointers import Complexes, Doubles, Indices, Offsets, kernel

CompressedRows = tuple[Offsets, Indices, Doubles, int]


def find_scales(
    rows: int,
    starts: Offsets,
    columns: Indices,
    operator_starts: Offsets,
    operator_columns: Indices,
    operator_values: Doubles,
    operator_parts: int,
    mass_starts: Offsets,
    mass_columns: Indices,
    mass_values: Doubles,
    mass_parts: int,
    shift: Complexes,
    dense_row: Complexes,
    row_scale: Doubles,
    column_sizes: Doubles,
) -> None:
    """Find the scale that gives each row the size 1, and the size that each column then has."""
    operator = operator_starts, operator_columns, operator_values, operator_parts
    mass = mass_starts, mass_columns, mass_values, mass_parts
    for row in range(rows):
        add_shifted_row(row, operator, mass, shift[0], dense_row)
        largest = 0.0
        for k in range(starts[row], starts[row + 1]):
            largest = max(largest, _size(dense_row[columns[k]]))
        row_scale[row] = 1 / largest if largest else 1.0
        for k in range(starts[row], starts[row + 1]):
            column = columns[k]
            column_sizes[column] = max(column_sizes[column], _size(dense_row[column]) * row_scale[row])
            dense_row[column] = 0


@kernel
def add_shifted_row(row: int, operator: CompressedRows, mass: CompressedRows, shift: complex, dense: Complexes) -> None:
    starts, columns, values, parts = operator
    for k in range(starts[row], starts[row + 1]):
        dense[columns[k]] -= complex(values[parts * k], values[2 * k + 1] if parts == 2 else 0.0)
    starts, columns, values, parts = mass
    for k in range(starts[row], starts[row + 1]):
        dense[columns[k]] += shift * complex(values[parts * k], values[2 * k + 1] if parts == 2 else 0.0)


def column_sizes(count: int, columns: int, block: Complexes, picks: Indices, scale: Doubles, sizes: Doubles) -> None:
    """Of a column-major block, whose row `picks[k]` is scaled by `scale[k]`."""
    for column in range(columns):
        largest = 0.0
        for k in range(count):
            largest = max(largest, _size(block[column * count + picks[k]]) * scale[k])
        sizes[column] = largest


@kernel
def _size(value: complex) -> float:
    return abs(value.real) + abs(value.imag)
