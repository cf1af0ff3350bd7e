"""Share a node's cores between the BLAS threads of its ranks."""

import os

from randres_hpc.parallel.libraries import MPI
from randres_hpc.parallel.threads import allowed_cores, cpu_quota, set_by_user, thread_share


def limit_threads(comm: MPI.Comm) -> int | None:
    """Give each rank's BLAS its share of the node. Collective.

    Returns this rank's thread count, or None if the user has set one.
    """
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    cores = allowed_cores()
    neighbours = node.allgather(cores)
    node.Free()
    if set_by_user():
        return None
    import scipy.linalg  # noqa: F401  (a wheel has a BLAS of its own, and only loaded ones can be limited)
    from threadpoolctl import threadpool_limits

    # A caller may pass a part of the job. The launcher knows of the other ranks here, which share unbound cores.
    local_size = int(os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") or os.environ.get("MPI_LOCALNRANKS") or 0)
    if not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) == os.cpu_count():
        neighbours += [cores] * (local_size - len(neighbours))
    count = thread_share(cores, neighbours, cpu_quota())
    threadpool_limits(count)
    return count
