"""L, M, B, C and the weights: checked, distributed, never changed."""
