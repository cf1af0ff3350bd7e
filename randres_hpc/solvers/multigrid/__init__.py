"""The solver `multigrid`: block ILU on the fine nodes and factors on the coarse ones, inside flexible GMRES.

The coarse space is a flow's linear elements, or else an independent set of the graph. A large coarse level is solved
by multigrid again. The smoother overlaps the ranks by one layer of nodes, without which the steps grow with the ranks.
"""
