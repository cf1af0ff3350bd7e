"""A user's SPOD or DMD modes against the response modes: read, interpolated on the grid, and projected. No MPI."""
