"""Optimal transient growth: the leading singular values of the propagator."""
