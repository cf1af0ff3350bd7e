"""Unstructured meshes of tetrahedra, hexahedra, prisms and pyramids."""
