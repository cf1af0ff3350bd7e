"""The release number and the format versions of stored files, in a module that any other may import.

A file has the lowest version whose readers understand all of it, so earlier releases still open what they can.
"""

__version__ = "0.1.0"

MESH_FORMAT_VERSION = 2  # with triangles: version 1 would triangulate the points anew, and fill the bodies
KX_FORMAT_VERSION = 3  # with k_x ≠ 0, which version 2 would take for k_x = 0
LINE_FORMAT_VERSION = 3  # with a parallel flow's line, which it would take for points scattered over a plane
LAYOUT_FORMAT_VERSION = 3  # with modes on a boundary or of stresses, which it would take for the flow's variables
FORCE_Z_FORMAT_VERSION = 3  # with the sensitivity to a force along z
VOLUME_FORMAT_VERSION = 4  # with a three-dimensional mesh, which version 3 would flatten onto a plane
BRANCH_FORMAT_VERSION = 5  # a base flow past a fold or a branch point, whose record version 4 cannot read
NEWEST_FORMAT_VERSION = 4
