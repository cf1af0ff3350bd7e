"""The error that a flow's grid leaves in its gains and eigenvalues."""
