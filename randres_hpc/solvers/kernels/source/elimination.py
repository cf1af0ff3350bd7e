"""Multifrontal LU (Duff and Reid 1983): assemble each dense front, eliminate its pivots, leave its contribution block.

A front has `own` pivots and then `ncb` other unknowns. `top` holds [A₁₁ A₁₂], `left` holds A₂₁, and `update` holds the
contribution block A₂₂ − A₂₁A₁₁⁻¹A₁₂, which goes to its parent.
"""

from randres_hpc.solvers.kernels.source.pivoting import factor_pivots, solve_pivots
from randres_hpc.solvers.kernels.source.pointers import Indices, Offsets, Reals, Values, at, kernel
from randres_hpc.solvers.kernels.source.product import subtract_product
from randres_hpc.solvers.kernels.source.runs import add, copy, lanes_of, largest_part, parts_of
from randres_hpc.solvers.kernels.source.vectors import flush_denormals, restore_denormals


def eliminate(
    fronts: int,
    pivots: Offsets,
    member_start: Offsets,
    members: Indices,
    first_child: Offsets,
    next_sibling: Offsets,
    panel_start: Offsets,
    panel_pivots: Offsets,
    lower_start: Offsets,
    upper_start: Offsets,
    update_start: Offsets,
    entry_start: Offsets,
    entry_rows: Indices,
    entry_columns: Indices,
    entry_sources: Indices,
    entries: Values,
    lower: Values,
    upper: Values,
    exchanges: Indices,
    updates: Values,
    top: Values,
    square: Values,
    packed: Reals,
    places: Indices,
    runs: Indices,
) -> float:
    """Returns the largest multiplier, which tells how much accuracy was lost; NaN if a panel was singular."""
    mode, slack, multiplier = flush_denormals(), lanes_of(top), 0.0
    for front in range(fronts):
        own = pivots[front]
        size = member_start[front + 1] - member_start[front]
        ncb = size - own
        top_step, left_step, update_step = size + slack, own + slack, ncb + slack
        left, update = at(top, own * top_step), at(updates, update_start[front])
        for k in range(own * top_step + ncb * left_step):
            top[k] = 0
        for k in range(size):
            places[members[member_start[front] + k]] = k
        for entry in range(entry_start[front], entry_start[front + 1]):
            row, column = places[entry_rows[entry]], places[entry_columns[entry]]
            place = row * top_step + column if row < own else own * top_step + (row - own) * left_step + column
            top[place] = entries[entry_sources[entry]]

        # The children's share of the contribution block is added last, so that the product need not read it.
        for before in (True, False):
            child = first_child[front]
            while child >= 0:
                start = member_start[child] + pivots[child]
                count = member_start[child + 1] - start
                source = at(updates, update_start[child])
                _extend_add(source, count, at(members, start), places, runs, own, ncb, top, update, before)
                child = next_sibling[child]
            if not before:
                break
            done = 0
            for panel in range(panel_start[front], panel_start[front + 1]):
                kept = at(lower, lower_start[panel]), at(upper, upper_start[panel])
                rows = at(exchanges, members[member_start[front]] + done)
                largest = _eliminate_panel(done, panel_pivots[panel], own, ncb, top, square, packed, rows, *kept)
                multiplier = largest if largest > multiplier or largest != largest else multiplier
                done += panel_pivots[panel]
            subtract_product(ncb, ncb, own, left, left_step, at(top, own), top_step, update, update_step, False, packed)
    restore_denormals(mode)
    return multiplier


@kernel
def _eliminate_panel(
    done: int,
    count: int,
    own: int,
    ncb: int,
    top: Values,
    square: Values,
    packed: Reals,
    exchanges: Indices,
    lower: Values,
    upper: Values,
) -> float:
    """Keep the panel's factors, update the front's later pivots, and return the largest multiplier."""
    lanes, later = lanes_of(top), own - done - count
    top_step, left_step, breadth = own + ncb + lanes, own + lanes, later + ncb
    corner, left = at(top, done * top_step + done), at(top, own * top_step + done)
    beside, below = at(corner, count), at(corner, count * top_step)
    for i in range(count):
        copy(at(square, i * (count + lanes)), at(corner, i * top_step), count)
    factor_pivots(count, square, count + lanes, exchanges)
    for i in range(count):
        copy(at(lower, i * count), at(square, i * (count + lanes)), count)
    for i in range(breadth):
        row = at(below, i * top_step) if i < later else at(left, (i - later) * left_step)
        copy(at(lower, (count + i) * count), row, count)

    width = lanes // parts_of(top)
    for first in range(0, breadth, width):
        for i in range(count):
            copy(at(square, i * width), at(beside, exchanges[i] * top_step + first), width)
        solve_pivots(count, lower, square, width, False)
        for i in range(count):
            copy(at(beside, i * top_step + first), at(square, i * width), width)
        for j in range(min(width, breadth - first)):
            for i in range(count):
                upper[(first + j) * count + i] = square[i * width + j]

    subtract_product(later, breadth, count, below, top_step, beside, top_step, at(below, count), top_step, True, packed)
    subtract_product(ncb, later, count, left, left_step, beside, top_step, at(left, count), left_step, True, packed)
    return largest_part(upper, count * breadth) + 0 * largest_part(lower, count * count)


@kernel
def _extend_add(
    source: Values,
    count: int,
    members: Indices,
    places: Indices,
    runs: Indices,
    own: int,
    ncb: int,
    top: Values,
    update: Values,
    to_pivots: bool,
) -> None:
    """Add a child's contribution block to the pivots' rows and columns, or to the rest, by runs of columns."""
    slack = lanes_of(top)
    total, on_pivots, previous = 0, 0, -2
    for k in range(count):
        place = places[members[k]]
        if place != previous + 1 or place == own:
            runs[2 * total], runs[2 * total + 1] = k, place
            total += 1
            on_pivots += place < own
        previous = place
    runs[2 * total] = count
    for k in range(count):
        row = places[members[k]]
        if not to_pivots:
            target = at(update, (row - own) * (ncb + slack) - own)
            first = on_pivots
            last = total * (row >= own)
        elif row < own:
            target = at(top, row * (own + ncb + slack))
            first = 0
            last = total
        else:
            target = at(top, own * (own + ncb + slack) + (row - own) * (own + slack))
            first = 0
            last = on_pivots
        for run in range(first, last):
            start = runs[2 * run]
            add(at(target, runs[2 * run + 1]), at(source, k * (count + slack) + start), runs[2 * run + 2] - start)
