"""Multifrontal LU (Duff and Reid 1983) on each rank's subtrees, and MUMPS above them.

METIS orders the grid's nodes once for all shifts (`graph`, `tree`). An unknown with no mass and a diagonal near zero,
such as an incompressible pressure, is put behind its neighbours, whose elimination gives it a pivot. One set of
factors serves S and Sᴴ.

Rows are exchanged only within a panel, and no pivot is delayed, so the memory is known beforehand. A multiplier above
`accuracy.LARGEST_MULTIPLIER` fails the factorization, and the fallback chain moves on.
"""
