"""A user's fields on their own points, read and interpolated on the grid. No MPI.

SPOD or DMD modes are projected on the response modes. A forcing goes to `respond`.
"""
