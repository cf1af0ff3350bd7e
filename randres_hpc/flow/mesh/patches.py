"""The boundary faces of a volume as polynomial patches x(s, t) on −1 ≤ s, t ≤ 1. A triangle has a collapsed side."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from randres_hpc.flow.mesh.connectivity import Faces, Mesh


class Patches(NamedTuple):
    """`series` is [face, power of s, power of t, (x, y, z)]. ∂x/∂s × ∂x/∂t, times `sense`, points out of the fluid."""

    series: np.ndarray
    sense: np.ndarray

    @classmethod
    def of(cls, mesh: Mesh, faces: Faces) -> "Patches":
        points, count = mesh.on(faces), mesh.degree + 1
        to_powers = np.linalg.inv(polynomial.polyvander(legendre.leggauss(count)[0], mesh.degree))
        places = mesh.places(faces.element, points).reshape(-1, count, count, 3)
        series = np.einsum("ia,jb,eabd->eijd", to_powers, to_powers, places)
        outward = (np.cross(series[:, 1, 0], series[:, 0, 1]) * points.normal.mean(axis=1)).sum(axis=1)
        return cls(series, np.sign(outward))

    def at(self, face: np.ndarray, s: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, ∂x/∂s and ∂x/∂t [..., (x, y, z)], for arrays that broadcast together."""
        powers = np.arange(self.series.shape[1])
        (in_s, by_s), (in_t, by_t) = (
            (own[..., None] ** powers, powers * own[..., None] ** np.maximum(powers - 1, 0)) for own in (s, t)
        )
        along, across = (np.einsum("...j,...ijd->...id", factor, self.series[face]) for factor in (in_t, by_t))
        x, x_s, x_t = (np.einsum("...i,...id->...d", *pair) for pair in ((in_s, along), (by_s, along), (in_s, across)))
        return x, x_s, x_t
