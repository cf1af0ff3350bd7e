"""Nodes, cells and named faces, and the generators and readers that make them."""
