"""A sensor's rows of C and E, in y = C q + E ∂q/∂t: a value at a point, an integral, a wall's stress, or a force.

Stresses and forces come from the momentum residual at the wall, as in `wall_stress` and `steady.loads`. That holds the
fluid's inertia, which gives E.
"""

import numpy as np
from scipy.sparse.linalg import spsolve

from randres_hpc.flow.control_settings import FORCES, SHEARS, Sensor
from randres_hpc.flow.discretization.surface import Surface
from randres_hpc.flow.discretization.weak_form import Monomial, monomial_values
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.linear.discrete import DiscreteFlow
from randres_hpc.flow.linear.norms import surface_mass
from randres_hpc.flow.linear.placement import sensor_faces, sensor_location
from randres_hpc.flow.linear.wall_stress import WallStress
from randres_hpc.flow.mesh.connectivity import Faces
from randres_hpc.parallel.runtime.together import together


class Sensing:
    """Every method is collective. A *reading* is [(C, E), own node, variable]."""

    def __init__(self, discrete: DiscreteFlow) -> None:
        self._discrete, self._mesh, self._unknowns = discrete, discrete.mesh, discrete.unknowns
        self._comm, self._own = discrete.nodes.comm, discrete.nodes.own
        self._stresses: dict[bytes, WallStress] = {}  # by their faces

    def reading(self, sensor: Sensor) -> np.ndarray:
        is_on = sensor_faces(sensor, self._mesh, self._discrete.flow.conditions)
        if sensor.variable in FORCES:
            reading = self._force(sensor, is_on)
        elif is_on.any() and sensor.variable in ("p", *SHEARS):
            reading = self._stress(sensor, is_on, self._weights_on(sensor, self._mesh.faces[is_on]))
        elif is_on.any():
            reading = self._of_variable(sensor.variable, self._weights_on(sensor, self._mesh.faces[is_on])[self._own])
        elif sensor.point is None:
            reading = self._of_variable(sensor.variable, self._integrals(sensor.weight))
        else:
            reading = self._of_variable(sensor.variable, self._at_point(sensor, None)[self._own])
        if self._discrete.share.is_enclosed:  # its pressure has no level of its own, and is counted from its mean
            pressure = reading[0, :, self._unknowns.pressure]
            level, size = self._comm.allreduce(np.array([pressure.sum(), abs(pressure).sum()]))
            if abs(level) > 1e-12 * abs(size):
                volumes = self._integrals(None)
                pressure -= level * volumes / self._comm.allreduce(volumes.sum())
        return reading

    def _of_variable(self, variable: str, weights: np.ndarray) -> np.ndarray:
        """The reading of Σ weight × variable over the own nodes."""
        unknowns = self._unknowns
        rows = np.zeros((len(weights), 1, unknowns.count), complex)
        rows[:, 0, unknowns.pressure if variable == "p" else unknowns.names.index(variable)] = weights
        if variable == "p":
            rows = self._discrete.by_fields(rows, np.arange(self._own.start, self._own.stop))
        return np.stack([rows[:, 0], np.zeros_like(rows[:, 0])])

    def _integrals(self, weight: Formula | None) -> np.ndarray:
        """∫ weight φ dV at the own nodes."""
        rows, mesh = self._discrete.rows, self._mesh
        total = np.zeros(rows.count, complex)
        with together(self._comm):
            for elements, nodes, points in rows.batches:
                density = points.weight * (weight.at(mesh.places(elements, points)) if weight else 1)
                phases = self._discrete.phases[elements, : nodes.shape[1]]
                rows.add_vector(total, nodes, np.einsum("eg,ega->ea", density, points.basis[:, :, 0]) * phases)
        return total

    def _weights_on(self, sensor: Sensor, faces: Faces) -> np.ndarray:
        """At every node: φ at the sensor's point on these faces, or ∫ weight φ dS."""
        if sensor.point is not None:
            return self._at_point(sensor, faces)
        points = self._mesh.on(faces)
        density = points.weight * (sensor.weight.at(self._mesh.places(faces.element, points)) if sensor.weight else 1)
        return self._summed(faces, np.einsum("eg,ega->ea", density, points.basis[:, :, 0]))

    def _summed(self, faces: Faces, by_face: np.ndarray) -> np.ndarray:
        """From [face, node of its element] to the sum at every node, with the phases of a Bloch wave."""
        total = np.zeros(self._mesh.size, complex)
        np.add.at(total, self._mesh.elements[faces.element], by_face * self._discrete.phases[faces.element])
        return total

    def _at_point(self, sensor: Sensor, faces: Faces | None) -> np.ndarray:
        """φ at the sensor's point, for every node. Of several ranks that have the point, the first one decides."""
        mesh, mine = self._mesh, None
        if found := sensor_location(sensor, mesh, faces):
            own = found.element, slice(len(found.values))
            mine = found.distance, mesh.numbers[mesh.elements[own]], found.values * self._discrete.phases[own]
        _, numbers, values = min(filter(None, self._comm.allgather(mine)), key=lambda offer: offer[0])
        weights, is_here = np.zeros(mesh.size, complex), np.isin(numbers, mesh.numbers)
        np.add.at(weights, np.searchsorted(mesh.numbers, numbers[is_here]), values[is_here])
        return weights

    def _stress(self, sensor: Sensor, is_on: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The reading of Σ weight × the pressure or the shear at the nodes of a boundary."""
        discrete, unknowns = self._discrete, self._unknowns
        if (key := is_on.tobytes()) not in self._stresses:
            blocks = discrete.rows, discrete.mass, discrete.coefficients, discrete.by_fields
            self._stresses[key] = WallStress(discrete.flow, discrete.surface(is_on), *blocks, self._comm)
        stress = self._stresses[key]
        surface = stress.surface
        chosen = np.zeros((len(surface.nodes), unknowns.count))
        if sensor.variable == "shear":
            chosen[:, unknowns.velocity_in(self._mesh.axes)] = _forwards(surface)
        else:
            place = unknowns.pressure if sensor.variable == "p" else unknowns.u + "xyz".index(sensor.variable[-1])
            chosen[:, place] = 1
        by_traction = np.einsum("n,ns,nst->nt", weights[surface.nodes], chosen, stress.stresses)
        mass = surface_mass(surface, 1, discrete.share.phased)
        tests = spsolve(mass.T.tocsc().astype(complex), by_traction).reshape(by_traction.shape)
        tests *= mass.diagonal().real[:, None]
        mine = slice(None if discrete.share.is_last else 0)  # that rank has all of the blocks
        row, column = stress.row[mine], stress.column[mine]
        reading = self._tested(tests[row], surface.nodes[row], column, stress.mass, stress.coefficients, mine)
        weights[surface.nodes] = 0  # what is left is on an axis, where the pressure is the node's own
        return reading + self._of_variable("p", weights[self._own]) * (sensor.variable == "p")

    def _force(self, sensor: Sensor, is_on: np.ndarray) -> np.ndarray:
        """The reading of a force's coefficient: twice ∫ p n dS, less the momentum residual at the wall's nodes."""
        discrete, mesh, rows, faces = self._discrete, self._mesh, self._discrete.rows, self._mesh.faces[is_on]
        direction, points, nodes = (
            2 * self._direction(sensor.variable),
            mesh.on(faces),
            np.unique(mesh.face_nodes(faces)),
        )
        weight, value = np.zeros(mesh.size, complex), points.basis[:, :, 0]
        weight[nodes] = sensor.weight.at(mesh.positions[nodes]) if sensor.weight else 1
        density = points.weight * (value @ weight[mesh.elements[faces.element], None])[..., 0]
        by_pressure = np.einsum("eg,egd,d,ega->ea", density, points.normal, direction[: mesh.axes], value)
        if discrete.share.phased:  # a node on a seam has the mean phase of its copies
            shares = np.einsum("eg,ega->ea", points.size, value**2)
            sizes = np.bincount(mesh.elements[faces.element].ravel(), shares.ravel(), mesh.size)
            weight[nodes] *= self._summed(faces, shares)[nodes] / sizes[nodes]
        blocks = np.flatnonzero(weight[rows.start + rows.row])
        row, tests = rows.row[blocks], np.zeros((len(blocks), self._unknowns.count), complex)
        tests[:, self._unknowns.velocity] = -(weight[rows.start + row] * rows.volume[row])[:, None] * direction
        friction = self._tested(
            tests, rows.start + row, rows.column[blocks], discrete.mass, discrete.coefficients, blocks
        )
        return friction + self._of_variable("p", self._summed(faces, by_pressure)[self._own])

    def _direction(self, force: str) -> np.ndarray:
        """The factors on a force's (x, y, z) components. About an axis they hold its integral over the angle."""
        if self._mesh.axisymmetric:
            m = self._discrete.wavenumbers.kz
            around = {"drag": [2 * (m == 0), 0, 0], "lift": [0, 1, -1j * m], "side": [0, 1j * m, 1]}[force]
            return np.pi * np.array(around, complex) * (force == "drag" or abs(m) == 1)
        angle = np.radians(self._discrete.flow.case.flow.angle)
        cosine, sine = np.cos(angle), np.sin(angle)
        return np.array({"drag": [cosine, sine, 0], "lift": [-sine, cosine, 0], "side": [0, 0, 1]}[force], complex)

    def _tested(
        self,
        tests: np.ndarray,
        row: np.ndarray,
        column: np.ndarray,
        mass: np.ndarray,
        coefficients: dict[Monomial, np.ndarray],
        chosen: np.ndarray | slice,
    ) -> np.ndarray:
        """The reading of Σ test · residual, over all ranks' `chosen` blocks. `tests` is [block, equation]."""
        factors = monomial_values(coefficients, self._discrete.wavenumbers)
        steady = np.tensordot(factors, [blocks[chosen] for blocks in coefficients.values()], 1)
        total = np.zeros((self._mesh.size, 2, self._unknowns.count), complex)
        for part, blocks in enumerate((steady, mass[chosen])):
            np.add.at(total[:, part], column, (tests[:, None] @ self._discrete.phased(blocks, row, column))[:, 0])
        return self._discrete.nodes.summed(total).swapaxes(0, 1)


def _forwards(surface: Surface) -> np.ndarray:
    """[node, axis]: the unit vector along the wall towards +x, or towards +y where the wall faces along x."""
    normal = surface.moments(surface.is_on, 1)
    normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), 1e-300)
    along_x, along_y = (np.eye(normal.shape[1])[axis] - normal * normal[:, [axis]] for axis in (0, 1))
    along = np.where(np.linalg.norm(along_x, axis=1, keepdims=True) > 1e-7, along_x, along_y)
    return along / np.linalg.norm(along, axis=1, keepdims=True)
