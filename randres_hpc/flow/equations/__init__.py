"""The equations at a point, one module for each set. Everything else is derived from them."""
