"""`flow.profile = "blasius"`: the similarity layer, placed on a case's wall and scaled to its unit of length."""

from dataclasses import dataclass

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.discretization.conditions import face_conditions, stated_parts
from randres_hpc.flow.equations.compressible import Compressible
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.profiles.similarity import SimilarityLayer, similarity_layer
from randres_hpc.flow.settings import FlowCase

_LEVEL = 0.99  # the least cosine of the plate's normal with y


@dataclass(frozen=True, eq=False)
class FlatPlate:
    """A layer that grows from x = `leading_edge` on a wall at y = `height`. On a line it is parallel: v = 0.

    So it is in a computed flow that `has_edge`, where the plate begins in the grid: v has no bound there, and the far
    field must be the uniform stream.
    """

    layer: SimilarityLayer
    reynolds: float
    leading_edge: float
    height: float
    is_parallel: bool
    has_edge: bool

    def at(self, places: np.ndarray) -> np.ndarray:
        """[point, (ρ, u, v, w, T)]. The stream is uniform ahead of the plate, and the fluid rests below its level."""
        run, above = places[:, 0] - self.leading_edge, places[:, 1] - self.height
        scale = self._scale(np.where(run > 0, run, 1))
        u, v, temperature = self.layer.at(np.where(run > 0, above / scale, np.inf))
        v = v / (self.reynolds * scale) * (run > 0) * (not self.is_parallel)
        return np.column_stack([1 / temperature, u, v, np.zeros_like(u), temperature])

    def stations(self, mesh: Mesh) -> tuple[dict[str, float], ...]:
        """The layer's measures at each end of the mesh that is on the plate."""
        x = mesh.positions[:, 0]
        return tuple(self._measures(end) for end in np.unique([x.min(), x.max()]).tolist() if end > self.leading_edge)

    def _measures(self, x: float) -> dict[str, float]:
        layer, scale = self.layer, float(self._scale(x - self.leading_edge))
        return {
            "x": x,
            "reynolds": self.reynolds * (x - self.leading_edge),
            "skin_friction": layer.friction / (self.reynolds * scale),
            "wall_temperature": layer.wall_temperature,
            "displacement_thickness": layer.displacement_thickness * scale,
            "momentum_thickness": layer.momentum_thickness * scale,
            "thickness": layer.thickness * scale,
        }

    def _scale(self, run: np.ndarray | float) -> np.ndarray:
        return np.sqrt(run / self.reynolds)


def flat_plate(case: FlowCase, mesh: Mesh) -> FlatPlate:
    """The plate is the first wall in the stream that has the fluid above it, and has that wall's temperature."""
    flow, is_line = case.flow, mesh.dimension == 1
    conditions = face_conditions(mesh, case.boundary, perturbation=False)
    faces_up = mesh.on(mesh.faces).normal.mean(axis=1)[:, 1] < -_LEVEL
    walls = np.flatnonzero(np.isin(conditions, ("wall", "isothermal-wall")) & faces_up)
    if not len(walls):
        raise InputError(
            'the profile "blasius" needs a plate along x with the fluid above it: make the bottom boundary a '
            "'wall' or an 'isothermal-wall'"
        )
    points = mesh.face_points(mesh.faces[walls])
    face, node = np.unravel_index(np.lexsort(points.reshape(-1, mesh.axes).T[::-1])[0], points.shape[:2])
    start, temperature = points[face, node], None
    if flow.mach and conditions[walls[face]] == "isothermal-wall":
        temperature = case.boundary.wall_temperature
        for table, chosen in stated_parts(mesh, case.boundary):
            if chosen[walls[face]] and table.temperature:
                temperature = float(table.temperature.positive_at(start[None])[0])
    fluid = flow.fluid
    layer = similarity_layer(fluid if isinstance(fluid, Compressible) else None, temperature)
    leading_edge = flow.leading_edge
    if flow.displacement_thickness:
        run = flow.reynolds * (flow.displacement_thickness / layer.displacement_thickness) ** 2
        leading_edge = mesh.positions[:, 0].min() - run
    elif leading_edge is None:
        leading_edge = -flow.reynolds if is_line else 0.0
    if leading_edge >= (last := mesh.positions[:, 0].max()):
        raise InputError(
            f"the plate's leading edge, at x = {leading_edge:g}, must be upstream of x = {last:g}: set "
            "flow.leading_edge, or flow.displacement_thickness in its place"
        )
    has_edge = flow.steady and bool(abs(start[0] - leading_edge) <= np.ptp(points[face, :, 0]) / 2)
    has_edge = has_edge and leading_edge >= mesh.positions[:, 0].min()
    return FlatPlate(layer, flow.reynolds, float(leading_edge), float(start[1]), is_line or has_edge, has_edge)
