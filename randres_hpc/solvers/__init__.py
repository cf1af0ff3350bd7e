"""S⁻¹ and S⁻ᴴ on a block, for S = sM − L. Callers use `solver.Solver`; each way of solving is a `contract.Backend`."""
