"""Which ranks take which (ω, k_z) points, and when: groups, resuming, and placing the points."""
