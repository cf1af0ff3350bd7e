"""How many simplices a mesh is worth, and how many fit in the memory."""

from randres_hpc.flow.adaptation.simplices import PER_CUBE
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.elements.shapes import triangle
from randres_hpc.flow.elements.volumes import volume_shape
from randres_hpc.flow.grid_error.enriched import BYTES_PER_ENTRY
from randres_hpc.flow.mesh.connectivity import Mesh


def simplices_of(mesh: Mesh) -> float:
    """The number of regular ones whose edges are as long as its elements'."""
    volumes = [shape.weights.sum() / 2**mesh.dimension for shape, _ in mesh.cells]
    return float(PER_CUBE[mesh.dimension] * sum(v * count for v, count in zip(volumes, mesh.whole_counts, strict=True)))


def simplices_that_fit(flow: PreparedFlow, memory: float) -> float:
    """In so many bytes, at the next order, which the estimate needs."""
    degree = flow.mesh.degree + 1
    shape = triangle(degree) if flow.mesh.dimension == 2 else volume_shape("tetra", degree)
    return memory / (BYTES_PER_ENTRY * (flow.case.flow.equations.perturbed.unknowns.count * len(shape.nodes)) ** 2)
