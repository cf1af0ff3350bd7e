"""The equilibrated entries of S, in the precision of the factors. The arguments are those of `scaling`."""

from randres_hpc.solvers.kernels.source.pointers import Complexes, Doubles, Indices, Offsets, Values
from randres_hpc.solvers.kernels.source.scaling import add_shifted_row


def scaled_entries(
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
    column_scale: Doubles,
    entries: Values,
) -> None:
    operator = operator_starts, operator_columns, operator_values, operator_parts
    mass = mass_starts, mass_columns, mass_values, mass_parts
    for row in range(rows):
        add_shifted_row(row, operator, mass, shift[0], dense_row)
        for k in range(starts[row], starts[row + 1]):
            column = columns[k]
            scale = row_scale[row] * column_scale[column]
            entries[k] = complex(dense_row[column].real * scale, dense_row[column].imag * scale)
            dense_row[column] = 0
