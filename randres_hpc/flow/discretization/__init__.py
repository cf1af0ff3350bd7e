"""From equations and a mesh to rows of matrices: weak form, boundary conditions and assembly."""
