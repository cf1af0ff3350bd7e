"""From a case file and flags to a system. Only `loading` starts MPI."""
