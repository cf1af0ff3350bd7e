"""The solver `multigrid`: block ILU on the fine nodes and factors on the coarse ones, inside flexible GMRES."""
