"""The solver `timestep`: S⁻¹ b is what a flow settles to when it is forced at that frequency."""
