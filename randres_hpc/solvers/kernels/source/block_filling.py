"""From the rows of L and M to the blocks of S, and the choice of coarse nodes.

`places` gives each global unknown its local node, times WIDEST_NODE, plus its variable.
"""

from randres_hpc.solvers.kernels.processor import WIDEST_NODE
from randres_hpc.solvers.kernels.source.pointers import Complexes, Doubles, Indices, Offsets, Values, kernel


def list_neighbours(
    first: int, rows: int, width: int, starts: Offsets, columns: Indices, seen: Indices, ends: Offsets, found: Indices
) -> None:
    """The nodes that the rows of each node touch, once each. The rows begin at the `first` of this rank's.

    `seen` is zero for each global node. ends[node + 1] becomes the end of a node's list in `found`.
    """
    count, inverse = 0, 1 / width
    for row in range(rows):
        node = (first + row) // width
        for k in range(starts[row], starts[row + 1]):
            other = int((columns[k] + 0.5) * inverse)
            if seen[other] != node + 1:
                seen[other] = node + 1
                found[count] = other
                count += 1
        ends[node + 1] = count


def largest_entries(rows: int, starts: Offsets, entries: Doubles, parts: int, sizes: Doubles) -> None:
    """Of each row, whose entries have one or two `parts`."""
    for row in range(rows):
        largest = 0.0
        for k in range(starts[row] * parts, starts[row + 1] * parts):
            largest = max(largest, abs(entries[k]))
        sizes[row] = largest


def add_rows(
    first: int,
    rows: int,
    width: int,
    starts: Offsets,
    columns: Indices,
    entries: Doubles,
    parts: int,
    factors: Complexes,
    places: Indices,
    block_starts: Offsets,
    indices: Indices,
    blocks: Values,
    slots: Indices,
) -> None:
    """Add rows, each times its factor, to the blocks. They begin at the global row `first`."""
    for row in range(rows):
        node, variable = places[first + row] // WIDEST_NODE, places[first + row] % WIDEST_NODE
        start, factor = block_starts[node], factors[row]
        if row == 0 or variable == 0:
            for k in range(start, block_starts[node + 1]):
                slots[indices[k]] = k - start
        for k in range(starts[row], starts[row + 1]):
            place = places[columns[k]]
            entry = ((start + slots[place // WIDEST_NODE]) * width + place % WIDEST_NODE) * width + variable
            if parts == 1:
                blocks[entry] += complex(factor.real * entries[k], factor.imag * entries[k])
            else:
                blocks[entry] += factor * complex(entries[2 * k], entries[2 * k + 1])


def largest_in_columns(count: int, width: int, indices: Indices, blocks: Values, sizes: Doubles) -> None:
    for k in range(count):
        for column in range(width):
            largest = sizes[indices[k] * width + column]
            for entry in range((k * width + column) * width, (k * width + column + 1) * width):
                largest = _larger(largest, abs(blocks[entry].real) + abs(blocks[entry].imag))
            sizes[indices[k] * width + column] = largest


def scale_columns(count: int, width: int, indices: Indices, blocks: Values, scales: Doubles) -> None:
    for k in range(count):
        for column in range(width):
            scale = scales[indices[k] * width + column]
            for entry in range((k * width + column) * width, (k * width + column + 1) * width):
                blocks[entry] = complex(blocks[entry].real * scale, blocks[entry].imag * scale)


def independent_nodes(count: int, starts: Offsets, indices: Indices, is_chosen: Indices) -> None:
    """A maximal set with no two neighbours: each node in turn, unless it has a chosen one. Ghosts are not chosen."""
    for node in range(count):
        is_free = 1
        for k in range(starts[node], starts[node + 1]):
            if is_chosen[indices[k]]:
                is_free = 0
        is_chosen[node] = is_free


@kernel
def _larger(first: float, second: float) -> float:
    return first if first > second else second
