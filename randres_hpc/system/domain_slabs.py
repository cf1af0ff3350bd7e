"""A `Domain` of which each rank has a slab: written, compared with a folder's, and dealt out anew.

Every function is collective, and also takes a Domain that is whole on the first rank or on all, or None.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from randres_hpc.domain import Domain
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import Local, gathered, moved, scattered, slabs_to_root
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root, together
from randres_hpc.results.storage.signature import CORRECTED, TOLERANCE
from randres_hpc.results.storage.spaces import has_spaces, read_domain

Result = TypeVar("Result")


def dealt_domain(comm: MPI.Comm, domain: Domain | None) -> Domain | None:
    """The first rank's Domain for all: a slab of a volume, and the whole of any other."""
    if comm.size == 1 or not comm.bcast(domain and domain.is_volume):
        return domain if comm.size == 1 else comm.bcast(domain)
    whole = domain.arrays if domain else {}
    bare = comm.bcast(domain and domain.with_arrays({name: values[:0] for name, values in whole.items()}))
    sizes = comm.bcast({name: len(values) for name, values in whole.items()})
    slabs = {name: scattered(whole.get(name), Layout.even(comm, size)) for name, size in sizes.items()}
    return replace(bare.with_arrays(slabs), is_slab=True)


def domain_for_groups(comm: MPI.Comm, group: MPI.Comm, domain: Domain | None) -> Domain | None:
    """The same Domain on each group of a split `comm`."""
    if comm.allreduce(domain is None, op=MPI.LOR):
        domain = dealt_domain(comm, domain)
    if domain is None or not domain.is_slab:
        return domain
    slabs = {}
    for name, own in domain.arrays.items():
        layout = Layout.even(group, comm.allreduce(len(own)))
        slabs[name] = moved(own, comm, layout.start, layout.stop)
    return replace(domain.with_arrays(slabs), is_slab=group.size > 1)


def whole_domain(comm: MPI.Comm, domain: Domain | None) -> Domain | None:
    """All of it on every rank, for results in memory."""
    if not comm.allreduce(domain is not None, op=MPI.LAND):
        return comm.bcast(domain)
    if domain is None or not domain.is_slab:
        return domain
    return replace(
        domain.with_arrays({name: gathered(comm, own) for name, own in domain.arrays.items()}), is_slab=False
    )


def streamed_with_domain(
    comm: MPI.Comm,
    domain: Domain | None,
    shares: dict[str, Local],
    consume: Callable[[Domain | None, dict[str, Iterator[Local]]], Result],
) -> Result:
    """As `streamed_to_root`, with a Domain whose `save` takes one slab at a time."""
    arrays = domain.arrays if domain and domain.is_slab else {}
    return slabs_to_root(comm, arrays, lambda slabs, got: consume(domain and domain.with_arrays(slabs), got), shares)


def flow_difference(comm: MPI.Comm, folder: Path, domain: Domain | None) -> str | None:
    """In words, how this grid and base flow differ from the folder's, if they do."""
    if not on_root(comm, lambda: bool(domain and domain.base_flow) and has_spaces(folder)):
        return None
    if domain and domain.is_slab:
        return _difference(comm, folder, domain)
    return on_root(comm, lambda: _difference(MPI.COMM_SELF, folder, domain) if domain else None)


def _difference(comm: MPI.Comm, folder: Path, here: Domain) -> str | None:
    rows = Layout.of_counts(comm, len(here.x))
    with together(comm):  # the last rank reads to the end, and so notices a larger grid
        there = read_domain(folder, slice(rows.start, rows.stop if comm.rank < comm.size - 1 else None))
    if there is None or not there.base_flow:
        return None
    old, new = (np.stack(domain.coordinates) for domain in (there, here))
    within = 1e-9 * comm.allreduce(abs(new).max(initial=0), op=MPI.MAX)
    has_other_points = "its grid has other points, as happens when a release corrects a reader or the making of a grid"
    if comm.allreduce(old.shape != new.shape):
        return has_other_points
    if comm.allreduce(not (np.array_equal(there.node, here.node) and np.allclose(old, new, rtol=0, atol=within))):
        # Points in another order have the same sums.
        sums = comm.allreduce(np.array([(old - new).sum(), (abs(old) - abs(new)).sum()]))
        if abs(sums).max() > within * np.sqrt(comm.allreduce(new.size)):
            return has_other_points
        return "its nodes are numbered in another order, by another release, so its modes would not match new ones"
    for name in (name for name in here.base_flow if name in there.base_flow):
        change = np.nan_to_num(abs(there.base_flow[name] - here.base_flow[name]))
        size = comm.allreduce(np.nanmax(abs(here.base_flow[name]), initial=1), op=MPI.MAX)
        own = (change.max(), [coordinate.flat[change.argmax()] for coordinate in new]) if change.size else (0, [])
        most, place = max(comm.allgather(own))
        if most > TOLERANCE * size:
            return (
                f"its base flow differs, in {name} by {most:.2g} at ({', '.join(f'{part:.4g}' for part in place)}), "
                f"{CORRECTED}, or when an earlier one reached another branch of steady flows"
            )
    return None
