"""Plane Poiseuille flow with unit rows, for DOLFINx 0.11. Then:

    randres run L.petsc --mass M.petsc --weight M.petsc --omega 0:2:5 -o results

If you have the residual F of M dq/dt + F(q) = 0, the right side is -ufl.derivative(F, q).
"""

from mpi4py import MPI  # isort: skip  (first, so that it loads the MPI library)

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

channel = mesh.create_rectangle(MPI.COMM_WORLD, [[0, -1], [4, 1]], [16, 8])
velocity, pressure = element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)
space = fem.functionspace(channel, mixed_element([velocity, pressure]))
(u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
U = ufl.as_vector([1 - ufl.SpatialCoordinate(channel)[1] ** 2, 0])

right_side = (
    -ufl.inner(ufl.grad(u) * U + ufl.grad(U) * u, v)
    - ufl.inner(ufl.grad(u), ufl.grad(v)) / 100
    + ufl.inner(p, ufl.div(v))
    + ufl.inner(ufl.div(u), q)
) * ufl.dx

walls = mesh.locate_entities_boundary(channel, 1, lambda x: np.isclose(x[0], 0) | np.isclose(abs(x[1]), 1))
velocities, _ = space.sub(0).collapse()
fixed = fem.locate_dofs_topological((space.sub(0), velocities), 1, walls)
no_slip = fem.dirichletbc(fem.Function(velocities), fixed, space.sub(0))

for name, form, diagonal in [("L", right_side, 1.0), ("M", ufl.inner(u, v) * ufl.dx, 0.0)]:
    matrix = assemble_matrix(fem.form(form), bcs=[no_slip], diag=diagonal)
    matrix.assemble()
    viewer = PETSc.Viewer().createBinary(f"{name}.petsc", "w", comm=channel.comm)
    matrix.view(viewer)
    viewer.destroy()
