"""How many simplices a mesh is worth, and how many fit in the memory."""

from randres_hpc.flow.adaptation.simplices import PER_CUBE
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.elements.shapes import triangle
from randres_hpc.flow.elements.volumes import volume_shape
from randres_hpc.flow.grid_error.enriched import BYTES_PER_ENTRY
from randres_hpc.flow.mesh.connectivity import Mesh


def simplices_of(mesh: Mesh, degree: int) -> float:
    """The number of regular ones of this degree whose nodes are as far apart as its own."""
    volumes = [shape.weights.sum() * (mesh.degree / degree / 2) ** mesh.dimension for shape, _ in mesh.cells]
    return float(PER_CUBE[mesh.dimension] * sum(v * count for v, count in zip(volumes, mesh.whole_counts, strict=True)))


def simplices_that_fit(flow: PreparedFlow, degree: int, memory: float) -> float:
    """Of this degree in so many bytes, with the next degree that the estimate needs."""
    shape = triangle(degree + 1) if flow.mesh.dimension == 2 else volume_shape("tetra", degree + 1)
    return memory / (BYTES_PER_ENTRY * (flow.case.flow.equations.perturbed.unknowns.count * len(shape.nodes)) ** 2)
