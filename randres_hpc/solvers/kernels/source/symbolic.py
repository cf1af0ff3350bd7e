"""Symbolic factorization, from an ordered graph to its fronts. In the elimination order, parents follow children."""

from randres_hpc.solvers.kernels.source.pointers import Doubles, Indices, Offsets, kernel


def elimination_tree(
    count: int,
    starts: Offsets,
    neighbours: Indices,
    order: Indices,
    position: Indices,
    weights: Offsets,
    parent: Offsets,
    ncb: Offsets,
    mark: Offsets,
) -> None:
    """Each vertex's parent (Liu 1990), and the order `ncb` of the contribution block that it leaves.

    The graph is in its first numbering; `order` and `position` lead to it and back.
    """
    for vertex in range(count):
        mark[vertex], parent[vertex] = vertex, -1
        for k in range(starts[order[vertex]], starts[order[vertex] + 1]):
            below = position[neighbours[k]]
            while below < vertex and mark[below] != vertex:
                mark[below] = vertex
                ncb[below] += weights[vertex]
                if parent[below] < 0:
                    parent[below] = vertex
                below = parent[below]


def merge_fronts(
    count: int, children: Offsets, parent: Offsets, pivots: Offsets, ncb: Offsets, prices: Doubles, merged: Offsets
) -> None:
    """Amalgamation: join each of `children` to its parent's front wherever one front is cheaper than the two."""
    for k in range(count):
        child = children[k]
        above = parent[child]
        apart = _price(pivots[above], ncb[above], prices) + _price(pivots[child], ncb[child], prices)
        if _price(pivots[above] + pivots[child], ncb[above], prices) <= apart:
            pivots[above] += pivots[child]
            merged[child] = 1


@kernel
def _price(pivots: int, ncb: int, prices: Doubles) -> float:
    """The terms of `multifrontal.tree.front_counts`."""
    own, others = float(pivots), float(ncb)
    products = own * (own * own / 3 + others * (own + others))
    return prices[0] * products + prices[1] * own * (own + 2 * others) + prices[2] * others * others + prices[3]


def sum_subtrees(count: int, parent: Offsets, totals: Doubles) -> None:
    for vertex in range(count):
        if parent[vertex] >= 0:
            totals[parent[vertex]] += totals[vertex]


def inherit(count: int, parent: Offsets, labels: Offsets) -> None:
    """Give each vertex with a negative label that of its parent."""
    for vertex in range(count - 1, -1, -1):
        if labels[vertex] < 0 and parent[vertex] >= 0:
            labels[vertex] = labels[parent[vertex]]


def postorder(count: int, parent: Offsets, sizes: Doubles, position: Offsets, free: Offsets) -> None:
    """Number a forest so that each subtree, of the given size, is one run that ends in its root."""
    last = count
    for vertex in range(count - 1, -1, -1):
        above = parent[vertex]
        if above < 0:
            position[vertex], last = last - 1, last - int(sizes[vertex])
        else:
            position[vertex] = free[above] - 1
            free[above] -= int(sizes[vertex])
        free[vertex] = position[vertex]


def list_cb_rows(
    count: int,
    starts: Offsets,
    neighbours: Indices,
    order: Indices,
    front_of: Offsets,
    parent: Offsets,
    mark: Offsets,
    ends: Offsets,
    cb_rows: Indices,
    writing: int,
) -> None:
    """Advance each front's end once for each vertex of its contribution block, rising, and write them if asked."""
    for vertex in range(count):
        own = front_of[order[vertex]]
        for k in range(starts[order[vertex]], starts[order[vertex] + 1]):
            front = front_of[neighbours[k]]
            while front < own and mark[front] != vertex:
                mark[front] = vertex
                if writing:
                    cb_rows[ends[front]] = vertex
                ends[front] += 1
                front = parent[front]


def stack_updates(count: int, parent: Offsets, sizes: Offsets, side: Offsets, start: Offsets, peaks: Offsets) -> None:
    """Place the contribution blocks, in postorder, on two stacks, so that no parent writes over its children."""
    for front in range(count - 1, -1, -1):
        side[front] = 1 - side[parent[front]] if parent[front] >= 0 else 0
        start[front] = 0
    even = odd = 0
    for front in range(count):
        released = start[front]  # so far, the sum of its children's sizes
        if side[front]:
            start[front] = odd
            odd = odd + sizes[front]
            even = even - released
        else:
            start[front] = even
            even = even + sizes[front]
            odd = odd - released
        if parent[front] >= 0:
            start[parent[front]] += sizes[front]
        peaks[0], peaks[1] = max(peaks[0], even), max(peaks[1], odd)


def vertex_graph(
    count: int,
    row_start: Offsets,
    rows: Indices,
    starts: Offsets,
    columns: Indices,
    vertex_of: Indices,
    mark: Offsets,
    ends: Offsets,
    neighbours: Indices,
) -> None:
    """The vertices that the entries in each vertex's `rows` lead to, each once."""
    filled = 0
    for vertex in range(count):
        for member in range(row_start[vertex], row_start[vertex + 1]):
            for k in range(starts[rows[member]], starts[rows[member] + 1]):
                other = vertex_of[columns[k]]
                if mark[other] != vertex:
                    mark[other], neighbours[filled] = vertex, other
                    filled += 1
        ends[vertex] = filled


def sort_into_fronts(
    count: int,
    rows: Indices,
    columns: Indices,
    number_of: Indices,
    front_of: Indices,
    ends: Offsets,
    entries: Indices,
    is_filling: int,
) -> None:
    """A counting sort by the front of each entry's earlier unknown: count them, or fill in from each front's start.

    `entries` gets all the rows in the rank's own numbers, then all the columns, and then each entry's place before.
    """
    for k in range(count):
        row, column = number_of[rows[k]], number_of[columns[k]]
        front = front_of[min(row, column)]
        if is_filling:
            place = ends[front]
            entries[place], entries[count + place], entries[2 * count + place] = row, column, k
        ends[front] += 1
