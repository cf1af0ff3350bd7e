"""Forward and back substitution: one pass up the tree and one down, each reading its half of the factors once.

Each panel is [L U; A₂₁] in `lower`, and the transpose of A₁₁⁻¹A₁₂ in `upper`, both row by row.
"""

from randres_hpc.solvers.kernels.source.pivoting import solve_pivots
from randres_hpc.solvers.kernels.source.pointers import Indices, Offsets, Solutions, Values, at, kernel, mirrored
from randres_hpc.solvers.kernels.source.runs import copy, fetch, parts_of
from randres_hpc.solvers.kernels.source.tiles import TILE_ROWS, update_tile
from randres_hpc.solvers.kernels.source.vectors import flush_denormals, restore_denormals

Shape = tuple[int, int, int]  # the step from group to group, the number of groups, and their width
ROWS_AT_ONCE = 48  # of a panel, when it is read across: they must stay in the first cache
_WINDOW_BYTES = 2**15
AHEAD = 1536  # entries between the one in use and the one being fetched, on the way up


def substitute(
    panels: int,
    panel_pivots: Offsets,
    panel_rest: Offsets,
    panel_members: Offsets,
    members: Indices,
    lower_start: Offsets,
    upper_start: Offsets,
    lower: Values,
    upper: Values,
    block: Solutions,
    rows: int,
    groups: int,
    width: int,
    exchanges: Indices,
    upwards: int,
    transposed: int,
) -> None:
    """One pass, in place. `block` has `groups` of `rows` × `width` entries; a panel's worth of last rows is spare."""
    mode = flush_denormals()
    shape = (rows * width, groups, width)
    for step in range(panels):
        panel = step if upwards else panels - 1 - step
        count, rest = panel_pivots[panel], panel_rest[panel]
        own = at(members, panel_members[panel])
        factors, others = at(lower, lower_start[panel]), at(own, count)
        matrix = at(upper, upper_start[panel]) if upwards == transposed else at(factors, count * count)
        if not upwards:
            _collect(matrix, rest, count, block, shape, others, own)
        if upwards != transposed:
            fetch(at(factors, AHEAD) if upwards else behind(at(factors, count * count)), count * count)
            for group in range(groups):
                first = at(block, (group * rows + own[0]) * width)
                spare = at(block, ((group + 1) * rows - count) * width)
                _solve_own(count, factors, at(exchanges, own[0]), first, spare, width, transposed != 0)
        if upwards:
            _spread(matrix, rest, count, block, shape, own, others)
    restore_denormals(mode)


@kernel
def behind(unread_end: Values) -> Values:
    """Where to fetch on the way down. Memory streams faster upwards, so each window is fetched from its start."""
    distance = ROWS_AT_ONCE**2 + _WINDOW_BYTES // (4 * parts_of(unread_end))
    return mirrored(at(unread_end, -distance), _WINDOW_BYTES)


@kernel
def _solve_own(
    count: int, factors: Values, exchanges: Indices, rows: Solutions, spare: Solutions, width: int, transposed: bool
) -> None:
    for k in range(count):
        copy(at(spare, k * width), at(rows, (k if transposed else exchanges[k]) * width), width)
    solve_pivots(count, factors, spare, width, transposed)
    for k in range(count):
        copy(at(rows, (exchanges[k] if transposed else k) * width), at(spare, k * width), width)


@kernel
def _spread(
    matrix: Values, rows: int, count: int, block: Solutions, shape: Shape, sources: Indices, targets: Indices
) -> None:
    """block[targets] −= matrix · block[sources], towards higher addresses."""
    group_step, groups, width = shape
    for row in range(0, rows, TILE_ROWS):
        height = min(TILE_ROWS, rows - row)
        tile = (at(matrix, row * count), count, 1, height, count)
        ahead = at(tile[0], AHEAD)
        for group in range(groups):
            part = at(block, group * group_step)
            update_tile(tile, part, sources, at(targets, row), ahead, width)


@kernel
def _collect(
    matrix: Values, rows: int, count: int, block: Solutions, shape: Shape, sources: Indices, targets: Indices
) -> None:
    """block[targets] −= matrixᵀ · block[sources], towards lower addresses as the pass down goes."""
    group_step, groups, width = shape
    chunks = (rows + ROWS_AT_ONCE - 1) // ROWS_AT_ONCE
    for chunk in range(chunks - 1, -1, -1):
        first = rows * chunk // chunks
        depth = rows * (chunk + 1) // chunks - first
        for column in range(0, count, TILE_ROWS):
            height = min(TILE_ROWS, count - column)
            tile = (at(matrix, first * count + column), 1, count, height, depth)
            ahead = behind(at(matrix, (first + depth) * count - column * depth))
            for group in range(groups):
                part = at(block, group * group_step)
                update_tile(tile, part, at(sources, first), at(targets, column), ahead, width)
