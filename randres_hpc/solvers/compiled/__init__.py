"""The inner loops of the solvers, and the way from them to cached machine code."""
